"""From an attempt's scores and evidence to a verdict on its list. `docs/algorithm.md` has the rule.

It reads one query's own numbers alone, so rows are the same in any company.
"""

from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import inline, signed, subroutine
from probesim_ray.kernels.lists.rows import LEAST_SCORE, TIE, key_score
from probesim_ray.kernels.lists.selection import CONTENDING, Listing, Scores, Shortlist, boost_of
from probesim_ray.kernels.merged.policy import LONGEST_STEP
from probesim_ray.kernels.merged.settings import Evidence, Settings

_WHOLE_QUANTA = 12.0  # a node that is owed this many gets one, all but once in 160,000 times
_RARITY = 20  # a node loses a share x of the worst, or more, with chance (1 - x) to this power
_RARITY_AT_A_SCORE = 2  # where a score ends the list, a loss that all share counts too
_SLOPE = 1.7  # of the logistic curve that is closest to the normal


class Verdict(NamedTuple):
    precision: float
    step: float  # the factor of the scale at which the list would settle; 1 if it has
    is_short: np.bool_
    bar: float  # its last score, or for a short list the lowest that it must reach


class _Errors(NamedTuple):
    """Of the scores near the cut, as they are listed."""

    common: float  # the noise that they share, for a unit of score, which changes no rank
    pooled: float  # the variance of the rest
    lost: float  # at worst, to drops, before a node's popularity
    deep: float  # a quantum that it may be owed, likewise
    shallow: float  # one that has the popularity in it
    boost: float  # of the last row, by popularity
    rarity: int


@inline
def _noise_near(scores: Scores, bar: float, quantum: float, is_short: bool) -> tuple[float, float]:
    """Of drawn noise: the part that is common, and the variance of the rest.

    A few draws can all be small by luck, so one more is that of a score made of half quanta.
    """
    (_, values, noises), total, noise = scores, 1e-300, 0.0
    for i in range(len(values) * (not is_short)):  # a short list ends at a score, not at a rank
        is_near = abs(values[i] - bar) < bar / 4
        total, noise = total + is_near * values[i], noise + is_near * noises[i]
    common, before, squares, count = noise / total, 0.0, quantum * bar / 2, 0.0
    for i in range(len(values)):
        is_new = (abs(values[i] - bar) < bar / 2) & (values[i] != before)
        squares += is_new * (noises[i] - common * values[i]) ** 2
        count, before = count + is_new, values[i]  # twins count once
    return common, squares / max(count, 1)


@inline
def _best_unlisted(scores: Scores, bar: float, rows: int) -> float:
    best = 0.0
    for i in range(len(scores.values)):
        value = np.float64(np.float32(scores.values[i]))
        best, rows = max(best, value * (value < bar)), rows - signed(value >= bar)
    return best if rows >= 0 else bar


@subroutine
def _wrong_rows(
    graph: Csr,
    settings: Settings,
    listing: Listing,
    scores: Scores,
    ends: tuple[float, float],
    errors: _Errors,
    step: float,
) -> float:
    """Those that are expected to lie on the wrong side of the cut, after this step."""
    (nodes, values, noises), (bar, below), wrong = scores, ends, 0.0
    for i in range(len(nodes)):
        value = np.float64(np.float32(values[i]))
        is_listed = value > bar or (value == bar and below < bar)
        gap = value / TIE - below if is_listed else bar / TIE - value
        variance = max((noises[i] - errors.common * value) ** 2, errors.pooled) * step
        if gap**2 < 36 * variance and not value == bar == below:  # a tie shares its noise
            wrong += 1 / (1 + np.exp(_SLOPE * gap / np.sqrt(variance)))
        if not is_listed:
            boost = boost_of(graph, listing, nodes[i])
            owed = max(errors.deep * min(boost, settings.deep_boost), errors.shallow)
            # A loss that all scores share changes no rank, unless popularity makes more of it.
            gap -= step * errors.lost * max(boost - errors.boost, 0.0)
            most = step * max(errors.lost * min(boost, errors.boost), owed / 2)
            wrong += min(1 - gap / most, 1.0) ** errors.rarity if gap < most else 0.0
    return wrong


@subroutine
def judge(
    graph: Csr,
    settings: Settings,
    listing: Listing,
    boosts: tuple[float, float],
    contenders: Shortlist,
    keys: np.ndarray,
    evidence: Evidence,
    is_drawn: bool,
) -> Verdict:
    """`keys` are those of the best rows, and `boosts` are of the query and the last of them.

    Noise that `is_drawn` is one draw of each score's error. Other noise is its standard deviation.
    """
    (factor, boost), minimum, rows = boosts, listing.filters.min_score, len(keys)
    while rows and key_score(keys[rows - 1]) < max(minimum, LEAST_SCORE):
        rows -= 1
    is_short = np.bool_(rows < contenders.judged)
    bar = max(minimum, LEAST_SCORE) if is_short else key_score(keys[rows - 1])
    if settings.misses == 1 and not is_short:  # a whole list is all that is asked
        return Verdict(0.0, 1.0, is_short, bar)

    # Weight falls by the decay from each level to the next.
    lost = min(evidence["most_lost"], evidence["largest_drop"] / (1 - settings.decay))
    deep, shallow = factor * evidence["deep_step"], factor * evidence["shallow_step"]
    # First, no node that does not contend may be within reach of the cut.
    quanta = _WHOLE_QUANTA if is_short else -np.log(settings.misses)
    reach = factor * settings.highest_boost * (evidence["most_lost"] if is_short else lost)
    clear = (1 - CONTENDING) * bar / (reach + quanta * max(deep * settings.deep_boost, shallow))
    if is_short and (clear < 1 or settings.misses == 1):
        return Verdict(0.0, clear / 2 if clear < 1 else 1.0, is_short, bar)

    scores, boost = contenders.scores, 1.0 if is_short else boost
    quantum = max(deep * min(boost, settings.deep_boost), shallow)
    common, pooled = _noise_near(scores, bar, quantum, is_short) if is_drawn else (0.0, 0.0)
    rarity = _RARITY_AT_A_SCORE if is_short and minimum else _RARITY
    errors = _Errors(common, pooled, factor * lost, deep, shallow, boost, rarity)
    ends = bar, max(_best_unlisted(scores, bar, rows), minimum)
    allowed, step = settings.misses * max(rows, 1), 1.0
    wrong = _wrong_rows(graph, settings, listing, scores, ends, errors, step)
    precision = max(1 - wrong / max(rows, 1), 0.0) * min(clear, 1.0)
    while (wrong > allowed or step > clear) and step > LONGEST_STEP:
        step /= 1.5
        wrong = _wrong_rows(graph, settings, listing, scores, ends, errors, step)
    return Verdict(precision, step, is_short, bar)
