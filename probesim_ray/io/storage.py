"""Places on any fsspec file system, and the few careful operations that the formats build on."""

import errno
import io
import os
import pickle
import re
import secrets
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any, BinaryIO, TypeVar

import fsspec
import tenacity
from fsspec.implementations.cached import CachingFileSystem
from fsspec.implementations.local import LocalFileSystem

from probesim_ray.errors import InputError
from probesim_ray.io.download import Download, quoted, web_options
from probesim_ray.io.local import link_if_absent, take_lock

Result = TypeVar("Result")
PathLike = str | os.PathLike[str]

_LASTING_ERRORS = (
    FileExistsError,
    FileNotFoundError,
    ImportError,
    IsADirectoryError,
    NotADirectoryError,
    NotImplementedError,
    PermissionError,
    ValueError,
)
_STANDARD_INPUT = "/dev/stdin"
_LASTING_CODES = (
    errno.ENOSPC,
    errno.EDQUOT,
    errno.EROFS,
    errno.EFBIG,
    errno.ENAMETOOLONG,
    errno.ENOSYS,
)
_LOCK = ".lock"


def redact(text: str) -> str:
    """Without the passwords and signatures that URLs can carry."""
    # On Azure, a name before the @ is a container.
    text = re.sub(r"(?<!abfs)(?<!abfss)(?<!wasb)(?<!wasbs)(://)[^\s/@]*(:\S*)?@", r"\1***@", text)
    text = re.sub(r"(://)[^\s/@:*]*:\S*@", r"\1***@", text)
    return re.sub(r"(://[^\s?]*)\?[^\s'\"]*=[^\s'\"]*", r"\1?***", text)


def _may_pass(error: BaseException) -> bool:
    lasting = isinstance(error, _LASTING_ERRORS) or getattr(error, "errno", 0) in _LASTING_CODES
    lasting = lasting or "Credentials" in type(error).__name__
    return isinstance(error, Exception) and not lasting


def retried(action: Callable[..., Result], *arguments: Any, **keywords: Any) -> Result:
    """Run an action that is safe to repeat, through a storage outage of a few seconds."""
    return tenacity.Retrying(
        retry=tenacity.retry_if_exception(_may_pass),
        stop=tenacity.stop_after_attempt(5),
        wait=tenacity.wait_exponential(multiplier=0.2) + tenacity.wait_random(0, 0.2),
        reraise=True,
    )(action, *arguments, **keywords)


