"""The inequalities of the merged probe's proof, which `docs/algorithm.md` derives."""

import math
from typing import NamedTuple

from probesim_ray.graph.csr import FLOOR_SLACK
from probesim_ray.kernels.merged.settings import MOST_LEVELS

ROUNDING = 2.0**-22  # to float32: of a score, and of each level of a pass
# How many different attempts can follow a first one: scales, limits of pairs, and depths.
SAMPLED_ATTEMPTS = 2**14
ATTEMPTS_BY_PASSES = SAMPLED_ATTEMPTS * MOST_LEVELS


class Multiples(NamedTuple):
    """Of an attempt's scale, as in `MergedSettings`."""

    tree_quantum: float
    push_quanta: tuple[float, float, float]
    drop_bar: float
    trim: float
    pair_weight: float


def on_grid(value: float) -> float:
    """Rounded down, so that machines whose logarithms differ in the last bit still agree."""
    fraction, exponent = math.frexp(value)
    return math.ldexp(math.floor(32 * fraction) / 32, exponent)


def depth_for(decay: float, rest: float) -> int:
    """The fewest levels L for which c^(L+1) is at most `rest`."""
    return min(max(math.ceil(math.log(rest) / math.log(decay)) - 1, 1), MOST_LEVELS)


def needed_exponent(node_count: int, delta: float) -> float:
    """For both tails of every score, with a third of δ."""
    return math.log(6 * max(node_count, 1)) - math.log(delta)


def pair_variance(decay: float, mass: float, deviation: float) -> float:
    """What D's estimates add to V + B·t, for each unit of weight that one pair stands for."""
    return FLOOR_SLACK * decay**2 * (decay**2 * mass / 4 + deviation / 3)


def sampled_exponent(
    decay: float, eps: float, shards: int, multiples: Multiples, scale: float, pair_scale: float
) -> float:
    """The x for which one score errs by more than `eps` with probability at most 2·exp(-x)."""
    quantum, depth = (
        multiples.tree_quantum * scale,
        depth_for(decay, multiples.tree_quantum * scale),
    )
    lost = decay ** (depth + 1) + (2 * depth * multiples.drop_bar + multiples.trim) * scale
    deviation, mass = eps - lost - ROUNDING, (decay + depth * shards * quantum) / (1 - decay)
    if deviation <= 0:
        return 0.0
    pushed = decay / (1 - decay) + depth * deviation
    variance = (
        quantum * mass / 4
        + multiples.pair_weight * pair_scale * pair_variance(decay, mass, deviation)
        + FLOOR_SLACK * max(multiples.push_quanta) * scale * pushed
    )
    return deviation**2 / (2 * variance)


def promising_scale(
    decay: float, eps: float, shards: int, multiples: Multiples, needed: float
) -> float:
    """The largest at which the first attempt keeps the promise, and so do all that may follow."""
    scale, later = on_grid(eps / multiples.trim), needed + math.log(SAMPLED_ATTEMPTS)
    while scale > 1e-20 and (
        sampled_exponent(decay, eps, shards, multiples, scale, scale) < needed
        or sampled_exponent(decay, eps, shards, multiples, scale / 2, scale) < later
    ):
        scale = on_grid(0.99 * scale)
    return scale
