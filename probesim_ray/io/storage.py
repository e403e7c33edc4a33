"""A place on any fsspec file system: looking at it, reading it and removing it.

Only "no such file" counts as absent. Any other failure to look is an OSError that names the place.
"""

import io
import os
import pickle
import re
import secrets
import stat
import sys
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, BinaryIO, TypeVar

import fsspec
from fsspec.implementations.cached import CachingFileSystem
from fsspec.implementations.local import LocalFileSystem

from probesim_ray.errors import InputError, JobError
from probesim_ray.io import address
from probesim_ray.io.download import Download, open_encoded, quoted, web_options
from probesim_ray.io.faults import code_of, retried

Item = TypeVar("Item")
Result = TypeVar("Result")
PathLike = str | os.PathLike[str]

_STANDARD_INPUT = "/dev/stdin"
_OBJECT_STORES = {"s3", "gs", "abfs", "memory"}
_REQUESTS_AT_ONCE = 32


def _cause(error: BaseException, has_secrets: bool) -> str:
    """A driver's own words can hold the whole address."""
    if not has_secrets:
        return getattr(error, "strerror", None) or str(error).strip() or type(error).__name__
    return f"{os.strerror(code_of(error))}, {type(error).__name__}"


def _file_system(url: str) -> tuple[Any, str]:
    *chain, last = address.links(url)
    stand_in = secrets.token_hex(8)  # fsspec takes every :: for a link
    whole = "::".join([*chain, quoted(last).replace("::", stand_in)])
    fs, path = fsspec.core.url_to_fs(whole, **web_options(last))
    return fs, path.replace(stand_in, "::")


