"""How deep one query's passes go, and how fine its D is.

A level adds no more to a score than its heaviest weight. Some walks find where weight gathers, at
far greater depths than the passes will reach.
"""

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import inline, signed, subroutine
from probesim_ray.kernels.merged.policy import AT_A_SCORE, PAIR_NOISE, least_kth
from probesim_ray.kernels.merged.probe import ProbeSpace
from probesim_ray.kernels.merged.settings import (
    FINEST,
    MOST_LEVELS,
    Attempt,
    Settings,
    rounded_down,
    spared_boost,
)
from probesim_ray.kernels.merged.tree import put_roots, spread
from probesim_ray.kernels.passes.space import PassSpace
from probesim_ray.kernels.primitives.adjacency import meeting_worth
from probesim_ray.kernels.primitives.batch import Roots, stream_of
from probesim_ray.kernels.primitives.randomness import draw
from probesim_ray.kernels.primitives.sums import Entries, add_up, span_of

_RAREST_MEETINGS = 1 / 128  # that are taken on trust


@inline
def pair_variance(decay: float, met_share: float) -> float:
    """Of one pair's estimate of D."""
    return decay**4 * min(max(met_share, _RAREST_MEETINGS), 0.25)


@inline
def _weigh(graph: Csr, specificity: float, level: Entries, walk: float) -> tuple[float, float]:
    """The most that a level's node is worth, and what two walks' meetings there are.

    Those on the heaviest node are left out, as it may be the query's own.
    """
    most, own, total = 0.0, 0.0, walk**2  # of a meeting that none of the walks had
    for i, chance in enumerate(level.values):
        worth = chance * meeting_worth(graph, signed(level.nodes[i]), specificity)
        meetings = worth * max(chance - walk, 0.0)
        most, own, total = max(most, worth), max(own, meetings), total + meetings
    return most, total - own


@subroutine
def plan_passes(
    graph: Csr,
    settings: Settings,
    attempt: Attempt,
    roots: Roots,
    cut: tuple[int, float],
    plan: np.void,
    probe: ProbeSpace,
    space: PassSpace,
) -> None:
    """An attempt with no scale gets one, from the score that it expects at the cut.

    That is a rank, and the lowest SimRank that can be listed.

    Scores that are not ranked need no bound beyond ε's, so their depth goes by what a level
    usually adds: the chance that two of the query's own walks meet there.
    """
    plan["place"], plan["refined"], plan["meetings"] = attempt["place"], 0.0, 0.0
    if settings.is_one_step:  # which leaves nothing out, and has no noise
        attempt["scale"] = plan["scale"] = FINEST
        plan["depth"], plan["lost"], plan["pair_weight"], plan["most_pairs"] = 1, 0.0, 0.0, np.inf
        return
    decay, passes, stream = settings.decay, settings.passes, stream_of(roots, settings.seed)
    weights, level, mass, unseen = put_roots(roots, probe.level), signed(0), 1.0, 0.0
    (rank, lowest), least, peaks = cut, max(passes.promised_depth, 2), space.peaks
    while level < least or (mass * decay > attempt["scale"] / 8 and level < MOST_LEVELS):
        level, mass = level + 1, mass * decay
        own = draw(stream, level)
        queued, is_sampled = spread(graph, weights, 1.0, passes.walk, own, probe.sums)
        weights = span_of(probe.level, 0, add_up(probe.sums, queued, probe.level, signed(0)))
        unseen = max(unseen, passes.walk * is_sampled)
        heaviest, meetings = _weigh(graph, settings.specificity, weights, unseen)
        peaks[level] = mass * (min(heaviest + unseen, 1.0) if rank else meetings)
        if level == 2 and not attempt["scale"]:
            guess = max(mass * meetings / (2 - 2 * decay), passes.walk**2) / spared_boost(settings)
            guess = max(guess, least_kth(graph, settings, roots, rank) if rank else 0.0)
            attempt["expected"] = attempt["expected"] or max(guess, lowest)
            attempt["scale"] = max(attempt["expected"] * passes.usual_scale, AT_A_SCORE * lowest)
    has_ended = not len(weights.nodes) and not unseen
    lost = 0.0 if has_ended or not rank else mass * decay
    while level > 1 and (
        (has_ended and not peaks[level] and rank > 0)
        or (level > passes.promised_depth and lost + peaks[level] <= attempt["scale"])
    ):
        lost, level = lost + peaks[level], level - 1
    plan["scale"], plan["depth"], plan["lost"] = attempt["scale"], level, lost
    # D may stray by about as much as the levels left out add, or by less if that is cheap.
    weight = PAIR_NOISE * attempt["scale"] / pair_variance(decay, space.meetings[0])
    if rank:
        weight = min(weight, passes.cheap_pair_weight * 0.25 ** (attempt["passes"] - 1))
    plan["pair_weight"] = weight = rounded_down(weight)
    plan["most_pairs"] = max(attempt["expected"] / weight, passes.common_pairs)
