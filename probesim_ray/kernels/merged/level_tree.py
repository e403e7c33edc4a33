"""Step 1 of the merged probe: the tree, with equal (level, node) merged.

Level l estimates c^l · h_l(query, ·) without bias. Heavy weight is split exactly. Light weight is
never dropped, because it gathers again at hubs: it is laid end to end and cut into quanta, and an
independent point in each quantum picks the in-neighbour that receives it.
"""

from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import inline, signed, subroutine
from probesim_ray.kernels.merged.settings import (
    ABANDONED,
    MOST_LEVELS,
    MergedSettings,
    Trial,
    quanta_of,
)
from probesim_ray.kernels.primitives.adjacency import prefetch_in
from probesim_ray.kernels.primitives.batch import Roots
from probesim_ray.kernels.primitives.noise import NO_NOISE, per_unit, sampled_noise, scaled
from probesim_ray.kernels.primitives.randomness import draw, unit
from probesim_ray.kernels.primitives.score_map import (
    ScoreMap,
    Scores,
    clear,
    contents,
    drain,
    flush,
    part_of,
    put,
    set_entry,
)
from probesim_ray.kernels.primitives.steps import chance, in_edges, locate

ENTRY_WORK = 2  # what a node of a level costs, in pushes along an edge
EXACT_SHARE = 0.5  # of a quantum: from here up, an exact split costs no more than sampling
_TREE_SHARE = 1 / 8  # of an attempt's work, about, so a larger tree is a reason to give up early


class LevelTree(NamedTuple):
    entries: Scores
    starts: np.ndarray  # level l is entries[starts[l] : starts[l + 1]]


@inline
def level_of(tree: LevelTree, level: int) -> Scores:
    return part_of(tree.entries, tree.starts[level], tree.starts[level + 1] - tree.starts[level])


@inline
def put_roots(roots: Roots, room: Scores) -> Scores:
    for i in range(len(roots.nodes)):
        set_entry(room, i, roots.nodes[i], roots.shares[i], NO_NOISE)
    return part_of(room, 0, len(roots.nodes))


@subroutine
def spread_level(
    graph: Csr, parents: Scores, decay: float, quantum: float, stream: np.uint64, sums: ScoreMap
) -> tuple[int, bool]:
    """Pass weights on to in-neighbours. Returns the edges followed, and whether any was sampled."""
    drawn = split = queued = 0
    bits, is_sampled = draw(stream, drawn), False
    # Both are measured from the start of the current parent's weight.
    quantum_start, point = 0.0, quantum * unit(bits)
    for i in range(len(parents.nodes)):
        prefetch_in(graph, parents.nodes, i)
        edges = in_edges(graph, signed(parents.nodes[i]))
        weight, degree = decay * parents.values[i], len(edges.sources)
        relative = per_unit(parents.noises[i], parents.values[i])
        if weight >= EXACT_SHARE * quantum * degree:
            for j in range(degree):
                share = weight * chance(edges, j)
                queued = put(sums, queued, edges.sources[j], share, scaled(relative, share))
            split += degree
            continue
        is_sampled = True
        while point < weight:
            child = edges.sources[np.uint64(locate(edges, point / weight)[0])]
            noise = sampled_noise(relative, weight / (quantum * degree), bits)
            queued = put(sums, queued, child, quantum, scaled(noise, quantum))
            drawn += 1
            bits, quantum_start = draw(stream, drawn), quantum_start + quantum
            point = max(quantum_start + quantum * unit(bits), 0.0)
        quantum_start -= weight
        point -= weight
    flush(sums, queued)
    return drawn + split + len(parents.nodes), is_sampled


@subroutine
def grow_levels(
    graph: Csr,
    settings: MergedSettings,
    trial: Trial,
    roots: Roots,
    exact_levels: int,
    sums: ScoreMap,
    tree: LevelTree,
) -> int:
    """Fill the tree until too little is left to matter. Returns its depth, or ABANDONED."""
    (entries, starts), attempt, stream = tree, trial.attempt, draw(trial.stream, 0)
    starts[0], starts[1] = 0, len(put_roots(roots, entries).nodes)
    level, rest = 0, settings.decay
    quantum = quanta_of(settings, attempt).tree
    most_work = attempt["work"] + _TREE_SHARE * (trial.most_work - attempt["work"])
    while level == 0 or (rest * settings.shards > quantum and level < MOST_LEVELS):
        parents, level, rest = level_of(tree, level), level + 1, rest * settings.decay
        own = quantum * (level > exact_levels)
        work, is_sampled = spread_level(
            graph, parents, settings.decay, own, draw(stream, level), sums
        )
        attempt["work"] += work + ENTRY_WORK * len(contents(sums).nodes)
        attempt["deep_step"] = max(attempt["deep_step"], quantum * is_sampled / settings.shards)
        starts[level + 1] = starts[level] + len(contents(sums).nodes)
        if attempt["work"] > most_work or starts[level + 1] > settings.tree_room:
            clear(sums)
            return ABANDONED
        if not drain(sums, entries, starts[level]):
            return level - 1
    attempt["deep_step"] = max(attempt["deep_step"], rest)
    return level
