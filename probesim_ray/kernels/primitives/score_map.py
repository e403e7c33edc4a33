"""A sparse map from nodes to sums of amounts, and of their noise.

The sums are a list in the order that nodes were first touched, so results do not depend on the
size of the hash table that finds them. That size follows the number of nodes touched, which keeps
the table in the cache. Amounts wait in a short queue and are added in bulk, away from the
unpredictable branches of the loops that produce them.
"""

from typing import NamedTuple

import numpy as np

from probesim_ray.jit.compiler import inline, signed, subroutine
from probesim_ray.jit.intrinsics import prefetch, view
from probesim_ray.kernels.primitives.noise import NO_NOISE, Noise, added, scaled

QUEUE = 1024
_SMALLEST_TABLE = 1 << 16  # slots, which stay in a core's own cache
_LOOKAHEAD = 24
_HIGH, _LOW = np.uint64(32), np.uint64(0xFFFFFFFF)
_COUNT, _SIZE, _FIRST = range(3)


class Scores(NamedTuple):
    """Room for a list of nodes, with a value and its noise for each."""

    nodes: np.ndarray
    values: np.ndarray
    noises: np.ndarray


class ScoreMap(NamedTuple):
    """A slot holds a serial number above a node, and is empty if that is before the first entry's.

    So the table is emptied by counting on, without touching it.
    """

    table: np.ndarray
    entries: Scores  # zero beyond those in use
    state: np.ndarray
    queue: Scores


def new_scores(capacity: int) -> Scores:
    return Scores(*(np.zeros(capacity + 1, kind) for kind in (np.uint32, np.float64, Noise)))


def new_score_map(node_count: int) -> ScoreMap:
    slots = 1 << (node_count - 1).bit_length()
    state = np.array([0, min(slots, _SMALLEST_TABLE), 1])
    return ScoreMap(
        np.zeros(slots, np.uint64), new_scores(node_count), state, new_scores(QUEUE + _LOOKAHEAD)
    )


@inline
def part_of(scores: Scores, start: int, count: int) -> Scores:
    nodes, values, noises = scores
    return Scores(view(nodes, start, count), view(values, start, count), view(noises, start, count))


@inline
def set_entry(scores: Scores, place: int, node: int, value: float, noise: Noise) -> None:
    at = np.uint64(place)
    scores.nodes[at], scores.values[at], scores.noises[at] = node, value, noise


@inline
def contents(scores: ScoreMap) -> Scores:
    """Of the flushed map."""
    return part_of(scores.entries, 0, scores.state[_COUNT])


@inline
def _slot(table: np.ndarray, first: np.uint64, node: int) -> np.uint64:
    key = trial = np.uint64(node)
    while True:
        slot = trial & np.uint64(len(table) - 1)
        # Zero when the slot is empty or ours, in one well-predicted test.
        if min(np.uint64(table[slot] >= first), (table[slot] & _LOW) ^ key) == 0:
            return slot
        trial += (key >> np.uint64(9)) * np.uint64(2) + np.uint64(7919)


@inline
def _size_for(scores: ScoreMap, count: int) -> int:
    """The largest table has a slot for each node."""
    size = min(len(scores.table), _SMALLEST_TABLE)
    while size < 3 * count and size < len(scores.table):
        size *= 2
    return size


@subroutine
def _empty_table(scores: ScoreMap) -> None:
    scores.state[_FIRST] += scores.state[_COUNT]
    if scores.state[_FIRST] >= 1 << 31:  # before the serial numbers run out
        for slot in range(len(scores.table)):
            if scores.table[slot]:  # writing would bring unused pages into being
                scores.table[slot] = 0
        scores.state[_FIRST] = 1


@subroutine
def _resize(scores: ScoreMap, size: int) -> None:
    _empty_table(scores)
    table, first = view(scores.table, 0, size), np.uint64(scores.state[_FIRST]) << _HIGH
    nodes = contents(scores).nodes
    for place, node in enumerate(nodes):
        prefetch(table, signed(nodes[min(place + _LOOKAHEAD, len(nodes) - 1)]) & (size - 1))
        table[_slot(table, first, node)] = first + (np.uint64(place) << _HIGH | np.uint64(node))
    scores.state[_SIZE] = size


