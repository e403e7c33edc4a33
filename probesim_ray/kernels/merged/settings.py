"""What the steps of the merged probe are given."""

from typing import NamedTuple

import numpy as np


class MergedSettings(NamedTuple):
    """The error budget of one shard. The arrays are indexed by level."""

    decay: float
    seed: np.uint64
    shards: int
    depth: int
    quanta: np.ndarray
    trims: np.ndarray
    thresholds: np.ndarray
    drops: np.ndarray
    pair_weight: float
    unsampled_weight: float
    plain_degree: float  # queries with more in-neighbours than this get finer thresholds
    finest_scale: float
    sweep_work: float


class Trial(NamedTuple):
    """One shard of one query."""

    scale: float  # of every threshold
    stream: np.uint64  # of this query
    shared_stream: np.uint64  # of the estimates of D, which queries have in common
    job: np.uint64  # tells the remembered estimates of this graph and decay from any other's
