"""Step 2 of the merged probe: D(w), the chance that two √c-walks from w never meet again.

With in-degree d, the first step is exact and the second is forced, so

    D(w) = 1 - c/d - c² (1 - 1/d) · Pr[a pair from two distinct in-neighbours meets | it steps].

Pairs advance in batches, so that their cache misses overlap. An estimate from 2^j pairs depends on
(stream, w, j) alone, so remembering it across queries changes no result.
"""

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import inline, signed, subroutine
from probesim_ray.jit.intrinsics import view
from probesim_ray.kernels.merged.settings import MergedSettings, Trial
from probesim_ray.kernels.merged.space import PAIR_BATCH, MergedSpace, Pairs
from probesim_ray.kernels.merged.sweep import next_tree
from probesim_ray.kernels.primitives.adjacency import (
    degree_floor,
    in_neighbors,
    is_irregular,
    out_neighbors,
    prefetch_lists,
)
from probesim_ray.kernels.primitives.randomness import draw, high_half, pick
from probesim_ray.kernels.primitives.score_map import drain, flush, peek, put

_FEWEST_PAIRS = 4


@subroutine
def _step(graph: Csr, decay: float, pairs: Pairs, count: int, escapes: np.ndarray) -> int:
    """Move every pair one step, and keep those that are apart and survive."""
    survival, kept = np.uint64(decay * 2.0**32), np.uint64(0)
    for i in range(count):
        lefts, rights = in_neighbors(graph, pairs.left[i]), in_neighbors(graph, pairs.right[i])
        # A dead end is folded into the arithmetic, as a branch on it would be mispredicted.
        alive = (len(lefts) > 0) & (len(rights) > 0)
        if not alive:
            lefts = rights = graph.out_neighbors
        bits, owner, share = draw(pairs.stream[i], 0), pairs.owner[i], pairs.share[i]
        left = lefts[pick(bits, len(lefts) * alive)]
        right = rights[pick(high_half(bits), len(rights) * alive)]
        if alive & (left == right):
            escapes[owner] -= share
        pairs.left[kept], pairs.right[kept] = left, right
        pairs.owner[kept], pairs.stream[kept], pairs.share[kept] = owner, bits, share
        kept += np.uint64(alive & (left != right) & (high_half(draw(bits, 1)) < survival))
    return signed(kept)


@inline
def _influence(graph: Csr, node: int) -> float:
    """A bound on the chance that a walk from anywhere is at `node` at a given step."""
    targets = out_neighbors(graph, node)
    return 1.0 / degree_floor(graph, targets[0], is_irregular(graph, node))


@subroutine
def _estimate(
    graph: Csr, settings: MergedSettings, trial: Trial, count: int, space: MergedSpace
) -> None:
    """Replace each frontier node's total tree weight with its estimate of D."""
    nodes, values = view(space.frontier.nodes, 0, count), space.frontier.values
    pairs, memo, slots = space.pairs, space.memo, len(space.memo.tags)
    decay, pair_weight = settings.decay, settings.pair_weight * trial.scale
    waiting = 0
    for owner in range(count):
        prefetch_lists(graph.out_offsets, graph.out_neighbors, nodes, owner)
        prefetch_lists(graph.in_offsets, graph.in_neighbors, nodes, owner)
        node = nodes[owner]
        wanted, pair_count = values[owner] * _influence(graph, node) / pair_weight, _FEWEST_PAIRS
        while pair_count < wanted:
            pair_count *= 2
        node_stream = draw(draw(trial.shared_stream, node), pair_count)
        tag = (node_stream ^ trial.job) | np.uint64(1)
        slot = pick(high_half(tag), slots)
        if memo.tags[slot] == tag:
            values[owner], memo.pending[owner] = memo.values[slot], 0
            continue
        starts = in_neighbors(graph, node)
        degree = len(starts)
        values[owner], memo.pending[owner] = 1.0 - decay / degree, tag
        share, stride = decay * decay * (1.0 - 1.0 / degree) / pair_count, degree / pair_count
        for i in range(pair_count):
            while waiting == PAIR_BATCH:
                waiting = _step(graph, decay, pairs, waiting, values)
            bits = draw(node_stream, i)
            left = min(int((i + signed(high_half(bits)) * 2.0**-32) * stride), degree - 1)
            right = signed(pick(bits, degree - 1))
            place = np.uint64(waiting)
            pairs.left[place] = starts[np.uint64(left)]
            pairs.right[place] = starts[np.uint64(right + (right >= left))]
            pairs.owner[place], pairs.stream[place], pairs.share[place] = owner, bits, share
            waiting += 1
    while waiting:
        waiting = _step(graph, decay, pairs, waiting, values)
    for owner in range(count):
        tag = memo.pending[owner]
        if tag:
            slot = pick(high_half(tag), slots)
            memo.tags[slot], memo.values[slot] = tag, values[owner]


@subroutine
def apply_escape(
    graph: Csr, settings: MergedSettings, trial: Trial, depth: int, space: MergedSpace
) -> None:
    """Multiply each tree weight by D of its node, and by the in-degree that the push divides by.

    Weights up to `unsampled_weight` get the first step of D only.
    """
    tree, sums, spare = next_tree(space.parking), space.sums, space.frontier
    decay, unsampled_weight = settings.decay, settings.unsampled_weight * trial.scale
    size = tree.starts[depth + 1] - 1
    nodes, weights = view(tree.entries.nodes, 1, size), view(tree.entries.values, 1, size)
    queued = 0
    for i in range(size):
        if weights[i] > unsampled_weight and len(in_neighbors(graph, nodes[i])) > 1:
            queued = put(sums, queued, nodes[i], weights[i])
    flush(sums, queued)
    count = drain(sums, spare, signed(0))
    _estimate(graph, settings, trial, count, space)
    queued = 0
    for i in range(count):
        queued = put(sums, queued, spare.nodes[i], spare.values[i])
    flush(sums, queued)
    for i in range(size):
        degree = len(in_neighbors(graph, nodes[i]))
        if weights[i] > unsampled_weight and degree > 1:
            weights[i] *= peek(sums, nodes[i]) * degree
        else:
            weights[i] *= degree - decay if degree else 1.0
    drain(sums, spare, signed(0))
