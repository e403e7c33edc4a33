"""A sparse map from nodes to sums of positive amounts.

Amounts wait in a short queue and are added in bulk, away from the unpredictable branches of the
loops that produce them. A small graph indexes the sums directly. A large one hashes into a table
that follows the number of nodes touched, and so stays in the cache. Nodes come out in the order
they were first touched, so results do not depend on the table's size.
"""

from typing import NamedTuple

import numpy as np

from probesim_ray.kernels.compiler import inline, subroutine

QUEUE = 1024
DIRECT_NODES = 1 << 17
_SMALLEST_TABLE = 1 << 14
_SPARSENESS = 4
_COUNT, _SIZE = 0, 1


class ScoreMap(NamedTuple):
    keys: np.ndarray  # node + 1, or 0; empty when indexed directly
    sums: np.ndarray  # the table of each size s lies at [s, 2s), so growing needs no spare room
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
    slots = node_count if direct else 2 << (node_count - 1).bit_length()
    return ScoreMap(
        keys=np.zeros(0 if direct else slots, np.uint32),
        sums=np.zeros(slots, np.float64),
        touched=np.empty(node_count + 1, np.int64),
        state=np.array([0, _SMALLEST_TABLE], np.int64),
        queued_nodes=np.empty(QUEUE, np.uint32),
        queued_amounts=np.empty(QUEUE, np.float64),
    )


@inline
def _slot(keys: np.ndarray, size: int, node: int) -> np.uint64:
    key, place = np.uint32(node + 1), np.int64(node)
    while True:
        slot = np.uint64(size + (place & (size - 1)))
        # Zero when the slot is empty or ours, in one well-predicted test.
        if min(np.uint32(keys[slot]), np.uint32(keys[slot] ^ key)) == 0:
            return slot
        place += (np.int64(node) >> 8) * 2 + 7919


@subroutine
def _grow(scores: ScoreMap, size: int) -> None:
    for i in range(scores.state[_COUNT]):
        old = scores.touched[i]
        slot = _slot(scores.keys, size, np.uint32(scores.keys[old] - 1))
        scores.keys[slot], scores.sums[slot] = scores.keys[old], scores.sums[old]
        scores.keys[old], scores.sums[old] = 0, 0.0
        scores.touched[i] = slot
    scores.state[_SIZE] = size


@subroutine
def flush(scores: ScoreMap, queued: int) -> None:
    """Add the queued amounts to the sums."""
    keys, sums, touched = scores.keys, scores.sums, scores.touched
    count = np.uint64(scores.state[_COUNT])
    if len(keys) == 0:
        for i in range(queued):
            node = scores.queued_nodes[i]
            touched[count] = node
            count += np.uint64(sums[node] == 0.0)
            sums[node] += scores.queued_amounts[i]
    else:
        size, largest = scores.state[_SIZE], len(keys) // 2
        if (scores.state[_COUNT] + queued) * _SPARSENESS > size and size < largest:
            size = min(4 * size, largest)
            _grow(scores, size)
        for i in range(queued):
            node = scores.queued_nodes[i]
            slot = _slot(keys, size, node)
            touched[count] = slot
            count += np.uint64(keys[slot] == 0)
            keys[slot] = node + 1
            sums[slot] += scores.queued_amounts[i]
    scores.state[_COUNT] = count


@inline
def put(scores: ScoreMap, queued: int, node: int, amount: float) -> int:
    """Queue an amount above zero. Returns the new length of the queue, which the caller keeps."""
    scores.queued_nodes[np.uint64(queued)] = node
    scores.queued_amounts[np.uint64(queued)] = amount
    if queued + 1 < QUEUE:
        return queued + 1
    flush(scores, np.int64(QUEUE))
    return 0


@inline
def peek(scores: ScoreMap, node: int) -> float:
    """The flushed sum of a node."""
    if len(scores.keys) == 0:
        return scores.sums[np.uint64(node)]
    return scores.sums[_slot(scores.keys, scores.state[_SIZE], node)]


@subroutine
def drain(scores: ScoreMap, out: Scores, start: int) -> int:
    """Empty the flushed map into `out` from `start` on. Returns the number of nodes."""
    keys, sums, count = scores.keys, scores.sums, scores.state[_COUNT]
    for i in range(count):
        slot, place = np.uint64(scores.touched[i]), np.uint64(start + i)
        out.values[place], sums[slot] = sums[slot], 0.0
        if len(keys) == 0:
            out.nodes[place] = slot
        else:
            out.nodes[place], keys[slot] = keys[slot] - 1, 0
    scores.state[_COUNT] = 0
    if count * 8 * _SPARSENESS < scores.state[_SIZE]:
        scores.state[_SIZE] = max(scores.state[_SIZE] // 4, _SMALLEST_TABLE)
    return count
