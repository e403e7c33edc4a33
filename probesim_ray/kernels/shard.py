"""One shard of one query, by the merged probe or by the paper's."""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import OPTIONS
from probesim_ray.kernels.merged.settings import MergedSettings
from probesim_ray.kernels.merged.shard import merged_shard
from probesim_ray.kernels.merged.space import MergedSpace
from probesim_ray.kernels.paper.shard import PaperSettings, PaperSpace, paper_shard
from probesim_ray.kernels.primitives.randomness import draw

Settings = MergedSettings | PaperSettings


class Workspace(NamedTuple):
    """The two have one frontier between them."""

    merged: MergedSpace
    paper: PaperSpace


def score_shard(
    graph: Csr, query: int, shard: int, settings: Settings, job: np.uint64, work: Workspace
) -> int:
    """Leave one shard's scores in the workspace's frontier and return their number, or PARKED."""
    raise TypeError("only kernels can call this")


@overload(score_shard, jit_options=OPTIONS, strict=False)
def _for_settings(graph: Any, query: Any, shard: Any, settings: Any, job: Any, work: Any) -> Any:
    """Chosen by type, so that a job compiles only the method that it uses."""
    if settings.instance_class is MergedSettings:
        return lambda graph, query, shard, settings, job, work: merged_shard(
            graph, query, settings, draw(draw(settings.seed, 0), shard), job, work.merged
        )
    return lambda graph, query, shard, settings, job, work: paper_shard(
        graph, query, settings, draw(draw(settings.seed, 0), shard), work.paper
    )
