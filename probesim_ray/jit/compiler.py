"""How kernels are compiled. They allocate nothing, so they run without reference counting."""

import functools
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any, cast

import numba
import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import overload

from probesim_ray.errors import InputError
from probesim_ray.jit.cache import compile_lock
from probesim_ray.jit.entries import KernelCache
from probesim_ray.progress import log

Kernel = Callable[..., Any]
# Numba's int is this type. Casting a constant to it saves compiling a callee for that constant.
signed = cast(Callable[[Any], int], np.int64)


OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
}
SUBROUTINE = OPTIONS | {"no_cpython_wrapper": True}


def require_compiler(*_: Any) -> None:
    if numba.config.DISABLE_JIT:
        raise InputError("probesim-ray runs only as compiled code; unset NUMBA_DISABLE_JIT")


@functools.cache
def announce_compiling() -> None:
    log.info("compiling the kernels, which each machine does once; it takes a minute or two")


@contextmanager
def _announced_if_slow() -> Iterator[None]:
    timer = threading.Timer(3.0, announce_compiling)
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


def kernel(function: Kernel) -> Kernel:
    """A compiled function that Python calls."""
    if numba.config.DISABLE_JIT:
        return require_compiler
    dispatcher = numba.njit(**OPTIONS)(function)
    dispatcher._cache = cache = KernelCache(function)
    compile_unlocked = dispatcher.compile

    def compile_locked(signature: Any) -> Any:
        # Numba's own lock comes first, as it does when one kernel is compiled for another.
        lock = nullcontext() if cache.holds(signature) else compile_lock(cache.stem)
        with _announced_if_slow(), global_compiler_lock, lock:
            return compile_unlocked(signature)

    dispatcher.compile = compile_locked
    return dispatcher


def subroutine(function: Kernel) -> Kernel:
    """A compiled function that only kernels call."""
    return numba.njit(forceinline=False, **SUBROUTINE)(function)  # else its caller decides


def inline(function: Kernel) -> Kernel:
    """A subroutine for inner loops, where passing the graph's arrays would cost more than it."""
    return numba.njit(forceinline=True, **SUBROUTINE)(function)


def macro(function: Kernel) -> Kernel:
    """Pasted into its caller: without reference counting, a function cannot return a bare array."""
    return numba.njit(inline="always", **OPTIONS)(function)


def by_weights(plain: Kernel) -> Callable[[Kernel], Kernel]:
    """Join `plain` and the decorated function into one, chosen when its caller is compiled.

    The first argument decides: a graph, or a part of one, whose `weights` is not None gets the
    decorated function. So a job compiles, and pays for, only the kind of graph that it has.
    """

    def join(weighted: Kernel) -> Kernel:
        def either(*_: Any) -> Any:
            raise TypeError("only kernels can call this")

        def choose(first: Any, *_: Any) -> Kernel:
            weights = first[first.fields.index("weights")]
            return plain if weights == numba.types.none else weighted

        overload(either, jit_options=SUBROUTINE | {"forceinline": True}, strict=False)(choose)
        return either

    return join
