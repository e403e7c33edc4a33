"""One shard of one query by the merged probe."""

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import subroutine
from probesim_ray.kernels.merged.escape import apply_escape
from probesim_ray.kernels.merged.level_tree import grow_levels, trim_levels
from probesim_ray.kernels.merged.push import push_levels
from probesim_ray.kernels.merged.settings import MergedSettings, Trial
from probesim_ray.kernels.merged.space import MergedSpace
from probesim_ray.kernels.merged.sweep import next_tree
from probesim_ray.kernels.primitives.attempt import ABANDONED
from probesim_ray.kernels.primitives.score_map import Scores


@subroutine
def merged_shard(
    graph: Csr, settings: MergedSettings, trial: Trial, roots: Scores, space: MergedSpace
) -> int:
    tree = next_tree(space.parking)
    depth = grow_levels(graph, settings, trial, roots, space.sums, tree)
    if depth == ABANDONED:
        return ABANDONED
    depth = trim_levels(tree, depth, settings.trims, trial.attempt["scale"])
    apply_escape(graph, settings, trial, depth, space)
    return push_levels(graph, settings, trial, depth, space)
