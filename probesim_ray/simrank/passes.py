"""Where exact passes over the whole graph fit in memory, and what they cost."""

import math

from probesim_ray.kernels.merged.settings import PassSettings
from probesim_ray.kernels.primitives.lanes import LANES
from probesim_ray.kernels.primitives.row_sums import SUM_ROUNDING
from probesim_ray.simrank.parameters import Accuracy
from probesim_ray.simrank.promise import (
    ATTEMPTS_BY_PASSES,
    depth_for,
    needed_exponent,
    on_grid,
    pair_variance,
)
from probesim_ray.simrank.size import Size

ROW_BYTES = 4 * LANES
PASS_BYTES = 512 << 20  # with the rest of its scratch, a worker then stays under 1 GB
_MOST_ARRAYS = 32  # more levels than most queries have
# What a query costs in a full company, as measured in pushes along an edge.
_FIXED_WORK, _EDGE_WORK, _NODE_WORK = 40000.0, 0.016, 0.06
# Sampling may cost this many times that, as the lanes may not fill: at least, at first, at most.
_PATIENCE = 0.5, 2.0, 8.0
_WORK_A_WALK = 1024  # of their plan, which so stays a small part of them


def row_count(node_count: int) -> int:
    return min(PASS_BYTES // ROW_BYTES, _MOST_ARRAYS * node_count)


def _work(size: Size, depth: int) -> float:
    """Infinite unless two levels of the tree fit beside one of the push."""
    levels_an_array = 2 if size.first_target else 1
    kept = row_count(size.nodes) // max(size.nodes, 1) * levels_an_array - 1
    if kept < 2:
        return math.inf
    passes = 2 * depth - 1 + sum(top - 1 for top in range(depth - kept - 1, 0, -kept))
    each = (_EDGE_WORK * size.edges + _NODE_WORK * size.nodes) / levels_an_array
    return _FIXED_WORK + passes * each


def _promised(accuracy: Accuracy, size: Size) -> tuple[int, float]:
    """The depth, and the pairs for a unit of weight, which are infinite if rounding leaves no room.

    Half of ε is for the levels left out, and the rest for D.
    """
    if not accuracy.eps:
        return 1, 0.0
    decay, mass = accuracy.decay, accuracy.decay / (1 - accuracy.decay)
    depth = depth_for(decay, accuracy.eps / 2)
    deviation = accuracy.eps / 2 - 2 * SUM_ROUNDING * mass / (1 - decay)
    if deviation <= 0:
        return depth, math.inf
    needed = needed_exponent(size.nodes, accuracy.delta) + math.log(ATTEMPTS_BY_PASSES)
    return depth, 1 / on_grid(deviation**2 / (2 * needed * pair_variance(decay, mass, deviation)))


def _tail(accuracy: Accuracy, size: Size) -> float:
    """In a symmetric graph a weight over its degree is a mean of those at the level before."""
    if not (size.is_symmetric and accuracy.specificity):
        return math.inf
    return accuracy.decay / (1 - accuracy.decay) * size.highest_degree ** (1 - accuracy.specificity)


def pass_settings(accuracy: Accuracy, size: Size, misses: float) -> PassSettings:
    decay, (depth, promised_pairs) = accuracy.decay, _promised(accuracy, size)
    usual_depth = max(depth, depth_for(decay, misses / 64))
    work = _work(size, usual_depth) if promised_pairs < math.inf else math.inf
    least, first, most = _PATIENCE
    return PassSettings(
        work,
        patience=(least * work, first * work, most * work),
        # Popularity leaves few ties, and it is ties that need the depth.
        usual_scale=on_grid(misses ** (0.75 if accuracy.popularity else 1.5) / 2),
        walk=1 / min(max(work / _WORK_A_WALK, 64), 4096),
        first_target=size.first_target,
        common_pairs=max(2 * decay**4 / misses, 1.0),
        cheap_pair_weight=20 * decay / (1 - decay) ** 2 / work,
        tail=_tail(accuracy, size),
        promised_depth=depth,
        promised_pairs=promised_pairs,
    )
