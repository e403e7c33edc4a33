"""D for a whole job: one estimate for each node, which every query reads.

An estimate depends on the seed, the node and the number of pairs alone. So a large job makes them
all beforehand and a small one as it meets them, and both get the same rows.
"""

from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import inline, kernel, signed, subroutine
from probesim_ray.jit.intrinsics import prefetch, view
from probesim_ray.kernels.effort.sums import Entries
from probesim_ray.kernels.merged.pairs import BATCH, Pairs, new_pairs, start_pair, walk_pairs
from probesim_ray.kernels.primitives.adjacency import out_neighbors, prefetch_in
from probesim_ray.kernels.primitives.randomness import draw
from probesim_ray.kernels.primitives.score_map import Scores, new_scores
from probesim_ray.kernels.primitives.steps import in_edges, repeat_chance

UNITS = 65535  # of a stored D, which is never 0: that marks one that is not known yet
_AT_ONCE = 1024  # nodes
_LOOKAHEAD = 16


class Escapes(NamedTuple):
    decay: float
    stream: np.uint64
    pairs: int  # of walks, for each node
    shared: np.ndarray  # read-only: for every node, or else empty
    own: np.ndarray  # filled in as queries need it, where nothing is shared


class PairSpace(NamedTuple):
    walks: Pairs
    nodes: np.ndarray
    meetings: Scores


def new_pair_space() -> PairSpace:
    return PairSpace(new_pairs(), np.empty(_AT_ONCE, np.uint32), new_scores(_AT_ONCE))


@subroutine
def _estimate(graph: Csr, escapes: Escapes, count: int, first: int, space: PairSpace) -> None:
    """For the first nodes of the space, into `own`, which begins with node `first`."""
    nodes, meetings, decay = view(space.nodes, 0, count), space.meetings, escapes.decay
    waiting = signed(0)
    for i in range(count):
        prefetch_in(graph, nodes, i)
        edges, stream = in_edges(graph, signed(nodes[i])), draw(escapes.stream, nodes[i])
        can_meet = len(edges.sources) > 1 and len(out_neighbors(graph, nodes[i])) > 0
        meetings.values[i] = 0.0
        for pair in range(escapes.pairs * can_meet):
            if waiting == BATCH:
                waiting = walk_pairs(graph, decay, space.walks, waiting, BATCH // 2, meetings)
            start_pair(space.walks, waiting, edges, i, draw(stream, pair))
            waiting += 1
    walk_pairs(graph, decay, space.walks, waiting, signed(0), meetings)
    for i in range(count):
        repeats = repeat_chance(in_edges(graph, signed(nodes[i])))
        later = decay**2 * (1.0 - repeats) * meetings.values[i] / escapes.pairs
        escapes.own[nodes[i] - first] = max(round(UNITS * (1.0 - decay * repeats - later)), 1)


@kernel
def estimate_escapes(graph: Csr, escapes: Escapes, first: int, space: PairSpace) -> None:
    """Fill `own`, which begins with node `first`."""
    for start in range(0, len(escapes.own), _AT_ONCE):
        count = min(len(escapes.own) - start, _AT_ONCE)
        for i in range(count):
            space.nodes[i] = first + start + i
        _estimate(graph, escapes, count, first, space)


@inline
def _multiply(known: np.ndarray, entries: Entries) -> None:
    nodes, weights = entries
    for i in range(len(nodes)):
        prefetch(known, nodes[min(i + _LOOKAHEAD, len(nodes) - 1)])
        weights[i] *= known[nodes[i]] * (1 / UNITS)


@subroutine
def apply_escapes(graph: Csr, escapes: Escapes, entries: Entries, space: PairSpace) -> None:
    """Multiply each weight by D of its node."""
    if len(escapes.shared):
        _multiply(escapes.shared, entries)
        return
    missing = signed(0)
    for i, node in enumerate(entries.nodes):
        space.nodes[missing] = node
        missing += escapes.own[node] == 0
        if missing == _AT_ONCE or i == len(entries.nodes) - 1:
            _estimate(graph, escapes, missing, signed(0), space)
            missing = signed(0)
    _multiply(escapes.own, entries)
