"""How much work a query gets: attempts at finer and finer scales, until its own list is settled.

Every decision here reads one query's own rows, so rows do not depend on their company. A
*resolution* is the k-th score over the unit of the thresholds.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from probesim_ray.kernels.primitives.attempt import ATTEMPT
from probesim_ray.simrank.bounds import FINEST_FIRST_SCALE
from probesim_ray.simrank.budget import Budget, Rungs

LEAST_SCORE = 1e-7  # a list need not reach further down

# With ε.
_PLAIN_DEGREE = 32.0  # above this in-degree, the first attempt expects lower scores
_PLAIN_SCORE = 3e-4  # below this k-th score, thresholds shrink in proportion
_PLAIN_SHARE = 1.2e-5  # and below this mean share of an in-edge, in a crowd of near ties
_SWEEP_BONUS = 2500  # what it is worth, in pushes, that a sweep adds no error
_REFINING_PAIRS = 32
_WORK_GROWTH, _SPARE_WORK = 16.0, 2.0**22  # the limit, from the work of the first attempt
# With a precision.
_FIRST_SHARE = 1 / 8  # of the weight of a first step
_FINEST_FIRST, _FINEST_FAIR_FIRST = 2.0**-12, 2.0**-8
_FREE_SCALE = 1 / 12  # times the misses allowed: a coarser attempt would save next to nothing
_STEP = 4.0
_MARGIN = 0.8  # of the misses allowed, since stopping at the first good estimate flatters it
_UNSEEN = 0.1  # over the resolution: the misses that small losses may hide from both attempts
_SHORT_RESOLUTION = 256.0
_PAIRS = 16.0, 4096.0  # the fewest and most that an attempt is allowed for one D
_MOST_WORK = 2.0**30
_HUB_SHARE = 8.0
CUT_STEP = 2.0  # the edges of a hub that pass a cut multiply quickly as it falls
# For a short list, which has no k-th score to go by.
_BLIND_STEP = 8.0
_LEAP_GROWTH, _LEAP_WORK = 8.0, 4096.0  # a leap to the finest scale has to stay this cheap


class Evidence(NamedTuple):
    """Of the latest attempt at each of some queries. Scores are without the query's factor."""

    attempts: np.ndarray
    lasts: np.ndarray  # the k-th score, or 0 for a short list
    crowd_degrees: np.ndarray  # the in-degree of the k-th node if many score nearly as it does
    floors: np.ndarray  # the lowest score that has to be listed
    agreements: np.ndarray  # the precision that the attempt before suggests
    first_work: np.ndarray
    may_leap: np.ndarray

    @property
    def bars(self) -> np.ndarray:
        return np.maximum(self.lasts, self.floors)

    @property
    def leaps(self) -> np.ndarray:
        """Whose next attempt tries to confirm at once that a short list is whole."""
        return self.may_leap & (self.lasts == 0) & (self.attempts["work"] < _LEAP_WORK)


@dataclass(frozen=True)
class Ladder:
    budget: Budget
    rungs: Rungs
    misses: float  # the share of rows that may be wrong; 0 if no precision was asked

    def attempts(self, scales: np.ndarray) -> np.ndarray:
        """At the first rung that is fine enough, or else the last."""
        rungs = np.minimum(np.searchsorted(-self.rungs.scales, -scales), len(self.rungs.scales) - 1)
        attempts = np.zeros(len(scales), ATTEMPT)
        # Only attempts that are compared need errors of their own. Others can share their D.
        attempts["series"], attempts["scale"] = rungs * bool(self.misses), self.rungs.scales[rungs]
        attempts["depth"], attempts["most_work"] = self.rungs.depths[rungs], np.inf
        attempts["sweep_work"] = self.budget.sweep_work
        return attempts

    def first(self, degrees: np.ndarray) -> np.ndarray:
        """Scores shrink with the in-degree of a query, which is all that is known of it so far."""
        if self.budget.keeps_promise:
            attempts = self.attempts(np.ones(len(degrees)))
            attempts["scale"] = np.clip(np.sqrt(_PLAIN_DEGREE / degrees), FINEST_FIRST_SCALE, 1.0)
            attempts["most_pairs"] = np.inf
            attempts["sweep_work"] -= _SWEEP_BONUS
            return attempts
        scales = np.minimum(
            _FIRST_SHARE * self.budget.settings.decay / degrees, _FREE_SCALE * self.misses
        )
        finest = _FINEST_FAIR_FIRST if self.budget.is_fair else _FINEST_FIRST
        attempts = self.attempts(np.maximum(scales, finest))
        attempts["most_pairs"] = _PAIRS[0]
        attempts["hub_share"] = _HUB_SHARE * attempts["scale"] * self.budget.cuts_hubs
        return attempts

    def _needed(self, seen: Evidence) -> np.ndarray:
        """The scale at which no threshold is large beside the k-th score."""
        if not self.misses:
            # In a crowd, rounding the many small shares of a score is enough to change its rank.
            return seen.bars / np.maximum(_PLAIN_SCORE, _PLAIN_SHARE * seen.crowd_degrees)
        resolution = np.where(
            seen.lasts > 0, 2 * _UNSEEN / (_MARGIN * self.misses), _SHORT_RESOLUTION
        )
        return seen.bars / (resolution * self.budget.unit)

    def precisions(self, seen: Evidence) -> np.ndarray:
        unseen = _UNSEEN * self.budget.unit * seen.attempts["scale"] / seen.bars
        is_misled = (seen.attempts["cut_hubs"] > 0) & (seen.attempts["hub_share"] == 0)
        return np.maximum(seen.agreements - unseen, 0.0) * ~is_misled

    def is_settled(self, seen: Evidence) -> np.ndarray:
        is_fine = seen.attempts["scale"] <= self._needed(seen)
        if not self.misses:
            return is_fine
        is_sure = 1 - self.precisions(seen) <= _MARGIN * self.misses
        return is_sure & (is_fine | (seen.lasts > 0))

    def next(self, seen: Evidence) -> np.ndarray:
        """The next attempts. After the last rung they are no finer than those before."""
        before, needed, leaps = seen.attempts, self._needed(seen), seen.leaps
        was_cut = (before["cut_hubs"] > 0) & (before["hub_share"] > 0)
        blind = before["scale"] / np.where(was_cut, CUT_STEP, _BLIND_STEP)
        wanted = np.where((seen.lasts == 0) & ~leaps, np.maximum(needed, blind), needed)
        step = np.where(was_cut, CUT_STEP, _STEP) if self.misses else 2.0
        attempts = self.attempts(np.minimum(wanted, before["scale"] / step))
        if self.misses:
            resolution = seen.lasts / (self.budget.unit * attempts["scale"])
            attempts["most_pairs"] = np.clip(2 * resolution, *_PAIRS)
            attempts["most_work"] = _MOST_WORK
            attempts["hub_share"] = before["hub_share"] * attempts["scale"] / before["scale"]
        else:
            attempts["most_pairs"] = _REFINING_PAIRS
            attempts["most_work"] = _WORK_GROWTH * seen.first_work + _SPARE_WORK
        attempts["most_work"][leaps] = _LEAP_GROWTH * before["work"][leaps] + _LEAP_WORK
        return attempts
