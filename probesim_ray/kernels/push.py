"""Step 3 of the merged probe: every probe of the tree at once, in one push a level.

From the deepest level up, each node adds its own tree weight to the mean of its in-neighbours'
values. A share above the threshold θ is pushed exactly; a smaller share q becomes θ with
probability q/θ. One random number serves a whole out-list, which is ordered by falling share, so
the loop ends at the first miss and a hub costs what it yields.
"""

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.kernels.adjacency import (
    degree_floor,
    in_degree,
    is_patched,
    out_neighbors,
    prefetch_lists,
)
from probesim_ray.kernels.compiler import subroutine
from probesim_ray.kernels.intrinsics import view
from probesim_ray.kernels.level_tree import LevelTree
from probesim_ray.kernels.randomness import draw, unit
from probesim_ray.kernels.score_map import ScoreMap, Scores, drain, flush, put


@subroutine
def take_means(graph: Csr, sums: ScoreMap, factor: float, drop: float, out: Scores) -> int:
    """Drain sums over in-neighbours as factor × mean, keeping those above `drop`."""
    kept = np.uint64(0)
    for i in range(drain(sums, out, np.int64(0))):
        node = out.nodes[i]
        mean = factor * out.values[i] / in_degree(graph, node)
        out.nodes[kept], out.values[kept] = node, mean
        kept += np.uint64(mean > drop)
    return np.int64(kept)


@subroutine
def _push(
    graph: Csr, frontier: Scores, count: int, threshold: float, stream: np.uint64, sums: ScoreMap
) -> None:
    sources, queued = view(frontier.nodes, 0, count), 0
    for i in range(count):
        prefetch_lists(graph.out_offsets, graph.out_neighbors, sources, i)
        source, value = sources[i], frontier.values[i]
        largest_floor = value / (threshold * (1.0 - unit(draw(stream, i))))
        patched = is_patched(graph, source)
        for target in out_neighbors(graph, source):
            floor = degree_floor(graph, target, patched)
            if floor > largest_floor:
                break
            queued = put(sums, queued, target, max(value, threshold * floor))
    flush(sums, queued)


@subroutine
def push_levels(
    graph: Csr,
    tree: LevelTree,
    depth: int,
    thresholds: np.ndarray,
    drops: np.ndarray,
    scale: float,
    stream: np.uint64,
    sums: ScoreMap,
    frontier: Scores,
) -> int:
    """Leave the scores in `frontier` and return their number."""
    for level in range(depth, 0, -1):
        queued = 0
        for i in range(tree.starts[level], tree.starts[level + 1]):
            queued = put(sums, queued, tree.entries.nodes[i], tree.entries.values[i])
        flush(sums, queued)
        count = take_means(graph, sums, 1.0, drops[level] * scale, frontier)
        _push(graph, frontier, count, thresholds[level] * scale, draw(stream, level), sums)
    return take_means(graph, sums, 1.0, 0.0, frontier)
