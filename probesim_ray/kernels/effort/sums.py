"""Amounts for nodes: queued as they come, and then added up in one go."""

from typing import NamedTuple

import numpy as np

from probesim_ray.jit.compiler import inline, signed, subroutine
from probesim_ray.jit.intrinsics import prefetch, view

_CELL = np.dtype([("key", np.uint32), ("sum", np.float32)])  # the key is the node + 1, or 0
_CELLS_AN_AMOUNT = 4  # so that few collide
_LOOKAHEAD = 16


class Entries(NamedTuple):
    nodes: np.ndarray
    values: np.ndarray


class Sums(NamedTuple):
    queue: Entries
    table: np.ndarray  # empty between uses


def new_entries(capacity: int) -> Entries:
    return Entries(*(np.zeros(capacity + _LOOKAHEAD, kind) for kind in (np.uint32, np.float32)))


def new_sums(capacity: int, node_count: int) -> Sums:
    """Both are powers of two."""
    return Sums(new_entries(capacity), np.zeros(min(2 * capacity, node_count), _CELL))


@inline
def span_of(entries: Entries, start: int, stop: int) -> Entries:
    nodes, values = entries
    return Entries(view(nodes, start, stop - start), view(values, start, stop - start))


@inline
def store(entries: Entries, place: int, node: int, value: float) -> None:
    entries.nodes[np.uint64(place)], entries.values[np.uint64(place)] = node, value


@subroutine
def add_up(sums: Sums, queued: int, out: Entries, start: int) -> int:
    """Put each node's sum in `out` from `start` on, in the order first met. Returns their end."""
    (nodes, amounts), table, size = sums.queue, sums.table, 64
    while size < _CELLS_AN_AMOUNT * queued:
        size *= 2
    mask, end = np.uint64(min(size, len(table)) - 1), np.uint64(start)
    for i in range(queued):
        prefetch(table, signed(nodes[i + _LOOKAHEAD] & mask))
        key, slot = np.uint64(nodes[i]) + np.uint64(1), nodes[i] & mask
        # Zero when the cell is empty or ours, in one well-predicted test.
        while min(np.uint64(table[slot]["key"]), table[slot]["key"] ^ key):
            slot = (slot + (key >> np.uint64(5) | np.uint64(1))) & mask
        cell, out.nodes[end] = table[slot], slot
        end += np.uint64(cell["key"] == 0)
        cell["key"], cell["sum"] = key, cell["sum"] + amounts[i]
    for place in range(np.uint64(start), end):
        cell = table[out.nodes[place]]
        store(out, place, cell["key"] - 1, cell["sum"])
        cell["key"], cell["sum"] = 0, 0.0
    return signed(end)
