"""Pushes from hubs, for lists that need only the best scores.

A best seller leads to nearly every node, but lifts few of them by much. Once it is *cut*, it passes
its value only to targets that can pass a large share on, which the first edge of their out-lists
tells. The push then only finds candidates, for `pull.py` to score.
"""

from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import inline, signed, subroutine
from probesim_ray.kernels.primitives.adjacency import edge_terms, influence, out_edges, prefetch_out
from probesim_ray.kernels.primitives.score_map import ScoreMap, flush, peek, put

HUB_EDGES = 512  # once one hub is cut, so is any source with more
# A flood: this many targets would be pushed on in their turn, or this many reached at all.
_FLOOD_SURVIVORS, _SURVIVING_SHARE = 1 << 15, 4.0
_FLOOD_REACH, _REACHING_SHARE = 3 << 17, 0.125
_AHEAD = 16
_TOP_BITS, _STEP_BITS = 0x42000000, 21  # 32.0 as float32, and four steps to each halving


class Influences(NamedTuple):
    """Remembered by node, rounded up to a byte, for one job. 0 is not yet known."""

    codes: np.ndarray
    job: np.ndarray


def new_influences(node_count: int) -> Influences:
    return Influences(np.zeros(node_count, np.uint8), np.zeros(1, np.uint64))


@inline
def floods(graph: Csr, source: int, value: float, threshold: float) -> bool:
    """Whether a fair push from here would cost more than scoring candidates does."""
    edges = out_edges(graph, source)
    for place, share in ((_FLOOD_SURVIVORS, _SURVIVING_SHARE), (_FLOOD_REACH, _REACHING_SHARE)):
        if place < len(edges.targets):
            gain, floor = edge_terms(graph, edges, place)
            if value * gain > share * threshold * floor:
                return True
    return False


@subroutine
def forget_other_jobs(known: Influences, job: np.uint64) -> None:
    if known.job[0] != job:
        known.job[0] = job
        for node in range(len(known.codes)):
            if known.codes[node]:  # writing would bring unused pages into being
                known.codes[node] = 0


@inline
def _influence(graph: Csr, node: int, known: Influences) -> float:
    if not known.codes[np.uint64(node)]:
        below = _TOP_BITS - signed(np.float32(influence(graph, node)).view(np.uint32))
        known.codes[np.uint64(node)] = min(max(below >> _STEP_BITS, 1), 255)
    bits = np.uint32(_TOP_BITS - (signed(known.codes[np.uint64(node)]) << _STEP_BITS))
    return bits.view(np.float32)  # type: ignore[return-value]


@subroutine
def push_from_hub(
    graph: Csr, hub: int, value: float, least: float, known: Influences, sums: ScoreMap
) -> int:
    """Returns the number of edges looked at."""
    edges, queued, seen = out_edges(graph, hub), 0, 0
    while seen < len(edges.targets):
        gain, floor = edge_terms(graph, edges, seen)
        if floor * least > value * gain:
            break
        if not known.codes[edges.targets[np.uint64(min(seen + _AHEAD, len(edges.targets) - 1))]]:
            prefetch_out(graph, edges.targets, seen)
        target = signed(edges.targets[np.uint64(seen)])
        if floor * least <= value * gain * _influence(graph, target, known):
            queued = put(sums, queued, target, value * gain)
        seen += 1
    flush(sums, queued)
    return seen


@subroutine
def finish_with_hub(graph: Csr, hub: int, value: float, head: int, sums: ScoreMap) -> int:
    """Make the very last push. Returns about how many ordinary edges that was worth.

    Shares fall along the list, so past its head only a node that already scores can be listed.
    """
    edges, queued = out_edges(graph, hub), 0
    for j in range(len(edges.targets)):
        target = edges.targets[np.uint64(j)]
        if j < head or peek(sums, target) > 0:
            queued = put(sums, queued, target, value * edge_terms(graph, edges, j)[0])
    flush(sums, queued)
    return head + len(edges.targets) // 8
