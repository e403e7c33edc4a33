"""The stopping rule: from an attempt's scores to its rows, and to the next attempt if it needs one.

Every decision reads one query's own scores and counted work, so rows are the same in any company.
"""

from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import inline, subroutine
from probesim_ray.kernels.lists.doubt import (
    Crowd,
    Cut,
    Doubts,
    Unseen,
    crowd_at,
    misplaced_rows,
    overtaken_rows,
)
from probesim_ray.kernels.lists.rows import SortSpace, best_rows, key_score
from probesim_ray.kernels.lists.selection import CONTENDING, Listing, Query, boost_of, shortlist
from probesim_ray.kernels.lists.survey import Walks, survey
from probesim_ray.kernels.merged.settings import (
    AWAITS_PASSES,
    SETTLED,
    UNSETTLED,
    Attempt,
    MergedSettings,
    Trial,
    rounded_down,
)
from probesim_ray.kernels.merged.space import MergedSpace
from probesim_ray.kernels.primitives.score_map import Scores

LEAST_SCORE = 1e-7  # a list need not reach further down
_MOST_ATTEMPTS, _MOST_PASSES = 32, 5  # each of those takes four times the pairs for D
_WHOLE_QUANTA = 12.0  # a node that is owed this many gets one, all but once in 160,000 times
FIRST_DEGREE = 64.0  # beyond it, a query's scores owe more to deeper levels than to its degree
_POOR = 0.5  # a list of a lower precision says little of its k-th score
_AIM = 0.9  # of the misses allowed, for the next attempt, as predictions err
_FINEST = 2.0**-60
_LONGEST_STEP = 1 / 64
_BLIND_STEP, _CHEAP_WORK = (
    1 / 8,
    2.0**15,
)  # a short list's attempts grow by the one, or to the other


class ListSpace(NamedTuple):
    sorting: SortSpace
    doubts: Doubts
    walks: Walks


class _Evidence(NamedTuple):
    """Of one attempt, in scores as they are listed."""

    keys: np.ndarray  # of the rows down to the bar
    cut: Cut
    crowd: Crowd
    outside: float  # the highest score that does not contend
    lost: float  # by a node whose walks all lead to what was dropped
    quantum: float  # the largest
    missed: float  # the variance, over the bar's square, of what the crowd is found to have missed
    unsurveyed: float  # the chance that nodes enough to spoil the list escaped the survey


@inline
def first_attempt(settings: MergedSettings, attempt: Attempt) -> None:
    """Scores shrink with the in-degree of a query, which is all that is known of it so far."""
    degree = min(max(attempt["root_degree"], 1.0), FIRST_DEGREE)
    attempt["scale"] = settings.first_scale / (1.0 if settings.promised_pairs else degree)


@subroutine
def _wrong_rows(seen: _Evidence, shrink: float) -> float:
    """Expected, if the quanta were smaller by this factor."""
    wrong = overtaken_rows(seen.keys, seen.outside, seen.lost * shrink, seen.quantum * shrink)
    for is_worst in (False, True):
        chance = seen.unsurveyed if is_worst else 1 - seen.unsurveyed
        if chance > 0:
            wrong += chance * misplaced_rows(seen.crowd, seen.cut, seen.missed, is_worst, shrink)
    return wrong


@inline
def _cut(keys: np.ndarray, judged: int, minimum: float) -> Cut:
    floor, rows = max(minimum, LEAST_SCORE), len(keys)
    while rows and key_score(keys[rows - 1]) < floor:
        rows -= 1
    return Cut(key_score(keys[rows - 1]) if rows == judged else floor, rows, floor, minimum > 0)


@inline
def _next_attempt(
    settings: MergedSettings, attempt: Attempt, shrink: float, expected: float
) -> None:
    attempt["number"], attempt["expected"] = attempt["number"] + 1, expected
    attempt["scale"] = rounded_down(max(attempt["scale"] * shrink, _FINEST))
    if attempt["by_passes"]:
        attempt["state"], attempt["passes"] = AWAITS_PASSES, attempt["passes"] + 1
    elif attempt["precision"] < _POOR and attempt["work"] / shrink > 2 * settings.passes.work:
        await_passes(attempt)


