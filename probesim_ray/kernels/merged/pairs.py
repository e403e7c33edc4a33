"""Pairs of walks from two distinct in-neighbours of a node, whose meetings lower its D.

A pair takes its first step for sure, and each further one with chance c. Pairs advance in batches,
so that their cache misses overlap.
"""

from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import IN_START, Csr
from probesim_ray.jit.compiler import inline, signed, subroutine
from probesim_ray.kernels.primitives.adjacency import prefetch_span
from probesim_ray.kernels.primitives.randomness import draw, high_half
from probesim_ray.kernels.primitives.steps import InEdges, in_edges, random_place, two_apart

BATCH = 512


class Pairs(NamedTuple):
    left: np.ndarray
    right: np.ndarray
    owner: np.ndarray  # the place of the node that the pair reports to
    stream: np.ndarray


def new_pairs() -> Pairs:
    kinds = (np.uint32, np.uint32, np.uint32, np.uint64)
    return Pairs(*(np.empty(BATCH, kind) for kind in kinds))


@inline
def start_pair(pairs: Pairs, place: int, edges: InEdges, owner: int, bits: np.uint64) -> None:
    (left, right), at = two_apart(edges, bits), np.uint64(place)
    pairs.left[at] = edges.sources[np.uint64(left)]
    pairs.right[at] = edges.sources[np.uint64(right)]
    pairs.owner[at], pairs.stream[at] = owner, bits


@subroutine
def walk_pairs(
    graph: Csr, decay: float, pairs: Pairs, count: int, left_over: int, meetings: np.ndarray
) -> int:
    """Walk the first `count` until at most `left_over` go on, and return how many do.

    Meetings are counted in whole numbers, whose sum does not depend on the order that they come in.
    """
    anywhere = graph.in_neighbors if len(graph.in_neighbors) else graph.patch_neighbors
    survival = np.uint64(decay * 2.0**32)
    while count > left_over:
        kept = np.uint64(0)
        for i in range(count):
            lefts = in_edges(graph, signed(pairs.left[i]))
            rights = in_edges(graph, signed(pairs.right[i]))
            # A dead end is folded into the arithmetic, as a branch on it would be mispredicted.
            alive = (len(lefts.sources) > 0) & (len(rights.sources) > 0)
            bits, owner = draw(pairs.stream[i], 0), pairs.owner[i]
            left = (lefts.sources if alive else anywhere)[random_place(lefts, bits, alive)]
            high, more = high_half(bits), draw(bits, 1)
            right = (rights.sources if alive else anywhere)[random_place(rights, high, alive)]
            meetings[owner] += alive & (left == right)
            prefetch_span(graph, signed(left), signed(IN_START))
            prefetch_span(graph, signed(right), signed(IN_START))
            pairs.left[kept], pairs.right[kept] = left, right
            pairs.owner[kept], pairs.stream[kept] = owner, bits
            kept += np.uint64(alive & (left != right) & (high_half(more) < survival))
        count = signed(kept)
    return count
