"""One shard of one query, by the merged probe or by the paper's."""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import SUBROUTINE, macro
from probesim_ray.kernels.merged.settings import MergedSettings, Trial
from probesim_ray.kernels.merged.shard import merged_shard
from probesim_ray.kernels.merged.space import MergedSpace
from probesim_ray.kernels.paper.shard import PaperSettings, PaperSpace, paper_shard
from probesim_ray.kernels.primitives.attempt import Attempt, stream_of
from probesim_ray.kernels.primitives.randomness import draw
from probesim_ray.kernels.primitives.score_map import Scores

Settings = MergedSettings | PaperSettings


class Workspace(NamedTuple):
    """The two have one frontier between them."""

    merged: MergedSpace
    paper: PaperSpace | None  # every array that a call passes costs time


@macro
def new_trial(
    seed: np.uint64, shard: int, attempt: Attempt, roots: Scores, job: np.uint64
) -> Trial:
    stream = draw(draw(draw(seed, 0), shard), attempt["series"])
    return Trial(attempt, stream_of(roots, draw(stream, 0)), draw(stream, 1), job)


def score_shard(
    graph: Csr, settings: Settings, trial: Trial, roots: Scores, work: Workspace
) -> int:
    """Leave one shard's scores in the frontier and return their number, or PARKED or ABANDONED."""
    raise TypeError("only kernels can call this")


@overload(score_shard, jit_options=SUBROUTINE, strict=False)
def _for_settings(graph: Any, settings: Any, trial: Any, roots: Any, work: Any) -> Any:
    """Chosen by type, so that a job compiles only the method that it uses."""
    if settings.instance_class is MergedSettings:
        return lambda graph, settings, trial, roots, work: merged_shard(
            graph, settings, trial, roots, work.merged
        )
    return lambda graph, settings, trial, roots, work: paper_shard(
        graph, settings, trial.stream, roots, work.paper
    )
