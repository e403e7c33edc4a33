"""One attempt of the merged probe, which keeps no account of its errors.

The tree goes down from the roots and the push comes back up, as in `kernels/merged`. All that is
sampled stays unbiased, and all that is dropped is below the bar.
"""

from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import inline, signed, subroutine
from probesim_ray.kernels.effort.escapes import Escapes, PairSpace, apply_escapes, new_pair_space
from probesim_ray.kernels.effort.policy import MOST_AMOUNTS, Grain
from probesim_ray.kernels.effort.sums import (
    Entries,
    Sums,
    add_up,
    new_entries,
    new_sums,
    span_of,
    store,
)
from probesim_ray.kernels.merged.level_tree import EXACT_SHARE
from probesim_ray.kernels.merged.push import edges_to_a_quantum
from probesim_ray.kernels.merged.settings import ABANDONED, MOST_LEVELS, MergedSettings
from probesim_ray.kernels.primitives.adjacency import (
    divisor,
    edge_gain,
    meeting_worth,
    out_edges,
    prefetch_divisor,
    prefetch_in,
    prefetch_out,
    prefetch_patch,
)
from probesim_ray.kernels.primitives.batch import Roots
from probesim_ray.kernels.primitives.randomness import draw, unit
from probesim_ray.kernels.primitives.score_map import Scores
from probesim_ray.kernels.primitives.steps import chance, in_edges, locate


class ProbeSpace(NamedTuple):
    sums: Sums
    tree: Entries
    starts: np.ndarray  # level l is tree[starts[l] : starts[l + 1]]
    level: Entries
    pairs: PairSpace


def new_probe_space(node_count: int) -> ProbeSpace:
    return ProbeSpace(
        new_sums(MOST_AMOUNTS, node_count),
        new_entries(MOST_AMOUNTS),
        np.empty(MOST_LEVELS + 2, np.int64),
        new_entries(node_count),
        new_pair_space(),
    )


@inline
def _spread(
    graph: Csr, parents: Entries, decay: float, quantum: float, luck: float, queue: Entries
) -> int:
    """Pass weights on to in-neighbours, the light ones in quanta. Returns the amounts queued."""
    queued, point = 0, luck * quantum
    for i in range(len(parents.nodes)):
        prefetch_in(graph, parents.nodes, i)
        edges, weight = in_edges(graph, signed(parents.nodes[i])), decay * parents.values[i]
        degree = len(edges.sources)
        if queued + min(degree, weight / (EXACT_SHARE * quantum) + 1) >= len(queue.nodes):
            return len(queue.nodes)
        if weight >= EXACT_SHARE * quantum * degree:
            for j in range(degree):
                store(queue, queued + j, edges.sources[j], weight * chance(edges, j))
            queued += degree
            continue
        while point < weight:
            child = edges.sources[np.uint64(locate(edges, point / weight)[0])]
            store(queue, queued, child, quantum)
            queued, point = queued + 1, point + quantum
        point -= weight
    return queued


@subroutine
def _grow_tree(
    graph: Csr,
    decay: float,
    grain: Grain,
    roots: Roots,
    stream: np.uint64,
    room: int,
    space: ProbeSpace,
) -> tuple[int, int]:
    """Down to where no weight can be above the bar. Returns its depth, and the room left."""
    tree, starts = space.tree, space.starts
    depth, rest, room = signed(0), decay, room - len(roots.nodes)
    starts[0], starts[1] = 0, len(roots.nodes) * (room > 0)
    for i in range(starts[1]):
        store(tree, i, roots.nodes[i], roots.shares[i])
    while room > 0 and depth < MOST_LEVELS and starts[depth] < starts[depth + 1]:
        parents, queue = span_of(tree, starts[depth], starts[depth + 1]), space.sums.queue
        luck = unit(draw(stream, depth))
        queued = _spread(graph, parents, decay, grain.tree, luck, span_of(queue, 0, room))
        depth, rest, room = depth + 1, rest * decay, room - queued
        starts[depth + 1] = add_up(space.sums, queued * (room > 0), tree, starts[depth])
        if rest <= grain.bar:
            break
    return depth, room


@inline
def _keep_above(entries: Entries, bar: float, out: Entries, start: int) -> int:
    end = start
    for i in range(len(entries.nodes)):
        value = entries.values[i]
        store(out, end, entries.nodes[i], value)
        end += value > bar
    return end


