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
    Missed,
    Outsiders,
    Unseen,
    crowd_at,
    misplaced_rows,
    overtaken_rows,
)
from probesim_ray.kernels.lists.rows import SortSpace, best_rows, key_score
from probesim_ray.kernels.lists.selection import CONTENDING, Listing, Query, boost_of, shortlist
from probesim_ray.kernels.lists.survey import Walks, survey
from probesim_ray.kernels.merged.attempts import (
    LEAST_SCORE,
    LONGEST_STEP,
    blind_step,
    next_attempt,
    usual_step,
)
from probesim_ray.kernels.merged.settings import (
    SETTLED,
    SHORTEST_STEP,
    UNSETTLED,
    Attempt,
    MergedSettings,
    Trial,
    lift_of,
)
from probesim_ray.kernels.merged.space import MergedSpace
from probesim_ray.kernels.primitives.score_map import Scores

_WHOLE_QUANTA = 12.0  # a node that is owed this many gets one, all but once in 160,000 times
_AIM = 0.9  # of the misses allowed, for the next attempt, as predictions err


class ListSpace(NamedTuple):
    sorting: SortSpace
    doubts: Doubts
    walks: Walks


class _Losses(NamedTuple):
    """What an attempt may have kept from a score, as scores are listed."""

    unseen: Unseen
    outsiders: Outsiders
    total: float  # at the very most, by all the drops


@inline
def _cut(keys: np.ndarray, judged: int, minimum: float) -> Cut:
    floor, rows = max(minimum, LEAST_SCORE), len(keys)
    while rows and key_score(keys[rows - 1]) < floor:
        rows -= 1
    return Cut(key_score(keys[rows - 1]) if rows == judged else floor, rows, floor, minimum > 0)


@inline
def _losses(
    settings: MergedSettings, attempt: Attempt, factor: float, keys: np.ndarray, cut: Cut
) -> _Losses:
    # Weight falls by the decay along any one path, and a path can return to a node in two steps.
    lost = min(attempt["most_lost"], attempt["largest_drop"] / (1 - settings.decay**2))
    highest = factor * settings.highest_boost
    shallow = factor * max(attempt["first_level_step"], attempt["last_step"])
    deep = factor * attempt["deep_step"]
    quantum = max(deep * settings.deep_boost, shallow, 1e-300)
    return _Losses(
        Unseen(factor * lost / 2, shallow, deep, settings.deep_boost),
        Outsiders(keys[: cut.rows], CONTENDING * cut.bar, lost * highest, quantum),
        attempt["most_lost"] * highest,
    )


@subroutine
def _passing_step(
    outsiders: Outsiders, crowd: Crowd, cut: Cut, missed: Missed, allowed: float
) -> float:
    """About the largest factor of the scale at which the list would settle."""
    passing, failing = LONGEST_STEP, SHORTEST_STEP * 1.25
    for _ in range(4):
        step = np.sqrt(passing * failing)
        wrong = overtaken_rows(outsiders, step) + misplaced_rows(crowd, cut, missed, step)
        passing, failing = (step, failing) if wrong <= _AIM * allowed else (passing, step)
    return passing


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
    attempt, contenders = trial.attempt, shortlist(graph, listing, query, scores, space.sorting)
    attempt["count"], keys, last_node = best_rows(listing, contenders, space.sorting, rows)
    cut = _cut(keys, contenders.judged, listing.filters.min_score)
    unseen, outsiders, most_lost = _losses(settings, attempt, query.factor, keys, cut)
    short_by = contenders.judged - cut.rows
    own_boost = 1.0 if short_by else boost_of(graph, listing, last_node)
    boost = query.factor * max(own_boost, lift_of(settings))
    attempt["expected"], attempt["listed_scale"] = cut.bar / boost, attempt["scale"]
    attempt["state"], attempt["precision"] = UNSETTLED, 0.0
    reach = len(scores.nodes) / graph.node_count

    # A short list is whole once no node above the floor can have been missed.
    room = cut.bar - outsiders.highest
    whole_at = room / (most_lost + _WHOLE_QUANTA * outsiders.quantum)
    if short_by and whole_at < 1:
        return next_attempt(settings, attempt, max(whole_at / 2, blind_step(attempt)), reach)
    if settings.misses == 1:  # a whole list is all that is asked
        attempt["state"] = SETTLED
        return False
    unlisted = short_by * np.exp(min(most_lost - cut.floor, 0.0) / outsiders.quantum)
    wanted = max(cut.rows + unlisted, 1.0)
    allowed, overtaken = settings.misses * wanted, overtaken_rows(outsiders, 1.0)
    if overtaken > allowed:  # whatever a closer look would find
        clear = room / (outsiders.lost + outsiders.quantum)
        step = min(clear, usual_step(settings, attempt))
        return next_attempt(settings, attempt, max(step, LONGEST_STEP), reach)

    crowd = crowd_at(graph, listing, contenders.scores, cut, unseen, space.doubts)
    missed, near = Missed(0.0, 0.0, 1.0), crowd.doubts.near
    wrong = min(overtaken + misplaced_rows(crowd, cut, missed, 1.0), wanted)
    if wrong > allowed and settings.shards == 1 and not attempt["by_passes"] and len(near):
        bar = cut.bar / query.factor
        missed = survey(graph, settings, listing, trial, near, cut.rows, bar, merged, space.walks)
        wrong = overtaken + misplaced_rows(crowd, cut, missed, 1.0)
    attempt["precision"] = max(1 - (wrong + unlisted) / wanted, 0.0)
    if wrong > allowed:
        step = _passing_step(outsiders, crowd, cut, missed, allowed)
        return next_attempt(settings, attempt, step, reach)
    attempt["state"] = SETTLED
    return False
