"""Sampling for lists of popular nodes, whose scores add up a great many small values.

None of those may be lost, and their errors must cancel instead of moving together.
"""

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import signed, subroutine
from probesim_ray.kernels.primitives.adjacency import edge_terms, out_edges
from probesim_ray.kernels.primitives.randomness import draw, unit
from probesim_ray.kernels.primitives.score_map import ScoreMap, Scores, flush, put

STRATA_EDGES = 64  # a shorter out-list has too little effect to be worth a draw for each edge


@subroutine
def play_roulette(frontier: Scores, count: int, least: float, stream: np.uint64) -> int:
    """A value below `least` becomes that or nothing, without bias. Returns how many are left."""
    kept = np.uint64(0)
    for i in range(count):
        value = frontier.values[i]
        frontier.nodes[kept], frontier.values[kept] = frontier.nodes[i], max(value, least)
        kept += np.uint64(value > least * unit(draw(stream, i)))
    return signed(kept)


@subroutine
def push_in_strata(
    graph: Csr, source: int, value: float, threshold: float, stream: np.uint64, sums: ScoreMap
) -> int:
    """Cut the out-list into stretches worth one threshold, and give each to a random edge of it.

    Returns the number of edges that it pushed along.
    """
    edges, start, queued, taken = out_edges(graph, source), 0, 0, 0
    while start < len(edges.targets):
        gain, floor = edge_terms(graph, edges, start)
        length = np.floor(max(threshold * floor / (value * gain), 1.0))
        place = start + length * unit(draw(stream, start))
        if place >= len(edges.targets):
            break
        gain = edge_terms(graph, edges, signed(place))[0]
        queued = put(sums, queued, edges.targets[np.uint64(place)], value * gain * length)
        start, taken = start + signed(min(length, len(edges.targets))), taken + 1
    flush(sums, queued)
    return taken
