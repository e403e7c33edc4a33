"""A sparse map from nodes to sums of positive amounts.

Amounts wait in a short queue and are added in bulk, away from the unpredictable branches of the
loops that produce them. A small graph indexes the sums directly. A large one hashes into a table
that follows the number of nodes touched, and so stays in the cache. Nodes come out in the order
they were first touched, so results do not depend on the table's size.
"""

from typing import NamedTuple

import numpy as np

from probesim_ray.jit.compiler import inline, signed, subroutine
from probesim_ray.jit.intrinsics import prefetch, view

QUEUE = 1024
DIRECT_NODES = 1 << 19
_SMALLEST_TABLE = 1 << 13
_CACHED_TABLE, _HUGE_TABLE = 1 << 16, 1 << 21
_LOOKAHEAD = 24
_ODD_POWERS = 0x2AAAAAAAAAAAAAAA
_ONE = np.uint64(1)
_COUNT, _SIZE = 0, 1


class ScoreMap(NamedTuple):
    """A hashed slot is a pair in `sums`: the sum, then node + 1 or 0, which `keys` views.

    Tables of successive sizes take turns in the two halves of `sums`, so growing needs no more
    pages than the last two tables.
    """

    keys: np.ndarray  # empty when indexed directly
    sums: np.ndarray
    touched: np.ndarray  # slots in use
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
        touched=np.empty(node_count + 1, np.uint32),
        state=np.array([0, _SMALLEST_TABLE], np.int64),
        queued_nodes=np.zeros(QUEUE + _LOOKAHEAD, np.uint32),
        queued_amounts=np.empty(QUEUE, np.float64),
    )


@inline
def _table(scores: ScoreMap, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The keys and sums of the table of this size, in which slot i is at 2i."""
    start = len(scores.sums) // 2 if size & _ODD_POWERS else 0
    return view(scores.keys, start, 2 * size), view(scores.sums, start, 2 * size)


@inline
def _place(keys: np.ndarray, node: int) -> np.uint64:
    key, trial = signed(node) + 1, 2 * signed(node)
    while True:
        place = np.uint64(trial & (len(keys) - 1))
        # Zero when the slot is empty or ours, in one well-predicted test.
        if min(keys[place], keys[place] ^ key) == 0:
            return place
        trial += (signed(node) >> 8) * 4 + 2 * 7919


@subroutine
def _double(scores: ScoreMap) -> None:
    (size, count), touched = (scores.state[_SIZE], scores.state[_COUNT]), scores.touched
    (old_keys, old_sums), (keys, sums) = _table(scores, size), _table(scores, 2 * size)
    for i in range(count):
        prefetch(old_keys, 2 * signed(touched[min(i + 2 * _LOOKAHEAD, count - 1)]))
        coming = old_keys[2 * signed(touched[min(i + _LOOKAHEAD, count - 1)])] - 1
        prefetch(keys, 2 * coming & (len(keys) - 1))
        old = np.uint64(touched[i]) << _ONE
        new = _place(keys, old_keys[old] - 1)
        keys[new], sums[new], touched[i] = old_keys[old], old_sums[old], new >> _ONE
        old_keys[old], old_sums[old] = 0, 0.0
    scores.state[_SIZE] = 2 * size


@inline
def _is_crowded(scores: ScoreMap, size: int, count: int, slack: float) -> bool:
    """Sparse tables are faster, but huge ones decide how much memory a worker needs."""
    room = 1.3 if size >= _HUGE_TABLE else slack * (4 if size < _CACHED_TABLE else 2)
    return size < count * room and size < len(scores.sums) // 4


@inline
def expect(scores: ScoreMap, count: int) -> None:
    """Size an empty map for about this many nodes."""
    size = _SMALLEST_TABLE
    while _is_crowded(scores, size, count, 2.0) and size < _HUGE_TABLE:
        size *= 2
    scores.state[_SIZE] = size


@subroutine
def flush(scores: ScoreMap, queued: int) -> None:
    """Add the queued amounts to the sums."""
    touched, nodes, count = scores.touched, scores.queued_nodes, np.uint64(scores.state[_COUNT])
    if len(scores.keys) == 0:
        for i in range(queued):
            touched[count] = nodes[i]
            count += np.uint64(scores.sums[nodes[i]] == 0.0)
            scores.sums[nodes[i]] += scores.queued_amounts[i]
    else:
        if _is_crowded(scores, scores.state[_SIZE], signed(count) + queued, 1.0):
            _double(scores)
        keys, sums = _table(scores, scores.state[_SIZE])
        for i in range(queued):
            prefetch(keys, 2 * signed(nodes[i + _LOOKAHEAD]) & (len(keys) - 1))
            place = _place(keys, nodes[i])
            touched[count] = place >> _ONE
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
    keys, sums = _table(scores, scores.state[_SIZE])
    return sums[_place(keys, node)]


@subroutine
def drain(scores: ScoreMap, out: Scores, start: int) -> int:
    """Empty the flushed map into `out` from `start` on. Returns the number of nodes."""
    touched, count = scores.touched, scores.state[_COUNT]
    nodes, values = view(out.nodes, start, count), view(out.values, start, count)
    if len(scores.keys) == 0:
        for i in range(count):
            nodes[i], values[i], scores.sums[touched[i]] = touched[i], scores.sums[touched[i]], 0.0
    else:
        keys, sums = _table(scores, scores.state[_SIZE])
        for i in range(count):
            prefetch(keys, 2 * signed(touched[np.uint64(min(i + _LOOKAHEAD, count - 1))]))
            place = np.uint64(touched[i]) << _ONE
            nodes[i], values[i], keys[place], sums[place] = keys[place] - 1, sums[place], 0, 0.0
        expect(scores, count)
    scores.state[_COUNT] = 0
    return count


@inline
def size_of(scores: ScoreMap) -> int:
    """The nodes in the flushed map."""
    return scores.state[_COUNT]


@subroutine
def clear(scores: ScoreMap) -> None:
    keys, sums = _table(scores, scores.state[_SIZE])
    for slot in view(scores.touched, 0, scores.state[_COUNT]):
        if len(scores.keys):
            keys[2 * signed(slot)], sums[2 * signed(slot)] = 0, 0.0
        else:
            scores.sums[slot] = 0.0
    scores.state[_COUNT] = 0


@subroutine
def add_all(scores: ScoreMap, more: Scores, count: int, factor: float) -> None:
    """Add the first `count` of a list, and flush."""
    queued = 0
    for i in range(count):
        queued = put(scores, queued, more.nodes[i], more.values[i] * factor)
    flush(scores, queued)
