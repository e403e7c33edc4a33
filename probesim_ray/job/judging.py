"""A list against a far finer one of the same query, and many lists against a precision."""

import math
from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import find_sorted
from probesim_ray.kernels.lists.rows import LEAST_SCORE, split_keys

POOR = 4  # times the misses that a precision allows: a list with more is poor
MOST_POOR = 1 / 20  # of a job's lists
SPARE = 2.0  # standard errors
BY_LUCK = 3  # a sample that is due this many of something has none of it once in 20 times


class RightRows(NamedTuple):
    ranks: np.ndarray  # of the ids that a list may have, sorted
    wanted: int  # how many of them it should have

    @classmethod
    def of(cls, keys: np.ndarray, k: int) -> "RightRows":
        """From a list that goes on past k for as long as its rows would be right ones."""
        ranks, scores = split_keys(keys)
        return cls(np.sort(ranks), min(k, int(np.sum(scores > LEAST_SCORE))))

    def share_in(self, keys: np.ndarray) -> float:
        hits = np.count_nonzero(find_sorted(self.ranks, split_keys(keys)[0])[1])
        return min(hits / self.wanted, 1.0) if self.wanted else 1.0


def margin(shares: np.ndarray) -> float:
    return SPARE * float(shares.std(ddof=1)) / math.sqrt(len(shares)) if len(shares) > 1 else 1.0


def poor_share(shares: np.ndarray, precision: float) -> float:
    return float(np.mean(1 - shares > POOR * (1 - precision) + 1e-9))


def poor_margin(count: int) -> float:
    """By the error that a sample has at the limit, as its own is nil when it holds no poor list."""
    return SPARE * math.sqrt(MOST_POOR * (1 - MOST_POOR) / count)


def keeps_promise(shares: np.ndarray, precision: float) -> bool:
    has_few_poor = poor_share(shares, precision) + poor_margin(len(shares)) <= MOST_POOR
    return has_few_poor and shares.mean() - margin(shares) >= precision
