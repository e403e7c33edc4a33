"""A sparse map from nodes to sums of positive amounts.

Amounts wait in a short queue and are added in bulk, away from the unpredictable branches of the
loops that produce them. A small graph indexes the sums directly. A large one hashes into a table
that follows the number of nodes touched, and so stays in the cache. Nodes come out in the order
they were first touched, so results do not depend on the table's size.
"""

from typing import NamedTuple

import numpy as np

from probesim_ray.kernels.compiler import inline, signed, subroutine
from probesim_ray.kernels.intrinsics import prefetch

QUEUE = 1024
DIRECT_NODES = 1 << 19
_SMALLEST_TABLE = 1 << 13
_CACHED_TABLE = 1 << 16
_LOOKAHEAD = 24
_COUNT, _SIZE = 0, 1


class ScoreMap(NamedTuple):
    """A hashed slot is a pair in `sums`: the sum, then node + 1 or 0, which `keys` views.

    The table of each size s lies at slots [s, 2s), so growing needs no spare room.
    """

    keys: np.ndarray  # empty when indexed directly
    sums: np.ndarray
    touched: np.ndarray  # places in use
    state: np.ndarray
    queued_nodes: np.ndarray
    queued_amounts: np.ndarray


class Scores(NamedTuple):
    """Room for a list of (node, value)."""

    nodes: np.ndarray
    values: np.ndarray


def new_scores(capacity: int) -> Scores:
    return Scores(np.empty(capacity + 1, np.uint32), np.empty(capacity + 1, np.float64))


def new_score_map(node_count: int) -> ScoreMap:
    direct = node_count <= DIRECT_NODES
    sums = np.zeros(node_count if direct else 4 << (node_count - 1).bit_length(), np.float64)
    return ScoreMap(
        keys=np.zeros(0, np.int64) if direct else sums[1:].view(np.int64),
        sums=sums,
        touched=np.empty(node_count + 1, np.uint64),
        state=np.array([0, _SMALLEST_TABLE], np.int64),
        queued_nodes=np.zeros(QUEUE + _LOOKAHEAD, np.uint32),
        queued_amounts=np.empty(QUEUE, np.float64),
    )


@inline
def _home(size: int, node: int) -> int:
    return 2 * (size + (node & (size - 1)))


@inline
def _place(keys: np.ndarray, size: int, node: int) -> np.uint64:
    key, trial = signed(node) + 1, signed(node)
    while True:
        place = np.uint64(_home(size, trial))
        # Zero when the slot is empty or ours, in one well-predicted test.
        if min(keys[place], keys[place] ^ key) == 0:
            return place
        trial += (signed(node) >> 8) * 2 + 7919


@subroutine
def _resize(scores: ScoreMap, size: int) -> None:
    keys, sums, touched, count = scores.keys, scores.sums, scores.touched, scores.state[_COUNT]
    for i in range(count):
        prefetch(keys, touched[min(i + 2 * _LOOKAHEAD, count - 1)])
        prefetch(keys, _home(size, keys[touched[min(i + _LOOKAHEAD, count - 1)]] - 1))
        old = touched[i]
        touched[i] = new = _place(keys, size, keys[old] - 1)
        keys[new], sums[new], keys[old], sums[old] = keys[old], sums[old], 0, 0.0
    scores.state[_SIZE] = size


@inline
def _fitting_size(scores: ScoreMap, count: int) -> int:
    """Sparse while that is free, which is while the table fits in the cache."""
    size = _SMALLEST_TABLE
    while size < count * (8 if size < _CACHED_TABLE else 3):
        size *= 2
    return min(size, len(scores.sums) // 4)


@inline
def expect(scores: ScoreMap, count: int) -> None:
    """Size an empty map for about this many nodes."""
    scores.state[_SIZE] = _fitting_size(scores, count)


@subroutine
def flush(scores: ScoreMap, queued: int) -> None:
    """Add the queued amounts to the sums."""
    keys, sums, touched, nodes = scores.keys, scores.sums, scores.touched, scores.queued_nodes
    count = np.uint64(scores.state[_COUNT])
    if len(keys) == 0:
        for i in range(queued):
            touched[count] = nodes[i]
            count += np.uint64(sums[nodes[i]] == 0.0)
            sums[nodes[i]] += scores.queued_amounts[i]
    else:
        size, most = scores.state[_SIZE], scores.state[_COUNT] + queued
        if 2 * most > size and size < len(sums) // 4:
            size = _fitting_size(scores, 2 * most)
            _resize(scores, size)
        for i in range(queued):
            prefetch(keys, _home(size, nodes[i + _LOOKAHEAD]))
            touched[count] = place = _place(keys, size, nodes[i])
            count += np.uint64(keys[place] == 0)
            keys[place] = nodes[i] + 1
            sums[place] += scores.queued_amounts[i]
    scores.state[_COUNT] = count


@inline
def put(scores: ScoreMap, queued: int, node: int, amount: float) -> int:
    """Queue an amount above zero. Returns the new length of the queue, which the caller keeps."""
    scores.queued_nodes[np.uint64(queued)] = node
    scores.queued_amounts[np.uint64(queued)] = amount
    if queued + 1 < QUEUE:
        return queued + 1
    flush(scores, signed(QUEUE))
    return 0


@inline
def peek(scores: ScoreMap, node: int) -> float:
    """The flushed sum of a node."""
    if len(scores.keys) == 0:
        return scores.sums[np.uint64(node)]
    return scores.sums[_place(scores.keys, scores.state[_SIZE], node)]


@subroutine
def drain(scores: ScoreMap, out: Scores, start: int) -> int:
    """Empty the flushed map into `out` from `start` on. Returns the number of nodes."""
    keys, sums, count = scores.keys, scores.sums, scores.state[_COUNT]
    for i in range(count):
        place, row = scores.touched[i], np.uint64(start + i)
        out.values[row], sums[place] = sums[place], 0.0
        if len(keys) == 0:
            out.nodes[row] = place
        else:
            prefetch(keys, scores.touched[np.uint64(min(i + _LOOKAHEAD, count - 1))])
            out.nodes[row], keys[place] = keys[place] - 1, 0
    scores.state[_COUNT] = 0
    expect(scores, count)
    return count