@inline
def await_passes(attempt: Attempt) -> None:
    attempt["state"], attempt["by_passes"], attempt["scale"] = AWAITS_PASSES, True, 0.0
    attempt["expected"] *= attempt["precision"] >= _POOR and attempt["expected"] > LEAST_SCORE


@subroutine
def settle(
    graph: Csr,
    settings: MergedSettings,
    listing: Listing,
    query: Query,
    trial: Trial,
    scores: Scores,
    rows: np.ndarray,
    merged: MergedSpace,
    space: ListSpace,
) -> bool:
    """Write the rows and their precision. Returns whether the attempt now asks for another."""
    attempt, factor, minimum = trial.attempt, query.factor, listing.filters.min_score
    contenders = shortlist(graph, listing, query, scores, space.sorting)
    attempt["count"], keys, last_node = best_rows(listing, contenders, space.sorting, rows)
    cut, highest = _cut(keys, contenders.judged, minimum), factor * settings.highest_boost
    # Weight falls by the decay along any one path, and a path can return to a node in two steps.
    lost = min(attempt["most_lost"], attempt["largest_drop"] / (1 - settings.decay**2))
    shallow = factor * max(attempt["first_level_step"], attempt["last_step"])
    quantum = max(attempt["deep_step"] * highest, shallow, 1e-300)
    unseen = Unseen(factor * max(lost / 2, attempt["deep_step"]), shallow)
    crowd = crowd_at(graph, listing, contenders.scores, cut, unseen, space.doubts)
    outside = CONTENDING * cut.bar
    seen = _Evidence(keys[: cut.rows], cut, crowd, outside, lost * highest, quantum, 0.0, 1.0)

    # A short list is whole once no node above the floor can have been missed.
    short_by, most_lost = contenders.judged - cut.rows, attempt["most_lost"] * highest
    whole_at = np.inf
    if short_by:
        whole_at = (1 - CONTENDING) * cut.floor / (most_lost + _WHOLE_QUANTA * quantum)
    unlisted = short_by * np.exp(min(most_lost - cut.floor, 0.0) / quantum)
    wanted = max(cut.rows + unlisted, 1.0)
    allowed, wrong = settings.misses * wanted, _wrong_rows(seen, 1.0)
    # The worst case is often good enough, and sometimes no survey could help.
    is_hopeless = whole_at < 1 or overtaken_rows(seen.keys, outside, seen.lost, quantum) > allowed
    can_survey = settings.shards == 1 and not attempt["by_passes"] and len(crowd.doubts.near) > 0
    if min(wrong, wanted) > allowed and can_survey:
        missed, unsurveyed = 0.0, 0.0
        if not is_hopeless:
            near = crowd.doubts.near
            missed, unsurveyed = survey(
                graph, settings, listing, trial, near, cut.rows, merged, space.walks
            )
            missed *= (factor / cut.bar) ** 2
        seen = _Evidence(seen.keys, cut, crowd, outside, seen.lost, quantum, missed, unsurveyed)
        wrong = wrong if is_hopeless else _wrong_rows(seen, 1.0)
    attempt["precision"] = max(1 - (wrong + unlisted) / wanted, 0.0)
    is_settled = min(wrong, wanted) <= allowed and whole_at >= 1
    attempt["state"], attempt["listed_scale"] = (
        SETTLED if is_settled else UNSETTLED,
        attempt["scale"],
    )
    expected = cut.bar / (factor * (1.0 if short_by else boost_of(graph, listing, last_node)))
    if is_settled or attempt["number"] == _MOST_ATTEMPTS or attempt["passes"] == _MOST_PASSES:
        attempt["expected"] = expected
        return False

    shrink = 0.25 if attempt["by_passes"] else 0.5
    while shrink > _LONGEST_STEP and _wrong_rows(seen, shrink) > _AIM * allowed:
        shrink *= np.sqrt(0.5)
    if whole_at < 1:  # no score tells how far there is to go, so the work does
        leap = 0.0 if attempt["by_passes"] else min(_BLIND_STEP, attempt["work"] / _CHEAP_WORK)
        shrink = min(shrink, max(whole_at / 2, leap))
    _next_attempt(settings, attempt, shrink, expected)
    return True
