"""A file on a web server, as one stream."""

import io
import re
from typing import Any
from urllib.parse import quote

import fsspec

from probesim_ray.errors import InputError, JobError

_CONNECT_SECONDS, _SILENT_SECONDS = 60.0, 300.0
_URL_MARKS = "%/:?#[]@!$&'()*+,;="


def web_options(url: str) -> dict[str, Any]:
    """For fsspec, by protocol, below any that the user has configured."""
    options = {}
    for protocol in re.findall(r"(?:^|::)(https?)://", url):
        from aiohttp import ClientTimeout

        session = {
            "timeout": ClientTimeout(sock_connect=_CONNECT_SECONDS, sock_read=_SILENT_SECONDS),
            "trust_env": True,  # proxies
            "requote_redirect_url": False,  # a signature covers the very spelling
            # aiohttp takes half of a gzip body for the whole. Our own reader does not.
            "auto_decompress": False,
            "headers": {"Accept-Encoding": "identity"},
        }
        configured = fsspec.config.conf.get(protocol, {}).get("client_kwargs", {})
        options[protocol] = {"encoded": True, "client_kwargs": session | configured}
    return options


def quoted(url: str) -> str:
    """Only what cannot stand in a web address at all, such as a blank, is spelt anew."""
    parts = re.fullmatch(r"((?:.*::)?https?://[^/?#]*)(.*)", url, re.S)
    return parts[1] + quote(parts[2], _URL_MARKS) if parts else url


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
        packing = self._file.r.headers.get("Content-Encoding", "").lower()
        if packing in ("br", "deflate", "compress"):
            self.close()
            raise InputError(f"{place} comes packed as {packing!r}; download and unpack it first")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            data = self._file.read(len(buffer))
        except Exception as error:
            raise EOFError("the download broke off, or fell silent") from error
        buffer[: len(data)] = data
        return len(data)

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
        super().close()
