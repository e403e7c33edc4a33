"""Step 1 of the merged probe: the tree, with equal (level, node) merged.

Level l estimates c^l · h_l(query, ·) without bias. Heavy weight is split exactly. Light weight is
never dropped, because it gathers again at hubs: it is laid end to end and cut into quanta, and an
independent point in each quantum picks the in-neighbour that receives it.
"""

from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import inline, signed, subroutine
from probesim_ray.jit.intrinsics import view
from probesim_ray.kernels.merged.settings import MergedSettings, Trial
from probesim_ray.kernels.primitives.adjacency import (
    prefetch_in,
)
from probesim_ray.kernels.primitives.attempt import ABANDONED
from probesim_ray.kernels.primitives.randomness import draw, unit
from probesim_ray.kernels.primitives.score_map import (
    ScoreMap,
    Scores,
    clear,
    drain,
    flush,
    put,
    size_of,
)
from probesim_ray.kernels.primitives.steps import (
    chance,
    in_edges,
    locate,
)

EXACT_SHARE = 0.5  # of a quantum: from here up, an exact split costs no more than sampling


class LevelTree(NamedTuple):
    entries: Scores
    starts: np.ndarray  # level l is entries[starts[l] : starts[l + 1]]


@subroutine
def _spread_level(
    graph: Csr, parents: Scores, decay: float, quantum: float, stream: np.uint64, sums: ScoreMap
) -> int:
    """Pass the parents' weights on to their in-neighbours. Returns the edges followed."""
    drawn = split = queued = 0
    # Both are measured from the start of the current parent's weight.
    quantum_start, point = 0.0, quantum * unit(draw(stream, drawn))
    for i in range(len(parents.nodes)):
        prefetch_in(graph, parents.nodes, i)
        edges = in_edges(graph, signed(parents.nodes[i]))
        weight, degree = decay * parents.values[i], len(edges.sources)
        if weight >= EXACT_SHARE * quantum * degree:
            for j in range(degree):
                queued = put(sums, queued, edges.sources[j], weight * chance(edges, j))
            split += degree
            continue
        while point < weight:
            child = edges.sources[np.uint64(locate(edges, point / weight)[0])]
            queued = put(sums, queued, child, quantum)
            drawn += 1
            quantum_start += quantum
            point = max(quantum_start + quantum * unit(draw(stream, drawn)), 0.0)
        quantum_start -= weight
        point -= weight
    flush(sums, queued)
    return drawn + split


@inline
def level_of(tree: LevelTree, level: int) -> Scores:
    first, count = tree.starts[level], tree.starts[level + 1] - tree.starts[level]
    return Scores(view(tree.entries.nodes, first, count), view(tree.entries.values, first, count))


@subroutine
def grow_levels(
    graph: Csr,
    settings: MergedSettings,
    trial: Trial,
    roots: Scores,
    sums: ScoreMap,
    tree: LevelTree,
) -> int:
    """Fill the tree. Returns the deepest level reached, or ABANDONED."""
    (entries, starts), attempt, stream = tree, trial.attempt, draw(trial.stream, 0)
    for i in range(len(roots.nodes)):
        entries.nodes[i], entries.values[i] = roots.nodes[i], roots.values[i]
    starts[0], starts[1] = 0, len(roots.nodes)
    for level in range(1, attempt["depth"] + 1):
        quantum = settings.quanta[level] * attempt["scale"]
        parents, level_stream = level_of(tree, level - 1), draw(stream, level)
        attempt["work"] += _spread_level(
            graph, parents, settings.decay, quantum, level_stream, sums
        )
        starts[level + 1] = starts[level] + size_of(sums)
        if attempt["work"] > attempt["most_work"] or starts[level + 1] > settings.tree_room:
            clear(sums)
            return ABANDONED
        if not drain(sums, entries, starts[level]):
            return level - 1
    return attempt["depth"]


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
