"""Step 1 of the merged probe: the tree, with equal (level, node) merged.

Level l estimates c^l · h_l(query, ·) without bias. Heavy weight is split exactly. Light weight is
never dropped, because it gathers again at hubs: it is laid end to end and cut into quanta, and an
independent point in each quantum picks the in-neighbour that receives it.
"""

from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import inline, signed, subroutine
from probesim_ray.jit.intrinsics import prefetch
from probesim_ray.kernels.merged.policy import ENTRY_WORK, EXACT_SHARE
from probesim_ray.kernels.merged.settings import (
    ABANDONED,
    MOST_LEVELS,
    Evidence,
    Grain,
    Settings,
    bar_at,
    note_drop,
)
from probesim_ray.kernels.primitives.adjacency import (
    LOOKAHEAD,
    in_neighbors,
    meeting_worth,
    prefetch_in,
    prefetch_out,
)
from probesim_ray.kernels.primitives.batch import Roots
from probesim_ray.kernels.primitives.randomness import draw, unit
from probesim_ray.kernels.primitives.steps import chance, in_edges, locate
from probesim_ray.kernels.primitives.sums import (
    SLACK,
    Entries,
    Sums,
    add_up,
    keep_above,
    make_room,
    span_of,
    store,
)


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


@inline
def _is_split(weight: float, quantum: float, degree: int) -> bool:
    return weight >= EXACT_SHARE * quantum * degree


@inline
def first_level_work(graph: Csr, decay: float, roots: Roots, quantum: float) -> float:
    """Known beforehand, which spares a basket of best sellers a hopeless attempt."""
    entries = 0.0
    for i in range(len(roots.nodes)):
        weight, degree = decay * roots.shares[i], len(in_neighbors(graph, roots.nodes[i]))
        entries += degree if _is_split(weight, quantum, degree) else weight / quantum
    return entries * (1 + 3 * ENTRY_WORK)  # in the tree, and on both sides of the push


@inline
def _follow(graph: Csr, picks: Entries, quantum: float) -> None:
    """A pick waits in the queue as its parent and -1 - its edge, while that edge is fetched."""
    for i in range(len(picks.nodes)):
        if picks.values[i] < 0:
            sources = in_neighbors(graph, picks.nodes[i])
            store(picks, i, sources[np.uint64(-1 - signed(picks.values[i]))], quantum)


@subroutine
def spread(
    graph: Csr, parents: Entries, decay: float, quantum: float, stream: np.uint64, sums: Sums
) -> tuple[int, bool]:
    """Queue weights for in-neighbours. Returns the queue's length, and whether any was sampled."""
    queued, followed, drawn, is_sampled = signed(0), signed(0), 0, False
    # Both are measured from the start of the current parent's weight.
    quantum_start, point = 0.0, quantum * unit(draw(stream, drawn))
    for i in range(len(parents.nodes)):
        prefetch_in(graph, parents.nodes, i)
        coming = np.uint64(min(i + LOOKAHEAD, len(parents.nodes) - 1))
        sources = in_neighbors(graph, parents.nodes[coming])
        if _is_split(decay * parents.values[coming], quantum, len(sources)):
            prefetch(sources, 0)
        if queued > followed + SLACK:
            _follow(graph, span_of(sums.queue, followed, queued), quantum)
            followed = queued = make_room(sums, queued)
        edges, weight = in_edges(graph, signed(parents.nodes[i])), decay * parents.values[i]
        if _is_split(weight, quantum, len(edges.sources)):
            for j in range(len(edges.sources)):
                store(sums.queue, queued + j, edges.sources[j], weight * chance(edges, j))
            queued += len(edges.sources)
            continue
        while point < weight:
            place = locate(edges, point / weight)[0]
            prefetch(edges.sources, place)
            store(sums.queue, queued, parents.nodes[i], -1.0 - place)
            queued, drawn, quantum_start = queued + 1, drawn + 1, quantum_start + quantum
            point = max(quantum_start + quantum * unit(draw(stream, drawn)), 0.0)
        quantum_start, point, is_sampled = quantum_start - weight, point - weight, True
    _follow(graph, span_of(sums.queue, followed, queued), quantum)
    return queued, is_sampled


@inline
def _keep_heavy(
    graph: Csr, specificity: float, weights: Entries, bar: float, out: Entries, start: int
) -> tuple[int, float]:
    """Those that are above the bar, also times o^-B. Returns their end, and the largest drop."""
    end, largest = keep_above(weights, bar, out, start)
    if not specificity:
        return end, largest
    nodes, values = heavy = span_of(out, start, end)
    for i in range(len(nodes)):
        prefetch_out(graph, nodes, i)
        values[i] *= meeting_worth(graph, signed(nodes[i]), specificity)
    end, reduced = keep_above(heavy, bar, out, start)
    return end, max(largest, reduced)


@subroutine
def grow_tree(
    graph: Csr,
    settings: Settings,
    grain: Grain,
    roots: Roots,
    stream: np.uint64,
    evidence: Evidence,
    sums: Sums,
    room: Entries,
    tree: Tree,
) -> int:
    """Until all of a level is below the bar or a quantum. The tree keeps the heavy weights.

    Returns the last level that has any, or ABANDONED.
    """
    (entries, starts), weights, rest = tree, put_roots(roots, room), settings.decay
    starts[0] = starts[1] = level = depth = signed(0)
    thinning, least = 1.0, grain.tree / grain.samples
    while level == 0 or (rest > thinning * max(grain.bar, least) and level < MOST_LEVELS):
        level, rest = level + 1, rest * settings.decay
        quantum, own = thinning * grain.tree * (level > grain.exact_levels), draw(stream, level)
        queued, is_sampled = spread(graph, weights, settings.decay, quantum, own, sums)
        weights = span_of(room, 0, add_up(sums, queued, room, signed(0)))
        bar, start = thinning * bar_at(grain, level), starts[level]
        end, largest = _keep_heavy(graph, settings.specificity, weights, bar, entries, start)
        note_drop(evidence, largest)
        evidence["work"] += queued + ENTRY_WORK * len(weights.nodes)
        evidence["deep_step"] = max(evidence["deep_step"], least * is_sampled)
        if evidence["work"] > grain.most_work or end > settings.tree_room:
            return ABANDONED
        if not len(weights.nodes):
            return depth
        starts[level + 1] = end
        depth = level if end > start else depth
        if settings.is_one_step:
            return depth
        # One light level says little: weight often goes from hubs to their leaves, and back.
        thinning = grain.thinning if level > depth + 1 else thinning
    evidence["deep_step"] = max(evidence["deep_step"], rest * (rest > grain.bar))
    note_drop(evidence, rest * (rest <= grain.bar))
    return depth
