"""Numba's cache of one kernel, as an entry of ours for each signature and kind of processor."""

import hashlib
import pickle
from collections.abc import Callable
from typing import Any

from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.serialize import dumps

from probesim_ray.jit import cache


def entry_name(stem: str, detail: object = "") -> str:
    """Machine code suits one kind of processor, and machines can share a folder."""
    processor = cpu_target.target_context.codegen().magic_tuple()
    return f"{stem}-{hashlib.sha256(f'{processor} {detail}'.encode()).hexdigest()[:16]}"


class KernelCache(NullCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        self.stem = f"{function.__module__}.{function.__qualname__}"

    def holds(self, signature: Any) -> bool:
        return cache.holds(entry_name(self.stem, signature))

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (data := cache.load(entry_name(self.stem, signature))) is None:
            return None
        context.refresh()
        saved_for, parts = pickle.loads(data)
        return CompileResult._rebuild(context, *parts) if saved_for == signature else None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not compiled.library.has_dynamic_globals:  # which are addresses in this process
            cache.save(entry_name(self.stem, signature), dumps((signature, compiled._reduce())))
