"""How kernels are compiled and cached.

Numba's cache notices edits to a function's own file only, so the cache folder is named after the
source of every kernel. Kernels allocate nothing, which lets them run without reference counting.
"""

import hashlib
import os
import tempfile
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any, cast

import numba
import numpy as np
from filelock import FileLock

Kernel = Callable[..., Any]
# Numba's int is this type. Casting a constant to it saves compiling a callee for that constant.
signed = cast(Callable[[Any], int], np.int64)


def _cache_folder() -> Path | None:
    here = Path(__file__).parent
    sources = [*sorted(here.glob("*.py")), here.parent / "graph" / "csr.py"]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
    roots = [
        os.environ.get("NUMBA_CACHE_DIR"),
        here / "__pycache__",
        os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"),
    ]
    for root in filter(None, roots):
        folder = Path(root) / f"probesim-{digest}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


_CACHE = _cache_folder()
OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Kernel) -> Kernel:
    """A compiled function that Python calls."""
    if _CACHE is None:
        return numba.njit(**OPTIONS)(function)
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(_CACHE)
    try:
        return numba.njit(cache=True, **OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = users_folder


def subroutine(function: Kernel) -> Kernel:
    """A compiled function that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, **OPTIONS)(function)


def inline(function: Kernel) -> Kernel:
    """A subroutine for inner loops, where passing the graph's arrays would cost more than it."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **OPTIONS)(function)


def macro(function: Kernel) -> Kernel:
    """Pasted into its caller: without reference counting, a function cannot return a bare array."""
    return numba.njit(inline="always", **OPTIONS)(function)


def compile_lock() -> AbstractContextManager[Any]:
    """Held while compiling, so that the workers of a machine compile once between them."""
    return FileLock(_CACHE / "lock") if _CACHE else nullcontext()
