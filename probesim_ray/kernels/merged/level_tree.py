"""Step 1 of the merged probe: the tree, with equal (level, node) merged.

Level l estimates c^l · h_l(query, ·) without bias. Heavy weight is split exactly. Light weight is
never dropped, because it gathers again at hubs: it is laid end to end and cut into quanta, and an
independent point in each quantum picks the in-neighbour that receives it.
"""

from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import subroutine
from probesim_ray.jit.intrinsics import view
from probesim_ray.kernels.merged.settings import MergedSettings, Trial
from probesim_ray.kernels.primitives.adjacency import in_neighbors, prefetch_lists
from probesim_ray.kernels.primitives.randomness import draw, unit
from probesim_ray.kernels.primitives.score_map import ScoreMap, Scores, drain, flush, put

EXACT_SHARE = 0.5  # of a quantum: from here up, an exact split costs no more than sampling


class LevelTree(NamedTuple):
    entries: Scores
    starts: np.ndarray  # level l is entries[starts[l] : starts[l + 1]]


@subroutine
def grow_levels(
    graph: Csr, settings: MergedSettings, trial: Trial, query: int, sums: ScoreMap, tree: LevelTree
) -> int:
    """Fill the tree, with quanta[l] * scale at level l. Returns the deepest level reached."""
    (entries, starts), quanta, stream = tree, settings.quanta, draw(trial.stream, 0)
    entries.nodes[0], entries.values[0] = query, 1.0
    starts[0], starts[1] = 0, 1
    for level in range(1, len(quanta)):
        first, quantum = starts[level - 1], quanta[level] * trial.scale
        parents = view(entries.nodes, first, starts[level] - first)
        level_stream, drawn, queued = draw(stream, level), 0, 0
        # Both are measured from the start of the current parent's weight.
        quantum_start, point = 0.0, quantum * unit(draw(level_stream, drawn))
        for i in range(len(parents)):
            prefetch_lists(graph.in_offsets, graph.in_neighbors, parents, i)
            children = in_neighbors(graph, parents[i])
            weight, degree = settings.decay * entries.values[first + i], len(children)
            if weight >= EXACT_SHARE * quantum * degree or level == 1:
                for child in children:
                    queued = put(sums, queued, child, weight / degree)
                continue
            while point < weight:
                child = children[np.uint64(min(int(point / weight * degree), degree - 1))]
                queued = put(sums, queued, child, quantum)
                drawn += 1
                quantum_start += quantum
                point = max(quantum_start + quantum * unit(draw(level_stream, drawn)), 0.0)
            quantum_start -= weight
            point -= weight
        flush(sums, queued)
        starts[level + 1] = starts[level] + drain(sums, entries, starts[level])
        if starts[level + 1] == starts[level]:
            return level - 1
    return len(quanta) - 1


@subroutine
def trim_levels(tree: LevelTree, depth: int, trims: np.ndarray, scale: float) -> int:
    """The depth without the last levels that are light all over.

    A level adds no more to a score than its heaviest weight.
    """
    for level in range(depth, 1, -1):
        for i in range(tree.starts[level], tree.starts[level + 1]):
            if tree.entries.values[i] > trims[level] * scale:
                return level
    return min(depth, 1)