@dataclass(frozen=True)
class Location:
    fs: Any  # never a caching one, which would hide other writers and drop conditions
    path: str = field(repr=False)
    shown: str
    cache: Any = field(compare=False)  # the chain that was asked for, or None
    has_secrets: bool = False

    def __getstate__(self) -> dict[str, Any]:
        """Some file systems seek credentials when they are built, so a worker does that late."""
        plain = {name: getattr(self, name) for name in ("path", "shown", "has_secrets")}
        return plain | {"_systems": pickle.dumps((self.fs, self.cache))}

    def __getattr__(self, name: str) -> Any:
        if name not in ("fs", "cache"):
            raise AttributeError(name)
        self.__dict__["fs"], self.__dict__["cache"] = pickle.loads(self._systems)
        return self.__dict__[name]

    @classmethod
    def of(cls, url: PathLike) -> "Location":
        if not isinstance(url, str | os.PathLike) or not os.fspath(url):
            raise InputError(f"expected a path or a URL, not {url!r}")
        url = os.fspath(url)
        shown, has_secrets = address.shown(url), address.without_secrets(url) != url
        if url == "-":
            return cls(LocalFileSystem(), _STANDARD_INPUT, "standard input", None)
        if "://" not in url:
            return cls(LocalFileSystem(), os.path.abspath(os.path.expanduser(url)), shown, None)
        if re.match(r"(s3a?|gs|gcs)://[^/]*:.*@", address.links(url)[-1]):
            raise InputError(f"{shown}: give credentials in the environment, not in the URL")
        try:
            fs, path = _file_system(url)
        except ImportError as error:
            is_s3 = re.search(r"\bs3a?://", url)
            remedy = "install the s3 extra, probesim-ray[s3]" if is_s3 else str(error)
            raise InputError(f"{shown} needs a storage driver: {remedy}") from None
        except Exception as error:
            raise InputError(f"cannot use {shown}: {_cause(error, has_secrets)}") from None
        cache = fs if isinstance(fs, CachingFileSystem) else None
        while isinstance(fs, CachingFileSystem):
            fs = fs.fs
        return cls(fs, path, shown, cache, has_secrets)

    def __str__(self) -> str:
        return self.shown

    def __truediv__(self, name: str) -> "Location":
        shown = f"{self.shown.rstrip('/')}/{address.shown(name)}"
        return replace(self, path=f"{self.path.rstrip('/')}/{name}", shown=shown)

    def at(self, path: str) -> "Location":
        """Another place on the same file system."""
        whole = path if self.is_local or self.is_web else self.fs.unstrip_protocol(path)
        has_secrets = self.has_secrets or address.without_secrets(whole) != whole
        return replace(self, path=path, shown=address.shown(whole), has_secrets=has_secrets)

    @property
    def parent(self) -> "Location":
        return self.at(os.path.dirname(self.path.rstrip("/")))

    @property
    def name(self) -> str:
        return self.path.rstrip("/").rpartition("/")[2]

    @property
    def protocols(self) -> set[str]:
        return {self.fs.protocol} if isinstance(self.fs.protocol, str) else set(self.fs.protocol)

    @property
    def is_local(self) -> bool:
        return isinstance(self.fs, LocalFileSystem)

    @property
    def is_object_store(self) -> bool:
        """Whether a file appears only once it is whole, and folders are only parts of names."""
        return bool(self.protocols & _OBJECT_STORES)

    @property
    def is_web(self) -> bool:
        return self.path.startswith(("http://", "https://"))

    @property
    def is_stream(self) -> bool:
        """Whether it is one file that can only be read from its start."""
        is_glob = "*" in self.path.partition("?")[0].rpartition("@")[2]
        return self.path == _STANDARD_INPUT or (self.is_web and not is_glob)

    def cause(self, error: BaseException) -> str:
        return _cause(error, self.has_secrets)

    def attempt(self, action: Callable[..., Result], *arguments: Any, **keywords: Any) -> Result:
        """An action on this place that is safe to repeat, with nothing remembered of listings."""
        self.fs.invalidate_cache()
        try:
            return retried(action, *arguments, **keywords)
        except (InputError, JobError, MemoryError):
            raise
        except Exception as error:
            cause = os.strerror(code_of(error)) if str(error) == self.path else self.cause(error)
            raise OSError(code_of(error), cause, self.shown) from None

    def each(self, action: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """Small operations, many at once where each is a request."""
        if self.is_local:
            return list(map(action, items))
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE if self.fs.async_impl else 1) as pool:
            return list(pool.map(action, items))

    def kind(self) -> str | None:
        """'directory', 'file', or None if nothing is there."""
        if self.is_web or self.is_stream:
            return "file" if self.is_stream else None
        try:
            if self.is_local:  # through links
                is_folder = stat.S_ISDIR(self.attempt(os.stat, self.path).st_mode)
            else:
                is_folder = self.attempt(self.fs.info, self.path)["type"] == "directory"
        except (FileNotFoundError, NotADirectoryError):
            return None
        return "directory" if is_folder else "file"

    def entries(self) -> dict[str, bool]:
        """The names in the folder, and whether each is a folder; nothing if it does not exist."""
        try:
            if self.is_local:
                with self.attempt(os.scandir, self.path) as entries:
                    return {entry.name: entry.is_dir() for entry in entries}
            found = self.attempt(self.fs.ls, self.path, detail=True)
        except (FileNotFoundError, NotADirectoryError):
            return {}
        kinds = {entry["name"].rstrip("/"): entry["type"] == "directory" for entry in found}
        kinds.pop(self.path.rstrip("/"), None)
        return {path.rpartition("/")[2]: is_folder for path, is_folder in kinds.items()}

    def names(self) -> list[str]:
        return sorted(self.entries())

    def age(self) -> float:
        """Seconds since it last changed; 0 where that is not known."""
        with suppress(OSError):
            is_prefix = self.is_object_store and (names := self.names())
            place = self / names[0] if is_prefix else self
            return time.time() - place.attempt(self.fs.modified, place.path).timestamp()
        return 0.0

    def open(self, *, cached: bool = False) -> BinaryIO:
        if self.path == _STANDARD_INPUT:
            return open(sys.stdin.fileno(), "rb", closefd=False)
        if self.is_web:
            return io.BufferedReader(
                self.attempt(Download, self.fs, self.path, self.shown), 1 << 20
            )
        if self.is_local:
            return self.attempt(lambda: open(self.path, "rb"))  # pipes too
        if encoded := self.attempt(open_encoded, self.fs, self.protocols, self.path):
            return encoded
        fs = self.cache if cached and self.cache is not None else self.fs
        return self.attempt(fs.open, self.path, "rb")

    def read(self) -> bytes:
        return self.attempt(self.fs.cat_file, self.path)

    def remove_file(self) -> None:
        with suppress(FileNotFoundError):
            self.attempt(self.fs.rm_file, self.path)

    def remove(self) -> None:
        """A file, or a folder with all that it holds."""
        if self.kind() != "directory":
            return self.remove_file()
        entries = self.entries()
        self.each(
            lambda n: (self / n).remove() if entries[n] else (self / n).remove_file(), entries
        )
        with suppress(OSError):  # object stores have no folders, and others may be in use
            self.fs.rmdir(self.path)
