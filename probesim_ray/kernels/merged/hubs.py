"""A push that cuts hubs short, to find candidates for `pull.py` to score.

A best seller leads to nearly every node, but lifts few of them by much. It passes its value only
to targets that can pass a large share of it on, which the first edge of their out-lists tells.
"""

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import inline, signed, subroutine
from probesim_ray.kernels.primitives.adjacency import edge_terms, influence, out_edges, prefetch_out
from probesim_ray.kernels.primitives.score_map import ScoreMap, put

HUB_EDGES = 512  # once one hub is cut, so is any source with more
_FLOOD_EDGES = 1 << 16
_FLOOD_ODDS = 4.0


@inline
def floods(graph: Csr, source: int, value: float, threshold: float) -> bool:
    """Whether a fair push from here is likely to follow a great many edges."""
    edges = out_edges(graph, source)
    if len(edges.targets) <= _FLOOD_EDGES:
        return False
    gain, floor = edge_terms(graph, edges, signed(_FLOOD_EDGES))
    return floor * threshold < _FLOOD_ODDS * value * gain


@subroutine
def push_from_hub(
    graph: Csr, hub: int, value: float, least: float, sums: ScoreMap, queued: int
) -> tuple[int, int]:
    """Returns the new length of the queue, and the edges looked at."""
    edges = out_edges(graph, hub)
    for j in range(len(edges.targets)):
        gain, floor = edge_terms(graph, edges, j)
        if floor * least > value * gain:
            return queued, j
        prefetch_out(graph, edges.targets, j)
        if floor * least <= value * gain * influence(graph, edges.targets[j]):
            queued = put(sums, queued, edges.targets[j], value * gain)
    return queued, len(edges.targets)
