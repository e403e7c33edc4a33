"""The adjacency arrays that kernels read, and vectorised access to them.

Nodes are numbered by rising in-degree and every list is sorted, so an out-list is ordered by its
targets' in-degree. The push relies on that order through each node's *degree floor*: a number that
never falls along an out-list, and is at most FLOOR_SLACK times the node's in-degree.

An updated graph shares its base arrays and overrides the changed lists with a patch.
"""

from typing import Any, NamedTuple, TypeVar

import numpy as np

from probesim_ray.errors import InputError

MAX_NODES = 2**32 - 2
FLOOR_SLACK = 1.25
FLOOR_BLOCKS = 8192  # few enough to stay in the processor's cache
_CACHED_NODES = 1 << 19  # whose offsets stay there too
MIXED = -1  # for the in-degree of a block whose nodes differ in it

# The columns of `Csr.patch_rows`. A start of UNPATCHED leaves that direction to the base arrays.
# With weights, FLOOR holds the bits of a float instead: the total weight over its floor.
# IRREGULAR marks an out-list with a target whose floor `block_floors` does not give.
NODE, FLOOR, IRREGULAR, IN_START, IN_END, OUT_START, OUT_END = range(7)
PATCH_COLUMNS = 7
UNPATCHED = -1
MARK_SHIFT = 4

Arrays = TypeVar("Arrays", bound=tuple)


class Weights(NamedTuple):
    """Beside the neighbour arrays, entry for entry. `graph/weights.py` says what they mean."""

    inward: np.ndarray  # float32
    outward: np.ndarray  # float32: gains
    patch: np.ndarray = np.empty(0, np.float32)  # weights in in-lists, and gains in out-lists
    # Derived for the kernels, and empty until a job asks for them.
    sums: np.ndarray = np.empty((0, 2))  # by base node: its total weight, and q
    marks: np.ndarray = np.empty(0)  # the weight of a list before every 2^MARK_SHIFT-th entry
    patch_sums: np.ndarray = np.empty((0, 2))  # by patch row
    patch_marks: np.ndarray = np.empty(0)


class Csr(NamedTuple):
    node_count: int
    edge_count: int
    in_offsets: np.ndarray  # int64
    in_neighbors: np.ndarray  # uint32
    out_offsets: np.ndarray
    out_neighbors: np.ndarray
    block_shift: int
    block_floors: np.ndarray  # float32: the degree floor of base nodes, by node >> block_shift
    block_lists: np.ndarray  # int64: see `_block_lists`
    patch_bits: np.ndarray  # uint64: a bit for each patched node; empty without a patch
    patch_counts: np.ndarray  # uint32: patched nodes before each word of patch_bits
    patch_rows: np.ndarray  # int64: a row for each patched node, in node order
    patch_neighbors: np.ndarray  # uint32
    weights: Weights | None = None

    @property
    def base_nodes(self) -> int:
        return len(self.in_offsets) - 1


def read_only(fields: Arrays) -> Arrays:
    """Numba compiles writable and read-only arrays apart, so kernels only ever get one kind."""

    views: dict[int, np.ndarray] = {}  # an array that stands twice stays one, also when pickled

    def freeze(field: Any) -> Any:
        if isinstance(field, Weights):
            return read_only(field)
        if not isinstance(field, np.ndarray) or not field.flags.writeable:
            return field
        view = views.setdefault(id(field), np.asarray(field).view())
        view.flags.writeable = False
        return view

    return type(fields)(*map(freeze, fields))


def _block_lists(offsets: np.ndarray, shift: int) -> np.ndarray:
    """For each block an origin and an in-degree: a node's list starts at origin + node × degree.

    That spares a miss of the cache. The last row is MIXED, and stands for all further nodes.
    """
    node_count, size = len(offsets) - 1, 1 << shift
    firsts = np.arange(0, (node_count - size) * (node_count > _CACHED_NODES), size)
    starts, degrees = offsets[firsts], offsets[firsts + 1] - offsets[firsts]
    degrees[offsets[firsts + size] - starts != degrees * size] = MIXED  # as degrees never fall
    return np.vstack([np.column_stack([starts - firsts * degrees, degrees]), [0, MIXED]])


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
            _block_lists(in_offsets, shift),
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


def degree_powers(csr: Csr, nodes: np.ndarray, power: float, least: int = 0) -> np.ndarray:
    """Of their in-degrees. NumPy's ** has other last bits on processors with AVX-512."""
    return np.float_power(np.maximum(degrees(csr, nodes, inward=True), least), power)


def highest_in_degree(csr: Csr) -> int:
    """Or a little more, if an update has lowered it."""
    rows, last = csr.patch_rows, max(csr.base_nodes - 1, 0)
    patched = (rows[:, IN_END] - rows[:, IN_START]).max(initial=1)
    return int(max(patched, csr.in_offsets[-1] - csr.in_offsets[last]))


def _read(
    base: np.ndarray, patch: np.ndarray, positions: np.ndarray, in_patch: np.ndarray
) -> np.ndarray:
    entries = np.empty(len(positions), base.dtype)
    entries[~in_patch], entries[in_patch] = base[positions[~in_patch]], patch[positions[in_patch]]
    return entries


def _entries(
    csr: Csr, nodes: np.ndarray, inward: bool, base: np.ndarray, patch: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    starts, lengths, in_patch = _spans(csr, nodes, inward)
    return lengths, _read(
        base, patch, span_positions(starts, lengths), np.repeat(in_patch, lengths)
    )


def edges_at(csr: Csr, nodes: np.ndarray, *, inward: bool) -> tuple[np.ndarray, np.ndarray]:
    """The lists of the nodes, end to end, as (owner, neighbour) arrays."""
    base = csr.in_neighbors if inward else csr.out_neighbors
    lengths, neighbors = _entries(csr, nodes, inward, base, csr.patch_neighbors)
    return np.repeat(nodes.astype(np.uint32), lengths), neighbors


def weights_at(csr: Csr, nodes: np.ndarray, *, inward: bool) -> np.ndarray:
    """Beside `edges_at`, of a graph with weights: those of in-edges, or the gains of out-edges."""
    assert csr.weights is not None
    base = csr.weights.inward if inward else csr.weights.outward
    return _entries(csr, nodes, inward, base, csr.weights.patch)[1]


def edge_weights(csr: Csr, targets: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """Of edges that a graph with weights has, each found by binary search in an in-list."""
    assert csr.weights is not None
    starts, lengths, in_patch = _spans(csr, targets, inward=True)
    found = np.empty(len(targets), np.float32)
    for here, neighbors, weights in (
        (~in_patch, csr.in_neighbors, csr.weights.inward),
        (in_patch, csr.patch_neighbors, csr.weights.patch),
    ):
        low, size, wanted = starts[here], lengths[here], sources[here]
        while (half := size // 2).any():
            low, size = low + half * (neighbors[low + half] <= wanted), size - half
        found[here] = weights[low]
    return found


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
