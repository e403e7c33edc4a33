"""Step 2 of the merged probe: D(w), the chance that two √c-walks from w never meet again.

Two walks take the same first edge with chance q, which is 1/d without weights. That step is exact
and the second is forced, so

    D(w) = 1 - c·q - c² (1 - q) · Pr[a pair from two distinct in-neighbours meets | it steps].

A node gets 2^j pairs, or for j < 0 one pair with that chance. The estimate depends on
(stream, w, j) alone, so remembering it across queries changes no result.
"""

from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import inline, signed, subroutine
from probesim_ray.jit.intrinsics import prefetch, view
from probesim_ray.kernels.merged.pairs import BATCH, Pairs, new_pairs, start_pair, walk_pairs
from probesim_ray.kernels.merged.settings import Trial
from probesim_ray.kernels.primitives.adjacency import influence, prefetch_in, prefetch_out
from probesim_ray.kernels.primitives.noise import Noise, added, scaled, with_signs
from probesim_ray.kernels.primitives.randomness import draw, high_half, pick, unit
from probesim_ray.kernels.primitives.score_map import (
    ScoreMap,
    Scores,
    add_all,
    clear,
    contents,
    place_of,
)
from probesim_ray.kernels.primitives.steps import InEdges, in_edges, repeat_chance

_MOST_REMEMBERED = 1 << 21
_RECORD = np.dtype([("tag", np.uint64), ("value", np.float32), ("noise", Noise)])
_AHEAD = 16
_FRACTION_BITS = 52


class Pairing(NamedTuple):
    """How many pairs a node gets for its *effect*: the most that its weight can add to a score."""

    decay: float
    per_effect: float
    most: float  # for that reason
    promised: float  # per effect, which ε needs whatever the most
    least: float


class EscapeSpace(NamedTuple):
    pairs: Pairs
    remembered: np.ndarray
    tags: np.ndarray  # of the estimates that are wanted now
    missing: np.ndarray  # the places of those that are not remembered
    missing_nodes: np.ndarray
    counts: np.ndarray  # of their pairs


def new_escape_space(node_count: int) -> EscapeSpace:
    remembered = np.zeros(min(_MOST_REMEMBERED, 8 * node_count), _RECORD)
    lists = (
        np.empty(node_count + 1, kind) for kind in (np.uint64, np.uint32, np.uint32, np.float32)
    )
    return EscapeSpace(new_pairs(), remembered, *lists)


@inline
def met_share(decay: float, edges: InEdges, escape: float) -> float:
    """About how many of a node's pairs met, going by its D."""
    return (1.0 - decay * repeat_chance(edges) - escape) / decay**2


@inline
def _node_stream(trial: Trial, node: int, pairs: float) -> np.uint64:
    return draw(trial.shared_stream, np.float64(pairs).view(np.int64) | signed(node))


@inline
def _slot(space: EscapeSpace, tag: np.uint64) -> np.uint64:
    return pick(high_half(tag), len(space.remembered))


@inline
def _count_pairs(
    graph: Csr, pairing: Pairing, trial: Trial, weights: Scores, tags: np.ndarray
) -> float:
    """Replace each node's weight with its number of pairs, and return their total."""
    (nodes, values, _), total = weights, 0.0
    for i in range(len(nodes)):
        prefetch_out(graph, nodes, i)
        effect = values[i] * influence(graph, nodes[i])
        wanted = max(min(effect * pairing.per_effect, pairing.most), effect * pairing.promised)
        # A pair that may not be sent has four times the variance, and c² of one keeps D above 0.
        wanted = max(wanted, min(4 * wanted, 1.0), pairing.decay**2, pairing.least)
        bits = np.float64(wanted).view(np.int64) + (1 << _FRACTION_BITS) - 1
        values[i] = np.int64(bits >> _FRACTION_BITS << _FRACTION_BITS).view(np.float64)
        tags[i] = (_node_stream(trial, nodes[i], values[i]) ^ trial.job) | np.uint64(1)
        total += values[i]
    return total


@inline
def _recall(escapes: Scores, space: EscapeSpace) -> int:
    """Fill in the estimates that are remembered, and return how many are not."""
    (nodes, values, noises), tags, missing = escapes, space.tags, 0
    for i in range(len(nodes)):
        prefetch(space.remembered, _slot(space, tags[min(i + _AHEAD, len(nodes) - 1)]))
        record = space.remembered[_slot(space, tags[i])]
        is_known = record["tag"] == tags[i]
        values[i] = np.float64(record["value"]) if is_known else values[i]
        noises[i] = record["noise"]
        space.missing[missing], space.missing_nodes[missing] = i, nodes[i]
        missing += not is_known
    return missing


@inline
def _estimate(graph: Csr, decay: float, trial: Trial, escapes: Scores, space: EscapeSpace) -> None:
    """Replace each node's number of pairs with its D."""
    (_, values, noises), waiting = escapes, signed(0)
    nodes = view(space.missing_nodes, 0, _recall(escapes, space))
    for i in range(len(nodes)):
        prefetch_in(graph, nodes, i)
        owner, edges = space.missing[i], in_edges(graph, signed(nodes[i]))
        pairs, stream = values[owner], _node_stream(trial, nodes[i], values[owner])
        space.counts[i], values[owner] = pairs, 0.0
        # Pairs that never met may have been lucky, so the noise begins with part of a meeting.
        noises[owner] = with_signs(0.75 if pairs >= 1 else np.sqrt(pairs / 2), stream)
        for pair in range(int(pairs + unit(stream)) * (len(edges.sources) > 1)):
            if waiting == BATCH:
                waiting = walk_pairs(graph, decay, space.pairs, waiting, BATCH // 2, escapes)
            start_pair(space.pairs, waiting, edges, owner, draw(stream, pair))
            waiting += 1
    walk_pairs(graph, decay, space.pairs, waiting, signed(0), escapes)
    for i in range(len(nodes)):
        owner, edges = space.missing[i], in_edges(graph, signed(nodes[i]))
        share = decay**2 * (1.0 - repeat_chance(edges)) / space.counts[i] * (len(edges.sources) > 1)
        record = space.remembered[_slot(space, space.tags[owner])]
        record["value"] = max(1.0 - decay * repeat_chance(edges) - share * values[owner], 0.0)
        record["tag"], record["noise"] = space.tags[owner], scaled(noises[owner], share)
        values[owner], noises[owner] = record["value"], record["noise"]


@subroutine
def apply_escape(
    graph: Csr, pairing: Pairing, trial: Trial, entries: Scores, sums: ScoreMap, space: EscapeSpace
) -> float:
    """Multiply each weight by D of its node. Returns the pairs that it may have walked."""
    nodes, weights, noises = entries
    add_all(sums, entries, 1.0)
    escapes = contents(sums)
    pairs = _count_pairs(graph, pairing, trial, escapes, space.tags)
    _estimate(graph, pairing.decay, trial, escapes, space)
    for i in range(len(nodes)):
        place = place_of(sums, nodes[i])
        escape, escape_noise = escapes.values[place], escapes.noises[place]
        noises[i] = added(scaled(noises[i], escape), scaled(escape_noise, weights[i]))
        weights[i] *= escape
    clear(sums)
    return pairs
