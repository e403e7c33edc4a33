"""One query's tree, for explaining a score rather than for pushing it."""

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import kernel, signed
from probesim_ray.kernels.merged.escape import apply_escape
from probesim_ray.kernels.merged.level_tree import grow_levels
from probesim_ray.kernels.merged.settings import MergedSettings
from probesim_ray.kernels.merged.space import MergedSpace
from probesim_ray.kernels.merged.sweep import next_tree
from probesim_ray.kernels.primitives.adjacency import divisor
from probesim_ray.kernels.primitives.attempt import roots_of
from probesim_ray.kernels.queries import Asked
from probesim_ray.kernels.shard import new_trial


@kernel
def weigh_tree(
    graph: Csr,
    settings: MergedSettings,
    asked: Asked,
    attempts: np.ndarray,
    with_escape: bool,
    space: MergedSpace,
) -> int:
    """Leave c^l · h_l in the next tree, times D if asked. Returns the depth, or ABANDONED."""
    attempt, tree = attempts[0], next_tree(space.parking)
    roots = roots_of(asked.batch, attempt["place"])
    trial = new_trial(settings.seed, signed(0), attempt, roots, asked.job)
    depth = grow_levels(graph, settings, trial, roots, space.sums, tree)
    if with_escape and depth > 0:
        apply_escape(graph, settings, trial, depth, space)
        for i in range(tree.starts[1], tree.starts[depth + 1]):
            tree.entries.values[i] /= divisor(graph, signed(tree.entries.nodes[i]))
    return depth
