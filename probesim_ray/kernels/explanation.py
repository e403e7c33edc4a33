"""One query's tree, for explaining a score rather than for pushing it."""

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import kernel, signed
from probesim_ray.kernels.merged.escape import apply_escape
from probesim_ray.kernels.merged.level_tree import grow_levels
from probesim_ray.kernels.merged.settings import MergedSettings
from probesim_ray.kernels.merged.shard import apply_specificity, pairing_of
from probesim_ray.kernels.merged.space import MergedSpace
from probesim_ray.kernels.primitives.batch import roots_of
from probesim_ray.kernels.primitives.score_map import part_of
from probesim_ray.kernels.queries import Asked, new_trial


@kernel
def weigh_tree(
    graph: Csr,
    settings: MergedSettings,
    asked: Asked,
    attempts: np.ndarray,
    with_factors: bool,
    space: MergedSpace,
) -> int:
    """Leave c^l · h_l in the tree, if asked times D · o^-B. Returns the depth, or ABANDONED."""
    trial, (entries, starts) = new_trial(settings, asked, attempts[0], signed(0)), space.tree
    roots = roots_of(asked.batch, attempts[0]["place"])
    # A sample of a best seller's buyers would miss the few that it shares with a rare item.
    depth = grow_levels(graph, settings, trial, roots, signed(1), space.sums, space.tree)
    if with_factors and depth > 0:
        weights = part_of(entries, starts[1], starts[depth + 1] - starts[1])
        apply_specificity(graph, settings.specificity, weights)
        apply_escape(graph, pairing_of(settings, trial), trial, weights, space.sums, space.escapes)
    return depth
