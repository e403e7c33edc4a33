"""Where the merged probe and the paper's differ, for the loop over queries that serves both."""

from collections.abc import Callable
from typing import Any, NamedTuple

from numba.extending import overload

from probesim_ray.jit.compiler import SUBROUTINE, Kernel
from probesim_ray.kernels.lists.rows import best_rows
from probesim_ray.kernels.lists.selection import shortlist
from probesim_ray.kernels.lists.settling import settle
from probesim_ray.kernels.merged.attempts import await_passes, first_attempt
from probesim_ray.kernels.merged.settings import SETTLED, UNSETTLED, MergedSettings
from probesim_ray.kernels.merged.shard import merged_shard
from probesim_ray.kernels.merged.space import MergedSpace
from probesim_ray.kernels.paper.shard import PaperSettings, PaperSpace, paper_shard

Settings = MergedSettings | PaperSettings


class Workspace(NamedTuple):
    """The two have one frontier between them."""

    merged: MergedSpace
    paper: PaperSpace | None  # every array that a call passes costs time


def _by_method(merged: Kernel) -> Callable[[Kernel], Kernel]:
    """Join `merged` and the decorated function. A job compiles only the one that it uses."""

    def join(paper: Kernel) -> Kernel:
        def either(*_: Any) -> Any:
            raise TypeError("only kernels can call this")

        def choose(settings: Any, *_: Any) -> Kernel:
            return merged if settings.instance_class is MergedSettings else paper

        overload(either, jit_options=SUBROUTINE | {"forceinline": True}, strict=False)(choose)
        return either

    return join


@_by_method(
    lambda settings, graph, roots, rank, attempt: first_attempt(
        graph, settings, roots, rank, attempt
    )
)
def begin(settings: Any, graph: Any, roots: Any, rank: Any, attempt: Any) -> None:
    pass


@_by_method(lambda settings, attempt: await_passes(settings, attempt))
def give_up(settings: Any, attempt: Any) -> None:
    pass


@_by_method(
    lambda settings, graph, trial, roots, work: merged_shard(
        graph, settings, trial, roots, work.merged
    )
)
def score_shard(settings: Any, graph: Any, trial: Any, roots: Any, work: Any) -> int:
    """Leave one shard's scores in the frontier and return their number, or ABANDONED."""
    return paper_shard(graph, settings, trial.stream, roots, work.paper)


@_by_method(
    lambda settings, graph, listing, query, trial, scores, rows, work, space: settle(
        graph, settings, listing, query, trial, scores, rows, work.merged, space
    )
)
def make_list(
    settings: Any,
    graph: Any,
    listing: Any,
    query: Any,
    trial: Any,
    scores: Any,
    rows: Any,
    work: Any,
    space: Any,
) -> bool:
    """Write the rows. Returns whether the attempt now asks for another."""
    contenders = shortlist(graph, listing, query, scores, space.sorting)
    trial.attempt["count"] = count = best_rows(listing, contenders, space.sorting, rows)[0]
    is_full = count >= min(contenders.judged, listing.k)
    trial.attempt["state"] = SETTLED if is_full or listing.filters.min_score > 0 else UNSETTLED
    return False
