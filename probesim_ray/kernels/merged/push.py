"""Step 3 of the merged probe: every probe of the tree at once, in one push a level.

From the deepest level up, each node adds its own tree weight to the mean of its in-neighbours'
values. A share above the threshold θ is pushed exactly; a smaller share q becomes θ with
probability q/θ. One random number serves a whole out-list, which is ordered by falling share, so
the loop ends at the first miss and a hub costs what it yields.
"""

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import subroutine
from probesim_ray.jit.intrinsics import view
from probesim_ray.kernels.merged.settings import MergedSettings, Trial
from probesim_ray.kernels.merged.space import MergedSpace
from probesim_ray.kernels.merged.sweep import next_tree, park
from probesim_ray.kernels.primitives.adjacency import (
    degree_floor,
    is_irregular,
    out_neighbors,
    prefetch_lists,
    prefetch_patch,
)
from probesim_ray.kernels.primitives.means import take_means
from probesim_ray.kernels.primitives.randomness import draw, unit
from probesim_ray.kernels.primitives.score_map import ScoreMap, Scores, expect, flush, put

PARKED = -1
# What a source costs, and reading a node's score out of a lane, in pushes along an edge.
_SOURCE_WORK = 8
_READING_WORK = 0.25


@subroutine
def _push(
    graph: Csr, frontier: Scores, count: int, threshold: float, stream: np.uint64, sums: ScoreMap
) -> int:
    """Returns the number of edges that it pushed along."""
    sources, queued, edges, total = view(frontier.nodes, 0, count), 0, 0, 0.0
    for i in range(count):
        total += min(frontier.values[i] / threshold, graph.edge_count / graph.node_count)
    expect(sums, int(total))
    for i in range(count):
        prefetch_lists(graph.out_offsets, graph.out_neighbors, sources, i)
        prefetch_patch(graph, sources, i)
        value, bar = frontier.values[i], threshold * (1.0 - unit(draw(stream, i)))
        targets, irregular = out_neighbors(graph, sources[i]), is_irregular(graph, sources[i])
        for j in range(len(targets)):
            floor = degree_floor(graph, targets[j], irregular)
            if floor * bar > value:
                break
            queued = put(sums, queued, targets[j], max(value, threshold * floor))
            edges += 1
    flush(sums, queued)
    return edges


@subroutine
def push_levels(
    graph: Csr, settings: MergedSettings, trial: Trial, depth: int, space: MergedSpace
) -> int:
    """Leave the scores of the next tree in the frontier and return their number.

    A level of a sweep costs `sweep_work` pushes. Once that is cheaper, park and return PARKED.
    """
    sums, frontier, parking = space.sums, space.frontier, space.parking
    tree, stream, edges = next_tree(parking), draw(trial.stream, 1), 0
    for level in range(depth, 0, -1):
        queued = 0
        for i in range(tree.starts[level], tree.starts[level + 1]):
            queued = put(sums, queued, tree.entries.nodes[i], tree.entries.values[i])
        flush(sums, queued)
        count = take_means(graph, sums, 1.0, settings.drops[level] * trial.scale, frontier)
        saving = edges + _SOURCE_WORK * count - settings.sweep_work
        if level * saving > _READING_WORK * graph.node_count:
            park(graph, parking, level, frontier, count)
            return PARKED
        threshold = settings.thresholds[level] * trial.scale
        edges = _push(graph, frontier, count, threshold, draw(stream, level), sums)
    return take_means(graph, sums, 1.0, 0.0, frontier)
