"""Where exact passes over the whole graph fit in memory, and what they cost."""

import math

from probesim_ray.kernels.merged.settings import PassSettings
from probesim_ray.kernels.primitives.lanes import LANES
from probesim_ray.simrank.parameters import Accuracy
from probesim_ray.simrank.promise import (
    ATTEMPTS_BY_PASSES,
    ROUNDING,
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
_FIXED_WORK, _EDGE_WORK, _NODE_WORK = 4000.0, 0.015, 0.06


def row_count(node_count: int) -> int:
    return min(PASS_BYTES // ROW_BYTES, _MOST_ARRAYS * node_count)


def _work(size: Size, depth: int) -> float:
    """Infinite unless two levels of the tree fit beside two of the push."""
    levels_an_array = 2 if size.first_target else 1
    kept = row_count(size.nodes) // max(size.nodes, 1) * levels_an_array - 2
    if kept < 2:
        return math.inf
    passes = depth + sum(top - 1 for top in range(depth, 0, -kept))
    each = (_EDGE_WORK * size.edges + _NODE_WORK * size.nodes) / levels_an_array
    return _FIXED_WORK + passes * each


def pass_settings(accuracy: Accuracy, size: Size, misses: float) -> PassSettings:
    decay, depth, promised_pairs = accuracy.decay, 1, 0.0
    mass = decay / (1 - decay)
    if accuracy.eps:  # half of it is for the levels left out, and the rest for D
        depth = depth_for(decay, accuracy.eps / 2)
        deviation = accuracy.eps / 2 - 2 * ROUNDING * mass / (1 - decay)
        if deviation <= 0:
            return PassSettings(math.inf, size.first_target, 1.0, 1.0, depth, 1.0)
        needed = needed_exponent(size.nodes, accuracy.delta) + math.log(ATTEMPTS_BY_PASSES)
        weight = deviation**2 / (2 * needed * pair_variance(decay, mass, deviation))
        promised_pairs = 1 / on_grid(weight)
    work = _work(size, max(depth, depth_for(decay, misses / 16)))  # a usual depth
    return PassSettings(
        work,
        size.first_target,
        common_pairs=max(2 * decay**4 / misses, 1.0),
        cheap_pair_weight=16 * mass / (1 - decay) / work,
        promised_depth=depth,
        promised_pairs=promised_pairs,
    )
