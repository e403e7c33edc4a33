"""A file on a web server, as one stream."""

import io
from typing import Any

from probesim_ray.errors import InputError, JobError


class Download(io.RawIOBase):
    """One GET, which needs no length and no ranges from the server."""

    def __init__(self, fs: Any, url: str, place: str) -> None:
        self._file: Any = None
        try:
            self._file = fs.open(url, "rb", block_size=0, size=-1)
        except FileNotFoundError:
            raise InputError(f"{place} does not exist: the server answered 404") from None
        except Exception as error:
            status = getattr(error, "status", None)
            cause = (
                f"the server answered {status} {getattr(error, 'message', '')}"
                if status
                else f"{type(error).__name__}, {getattr(error, 'strerror', None) or 'no answer'}"
            )
            if status and status < 500 and status != 429:
                raise InputError(
                    f"cannot read {place}: {cause}; check the address and its rights"
                ) from None
            raise JobError(f"cannot read {place}: {cause}; try again later") from None

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            data = self._file.read(len(buffer))
        except Exception as error:
            raise EOFError("the download broke off") from error
        buffer[: len(data)] = data
        return len(data)

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
        super().close()
