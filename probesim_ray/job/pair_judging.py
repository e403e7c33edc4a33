"""A join's rows against far finer ones of the same queries. Every pair counts alike."""

import math
from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import find_sorted
from probesim_ray.job.judging import SPARE
from probesim_ray.kernels.lists.rows import TIE, split_keys


class PairHits(NamedTuple):
    found: int  # of the needed pairs
    needed: int
    right: int  # of the listed ones
    listed: int


class RightPairs(NamedTuple):
    ranks: np.ndarray  # of the ids that a query may be paired with, sorted
    is_needed: np.ndarray

    @classmethod
    def of(cls, keys: np.ndarray, min_score: float) -> "RightPairs":
        """From rows that go on below the lowest score for as long as they would be right ones."""
        ranks, scores = split_keys(keys)
        order = np.argsort(ranks)
        return cls(ranks[order], scores[order] > (2 - TIE) * min_score)

    def hits_in(self, keys: np.ndarray) -> PairHits:
        places, is_right = find_sorted(self.ranks, split_keys(keys)[0])
        counts = self.is_needed[places[is_right]], self.is_needed, is_right
        found, needed, right = (int(np.count_nonzero(each)) for each in counts)
        return PairHits(found, needed, right, len(keys))


def _ratio(parts: np.ndarray, wholes: np.ndarray) -> tuple[float, float]:
    """With two standard errors, for which the draws are queries, as their pairs err together."""
    ratio = float(parts.sum() / wholes.sum()) if wholes.any() else 1.0
    if (count := len(wholes)) < 2 or not wholes.any():
        return ratio, 1.0
    squares = np.sum((parts - ratio * wholes) ** 2) * count / (count - 1)
    return ratio, SPARE * math.sqrt(squares) / float(wholes.sum())


class PairFigures(NamedTuple):
    recall: float
    precision: float
    margin: float  # the wider of their two

    @classmethod
    def of(cls, hits: list[PairHits], weights: np.ndarray) -> "PairFigures":
        """A query's weight is how many of the job's it stands for, up to a common factor."""
        found, needed, right, listed = np.array(hits, float).T * weights
        (recall, one), (precision, other) = _ratio(found, needed), _ratio(right, listed)
        return cls(recall, precision, max(one, other))