@subroutine
def _keep_heavy(graph: Csr, specificity: float, grain: Grain, depth: int, space: ProbeSpace) -> int:
    """The tree's heavy weights close up, with their specificity. Returns the depth of the last."""
    tree, starts = space.tree, space.starts
    given, heavy_depth = starts[1], signed(0)
    for level in range(1, depth + 1):
        bar, start = grain.bar if level > 1 else grain.first_bar, starts[level]
        weights, given = span_of(tree, given, starts[level + 1]), starts[level + 1]
        end = _keep_above(weights, bar, tree, start)
        if specificity:
            nodes, values = weights = span_of(tree, start, end)
            for i in range(len(nodes)):
                prefetch_out(graph, nodes, i)
                values[i] *= meeting_worth(graph, signed(nodes[i]), specificity)
            end = _keep_above(weights, bar, tree, start)
        starts[level + 1], heavy_depth = end, level if end > start else heavy_depth
    return heavy_depth


@inline
def _push(
    graph: Csr, sources: Entries, least: float, taper: float, stream: np.uint64, queue: Entries
) -> int:
    """A share below the least is rounded to it or to 0. Returns the amounts queued.

    Shares fall along an out-list, so one draw for each list says where to stop.
    """
    queued = 0
    for i in range(len(sources.nodes)):
        prefetch_out(graph, sources.nodes, i)
        prefetch_patch(graph, sources.nodes, i)
        edges, value = out_edges(graph, signed(sources.nodes[i])), np.float64(sources.values[i])
        luck, quanta = unit(draw(stream, i)), least / value
        for j in range(min(len(edges.targets), len(queue.nodes) - queued)):
            stands_for = edges_to_a_quantum(graph, edges, j, quanta, taper)
            if luck * stands_for >= 1:
                break
            amount = value * edge_gain(edges, j) * max(stands_for, 1.0)
            store(queue, queued, edges.targets[np.uint64(j)], amount)
            queued += 1
    return queued


@subroutine
def _means(graph: Csr, queued: int, space: ProbeSpace) -> Entries:
    """Of the queued amounts, which are sums over in-neighbours."""
    level = span_of(space.level, 0, add_up(space.sums, queued, space.level, signed(0)))
    for i in range(len(level.nodes)):
        prefetch_divisor(graph, level.nodes, i)
        level.values[i] /= np.float32(divisor(graph, level.nodes[i]))
    return level


@subroutine
def probe(
    graph: Csr,
    settings: MergedSettings,
    escapes: Escapes,
    grain: Grain,
    roots: Roots,
    stream: np.uint64,
    most: int,
    space: ProbeSpace,
    out: Scores,
) -> tuple[int, int]:
    """Returns the number of scores, or ABANDONED, and the amounts that it passed, up to `most`."""
    depth, room = _grow_tree(graph, settings.decay, grain, roots, draw(stream, 0), most, space)
    if room <= 0:
        return ABANDONED, most
    depth = _keep_heavy(graph, settings.specificity, grain, depth, space)
    tree, starts, queue, queued = space.tree, space.starts, space.sums.queue, signed(0)
    apply_escapes(graph, escapes, span_of(tree, starts[1], starts[depth + 1]), space.pairs)
    for level in range(depth, 0, -1):
        nodes, weights = span_of(tree, starts[level], starts[level + 1])
        for i in range(len(nodes)):
            store(queue, queued + i, nodes[i], weights[i] * divisor(graph, nodes[i]))
        values = _means(graph, queued + len(nodes), space)
        bar, least = (grain.bar, grain.push) if level > 1 else (grain.first_bar, grain.last_push)
        heavy = span_of(values, 0, _keep_above(values, bar, values, signed(0)))
        taper = settings.tapers[min(level, 3) - 1]
        own, free = draw(stream, level), span_of(queue, 0, room)
        if taper:  # each case compiles to a loop of its own
            queued = _push(graph, heavy, least, taper, own, free)
        else:
            queued = _push(graph, heavy, least, 0.0, own, free)
        if (room := room - queued) == 0:
            return ABANDONED, most
    nodes, scores = _means(graph, queued, space)
    for i in range(len(nodes)):
        out.nodes[i], out.values[i] = nodes[i], scores[i]
    return len(nodes), most - room
