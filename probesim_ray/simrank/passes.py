"""Where exact passes over the whole graph fit in memory, and what they cost."""

import math

from probesim_ray.kernels.merged import policy
from probesim_ray.kernels.merged.settings import PassSettings
from probesim_ray.kernels.primitives.lanes import LANES
from probesim_ray.simrank.graph_size import GraphSize
from probesim_ray.simrank.parameters import Accuracy
from probesim_ray.simrank.promise import depth_for, needed_exponent, on_grid, promised_by_passes

ROW_BYTES = 4 * LANES
PASS_BYTES = 512 << 20  # about half of a worker's memory, on the largest graphs that have passes
_MOST_ARRAYS = 32  # more levels than most queries have


def row_count(node_count: int) -> int:
    return min(PASS_BYTES // ROW_BYTES, _MOST_ARRAYS * node_count)


def _work(size: GraphSize, depth: int) -> float:
    """Infinite unless two levels of the tree fit beside one of the push."""
    levels_an_array = 2 if size.first_target else 1
    kept = row_count(size.nodes) // max(size.nodes, 1) * levels_an_array - 1
    if kept < 2:
        return math.inf
    passes = 2 * depth - 1 + sum(top - 1 for top in range(depth - kept - 1, 0, -kept))
    fixed, by_edge, by_node = policy.PASS_WORK
    return fixed + passes * (by_edge * size.edges + by_node * size.nodes) / levels_an_array


def _tail(accuracy: Accuracy, size: GraphSize) -> float:
    """In a symmetric graph a weight over its degree is a mean of those at the level before."""
    if not (size.is_symmetric and accuracy.specificity):
        return math.inf
    return accuracy.decay / (1 - accuracy.decay) * size.highest_degree ** (1 - accuracy.specificity)


def pass_settings(accuracy: Accuracy, size: GraphSize, misses: float) -> PassSettings:
    decay, eps, needed = accuracy.decay, accuracy.eps, needed_exponent(size.nodes, accuracy.delta)
    depth, promised_pairs = promised_by_passes(decay, eps, needed) if eps else (1, 0.0)
    usual_depth = (
        1 if accuracy.one_step else max(depth, depth_for(decay, policy.usual_rest(misses)))
    )
    work = _work(size, usual_depth) if promised_pairs < math.inf else math.inf
    common_pairs, cheap_pair_weight = policy.pass_pairs(decay, misses, work)
    return PassSettings(
        work,
        usual_scale=on_grid(policy.passes_scale(misses, accuracy.popularity > 0)),
        walk=1 / policy.plan_walks(work),
        first_target=size.first_target,
        common_pairs=common_pairs,
        cheap_pair_weight=cheap_pair_weight,
        tail=_tail(accuracy, size),
        promised_depth=depth,
        promised_pairs=promised_pairs,
    )
