"""Index-free SimRank with an error bound, in-process or on Ray.

The names below are the whole public interface. Every other module is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from probesim_ray._version import __version__
from probesim_ray.errors import InputError, JobError

if TYPE_CHECKING:
    from probesim_ray.api.functions import (
        explain,
        join,
        pairs,
        recommend,
        single_source,
        top_k,
        tune,
    )
    from probesim_ray.api.graph import Graph

__all__ = [
    "Graph",
    "InputError",
    "JobError",
    "__version__",
    "explain",
    "join",
    "pairs",
    "recommend",
    "single_source",
    "top_k",
    "tune",
]


def __getattr__(name: str) -> Any:
    # NetworkX imports this package at every start to list its backends, so Numba has to wait.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module("probesim_ray.api.functions"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
