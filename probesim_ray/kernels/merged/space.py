"""The scratch arrays of the merged probe."""

from typing import NamedTuple

import numpy as np

from probesim_ray.kernels.merged.hubs import Influences
from probesim_ray.kernels.merged.sweep import Parking
from probesim_ray.kernels.primitives.score_map import ScoreMap, Scores

PAIR_BATCH = 512
_MOST_REMEMBERED = 1 << 18


class Pairs(NamedTuple):
    left: np.ndarray
    right: np.ndarray
    owner: np.ndarray  # the place in the list of nodes that the pair reports to
    stream: np.ndarray
    share: np.ndarray  # what a meeting takes from the owner's D


class Memo(NamedTuple):
    tags: np.ndarray
    values: np.ndarray
    pending: np.ndarray  # by owner: the tag to remember its estimate under, or 0


class MergedSpace(NamedTuple):
    sums: ScoreMap
    frontier: Scores
    parking: Parking
    pairs: Pairs
    memo: Memo
    influences: Influences


def new_pairs() -> Pairs:
    kinds = (np.uint32, np.uint32, np.uint32, np.uint64, np.float64)
    return Pairs(*(np.empty(PAIR_BATCH, kind) for kind in kinds))


def new_memo(node_count: int) -> Memo:
    size = min(_MOST_REMEMBERED, 2 << node_count.bit_length())
    return Memo(np.zeros(size, np.uint64), np.zeros(size), np.empty(node_count, np.uint64))