def _sync(path: str) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@dataclass(frozen=True)
class Location:
    fs: Any  # never a caching one, which would hide other writers and drop conditions
    path: str
    shown: str
    cache: Any = field(compare=False)  # the chain that was asked for, or None

    def __getstate__(self) -> dict[str, Any]:
        """Some file systems seek credentials when they are built, so a worker does that late."""
        return {
            "path": self.path,
            "shown": self.shown,
            "_systems": pickle.dumps((self.fs, self.cache)),
        }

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
        if url == "-":
            return cls(LocalFileSystem(), _STANDARD_INPUT, "standard input", None)
        if "://" not in url:
            return cls(LocalFileSystem(), os.path.abspath(os.path.expanduser(url)), url, None)
        if re.match(r"(s3a?|gs|gcs)://[^/]*:.*@", url):
            raise InputError(f"{redact(url)}: give credentials in the environment, not in the URL")
        try:
            fs, path = fsspec.core.url_to_fs(quoted(url), **web_options(url))
        except ImportError as error:
            is_s3 = re.search(r"\bs3a?://", url)
            remedy = "install the s3 extra, probesim-ray[s3]" if is_s3 else str(error)
            raise InputError(f"{redact(url)} needs a storage driver: {remedy}") from None
        except ValueError as error:
            raise InputError(redact(f"cannot use {url}: {error}")) from None
        cache = fs if isinstance(fs, CachingFileSystem) else None
        while isinstance(fs, CachingFileSystem):
            fs = fs.fs
        return cls(fs, path, redact(url), cache)

    def __str__(self) -> str:
        return self.shown

    def __truediv__(self, name: str) -> "Location":
        path, shown = (f"{whole.rstrip('/')}/{name}" for whole in (self.path, self.shown))
        return replace(self, path=path, shown=shown)

    @property
    def is_local(self) -> bool:
        return isinstance(self.fs, LocalFileSystem)

    @property
    def is_web(self) -> bool:
        return self.path.startswith(("http://", "https://"))

    @property
    def is_stream(self) -> bool:
        """Whether it is one file that can only be read from its start."""
        is_glob = "*" in self.path.partition("?")[0]
        return self.path == _STANDARD_INPUT or (self.is_web and not is_glob)

    def kind(self) -> str | None:
        """'directory', 'file', or None if nothing is there."""
        self.fs.invalidate_cache()
        if self.is_stream:
            return "file"
        if self.is_local:
            exists = os.path.exists(self.path)
            return "directory" if os.path.isdir(self.path) else "file" if exists else None
        try:
            return (
                "directory" if retried(self.fs.info, self.path)["type"] == "directory" else "file"
            )
        except FileNotFoundError:
            return None

    def names(self) -> list[str]:
        """What the folder holds; nothing if it does not exist."""
        self.fs.invalidate_cache()
        try:
            paths = retried(self.fs.ls, self.path, detail=False)
        except (FileNotFoundError, NotADirectoryError):
            return []
        inside = {path.rstrip("/") for path in paths} - {self.path.rstrip("/")}
        return sorted(path.rpartition("/")[2] for path in inside)

    def open(self, *, cached: bool = False) -> BinaryIO:
        if cached and self.cache is not None:
            return retried(self.cache.open, self.path, "rb")
        if self.path == _STANDARD_INPUT:
            return open(sys.stdin.fileno(), "rb", closefd=False)
        if self.is_web:
            return io.BufferedReader(retried(Download, self.fs, self.path, self.shown), 1 << 20)
        # The built-in also opens pipes.
        return open(self.path, "rb") if self.is_local else retried(self.fs.open, self.path, "rb")

    def read(self) -> bytes:
        self.fs.invalidate_cache()
        return retried(self.fs.cat_file, self.path)

    def make_folder(self) -> None:
        # On an object store there is nothing to make, and trying could create a bucket.
        if not self.fs.async_impl:
            retried(self.fs.makedirs, self.path, exist_ok=True)

    def write(self, fill: Callable[[BinaryIO], object]) -> None:
        """Durable but not atomic: for names that nothing refers to yet."""

        def attempt() -> None:
            with self.fs.open(self.path, "wb") as file:
                fill(file)
            if self.is_local:
                _sync(self.path)

        retried(attempt)

    def publish(self, data: bytes, *, exclusive: bool = False) -> None:
        """Write whole or not at all. If `exclusive`, raise FileExistsError rather than replace."""
        retried(self._put, data, exclusive)

    def _put(self, data: bytes, exclusive: bool) -> None:
        try:
            if self.is_local:
                self._put_locally(data, exclusive)
            else:
                self.fs.pipe_file(self.path, data, mode="create" if exclusive else "overwrite")
        except Exception as error:
            if exclusive and (
                isinstance(error, NotImplementedError) or getattr(error, "errno", 0) == errno.ENOSYS
            ):
                raise InputError(
                    f"cannot write {self}: "
                    "the server lacks conditional writes (If-None-Match), which "
                    "keep two writers apart; upgrade it, or write elsewhere and copy the folder"
                ) from None
            # Servers word a lost race in many ways, and a failure can hide a write that landed.
            if not exclusive or self.kind() is None:
                raise
            if self.read() != data:
                raise FileExistsError(self.path) from None

    def _put_locally(self, data: bytes, exclusive: bool) -> None:
        folder = os.path.dirname(self.path)
        draft = replace(self, path=f"{folder}/.draft-{secrets.token_hex(8)}")
        try:
            draft.write(lambda file: file.write(data))
            (link_if_absent if exclusive else os.replace)(draft.path, self.path)
        finally:
            draft.remove()
        _sync(folder)

    def excludes_writers(self) -> bool:
        """Whether creating this file, which is there and empty, is refused in one step."""
        if self.is_local:
            return True
        if (
            type(self.fs).pipe_file is fsspec.AbstractFileSystem.pipe_file
            and not self.fs.async_impl
        ):
            return False  # it looks first, and then writes
        try:
            self.publish(secrets.token_bytes(8), exclusive=True)
        except FileExistsError:
            return True
        self.publish(b"")
        return False

    def move_to(self, target: "Location") -> None:
        if self.is_local:
            os.replace(self.path, target.path)
        else:
            retried(self.fs.cp_file, self.path, target.path)
            self.remove()

    def remove(self) -> None:
        self.fs.invalidate_cache()
        with suppress(FileNotFoundError):
            if self.kind() == "directory":
                for name in self.names():
                    (self / name).remove()
                with suppress(OSError):  # object stores have no folders, and others may be in use
                    self.fs.rmdir(self.path)
            else:
                retried(self.fs.rm_file, self.path)

    @contextmanager
    def locked(self, *, wait: bool) -> Iterator[None]:
        """Make other writers of a local folder wait or give way. No safety rests on it."""
        # NFS shares the lock of a regular file between hosts, but not that of a folder.
        path = f"{self.path}/{_LOCK}"
        try:
            descriptor = take_lock(path, wait) if self.is_local else None
        except BlockingIOError:
            raise InputError(f"another job is writing to {self}; let it finish") from None
        try:
            yield
        finally:
            if descriptor is not None:
                with suppress(OSError):
                    os.unlink(path)
                os.close(descriptor)


@contextmanager
def refusing_unwritable(folder: Location) -> Iterator[None]:
    """Around the first write, where a missing bucket or right is the user's to mend."""
    try:
        yield
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(f"cannot write to {folder}: {error.strerror or error}") from None


def refuse_file(folder: Location) -> None:
    if folder.kind() == "file":
        raise InputError(f"{folder} is a file; name a new or empty folder")


def prepare_folder(folder: Location) -> None:
    refuse_file(folder)
    try:
        folder.make_folder()
    except OSError as error:
        raise InputError(f"cannot create {folder}: {error.strerror or error}") from None
