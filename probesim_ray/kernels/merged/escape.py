"""Step 2 of the merged probe: D(w), the chance that two √c-walks from w never meet again.

Two walks take the same first edge with chance q, which is 1/d without weights. That step is exact
and the second is forced, so

    D(w) = 1 - c·q - c² (1 - q) · Pr[a pair from two distinct in-neighbours meets | it steps].

Pairs advance in batches, so that their cache misses overlap. An estimate from 2^j pairs depends on
(stream, w, j) alone, so remembering it across queries changes no result.
"""

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import signed, subroutine
from probesim_ray.jit.intrinsics import view
from probesim_ray.kernels.merged.settings import MergedSettings, Trial
from probesim_ray.kernels.merged.space import PAIR_BATCH, MergedSpace, Pairs
from probesim_ray.kernels.merged.sweep import next_tree
from probesim_ray.kernels.primitives.adjacency import (
    divisor,
    in_neighbors,
    influence,
    prefetch_in,
    prefetch_out,
)
from probesim_ray.kernels.primitives.randomness import draw, high_half, low_unit, pick
from probesim_ray.kernels.primitives.score_map import add_all, clear, drain, flush, peek, put
from probesim_ray.kernels.primitives.steps import in_edges, random_place, repeat_chance, two_apart

_FEWEST_PAIRS = 4


@subroutine
def _step(graph: Csr, decay: float, pairs: Pairs, count: int, escapes: np.ndarray) -> int:
    """Move every pair one step, and keep those that are apart and survive."""
    nowhere = graph.in_neighbors if len(graph.in_neighbors) else graph.patch_neighbors
    survival, kept = np.uint64(decay * 2.0**32), np.uint64(0)
    for i in range(count):
        lefts = in_edges(graph, signed(pairs.left[i]))
        rights = in_edges(graph, signed(pairs.right[i]))
        # A dead end is folded into the arithmetic, as a branch on it would be mispredicted.
        alive = (len(lefts.sources) > 0) & (len(rights.sources) > 0)
        bits, owner, share = draw(pairs.stream[i], 0), pairs.owner[i], pairs.share[i]
        left = (lefts.sources if alive else nowhere)[random_place(lefts, bits, alive)]
        right = (rights.sources if alive else nowhere)[random_place(rights, high_half(bits), alive)]
        if alive & (left == right):
            escapes[owner] -= share
        pairs.left[kept], pairs.right[kept] = left, right
        pairs.owner[kept], pairs.stream[kept], pairs.share[kept] = owner, bits, share
        kept += np.uint64(alive & (left != right) & (high_half(draw(bits, 1)) < survival))
    return signed(kept)


@subroutine
def _estimate(
    graph: Csr, settings: MergedSettings, trial: Trial, count: int, space: MergedSpace
) -> None:
    """Replace each frontier node's total tree weight with its estimate of D."""
    nodes, values = view(space.frontier.nodes, 0, count), space.frontier.values
    pairs, memo, slots = space.pairs, space.memo, len(space.memo.tags)
    decay, attempt = settings.decay, trial.attempt
    pair_weight = settings.pair_weight * attempt["scale"]
    waiting = 0
    for owner in range(count):
        prefetch_out(graph, nodes, owner)
        prefetch_in(graph, nodes, owner)
        node = nodes[owner]
        effect, pair_count = values[owner] * influence(graph, node), _FEWEST_PAIRS
        wanted = min(effect / pair_weight, attempt["most_pairs"])
        while pair_count < max(wanted, effect / max(pair_weight, settings.promised_pair_weight)):
            pair_count *= 2
        node_stream = draw(draw(trial.shared_stream, node), pair_count)
        tag = (node_stream ^ trial.job) | np.uint64(1)
        slot = pick(high_half(tag), slots)
        if memo.tags[slot] == tag:
            values[owner], memo.pending[owner] = memo.values[slot], 0
            continue
        edges = in_edges(graph, signed(node))
        values[owner], memo.pending[owner] = 1.0 - decay * repeat_chance(edges), tag
        stride = 1.0 / pair_count
        for i in range(pair_count):
            while waiting == PAIR_BATCH:
                waiting = _step(graph, decay, pairs, waiting, values)
            bits, place = draw(node_stream, i), np.uint64(waiting)
            left, right, apart = two_apart(
                edges, (i + low_unit(high_half(bits))) * stride, low_unit(bits)
            )
            pairs.left[place] = edges.sources[np.uint64(left)]
            pairs.right[place] = edges.sources[np.uint64(right)]
            pairs.owner[place], pairs.stream[place] = owner, bits
            pairs.share[place] = decay * decay * apart * stride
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
    """Multiply each tree weight by D of its node, and by what the push divides by.

    Weights up to `unsampled_weight` get the first step of D only.
    """
    tree, sums, spare = next_tree(space.parking), space.sums, space.frontier
    decay, unsampled_weight = settings.decay, settings.unsampled_weight * trial.attempt["scale"]
    first, size = tree.starts[1], tree.starts[depth + 1] - tree.starts[1]
    nodes, weights = view(tree.entries.nodes, first, size), view(tree.entries.values, first, size)
    queued = 0
    for i in range(size):
        prefetch_in(graph, nodes, i)
        if weights[i] > unsampled_weight and len(in_neighbors(graph, nodes[i])) > 1:
            queued = put(sums, queued, nodes[i], weights[i])
    flush(sums, queued)
    count = drain(sums, spare, signed(0))
    _estimate(graph, settings, trial, count, space)
    add_all(sums, spare, count, 1.0)
    for i in range(size):
        edges = in_edges(graph, signed(nodes[i]))
        is_sampled = weights[i] > unsampled_weight and len(edges.sources) > 1
        escape = peek(sums, nodes[i]) if is_sampled else 1.0 - decay * repeat_chance(edges)
        weights[i] *= escape * divisor(graph, signed(nodes[i]))
    clear(sums)
