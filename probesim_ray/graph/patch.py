"""Overriding the lists that a change touches, without copying the base arrays.

The lists and floors of a patched graph depend on its base and its edges alone, not on the steps
that led there, so a store that is opened again gives the rows of the graph that was saved.
"""

import threading

import numpy as np

from probesim_ray.graph.csr import (
    FLOOR,
    FLOOR_SLACK,
    IN_START,
    IRREGULAR,
    NODE,
    OUT_START,
    PATCH_COLUMNS,
    UNPATCHED,
    Csr,
    distinct_sorted,
    edges_at,
    find_sorted,
    pack,
    patch_rows_of,
    read_only,
    span_positions,
    unpack,
)


class Arena:
    """Append-only room for rewritten lists. Each version sees the prefix it was made with."""

    def __init__(self, capacity: int) -> None:
        self.data = np.empty(capacity, np.uint32)
        self._used = 0
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return Arena, (0,)  # a copy of the graph carries its own prefix, and starts a new arena

    def claim(self, start: int, size: int) -> bool:
        """Reserve room after `start`, unless it is full or a sibling version got there first."""
        with self._lock:
            if start != self._used or start + size > len(self.data):
                return False
            self._used += size
            return True


def distinct(*arrays: np.ndarray) -> np.ndarray:
    return distinct_sorted(np.sort(np.concatenate(arrays)))


def without(keys: np.ndarray, unwanted: np.ndarray) -> np.ndarray:
    """Sorted keys, less those that are unwanted."""
    places, found = find_sorted(keys, unwanted)
    return np.delete(keys, places[found])


def joined(keys: np.ndarray, more: np.ndarray) -> np.ndarray:
    """The union of sorted keys that have none in common."""
    return np.insert(keys, np.searchsorted(keys, more), more)


def flipped(keys: np.ndarray) -> np.ndarray:
    return np.sort(pack(*reversed(unpack(keys))))


def has_edges(csr: Csr, keys: np.ndarray) -> np.ndarray:
    """Which of the (target, source) keys are edges."""
    targets = distinct(unpack(keys)[0])
    return find_sorted(pack(*edges_at(csr, targets[targets < csr.node_count], inward=True)), keys)[
        1
    ]


def _base_floors(csr: Csr, nodes: np.ndarray) -> np.ndarray:
    floors, in_base = np.ones(len(nodes), np.int64), nodes < csr.base_nodes
    floors[in_base] = csr.block_floors[nodes[in_base] >> csr.block_shift]
    return floors


def _floors(csr: Csr, nodes: np.ndarray) -> np.ndarray:
    floors = _base_floors(csr, nodes)
    patched, rows = patch_rows_of(csr, nodes)
    floors[patched] = rows[:, FLOOR]
    return floors


def _fitting_floors(csr: Csr, nodes: np.ndarray, in_degrees: np.ndarray) -> np.ndarray:
    """Halve a floor only when its node has lost a good part of its in-edges, so moves are rare."""
    floors = _base_floors(csr, nodes)
    while (stale := floors > FLOOR_SLACK * np.maximum(in_degrees, 1)).any():
        floors[stale] //= 2
    return floors


