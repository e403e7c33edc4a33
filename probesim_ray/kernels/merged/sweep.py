"""The push for frontiers that cover much of a small graph: exact, and for LANES queries at once.

Such a query is parked in a lane with what is left of its tree. A sweep then takes every node's
mean over its in-neighbours, a vector at a time. Lanes never mix, and whether a query is parked
depends on that query alone, so its scores do not depend on its company.
"""

from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import inline, signed, subroutine
from probesim_ray.jit.intrinsics import view
from probesim_ray.kernels.merged.level_tree import LevelTree
from probesim_ray.kernels.primitives.adjacency import (
    divisor,
    in_neighbors,
)
from probesim_ray.kernels.primitives.lanes import LANES, add_rows, new_rows, store_row, zero_sums
from probesim_ray.kernels.primitives.score_map import Scores, new_scores
from probesim_ray.kernels.primitives.steps import (
    in_edges,
    store_mean,
)

SWEPT_NODES = 1 << 17  # graphs must be smaller: two rows for each node have to stay near the cache
_LANES_USED, _ENTRIES_USED, _LARGEST_TREE, _FIRST_SCORED = range(4)


class Parking(NamedTuple):
    entries: Scores  # the parked trees, end to end, and then the one that is growing
    starts: np.ndarray  # by lane and level
    firsts: np.ndarray  # by lane: where its tree begins
    depths: np.ndarray
    state: np.ndarray
    values: np.ndarray  # by node and lane; at last the scores
    means: np.ndarray


def new_parking(node_count: int, tree_entries: int, depth: int) -> Parking:
    swept = node_count if node_count <= SWEPT_NODES else 0
    return Parking(
        entries=new_scores((tree_entries + swept) * (2 if swept else 1)),
        starts=np.empty((LANES, depth + 2), np.int64),
        firsts=np.empty(LANES, np.int64),
        depths=np.empty(LANES, np.int64),
        state=np.array([0, 0, tree_entries + swept, 0]),
        values=new_rows(swept),
        means=new_rows(swept),
    )


@inline
def parked_count(parking: Parking) -> int:
    return parking.state[_LANES_USED]


@inline
def is_full(parking: Parking) -> bool:
    room = len(parking.entries.nodes) - parking.state[_ENTRIES_USED]
    return parked_count(parking) == LANES or room < parking.state[_LARGEST_TREE]


@inline
def next_tree(parking: Parking) -> LevelTree:
    first, size = parking.state[_ENTRIES_USED], parking.state[_LARGEST_TREE]
    nodes, values = parking.entries
    entries = Scores(view(nodes, first, size), view(values, first, size))
    return LevelTree(entries, parking.starts[parked_count(parking)])


@subroutine
def park(graph: Csr, parking: Parking, level: int, frontier: Scores, count: int) -> None:
    """Keep the next tree above `level`, and the frontier in place of that level."""
    (nodes, values), starts = next_tree(parking)
    for i in range(starts[1], starts[level]):
        values[i] /= divisor(graph, nodes[i])
    for i in range(count):
        nodes[starts[level] + i], values[starts[level] + i] = frontier.nodes[i], frontier.values[i]
    starts[level + 1] = starts[level] + count
    lane, state = parked_count(parking), parking.state
    parking.firsts[lane], parking.depths[lane] = state[_ENTRIES_USED], level
    state[_LANES_USED], state[_ENTRIES_USED] = lane + 1, state[_ENTRIES_USED] + starts[level + 1]


@subroutine
def _take_means(graph: Csr, first: int, values: np.ndarray, means: np.ndarray) -> None:
    for node in range(first, graph.node_count):
        store_mean(in_edges(graph, node), values, 1.0, means, node)
    # Copying back leaves one array to be read at random, and so half as much for the cache.
    for node in range(first):
        store_row(zero_sums(), 0.0, values, node)
    for node in range(first, graph.node_count):
        store_row(add_rows(zero_sums(), means, (node,)), 1.0, values, node)


@subroutine
def sweep(graph: Csr, parking: Parking) -> int:
    """Finish every parked query, and free the lanes. Returns how many there were."""
    lanes, values, depth, first = parked_count(parking), parking.values, 0, signed(0)
    for lane in range(lanes):
        depth = max(depth, parking.depths[lane])
    while lanes and first < graph.node_count and len(in_neighbors(graph, first)) == 0:
        first += 1  # nodes without in-edges come first, and score nothing
    for node in range(graph.node_count if lanes else 0):
        store_row(zero_sums(), 0.0, values, node)
    for level in range(depth, 0, -1):
        for lane in range(lanes):
            if level <= parking.depths[lane]:
                base, starts = parking.firsts[lane], parking.starts[lane]
                for i in range(
                    np.uint64(base + starts[level]), np.uint64(base + starts[level + 1])
                ):
                    values[parking.entries.nodes[i], lane] += parking.entries.values[i]
        _take_means(graph, first, values, parking.means)
    parking.state[_FIRST_SCORED] = first
    parking.state[_LANES_USED] = parking.state[_ENTRIES_USED] = 0
    return lanes


@subroutine
def lane_scores(graph: Csr, parking: Parking, lane: int, out: Scores) -> int:
    count = np.uint64(0)
    for node in range(parking.state[_FIRST_SCORED], graph.node_count):
        score = parking.values[np.uint64(node), np.uint64(lane)]
        if score > 0:
            out.nodes[count], out.values[count] = node, score
            count += np.uint64(1)
    return signed(count)
