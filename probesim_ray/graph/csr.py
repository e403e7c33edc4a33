"""The adjacency arrays that kernels read, and vectorised access to them.

Nodes are numbered by rising in-degree and every list is sorted, so an out-list is ordered by its
targets' in-degree. The push relies on that order through each node's *degree floor*: a number that
never falls along an out-list, and is at most FLOOR_SLACK times the node's in-degree.

An updated graph shares its base arrays and overrides the changed lists with a patch.
"""

from typing import NamedTuple, TypeVar

import numpy as np

from probesim_ray.errors import InputError

MAX_NODES = 2**32 - 2
FLOOR_SLACK = 1.25
FLOOR_BLOCKS = 8192  # few enough to stay in the processor's cache

# The columns of `Csr.patch_rows`. A start of UNPATCHED leaves that direction to the base arrays.
# IRREGULAR marks an out-list with a target whose floor `block_floors` does not give.
NODE, FLOOR, IRREGULAR, IN_START, IN_END, OUT_START, OUT_END = range(7)
PATCH_COLUMNS = 7
UNPATCHED = -1

Arrays = TypeVar("Arrays", bound=tuple)


class Csr(NamedTuple):
    node_count: int
    edge_count: int
    in_offsets: np.ndarray  # int64
    in_neighbors: np.ndarray  # uint32
    out_offsets: np.ndarray
    out_neighbors: np.ndarray
    block_shift: int
    block_floors: np.ndarray  # float32: the degree floor of base nodes, by node >> block_shift
    patch_bits: np.ndarray  # uint64: a bit for each patched node; empty without a patch
    patch_counts: np.ndarray  # uint32: patched nodes before each word of patch_bits
    patch_rows: np.ndarray  # int64: a row for each patched node, in node order
    patch_neighbors: np.ndarray  # uint32

    @property
    def base_nodes(self) -> int:
        return len(self.in_offsets) - 1


def read_only(fields: Arrays) -> Arrays:
    """Numba compiles writable and read-only arrays apart, so kernels only ever get one kind."""

    def freeze(array: np.ndarray) -> np.ndarray:
        view = np.asarray(array).view()
        view.flags.writeable = False
        return view

    return type(fields)(*(freeze(f) if isinstance(f, np.ndarray) else f for f in fields))


def base_csr(
    in_offsets: np.ndarray,
    in_neighbors: np.ndarray,
    out_offsets: np.ndarray,
    out_neighbors: np.ndarray,
) -> Csr:
    node_count = len(in_offsets) - 1
    shift = (max(node_count - 1, 0) // FLOOR_BLOCKS).bit_length()
    firsts = np.arange(0, node_count, 1 << shift)
    floors = np.maximum(in_offsets[firsts + 1] - in_offsets[firsts], 1).astype(np.float32)
    return read_only(
        Csr(
            node_count,
            len(in_neighbors),
            in_offsets,
            in_neighbors,
            out_offsets,
            out_neighbors,
            shift,
            floors,
            patch_bits=np.empty(0, np.uint64),
            patch_counts=np.empty(0, np.uint32),
            patch_rows=np.empty((0, PATCH_COLUMNS), np.int64),
            patch_neighbors=np.empty(0, np.uint32),
        )
    )


def find_sorted(values: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each wanted value belongs among the sorted `values`, and whether it is there."""
    places = np.searchsorted(values, wanted)
    found = places < len(values)
    found[found] = values[places[found]] == wanted[found]
    return places, found


def patch_rows_of(csr: Csr, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which of the nodes are patched, and the rows of those."""
    if not len(csr.patch_bits):
        return np.zeros(len(nodes), bool), csr.patch_rows
    words, bits = csr.patch_bits[nodes >> 6], np.uint64(1) << (nodes & 63).astype(np.uint64)
    patched = (words & bits) != 0
    rows = csr.patch_counts[nodes >> 6] + np.bitwise_count(words & (bits - np.uint64(1)))
    return patched, csr.patch_rows[rows[patched]]


def span_positions(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The positions start, start + 1, ... of every span, end to end."""
    before = np.cumsum(lengths) - lengths
    return np.repeat(starts - before, lengths) + np.arange(lengths.sum())


def _spans(csr: Csr, nodes: np.ndarray, inward: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    nodes = nodes.astype(np.int64)
    offsets, column = (csr.in_offsets, IN_START) if inward else (csr.out_offsets, OUT_START)
    starts = offsets[np.minimum(nodes, csr.base_nodes)]
    ends = offsets[np.minimum(nodes + 1, csr.base_nodes)]
    if np.any((starts < 0) | (starts > ends) | (ends > len(csr.in_neighbors))):
        raise InputError("the graph's offsets are damaged; import it again")
    in_patch, rows = patch_rows_of(csr, nodes)
    overridden = rows[:, column] != UNPATCHED
    in_patch[in_patch] = overridden
    starts[in_patch], ends[in_patch] = rows[overridden, column], rows[overridden, column + 1]
    return starts, ends - starts, in_patch


def degrees(csr: Csr, nodes: np.ndarray, *, inward: bool) -> np.ndarray:
    return _spans(csr, nodes, inward)[1]


def edges_at(csr: Csr, nodes: np.ndarray, *, inward: bool) -> tuple[np.ndarray, np.ndarray]:
    """The lists of the nodes, end to end, as (owner, neighbour) arrays."""
    starts, lengths, in_patch = _spans(csr, nodes, inward)
    positions, patched = span_positions(starts, lengths), np.repeat(in_patch, lengths)
    neighbors = np.empty(len(positions), np.uint32)
    neighbors[~patched] = (csr.in_neighbors if inward else csr.out_neighbors)[positions[~patched]]
    neighbors[patched] = csr.patch_neighbors[positions[patched]]
    return np.repeat(nodes.astype(np.uint32), lengths), neighbors


def pack(high: np.ndarray, low: np.ndarray) -> np.ndarray:
    """Pairs of nodes as 64-bit keys that sort by `high`, then `low`."""
    keys = high.astype(np.uint64)
    keys <<= np.uint64(32)
    keys |= low.astype(np.uint32, copy=False)
    return keys


def unpack(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    halves = np.ascontiguousarray(keys, "<u8").view("<u4")
    return halves[1::2], halves[0::2]


def distinct_sorted(values: np.ndarray) -> np.ndarray:
    first = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=first[1:])
    return values[first]
