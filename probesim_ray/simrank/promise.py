"""The inequalities of the merged probe's proof, which `docs/algorithm.md` derives."""

import math
from typing import NamedTuple

from probesim_ray.graph.csr import FLOOR_SLACK
from probesim_ray.kernels.merged.policy import PROMISED_MULTIPLES, SHORTEST_STEP
from probesim_ray.kernels.merged.settings import MOST_LEVELS
from probesim_ray.kernels.primitives.row_sums import SUM_ROUNDING

ROUNDING = 2.0**-22  # of a score, to float32
# How many different attempts can follow a first one: scales, limits of pairs, and depths.
SAMPLED_ATTEMPTS = 2**14
ATTEMPTS_BY_PASSES = SAMPLED_ATTEMPTS * MOST_LEVELS


class Coarseness(NamedTuple):
    """Of all of an attempt's samples together."""

    push: float
    tree: float
    drop_bar: float
    pair_weight: float

    @classmethod
    def of(cls, push: float) -> "Coarseness":
        return cls(push, *(times * push for times in PROMISED_MULTIPLES))

    def later(self) -> "Coarseness":
        """That of the attempts after the first, at most."""
        return self.of(SHORTEST_STEP * self.push)._replace(pair_weight=self.pair_weight)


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


def _pair_variance(decay: float, spread: float, deviation: float) -> float:
    """What D's estimates add to W, for each unit of weight that one pair stands for."""
    return FLOOR_SLACK * decay**2 * (spread + deviation / 3)


def sampled_exponent(decay: float, eps: float, samples: int, most: Coarseness) -> float:
    """The x for which one score errs by more than `eps` with probability at most 2·exp(-x)."""
    depth = depth_for(decay, most.push)
    lost = max(most.tree, most.drop_bar) + 2 * (depth_for(decay, most.drop_bar) + 1) * most.drop_bar
    deviation, mass = eps - lost - ROUNDING, (decay + depth * samples * most.tree) / (1 - decay)
    if deviation <= 0:
        return 0.0
    variance = (
        most.tree * mass / 4
        + most.pair_weight * _pair_variance(decay, decay**2 * mass / 4, deviation)
        + FLOOR_SLACK * most.push * (decay / (1 - decay) + depth * deviation)
    )
    return deviation**2 / (2 * variance)


def promising(decay: float, eps: float, samples: int, needed: float) -> Coarseness:
    """The most at which the first attempt keeps the promise, and so do all that may follow."""
    most, later = (
        Coarseness.of(on_grid(eps / max(PROMISED_MULTIPLES))),
        needed + math.log(SAMPLED_ATTEMPTS),
    )
    while most.push > 1e-20 and (
        sampled_exponent(decay, eps, samples, most) < needed
        or sampled_exponent(decay, eps, samples, most.later()) < later
    ):
        most = Coarseness.of(on_grid(0.99 * most.push))
    return most


def promised_by_passes(decay: float, eps: float, needed: float) -> tuple[int, float]:
    """The depth, and the pairs for a unit of weight, which are infinite if rounding leaves no room.

    Half of ε is for the levels left out, and the rest for D.
    """
    depth, mass = depth_for(decay, eps / 2), decay / (1 - decay)
    # Deeper passes than ε needs round more terms, but those hold at most ε of a score.
    steps = min(mass / (1 - decay), 2 * depth + eps * MOST_LEVELS)
    if (deviation := eps / 2 - 2 * SUM_ROUNDING * steps) <= 0:
        return depth, math.inf
    variance = _pair_variance(decay, min(decay**2 * mass / 4, decay), deviation)
    needed += math.log(2 * ATTEMPTS_BY_PASSES)  # for the score, and for that part of it
    return depth, 1 / on_grid(deviation**2 / (2 * needed * variance))
