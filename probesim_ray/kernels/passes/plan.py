"""How deep one query's passes go, and how fine its D is.

A level adds no more to a score than its heaviest weight. A few hundred walks find where weight
gathers, at far greater depths than the passes will reach.
"""

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import inline, signed, subroutine
from probesim_ray.kernels.merged.level_tree import spread_level
from probesim_ray.kernels.merged.settings import (
    MOST_LEVELS,
    Attempt,
    MergedSettings,
    Trial,
    rounded_down,
)
from probesim_ray.kernels.merged.space import MergedSpace
from probesim_ray.kernels.primitives.adjacency import edge_terms, out_edges
from probesim_ray.kernels.primitives.batch import Roots
from probesim_ray.kernels.primitives.noise import NO_NOISE
from probesim_ray.kernels.primitives.randomness import draw
from probesim_ray.kernels.primitives.score_map import Scores, drain, part_of, set_entry

_WALK = 1 / 256  # of the weight
_LEFT_OUT = 0.3  # of the k-th score, times the misses allowed: what deeper levels may add
_PAIR_WEIGHT = 0.2  # times the scale over c⁴, which suits pairs that meet once in fifty times


@inline
def _heaviest(level: Scores, unseen: float) -> float:
    """Erring high."""
    heaviest = 0.0
    for chance in level.values:
        heaviest = max(heaviest, chance)
    return min(heaviest + unseen, 1.0)


@inline
def _likely_score(graph: Csr, level: Scores, unseen: float, rank: int) -> float:
    """From a level's chances: a guess at what it adds to the score at this rank, before the decay.

    Some node is as like the query as a second walk of its own, if less so. And at level 1, each
    node lifts as many of its targets as it has.
    """
    square = lifted = 0.0
    for i in range(len(level.nodes)):
        chance, edges = level.values[i], out_edges(graph, signed(level.nodes[i]))
        square += chance * max(chance - unseen, _WALK**2)
        if 0 < rank < len(edges.targets):
            gain, floor = edge_terms(graph, edges, rank)
            lifted = max(lifted, (chance - unseen) * gain / floor)
    return max(lifted, square / (8 if rank else 2))


@inline
def _choose_pairs(settings: MergedSettings, attempt: Attempt, lane: np.void) -> None:
    """So that D strays by about as much as the levels left out add, or less if that is cheap."""
    weight = _PAIR_WEIGHT * attempt["scale"] / settings.decay**4
    cheap = settings.passes.cheap_pair_weight * 0.25 ** attempt["passes"]
    lane["pair_weight"] = rounded_down(min(weight, cheap))
    lane["most_pairs"] = max(
        attempt["expected"] / lane["pair_weight"], settings.passes.common_pairs
    )
    lane["refined"] = lane["meetings"] = 0.0


@subroutine
def plan_passes(
    graph: Csr,
    settings: MergedSettings,
    trial: Trial,
    roots: Roots,
    rank: int,
    space: MergedSpace,
    peaks: np.ndarray,
    lane: np.void,
) -> None:
    """An attempt with no scale gets one, from the score that it expects at this rank or a guess."""
    attempt, decay, frontier, count = (
        trial.attempt,
        settings.decay,
        space.frontier,
        len(roots.nodes),
    )
    for i in range(count):
        set_entry(frontier, i, roots.nodes[i], roots.shares[i], NO_NOISE)
    level, mass, unseen, guess, least = signed(0), 1.0, 0.0, 1e-9, settings.passes.promised_depth
    while level < max(least, 2) or (mass * decay > attempt["scale"] / 4 and level < MOST_LEVELS):
        level, mass = level + 1, mass * decay
        parents, stream = part_of(frontier, 0, count), draw(trial.stream, level)
        unseen = max(
            unseen, _WALK * spread_level(graph, parents, 1.0, _WALK, stream, space.sums)[1]
        )
        count = drain(space.sums, frontier, signed(0))
        peaks[level] = mass * _heaviest(part_of(frontier, 0, count), unseen)
        if level <= 2 and not attempt["scale"]:
            likely = _likely_score(graph, part_of(frontier, 0, count), unseen, rank * (level == 1))
            guess = max(guess, mass * likely / (settings.highest_boost if level == 1 else 1.0))
            if level == 2:
                attempt["expected"] = attempt["expected"] or guess
                attempt["scale"] = attempt["expected"] * settings.misses * _LEFT_OUT
    lost = mass * decay * (peaks[level] > 0)
    while level > 1 and (
        not peaks[level] or (level > least and lost + peaks[level] <= attempt["scale"])
    ):
        lost, level = lost + peaks[level], level - 1
    lane["depth"], attempt["most_lost"], attempt["largest_drop"] = level, lost, lost
    _choose_pairs(settings, attempt, lane)
