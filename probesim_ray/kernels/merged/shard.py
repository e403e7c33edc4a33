"""One shard of one query by the merged probe."""

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import subroutine
from probesim_ray.kernels.merged.escape import apply_escape
from probesim_ray.kernels.merged.level_tree import grow_levels, trim_levels
from probesim_ray.kernels.merged.push import push_levels
from probesim_ray.kernels.merged.settings import MergedSettings, Trial
from probesim_ray.kernels.merged.space import MergedSpace
from probesim_ray.kernels.merged.sweep import next_tree
from probesim_ray.kernels.primitives.adjacency import in_degree
from probesim_ray.kernels.primitives.randomness import draw


@subroutine
def merged_shard(
    graph: Csr,
    query: int,
    settings: MergedSettings,
    stream: np.uint64,
    job: np.uint64,
    space: MergedSpace,
) -> int:
    # A query's scores shrink with its in-degree, and ranking them needs thresholds that follow.
    scale = np.sqrt(settings.plain_degree / in_degree(graph, query))
    scale = min(max(scale, settings.finest_scale), 1.0)
    trial = Trial(scale, draw(draw(stream, 0), query), draw(stream, 1), job)
    tree = next_tree(space.parking)
    depth = grow_levels(graph, settings, trial, query, space.sums, tree)
    depth = trim_levels(tree, depth, settings.trims, scale)
    apply_escape(graph, settings, trial, depth, space)
    return push_levels(graph, settings, trial, depth, space)
