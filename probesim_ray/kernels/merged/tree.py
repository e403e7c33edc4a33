"""Step 1 of the merged probe: the tree, with equal (level, node) merged.

Level l estimates c^l · h_l(query, ·) without bias. Heavy weight is split exactly. Light weight is
never dropped, because it gathers again at hubs: it is laid end to end and cut into quanta, and an
independent point in each quantum picks the in-neighbour that receives it.
"""

from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import inline, signed, subroutine
from probesim_ray.kernels.merged.policy import ENTRY_WORK, EXACT_SHARE
from probesim_ray.kernels.merged.settings import (
    ABANDONED,
    MOST_LEVELS,
    Evidence,
    Grain,
    Settings,
    note_drop,
)
from probesim_ray.kernels.primitives.adjacency import prefetch_in
from probesim_ray.kernels.primitives.batch import Roots
from probesim_ray.kernels.primitives.randomness import draw, unit
from probesim_ray.kernels.primitives.steps import chance, in_edges, locate
from probesim_ray.kernels.primitives.sums import Entries, Sums, add_up, make_room, span_of, store


class Tree(NamedTuple):
    entries: Entries
    starts: np.ndarray  # level l is entries[starts[l] : starts[l + 1]]


@inline
def level_of(tree: Tree, level: int) -> Entries:
    return span_of(tree.entries, tree.starts[level], tree.starts[level + 1])


@inline
def put_roots(roots: Roots, room: Entries) -> Entries:
    for i in range(len(roots.nodes)):
        store(room, i, roots.nodes[i], roots.shares[i])
    return span_of(room, 0, len(roots.nodes))


@subroutine
def spread(
    graph: Csr, parents: Entries, decay: float, quantum: float, stream: np.uint64, sums: Sums
) -> tuple[int, bool]:
    """Queue weights for in-neighbours. Returns the queue's length, and whether any was sampled."""
    queued, drawn, is_sampled = signed(0), 0, False
    # Both are measured from the start of the current parent's weight.
    quantum_start, point = 0.0, quantum * unit(draw(stream, drawn))
    for i in range(len(parents.nodes)):
        prefetch_in(graph, parents.nodes, i)
        edges, weight = in_edges(graph, signed(parents.nodes[i])), decay * parents.values[i]
        queued, degree = make_room(sums, queued), len(edges.sources)
        if weight >= EXACT_SHARE * quantum * degree:
            for j in range(degree):
                store(sums.queue, queued + j, edges.sources[j], weight * chance(edges, j))
            queued += degree
            continue
        while point < weight:
            child = edges.sources[np.uint64(locate(edges, point / weight)[0])]
            store(sums.queue, queued, child, quantum)
            queued, drawn, quantum_start = queued + 1, drawn + 1, quantum_start + quantum
            point = max(quantum_start + quantum * unit(draw(stream, drawn)), 0.0)
        quantum_start, point, is_sampled = quantum_start - weight, point - weight, True
    return queued, is_sampled


@subroutine
def grow_tree(
    graph: Csr,
    settings: Settings,
    grain: Grain,
    roots: Roots,
    stream: np.uint64,
    evidence: Evidence,
    sums: Sums,
    tree: Tree,
) -> int:
    """Until all of a level is below the bar or a quantum. Returns the depth, or ABANDONED."""
    (entries, starts), level, rest = tree, signed(0), settings.decay
    starts[0], starts[1] = 0, len(put_roots(roots, entries).nodes)
    least = grain.tree / grain.samples
    while level == 0 or (rest > max(grain.bar, least) and level < MOST_LEVELS):
        parents, level, rest = level_of(tree, level), level + 1, rest * settings.decay
        quantum, own = grain.tree * (level > grain.exact_levels), draw(stream, level)
        queued, is_sampled = spread(graph, parents, settings.decay, quantum, own, sums)
        starts[level + 1] = add_up(sums, queued, entries, starts[level])
        evidence["work"] += queued + ENTRY_WORK * (starts[level + 1] - starts[level])
        evidence["deep_step"] = max(evidence["deep_step"], least * is_sampled)
        if evidence["work"] > grain.most_work or starts[level + 1] > settings.tree_room:
            return ABANDONED
        if starts[level + 1] == starts[level]:
            return level - 1
    evidence["deep_step"] = max(evidence["deep_step"], rest * (rest > grain.bar))
    note_drop(evidence, rest * (rest <= grain.bar))
    return level
