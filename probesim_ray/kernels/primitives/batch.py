"""Queries as kernels get them."""

from typing import NamedTuple

import numpy as np

from probesim_ray.jit.compiler import inline
from probesim_ray.jit.intrinsics import view
from probesim_ray.kernels.primitives.randomness import draw

NO_NODE = -1


class Batch(NamedTuple):
    """A query's walks start from its roots: its own node, or the members of its basket."""

    queries: np.ndarray  # nodes, or NO_NODE for a basket that belongs to none
    root_offsets: np.ndarray
    root_nodes: np.ndarray
    root_shares: np.ndarray  # a query's add up to 1
    factors: np.ndarray  # the query's part of the popularity factor
    pair_offsets: np.ndarray  # the nodes asked of each query, if pairs are asked; else empty
    pair_nodes: np.ndarray
    member_scores: np.ndarray  # by root, if they may be listed: a score and its noise; else empty


class Roots(NamedTuple):
    nodes: np.ndarray
    shares: np.ndarray


@inline
def roots_of(batch: Batch, place: int) -> Roots:
    start = batch.root_offsets[place]
    count = batch.root_offsets[place + 1] - start
    return Roots(view(batch.root_nodes, start, count), view(batch.root_shares, start, count))


@inline
def stream_of(roots: Roots, stream: np.uint64) -> np.uint64:
    for node in roots.nodes:
        stream = draw(stream, node)
    return stream
