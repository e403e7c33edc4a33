"""From a path, folder or glob to streams of plain bytes, whatever they were compressed with."""

import bz2
import gzip
import io
import lzma
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import pyarrow as pa

from probesim_ray.errors import InputError
from probesim_ray.io.storage import Location, redact
from probesim_ray.readers.files.folders import NOT_DATA

_PEEK = 512
_MOST_LAYERS = 3
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowException)
_DECOMPRESSORS = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
    "zstd": (rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", lambda f: pa.input_stream(f, "zstd")),
}


class _Resumed(io.RawIOBase):
    """A stream whose first bytes were already taken out."""

    def __init__(self, start: bytes, rest: Any) -> None:
        self._start, self._rest = start, rest

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        size = size if size >= 0 else 1 << 20
        start, self._start = self._start[:size], self._start[size:]
        return start + self._rest.read(size - len(start)) if len(start) < size else start


class Stream(NamedTuple):
    file: Any
    start: bytes  # also still to be read from `file`
    layers: list[str]
    cleanup: ExitStack

    def seekable(self) -> Any:
        if not isinstance(self.file, _Resumed):
            return self.file
        copy = self.cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(self.file, copy)
        copy.seek(0)
        return copy


def _only_member(stream: Stream, place: Location) -> Any:
    try:
        archive = zipfile.ZipFile(stream.seekable())
        names = [n for n in archive.namelist() if not re.search(r"/$|^__MACOSX|(^|/)\.", n)]
        names = [n for n in names if not NOT_DATA.fullmatch(n.rpartition("/")[2])]
        if "[Content_Types].xml" in names or "mimetype" in names:
            raise InputError(f"{place} is a spreadsheet; save the sheet as CSV")
        if len(names) != 1:
            raise InputError(f"{place} holds {len(names)} files, not one; unpack it first")
        return archive.open(names[0])
    except InputError:
        raise
    except (RuntimeError, ValueError) as error:  # a password, an unknown method, a bad name
        raise InputError(f"cannot unzip {place}: {error}") from None


def _unwrap(place: Location, cleanup: ExitStack) -> Stream:
    file: Any = cleanup.enter_context(place.open(cached=not place.is_stream))
    layers: list[str] = []
    while len(layers) <= _MOST_LAYERS:
        start = file.read(_PEEK)
        if layers or not file.seekable():
            file = _Resumed(start, file)
        else:
            file.seek(0)
        stream = Stream(file, start, layers, cleanup)
        if start[257:262] == b"ustar" and b"\0" in start:
            raise InputError(f"{place} is a tar archive; unpack it and name the edge file")
        name = next((n for n, (magic, _) in _DECOMPRESSORS.items() if re.match(magic, start)), None)
        if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            name, file = "zip", _only_member(stream, place)
        elif name:
            file = _DECOMPRESSORS[name][1](file)  # type: ignore[operator]
        else:
            return stream
        cleanup.enter_context(file)
        layers.append(name)
    raise InputError(f"{place} is compressed over and over; unpack it first")


@contextmanager
def open_stream(place: Location) -> Iterator[Stream]:
    """Faults in reading, also later ones, come out as errors that name the file."""
    try:
        with ExitStack() as cleanup:
            yield _unwrap(place, cleanup)
    except (PermissionError, FileNotFoundError) as error:
        raise InputError(f"cannot read {place}: {error.strerror or error}") from None
    except MemoryError:
        raise
    except _DAMAGE as error:
        cause = redact(str(error).strip())
        raise InputError(f"{place} is damaged or cut short ({cause}); copy it again") from None
