"""How deep one query's passes go, and how fine its D is.

A level adds no more to a score than its heaviest weight. Some walks find where weight gathers, at
far greater depths than the passes will reach.
"""

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import inline, signed, subroutine
from probesim_ray.kernels.merged.level_tree import put_roots, spread_level
from probesim_ray.kernels.merged.settings import (
    MOST_LEVELS,
    Attempt,
    MergedSettings,
    Trial,
    lift_of,
    rounded_down,
)
from probesim_ray.kernels.merged.space import MergedSpace
from probesim_ray.kernels.passes.space import PassSpace
from probesim_ray.kernels.primitives.adjacency import meeting_worth
from probesim_ray.kernels.primitives.batch import Roots
from probesim_ray.kernels.primitives.randomness import draw
from probesim_ray.kernels.primitives.score_map import Scores, drain, part_of

_PAIR_NOISE = 0.01  # the variance that D may give the k-th score, over that score times the scale
_RAREST_MEETINGS = 1 / 128  # that are taken on trust


@inline
def pair_variance(decay: float, met_share: float) -> float:
    """Of one pair's estimate of D."""
    return decay**4 * min(max(met_share, _RAREST_MEETINGS), 0.25)


@inline
def _weigh(graph: Csr, specificity: float, level: Scores, walk: float) -> tuple[float, float]:
    """The most that a level's node is worth, and what two walks' meetings there are.

    Those on the heaviest node are left out, as it may be the query's own.
    """
    most, own, total = 0.0, 0.0, walk**2  # of a meeting that none of the walks had
    for i, chance in enumerate(level.values):
        worth = chance * meeting_worth(graph, signed(level.nodes[i]), specificity)
        meetings = worth * max(chance - walk, 0.0)
        most, own, total = max(most, worth), max(own, meetings), total + meetings
    return most, total - own


@inline
def _choose_pairs(settings: MergedSettings, attempt: Attempt, is_list: bool, met: float) -> None:
    """So that D strays by about as much as the levels left out add, or less if that is cheap."""
    weight = _PAIR_NOISE * attempt["scale"] / pair_variance(settings.decay, met)
    if is_list:
        weight = min(weight, settings.passes.cheap_pair_weight * 0.25 ** attempt["passes"])
    attempt["pair_weight"] = weight = rounded_down(weight)
    attempt["most_pairs"] = max(attempt["expected"] / weight, settings.passes.common_pairs)
    attempt["refined"] = attempt["meetings"] = 0.0


@subroutine
def plan_passes(
    graph: Csr,
    settings: MergedSettings,
    trial: Trial,
    roots: Roots,
    is_list: bool,
    space: MergedSpace,
    passed: PassSpace,
) -> None:
    """An attempt with no scale gets one, from the k-th score that it expects.

    Scores that are not ranked need no bound beyond ε's, so their depth goes by what a level
    usually adds: the chance that two of the query's own walks meet there.
    """
    attempt, decay, passes = trial.attempt, settings.decay, settings.passes
    weights, level, mass, unseen = put_roots(roots, space.frontier), signed(0), 1.0, 0.0
    least, peaks = max(passes.promised_depth, 2), passed.peaks
    while level < least or (mass * decay > attempt["scale"] / 8 and level < MOST_LEVELS):
        level, mass = level + 1, mass * decay
        stream = draw(trial.stream, level)
        if spread_level(graph, weights, 1.0, passes.walk, stream, space.sums)[1]:
            unseen = passes.walk
        weights = part_of(space.frontier, 0, drain(space.sums, space.frontier, signed(0)))
        heaviest, meetings = _weigh(graph, settings.specificity, weights, unseen)
        usual = mass * meetings
        peaks[level] = mass * min(heaviest + unseen, 1.0) if is_list else usual
        if level == 2 and not attempt["scale"]:
            guess = max(usual / (2 - 2 * decay), passes.walk**2) / lift_of(settings)
            guess = max(guess, attempt["least_kth"])
            attempt["expected"] = attempt["expected"] or guess
            attempt["scale"] = attempt["expected"] * passes.usual_scale
    has_ended = not len(weights.nodes) and not unseen
    lost = 0.0 if has_ended or not is_list else mass * decay
    while level > 1 and (
        (has_ended and not peaks[level] and is_list)
        or (level > passes.promised_depth and lost + peaks[level] <= attempt["scale"])
    ):
        lost, level = lost + peaks[level], level - 1
    attempt["depth"], attempt["most_lost"], attempt["largest_drop"] = level, lost, lost
    _choose_pairs(settings, attempt, is_list, passed.meetings[0])