@inline
def _add_queue(scores: ScoreMap, queued: int, is_direct: bool) -> None:
    (nodes, values, noises), queue = scores.entries, scores.queue
    table, count = view(scores.table, 0, scores.state[_SIZE]), np.uint64(scores.state[_COUNT])
    first = np.uint64(scores.state[_FIRST]) << _HIGH
    for i in range(queued):
        node = queue.nodes[i]
        if not is_direct or len(table) > _SMALLEST_TABLE:
            prefetch(table, signed(queue.nodes[i + _LOOKAHEAD]) & (len(table) - 1))
        slot = np.uint64(node) if is_direct else _slot(table, first, node)
        place = min((table[slot] - first) >> _HIGH, count)  # an empty slot wraps around
        table[slot] = first + (place << _HIGH | np.uint64(node))
        count += np.uint64(place == count)
        nodes[place] = node
        values[place] += queue.values[i]
        noises[place] = added(noises[place], queue.noises[i])
    scores.state[_COUNT] = count


@subroutine
def flush(scores: ScoreMap, queued: int) -> None:
    """Add the queued amounts to the sums."""
    if _size_for(scores, scores.state[_COUNT] + queued) > scores.state[_SIZE]:
        _resize(scores, _size_for(scores, 2 * (scores.state[_COUNT] + queued)))
    if scores.state[_SIZE] == len(scores.table):  # each case compiles to a loop of its own
        _add_queue(scores, queued, np.bool_(True))
    else:
        _add_queue(scores, queued, np.bool_(False))


@inline
def make_room(scores: ScoreMap, queued: int, count: int) -> int:
    """In the queue, for under QUEUE more amounts. Returns its length."""
    if queued + count < QUEUE:
        return queued
    flush(scores, queued)
    return 0


@inline
def put_if(
    scores: ScoreMap, queued: int, node: int, amount: float, noise: Noise, is_wanted: bool
) -> int:
    """Queue an amount, without a branch. Returns the queue's length, which the caller keeps."""
    set_entry(scores.queue, queued, node, amount, noise)
    if queued + is_wanted < QUEUE:
        return queued + is_wanted
    flush(scores, signed(QUEUE))
    return 0


@inline
def put(scores: ScoreMap, queued: int, node: int, amount: float, noise: Noise = NO_NOISE) -> int:
    return put_if(scores, queued, node, amount, noise, np.bool_(True))


@inline
def place_of(scores: ScoreMap, node: int) -> np.uint64:
    """Among the entries of the flushed map. For a node that it lacks, a place that holds zeros."""
    table = view(scores.table, 0, scores.state[_SIZE])
    first = np.uint64(scores.state[_FIRST]) << _HIGH
    place = (table[_slot(table, first, node)] - first) >> _HIGH
    return min(place, np.uint64(scores.state[_COUNT]))


@subroutine
def clear(scores: ScoreMap) -> None:
    _, values, noises = contents(scores)
    for i in range(len(values)):
        values[i], noises[i] = 0.0, NO_NOISE
    _empty_table(scores)
    scores.state[_COUNT], scores.state[_SIZE] = 0, _size_for(scores, len(values) + QUEUE)


@subroutine
def drain(scores: ScoreMap, out: Scores, start: int) -> int:
    """Empty the flushed map into `out` from `start` on. Returns the number of nodes."""
    nodes, values, noises = contents(scores)
    for i in range(len(nodes)):
        set_entry(out, start + i, nodes[i], values[i], noises[i])
    clear(scores)
    return len(nodes)


@subroutine
def add_all(scores: ScoreMap, more: Scores, factor: float) -> None:
    """Add a list, and flush."""
    queued = 0
    for i in range(len(more.nodes)):
        noise = scaled(more.noises[i], factor)
        queued = put(scores, queued, more.nodes[i], more.values[i] * factor, noise)
    flush(scores, queued)
