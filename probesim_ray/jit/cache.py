"""Where compiled kernels are kept.

Numba's own cache follows a file's path and notices edits to that file only. This one is named after
the source of every kernel, so the same code finds it again wherever a job has uploaded it.
"""

import hashlib
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numba
from filelock import FileLock
from numba.core.caching import CompileResultCacheImpl, FunctionCache

_KEPT_VERSIONS = 8
_IN_USE_SECONDS = 24 * 3600


def source_digest(package: Path) -> str:
    """Of the modules that use Numba, and of the graph's, whose arrays and constants they read."""
    digest = hashlib.sha256(f"{numba.__version__} {sys.version_info[:2]}".encode())
    for path in sorted(package.rglob("*.py")):
        source = path.read_bytes()
        is_compiled = b"probesim_ray.jit" in source or b"numba" in source
        if is_compiled or "kernels" in path.relative_to(package).parts or path.name == "csr.py":
            digest.update(source)
    return digest.hexdigest()[:16]


@cache
def cache_folder() -> Path | None:
    """None if nowhere is writable."""
    package = Path(__file__).parents[1]
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    digest = source_digest(package)
    for root in filter(
        None, [os.environ.get("NUMBA_CACHE_DIR"), user_cache, package / "__pycache__"]
    ):
        with suppress(OSError):
            folder = Path(root) / "probesim-ray" / digest
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            os.utime(folder)
            prune(folder.parent)
            return folder
    return None


def prune(root: Path) -> None:
    """Keep the versions that were used last, and any that a running job may still want."""
    with suppress(OSError):  # another process may be pruning too
        by_use = sorted(((path.stat().st_mtime, path) for path in root.iterdir()), reverse=True)
        for used, folder in by_use[_KEPT_VERSIONS:]:
            if time.time() - used > _IN_USE_SECONDS:
                shutil.rmtree(folder)


@contextmanager
def compile_lock(name: str) -> Iterator[None]:
    """Held while compiling, so that the processes of a machine compile once between them."""
    if (folder := cache_folder()) is None:
        yield
        return
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / f"{name}.lock", is_singleton=True):
        yield


class _Locator(NamedTuple):
    module: str

    @classmethod
    def from_function(cls, function: Callable[..., Any], _file: str) -> "_Locator":
        return cls(function.__module__)

    def get_cache_path(self) -> str:
        return str(cache_folder())

    def ensure_cache_path(self) -> None:
        os.makedirs(self.get_cache_path(), exist_ok=True)

    def get_source_stamp(self) -> int:
        return 0  # the folder's name is the stamp

    def get_disambiguator(self) -> str:
        return self.module


class KernelCache(FunctionCache):
    class _impl_class(CompileResultCacheImpl):
        _locator_classes: ClassVar = [_Locator]
