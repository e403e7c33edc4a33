"""What the steps of the merged probe are given."""

from typing import NamedTuple

import numpy as np


class MergedSettings(NamedTuple):
    """The thresholds of one shard at scale 1. The arrays are indexed by level."""

    decay: float
    seed: np.uint64
    shards: int
    quanta: np.ndarray
    trims: np.ndarray
    thresholds: np.ndarray
    drops: np.ndarray
    pair_weight: float
    promised_pair_weight: float  # what ε needs, whatever an attempt's limit of pairs
    unsampled_weight: float
    tree_room: int  # entries
    is_fair: bool = False  # whether it samples as `fair.py` does


class Trial(NamedTuple):
    """One shard of one attempt."""

    attempt: np.void
    stream: np.uint64  # of this query
    shared_stream: np.uint64  # of the estimates of D, which queries have in common
    job: np.uint64  # tells the remembered estimates of this graph and decay from any other's