def _with_rows(csr: Csr, nodes: np.ndarray, node_count: int) -> Csr:
    """A copy with a writable patch row for each of the sorted nodes."""
    places, found = find_sorted(csr.patch_rows[:, NODE], nodes)
    fresh = nodes[~found]
    rows = np.full((len(fresh), PATCH_COLUMNS), UNPATCHED, np.int64)
    rows[:, NODE], rows[:, FLOOR], rows[:, IRREGULAR] = fresh, _base_floors(csr, fresh), 0
    rows[fresh >= csr.base_nodes, IN_START:] = 0
    bits = np.zeros(node_count // 64 + 1, np.uint64)
    bits[: len(csr.patch_bits)] = csr.patch_bits
    np.bitwise_or.at(bits, fresh >> 6, np.uint64(1) << (fresh & 63).astype(np.uint64))
    counts = np.bitwise_count(bits)
    return csr._replace(
        node_count=node_count,
        patch_bits=bits,
        patch_counts=np.cumsum(counts, dtype=np.uint32) - counts,
        patch_rows=np.insert(csr.patch_rows, places[~found], rows, axis=0),
    )


def _room(csr: Csr, arena: Arena | None, size: int) -> tuple[Arena, int]:
    """Where `size` more neighbours can go. Moving to a new arena leaves dead lists behind."""
    if arena is not None and arena.claim(len(csr.patch_neighbors), size):
        return arena, len(csr.patch_neighbors)
    spans = np.ascontiguousarray(csr.patch_rows[:, IN_START:]).reshape(-1, 2)
    live = spans[:, 0] != UNPATCHED
    lengths = spans[live, 1] - spans[live, 0]
    used = int(lengths.sum())
    arena = Arena(4 * (used + size))
    arena.claim(0, used + size)
    arena.data[:used] = csr.patch_neighbors[span_positions(spans[live, 0], lengths)]
    spans[live, 1] = np.cumsum(lengths)
    spans[live, 0] = spans[live, 1] - lengths
    csr.patch_rows[:, IN_START:] = spans.reshape(-1, 4)
    return arena, used


def apply_patch(
    csr: Csr, arena: Arena | None, added: np.ndarray, removed: np.ndarray, node_count: int
) -> tuple[Csr, Arena | None]:
    """Add absent edges and remove present ones, given as sorted (target, source) keys."""
    if not len(added) and not len(removed) and node_count == csr.node_count:
        return csr, arena
    changed_targets, changed_sources = unpack(np.concatenate([added, removed]))
    targets = distinct(changed_targets)
    new_nodes = np.arange(csr.node_count, node_count, dtype=np.uint32)
    csr = _with_rows(csr, distinct(targets, new_nodes), node_count)

    in_keys = joined(without(pack(*edges_at(csr, targets, inward=True)), removed), added)
    in_owners, in_lists = unpack(in_keys)
    in_degrees = np.diff(np.searchsorted(in_owners, targets, "right"), prepend=0)
    floors = _fitting_floors(csr, targets, in_degrees)
    moved = np.repeat(floors != _floors(csr, targets), in_degrees)
    sources = distinct(changed_sources, in_lists[moved])
    csr = _with_rows(csr, sources, node_count)
    target_rows = np.searchsorted(csr.patch_rows[:, NODE], targets)
    csr.patch_rows[target_rows, FLOOR] = floors

    out_keys = np.sort(pack(*edges_at(csr, sources, inward=False)))
    out_owners, out_lists = unpack(joined(without(out_keys, flipped(removed)), flipped(added)))
    floors = _floors(csr, out_lists)
    irregular = out_owners[(floors != _base_floors(csr, out_lists)) | (out_lists >= csr.base_nodes)]
    csr.patch_rows[np.searchsorted(csr.patch_rows[:, NODE], sources), IRREGULAR] = np.isin(
        sources, irregular
    )
    out_lists = out_lists[np.argsort(pack(out_owners, floors), kind="stable")]

    arena, used = _room(csr, arena, len(in_lists) + len(out_lists))
    for column, nodes, owners, lists in (
        (IN_START, targets, in_owners, in_lists),
        (OUT_START, sources, out_owners, out_lists),
    ):
        rows = np.searchsorted(csr.patch_rows[:, NODE], nodes)
        csr.patch_rows[rows, column] = used + np.searchsorted(owners, nodes, "left")
        csr.patch_rows[rows, column + 1] = used + np.searchsorted(owners, nodes, "right")
        arena.data[used : used + len(lists)] = lists
        used += len(lists)
    edge_count = csr.edge_count + len(added) - len(removed)
    return read_only(csr._replace(edge_count=edge_count, patch_neighbors=arena.data[:used])), arena
