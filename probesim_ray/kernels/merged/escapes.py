"""Step 2 of the merged probe: D(w), the chance that two √c-walks from w never meet again.

Two walks take the same first edge with chance q, which is 1/d without weights. That step is exact
and the second is forced, so

    D(w) = 1 - c·q - c² (1 - q) · Pr[a pair from two distinct in-neighbours meets | it steps].

A node gets 2^j pairs, or for j < 0 one pair with that chance. The estimate depends on
(stream, w, j) alone, so remembering it, or finding it beforehand, changes no result.
"""

from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import inline, kernel, signed, subroutine
from probesim_ray.jit.intrinsics import prefetch
from probesim_ray.kernels.merged.pairs import BATCH, Pairs, new_pairs, start_pair, walk_pairs
from probesim_ray.kernels.merged.settings import Pairing, rounded_up
from probesim_ray.kernels.primitives.adjacency import (
    influence,
    out_neighbors,
    prefetch_in,
    prefetch_out,
)
from probesim_ray.kernels.primitives.randomness import draw, high_half, pick, unit
from probesim_ray.kernels.primitives.steps import in_edges, repeat_chance
from probesim_ray.kernels.primitives.sums import Entries, new_entries, span_of, store

_MOST_REMEMBERED = 1 << 21
_RECORD = np.dtype([("tag", np.uint64), ("value", np.float32)], align=True)
_AT_ONCE = 1024  # nodes


class EscapeSpace(NamedTuple):
    pairs: Pairs
    remembered: np.ndarray
    wanted: Entries  # with their numbers of pairs
    meetings: np.ndarray
    tags: np.ndarray
    places: np.ndarray  # of the wanted nodes, among those given


def new_escape_space(node_count: int) -> EscapeSpace:
    remembered = np.zeros(min(_MOST_REMEMBERED, 16 * node_count), _RECORD)
    lists = (np.empty(_AT_ONCE + 1, kind) for kind in (float, np.uint64, np.uint32))
    return EscapeSpace(new_pairs(), remembered, new_entries(_AT_ONCE), *lists)


@inline
def _stream_of(stream: np.uint64, node: int, pairs: float) -> np.uint64:
    return draw(stream, np.float64(pairs).view(np.int64) | signed(node))


@subroutine
def _estimate(graph: Csr, decay: float, stream: np.uint64, count: int, space: EscapeSpace) -> None:
    """Replace the number of pairs of each wanted node with its D."""
    (nodes, values), meetings, waiting = span_of(space.wanted, 0, count), space.meetings, signed(0)
    for i in range(count):
        prefetch_in(graph, nodes, i)
        edges, own = in_edges(graph, signed(nodes[i])), _stream_of(stream, nodes[i], values[i])
        meetings[i] = 0.0
        for pair in range(int(values[i] + unit(own)) * (len(edges.sources) > 1 and decay > 0)):
            if waiting == BATCH:
                waiting = walk_pairs(graph, decay, space.pairs, waiting, BATCH // 2, meetings)
            start_pair(space.pairs, waiting, edges, i, draw(own, pair))
            waiting += 1
    walk_pairs(graph, decay, space.pairs, waiting, signed(0), meetings)
    for i in range(count):
        repeats = repeat_chance(in_edges(graph, signed(nodes[i])))
        later = decay**2 * (1.0 - repeats) * meetings[i] / values[i]
        values[i] = np.float32(max(1.0 - decay * repeats - later, 0.0))


@inline
def _least_pairs(graph: Csr, pairing: Pairing, node: int) -> float:
    targets = len(out_neighbors(graph, node)) if pairing.per_target else 0
    return max(pairing.least, min(pairing.per_target * targets, pairing.most))


@kernel
def fill_escapes(
    graph: Csr, pairing: Pairing, first: int, out: np.ndarray, space: EscapeSpace
) -> None:
    """For the nodes from `first` on, with the least number of pairs."""
    for start in range(0, len(out), _AT_ONCE):
        count = min(len(out) - start, _AT_ONCE)
        for i in range(count):
            node = first + start + i
            store(space.wanted, i, node, rounded_up(_least_pairs(graph, pairing, node)))
        _estimate(graph, pairing.decay, pairing.stream, count, space)
        for i in range(count):
            out[start + i] = space.wanted.values[i]


@inline
def _pairs_for(graph: Csr, pairing: Pairing, node: int, weight: float) -> float:
    effect = weight * influence(graph, node)
    wanted = max(min(effect * pairing.per_effect, pairing.most), effect * pairing.promised)
    # A pair that may not be sent has four times the variance, and c² of one keeps D above 0.
    least = _least_pairs(graph, pairing, node)
    return rounded_up(max(wanted, min(4 * wanted, 1.0), pairing.decay**2, least))


@inline
def _slot(space: EscapeSpace, place: int) -> np.uint64:
    return pick(high_half(space.tags[place]), len(space.remembered))


@inline
def _apply(
    graph: Csr, pairing: Pairing, stream: np.uint64, entries: Entries, space: EscapeSpace
) -> float:
    (nodes, weights), (wanted, values), total, missing = entries, space.wanted, 0.0, signed(0)
    for i in range(len(nodes)):
        prefetch_out(graph, nodes, i)
        values[i] = _pairs_for(graph, pairing, nodes[i], weights[i])
        space.tags[i] = (_stream_of(stream, nodes[i], values[i]) ^ pairing.job) | np.uint64(1)
        prefetch(space.remembered, _slot(space, i))
        total += values[i]
    for i in range(len(nodes)):
        record = space.remembered[_slot(space, i)]
        is_known = record["tag"] == space.tags[i]
        weights[i] *= record["value"] if is_known else np.float32(1)
        wanted[missing], values[missing], space.places[missing] = nodes[i], values[i], i
        missing += not is_known
    _estimate(graph, pairing.decay, stream, missing, space)
    for i, place in enumerate(space.places[:missing]):
        record = space.remembered[_slot(space, place)]
        record["tag"], record["value"] = space.tags[place], values[i]
        weights[place] *= values[i]
    return total


@subroutine
def apply_escapes(
    graph: Csr, pairing: Pairing, level: int, entries: Entries, space: EscapeSpace
) -> float:
    """Multiply a level's weights by D. Returns the pairs that it may have walked.

    Where pairs follow from weights, each level has its own, so that their errors are independent.
    """
    (nodes, weights), pairs = entries, 0.0
    if not pairing.decay:
        return 0.0
    if len(pairing.table):
        for node in nodes:
            prefetch(pairing.table, node)
        for i in range(len(nodes)):
            weights[i] *= pairing.table[nodes[i]]
        return 0.0
    stream = draw(pairing.stream, level) if pairing.per_effect else pairing.stream
    for start in range(0, len(nodes), _AT_ONCE):
        some = span_of(entries, start, min(start + _AT_ONCE, len(nodes)))
        pairs += _apply(graph, pairing, stream, some, space)
    return pairs
