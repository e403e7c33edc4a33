"""From a path, folder or glob to streams of plain bytes, whatever they were compressed with."""

import bz2
import gzip
import io
import lzma
import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import pyarrow as pa

from probesim_ray.errors import InputError, JobError
from probesim_ray.graph.spool import writing_scratch
from probesim_ray.io.storage import Location
from probesim_ray.readers.files.folders import SIDE_FILE

_PEEK = 512
_MOST_LAYERS = 3
_FREE_BYTES, _MOST_GROWTH = 256 << 20, 100  # of what is unpacked to disk; text never is
_DAMAGE = (
    EOFError,
    OSError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    pa.ArrowException,
    UnicodeError,
)
_DECOMPRESSORS = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
    "zstd": (rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", lambda f: pa.input_stream(f, "zstd")),
}


class _Resumed(io.RawIOBase):
    """A stream whose first bytes were already taken out."""

    def __init__(self, start: bytes, rest: Any) -> None:
        self._start, self._rest, self.taken = start, rest, 0

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        size = size if size >= 0 else 1 << 20
        start, self._start = self._start[:size], self._start[size:]
        data = start + self._rest.read(size - len(start)) if len(start) < size else start
        self.taken += len(data)
        return data


class Stream(NamedTuple):
    file: Any  # an open archive, if it is one of NumPy's
    start: bytes  # also still to be read from `file`
    layers: list[str]
    cleanup: ExitStack
    place: Location
    packed_size: Callable[[], int]  # of the file as it is stored, or of as much as has come

    @property
    def is_on_disk(self) -> bool:
        return self.place.is_local and isinstance(self.file, io.BufferedReader)

    def check_unpacked(self, size: int) -> None:
        if size > _FREE_BYTES + _MOST_GROWTH * self.packed_size():
            raise InputError(
                f"{self.place} unpacks to over {_MOST_GROWTH} times its size, which is the limit "
                f"beyond {_FREE_BYTES >> 20} MiB; if you trust it, save it without compression"
            )

    def copy(self, file: Any) -> Any:
        """In a temporary file on disk."""
        with writing_scratch():
            copy = self.cleanup.enter_context(tempfile.NamedTemporaryFile(buffering=0))  # noqa: SIM115
        while data := file.read(1 << 22):
            self.check_unpacked(copy.tell() + len(data))
            with writing_scratch():
                while data:
                    data = data[copy.write(data) :]
        copy.seek(0)
        return copy

    def seekable(self) -> Any:
        return self.copy(self.file) if isinstance(self.file, _Resumed) else self.file


def _unzipped(stream: Stream) -> Any:
    """Its one file, or the archive if it holds NumPy's arrays."""
    place = stream.place
    try:
        archive = zipfile.ZipFile(stream.seekable())
        names = [n for n in archive.namelist() if not re.search(r"/$|^__MACOSX|(^|/)\.", n)]
        if names and all(name.endswith(".npy") for name in archive.namelist()):
            return archive
        names = [n for n in names if not SIDE_FILE.fullmatch(n.rpartition("/")[2])]
        if "[Content_Types].xml" in names or "mimetype" in names:
            raise InputError(f"{place} is a spreadsheet; save the sheet as CSV UTF-8")
        if len(names) != 1:
            raise InputError(f"{place} holds {len(names)} files, not one; unpack it first")
        return archive.open(names[0])
    except (InputError, JobError):
        raise
    except (RuntimeError, ValueError) as error:  # a password, an unknown method, a bad name
        raise InputError(f"cannot unzip {place}: {error}") from None


def _unwrap(place: Location, file: Any, cleanup: ExitStack) -> Stream:
    start, layers = file.read(_PEEK), list[str]()
    size = file.seek(0, io.SEEK_END) if file.seekable() else 0
    if file.seekable():
        file.seek(0)
    stored = file = file if file.seekable() else _Resumed(start, file)
    while len(layers) <= _MOST_LAYERS:
        stream = Stream(file, start, layers, cleanup, place, lambda: getattr(stored, "taken", size))
        if start[257:262] == b"ustar" and b"\0" in start:
            raise InputError(f"{place} is a tar archive; unpack it and name the edge file")
        name = next((n for n, (magic, _) in _DECOMPRESSORS.items() if re.match(magic, start)), None)
        if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            name, file = "zip", _unzipped(stream)
        elif name:
            file = _DECOMPRESSORS[name][1](file)  # type: ignore[operator]
        else:
            return stream
        if isinstance(cleanup.enter_context(file), zipfile.ZipFile):
            return stream._replace(file=file)
        layers.append(name)
        file = _Resumed(start := file.read(_PEEK), file)
    raise InputError(f"{place} is compressed over and over; unpack it first")


@contextmanager
def open_stream(place: Location) -> Iterator[Stream]:
    """Faults in reading, also later ones, come out as errors that name the file."""
    try:
        file = place.open(cached=not place.is_stream)
    except (PermissionError, FileNotFoundError) as error:
        raise InputError(f"cannot read {place}: {error.strerror}") from None
    try:
        with file, ExitStack() as cleanup:
            yield _unwrap(place, file, cleanup)
    except MemoryError:
        raise
    except _DAMAGE as error:
        cause = str(error) if isinstance(error, EOFError) else place.cause(error)
        raise InputError(f"{place} is damaged or cut short ({cause}); copy it again") from None
