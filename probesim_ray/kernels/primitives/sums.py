"""Amounts for nodes: queued as they come, and then added up in one go.

That keeps the adding away from the unpredictable branches of the loops that make the amounts. Sums
come out in the order that their nodes were first met, so no result depends on the table's size.
"""

from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import inline, signed, subroutine
from probesim_ray.jit.intrinsics import prefetch, view
from probesim_ray.kernels.primitives.adjacency import divisor, prefetch_divisor

_BATCH = 1 << 20  # amounts, after which those for the same node are merged to save memory
SLACK = 256  # more amounts that may be queued before room is made
_SLOTS_AN_AMOUNT = 4  # so that few collide
_LOOKAHEAD = 16
_HIGH, _LOW = np.uint64(32), np.uint64(0xFFFFFFFF)
_QUEUED, _KEPT = range(2)


class Entries(NamedTuple):
    nodes: np.ndarray
    values: np.ndarray


class Sums(NamedTuple):
    """A slot holds a serial number above a node, and is empty if that is before the first sum's.

    So the table is emptied by counting on, without touching it.
    """

    queue: Entries
    state: np.ndarray
    table: np.ndarray
    serial: np.ndarray  # one number: that of the next first sum


def new_entries(capacity: int, kind: type = float) -> Entries:
    return Entries(*(np.zeros(capacity + _LOOKAHEAD, each) for each in (np.uint32, kind)))


def new_sums(node_count: int) -> Sums:
    queue, slots = new_entries(3 * node_count + _BATCH + SLACK), 1 << (node_count - 1).bit_length()
    return Sums(queue, np.zeros(2, np.int64), np.zeros(slots, np.uint64), np.ones(1, np.int64))


def beside(sums: Sums, kind: type) -> Sums:
    """With a queue of their own. The table is only in use while one queue is added up."""
    queue = new_entries(len(sums.queue.nodes), kind)
    return sums._replace(queue=queue, state=np.zeros_like(sums.state))


def take_queue(sums: Sums) -> Entries:
    """What was put, as it is."""
    queued, sums.state[_QUEUED] = sums.state[_QUEUED], 0
    return Entries(*(array[:queued].copy() for array in sums.queue))


@inline
def span_of(entries: Entries, start: int, stop: int) -> Entries:
    nodes, values = entries
    return Entries(view(nodes, start, stop - start), view(values, start, stop - start))


@inline
def store(entries: Entries, place: int, node: int, value: float) -> None:
    entries.nodes[np.uint64(place)], entries.values[np.uint64(place)] = node, value


@subroutine
def add_up(sums: Sums, queued: int, out: Entries, start: int) -> int:
    """Put each node's sum in `out`, which may be the queue, from `start` on. Returns their end."""
    ((nodes, amounts), state, table, serial), size = sums, 64
    while size < min(_SLOTS_AN_AMOUNT * queued, queued + _SLOTS_AN_AMOUNT * _BATCH):
        size *= 2
    if serial[0] >= 1 << 31:  # before the serial numbers run out
        for slot in range(len(table)):
            if table[slot]:  # writing would bring unused pages into being
                table[slot] = 0
        serial[0] = 1
    mask, first = np.uint64(min(size, len(table)) - 1), np.uint64(serial[0]) << _HIGH
    (found, totals), count = span_of(out, start, start), np.uint64(0)
    for i in range(queued):
        prefetch(table, signed(nodes[i + _LOOKAHEAD] & mask))
        key, amount, slot = np.uint64(nodes[i]), amounts[i], nodes[i] & mask
        # Zero when the slot is empty or ours, in one well-predicted test.
        while min(np.uint64(table[slot] >= first), (table[slot] & _LOW) ^ key):
            slot = (slot + (key >> np.uint64(5) | np.uint64(1))) & mask
        place = min((table[slot] - first) >> _HIGH, count)  # an empty slot wraps around
        table[slot], totals[count] = first + (place << _HIGH | key), 0.0
        found[place], totals[place] = key, totals[place] + amount
        count += np.uint64(place == count)
    state[_QUEUED], state[_KEPT], serial[0] = 0, 0, serial[0] + signed(count)
    return start + signed(count)


@inline
def make_room(sums: Sums, queued: int) -> int:
    """For one more amount a node. Returns the queue's length, which a fast caller keeps itself."""
    if queued > 2 * sums.state[_KEPT] + _BATCH:
        sums.state[_KEPT] = queued = add_up(sums, queued, sums.queue, signed(0))
    return queued


@inline
def put(sums: Sums, node: int, amount: float) -> None:
    queued = make_room(sums, sums.state[_QUEUED])
    store(sums.queue, queued, node, amount)
    sums.state[_QUEUED] = queued + 1


@subroutine
def put_all(sums: Sums, entries: Entries, factor: complex) -> None:
    queued = make_room(sums, sums.state[_QUEUED])
    for i in range(len(entries.nodes)):
        store(sums.queue, queued + i, entries.nodes[i], entries.values[i] * factor)
    sums.state[_QUEUED] = queued + len(entries.nodes)


@inline
def drain(sums: Sums, out: Entries) -> Entries:
    """Add up what was put."""
    return span_of(out, 0, add_up(sums, sums.state[_QUEUED], out, signed(0)))


@subroutine
def divide(graph: Csr, sums: Entries) -> None:
    """From sums over in-neighbours to their means."""
    for i in range(len(sums.nodes)):
        prefetch_divisor(graph, sums.nodes, i)
        sums.values[i] /= divisor(graph, sums.nodes[i])


@inline
def keep_above(entries: Entries, bar: float, out: Entries, start: int) -> tuple[int, float]:
    """Move them to `out` from `start` on. Returns their end, and the largest of the others."""
    end, largest = start, 0
    for i in range(len(entries.nodes)):
        value = entries.values[i]
        store(out, end, entries.nodes[i], value)
        end += value > bar
        largest = max(largest, np.float64(value).view(np.int64) * (value <= bar))
    return end, np.int64(largest).view(np.float64)
