"""Where compiled kernels are kept. Whatever goes wrong here only costs the time to compile again.

Numba's own cache follows a file's path and notices edits to that file only. This one is named after
the source of every kernel, so the same code finds it again wherever a job has uploaded it.
"""

import hashlib
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import filelock
import numba
import platformdirs

from probesim_ray.progress import log

_KEPT_VERSIONS = 8
_IN_USE_SECONDS = 24 * 3600
_LONGEST_WAIT = 180.0  # seconds for another process, which may have been stopped


def source_digest(package: Path) -> str:
    """Of the modules that use Numba, and of the graph's, whose arrays and constants they read."""
    digest = hashlib.sha256(f"{numba.__version__} {sys.version_info[:2]}".encode())
    for path in sorted(package.rglob("*.py")):
        source = path.read_bytes()
        is_compiled = b"probesim_ray.jit" in source or b"numba" in source
        if is_compiled or "kernels" in path.relative_to(package).parts or path.name == "csr.py":
            digest.update(source)
    return digest.hexdigest()[:16]


class Folders(NamedTuple):
    readable: list[Path]
    writable: Path | None


@cache
def cache_folders() -> Folders:
    """All are read, and the first that can be written to is."""
    package = Path(__file__).parents[1]
    user_cache = platformdirs.user_cache_dir()
    roots = filter(None, [os.environ.get("NUMBA_CACHE_DIR"), user_cache, package / "__pycache__"])
    digest = source_digest(package)
    folders = [Path(root) / "probesim-ray" / digest for root in roots]
    for folder in folders:
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            prune(folder)
            return Folders(folders, folder)
    return Folders(folders, None)


def prune(current: Path) -> None:
    """Keep the versions that were used last, and any that a running job may still want."""
    with suppress(OSError):  # another process may be pruning too
        os.utime(current)
        uses = ((path.stat().st_mtime, path) for path in current.parent.iterdir())
        for used, folder in sorted(uses, reverse=True)[_KEPT_VERSIONS:]:
            if time.time() - used > _IN_USE_SECONDS:
                shutil.rmtree(folder)


def holds(name: str) -> bool:
    """Whole or not."""
    return any(os.path.isfile(folder / name) for folder in cache_folders().readable)


def load(name: str) -> bytes | None:
    """None unless an entry is there and whole: damaged machine code could crash the process."""
    for folder in cache_folders().readable:
        with suppress(OSError):
            checksum, _, data = (folder / name).read_bytes().partition(b"\n")
            if checksum == _checksum(data):
                return data
    return None


def save(name: str, data: bytes) -> None:
    if (folder := cache_folders().writable) is None:
        return
    draft = folder / f"{name}.{os.urandom(8).hex()}.draft"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(_checksum(data) + b"\n" + data)
        draft.replace(folder / name)
    except OSError as error:
        _note_unsaved(folder, error.strerror)
        with suppress(OSError):
            draft.unlink()


def _checksum(data: bytes) -> bytes:
    return hashlib.sha256(data).hexdigest().encode()


@cache
def _note_unsaved(folder: Path, cause: str) -> None:
    log.warning(
        "compiled code cannot be kept in %s (%s), so the next run will compile it again; "
        "NUMBA_CACHE_DIR names another folder",
        folder,
        cause,
    )


@contextmanager
def compile_lock(name: str) -> Iterator[None]:
    """So that the processes of a machine compile once between them. No safety rests on it."""
    with ExitStack() as cleanup:
        if folder := cache_folders().writable:
            lock = filelock.FileLock(
                folder / f"{name}.lock", _LONGEST_WAIT, is_singleton=True, fallback_to_soft=False
            )
            with suppress(OSError, NotImplementedError):  # no locks, no room, or too long a wait
                cleanup.enter_context(lock)
        yield
