"""Queries as kernels get them, and the record of one attempt to answer one."""

from typing import NamedTuple

import numpy as np

from probesim_ray.jit.compiler import inline
from probesim_ray.jit.intrinsics import view
from probesim_ray.kernels.primitives.randomness import draw
from probesim_ray.kernels.primitives.score_map import Scores

ABANDONED = -2  # in place of a count, when an attempt would pass its limit of work
NO_NODE = -1

ATTEMPT = np.dtype(
    [
        # What is asked.
        ("place", np.int64),  # of the query in its batch
        ("limit", np.int64),  # of rows
        ("least", np.int64),  # rows; up to the limit, those that score nearly as high follow
        ("scale", np.float64),  # of every threshold
        ("series", np.int64),  # of random numbers
        ("depth", np.int64),
        ("most_pairs", np.float64),  # for one estimate of D, unless ε needs more
        ("most_work", np.float64),
        ("sweep_work", np.float64),  # what a level of a sweep costs, in pushes
        ("hub_share", np.float64),  # the least effect that a hub passes on; 0 cuts no hub
        ("hub_head", np.int64),  # the targets of one hub that could be listed for its sake alone
        # What came of it.
        ("start", np.int64),  # of its rows
        ("count", np.int64),
        ("work", np.int64),  # in edges followed
        ("cut_hubs", np.int64),
    ]
)
Attempt = np.void


class Batch(NamedTuple):
    """A query's walks start from its roots: its own node, or the members of its basket."""

    queries: np.ndarray  # nodes, or NO_NODE for a basket that belongs to none
    root_offsets: np.ndarray
    root_nodes: np.ndarray
    root_shares: np.ndarray  # a query's add up to 1
    factors: np.ndarray  # the query's part of the popularity factor
    pair_offsets: np.ndarray  # the nodes asked of each query, if pairs are asked; else empty
    pair_nodes: np.ndarray


@inline
def roots_of(batch: Batch, place: int) -> Scores:
    start = batch.root_offsets[place]
    count = batch.root_offsets[place + 1] - start
    return Scores(view(batch.root_nodes, start, count), view(batch.root_shares, start, count))


@inline
def stream_of(roots: Scores, stream: np.uint64) -> np.uint64:
    for node in roots.nodes:
        stream = draw(stream, node)
    return stream
