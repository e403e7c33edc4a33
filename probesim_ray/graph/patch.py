"""Overriding the lists that a change touches, without copying the base arrays.

The lists and floors of a patched graph depend on its base and its edges alone, not on the steps
that led there, so a store that is opened again gives the rows of the graph that was saved.
"""

import threading
from typing import NamedTuple, cast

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
    degrees,
    edges_at,
    find_sorted,
    pack,
    patch_rows_of,
    read_only,
    span_positions,
    unpack,
    weights_at,
)
from probesim_ray.graph.keys import Changes, changed, distinct, flipped, joined, without
from probesim_ray.graph.spool import sorted_piece
from probesim_ray.graph.weights import fitting_floors, gain_keys, gains_of, run_starts, run_sums


class Arena:
    """Append-only room for rewritten lists. Each version sees the prefix it was made with."""

    def __init__(self, capacity: int) -> None:
        self.data = np.empty(capacity, np.uint32)
        self.weights = np.empty(capacity, np.float32)  # its pages exist only if it is used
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


def has_edges(csr: Csr, keys: np.ndarray) -> np.ndarray:
    """Which of the (target, source) keys are edges."""
    targets = distinct(unpack(keys)[0])
    present = pack(*edges_at(csr, targets[targets < csr.node_count], inward=True))
    return find_sorted(present, keys)[1]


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
    arena.data[:used] = csr.patch_neighbors[positions := span_positions(spans[live, 0], lengths)]
    if csr.weights:
        arena.weights[:used] = csr.weights.patch[positions]
    spans[live, 1] = np.cumsum(lengths)
    spans[live, 0] = spans[live, 1] - lengths
    csr.patch_rows[:, IN_START:] = spans.reshape(-1, 4)
    return arena, used


class _Lists(NamedTuple):
    """The new lists of some nodes, end to end."""

    nodes: np.ndarray
    owners: np.ndarray
    neighbors: np.ndarray
    weights: np.ndarray | None = None


def _rows_of(csr: Csr, nodes: np.ndarray) -> np.ndarray:
    return np.searchsorted(csr.patch_rows[:, NODE], nodes)


def _plain_lists(csr: Csr, changes: Changes, targets: np.ndarray) -> tuple[Csr, _Lists, _Lists]:
    added, removed, _ = changes
    in_keys = joined(without(pack(*edges_at(csr, targets, inward=True)), removed), added)
    in_owners, in_lists = unpack(in_keys)
    in_degrees = np.diff(np.searchsorted(in_owners, targets, "right"), prepend=0)
    floors = _fitting_floors(csr, targets, in_degrees)
    moved = np.repeat(floors != _floors(csr, targets), in_degrees)
    sources = distinct(unpack(added)[1], unpack(removed)[1], in_lists[moved])
    csr = _with_rows(csr, sources, csr.node_count)
    csr.patch_rows[_rows_of(csr, targets), FLOOR] = floors

    out_keys = np.sort(pack(*edges_at(csr, sources, inward=False)))
    out_owners, out_lists = unpack(joined(without(out_keys, flipped(removed)), flipped(added)))
    floors = _floors(csr, out_lists)
    irregular = out_owners[(floors != _base_floors(csr, out_lists)) | (out_lists >= csr.base_nodes)]
    csr.patch_rows[_rows_of(csr, sources), IRREGULAR] = np.isin(sources, irregular)
    out_lists = out_lists[np.argsort(pack(out_owners, floors), kind="stable")]
    return csr, _Lists(targets, in_owners, in_lists), _Lists(sources, out_owners, out_lists)


def _totals(targets: np.ndarray, owners: np.ndarray, weights: np.ndarray) -> np.ndarray:
    totals, starts = np.zeros(len(targets)), run_starts(owners)
    totals[np.searchsorted(targets, owners[starts])] = run_sums(starts, weights)
    return totals


def _weighted_lists(csr: Csr, changes: Changes, targets: np.ndarray) -> tuple[Csr, _Lists, _Lists]:
    base = csr._replace(patch_bits=csr.patch_bits[:0], patch_rows=csr.patch_rows[:0])
    base_owners = np.repeat(targets, degrees(base, targets, inward=True))
    base_totals = _totals(targets, base_owners, weights_at(base, targets, inward=True))
    keys = pack(*edges_at(csr, targets, inward=True))
    weights = weights_at(csr, targets, inward=True)
    old_floors = fitting_floors(base_totals, _totals(targets, unpack(keys)[0], weights))
    keys, weights = changed(keys, weights, changes)
    in_owners, in_lists = unpack(keys)
    floors = fitting_floors(base_totals, totals := _totals(targets, in_owners, weights))

    is_stale = np.repeat(
        floors != old_floors, np.diff(np.searchsorted(in_owners, targets, "right"), prepend=0)
    )
    is_stale[np.searchsorted(keys, changes.added)] = True
    stale_targets, stale_sources = unpack(keys[is_stale])
    gains = gains_of(weights[is_stale], floors[np.searchsorted(targets, stale_targets)])
    sources = distinct(unpack(changes.removed)[1], stale_sources)
    csr = _with_rows(csr, sources, csr.node_count)
    divisors = np.where(totals > 0, totals / floors, 1.0)
    csr.patch_rows[_rows_of(csr, targets), FLOOR] = divisors.view(np.int64)

    out_owners, out_lists = edges_at(csr, sources, inward=False)
    outdated = flipped(np.append(changes.removed, keys[is_stale]))
    kept = ~find_sorted(outdated, pack(out_owners, out_lists))[1]
    old_keys = gain_keys(out_owners, weights_at(csr, sources, inward=False))[kept]
    out_keys, ends = sorted_piece(
        np.append(old_keys, gain_keys(stale_sources, gains)),
        np.append(out_lists[kept], stale_targets),
        "stable",
    )
    out_owners, inverted_gains = unpack(out_keys)
    outward = _Lists(
        sources, out_owners, cast(np.ndarray, ends), (~inverted_gains).view(np.float32)
    )
    return csr, _Lists(targets, in_owners, in_lists, weights), outward


def apply_patch(
    csr: Csr, arena: Arena | None, changes: Changes, node_count: int
) -> tuple[Csr, Arena | None]:
    """Remove edges that are present, and then add edges that are absent."""
    if not changes.size and node_count == csr.node_count:
        return csr, arena
    targets = distinct(unpack(changes.added)[0], unpack(changes.removed)[0])
    new_nodes = np.arange(csr.node_count, node_count, dtype=np.uint32)
    csr = _with_rows(csr, distinct(targets, new_nodes), node_count)
    if csr.weights:
        csr.patch_rows[_rows_of(csr, new_nodes), FLOOR] = np.float64(1).view(np.int64)
    csr, inward, outward = (_weighted_lists if csr.weights else _plain_lists)(csr, changes, targets)
    arena, used = _room(csr, arena, len(inward.owners) + len(outward.owners))
    for column, (nodes, owners, neighbors, weights) in ((IN_START, inward), (OUT_START, outward)):
        rows = _rows_of(csr, nodes)
        csr.patch_rows[rows, column] = used + np.searchsorted(owners, nodes, "left")
        csr.patch_rows[rows, column + 1] = used + np.searchsorted(owners, nodes, "right")
        arena.data[used : used + len(neighbors)] = neighbors
        if weights is not None:
            arena.weights[used : used + len(neighbors)] = weights
        used += len(neighbors)
    newer = csr._replace(
        edge_count=csr.edge_count + len(changes.added) - len(changes.removed),
        patch_neighbors=arena.data[:used],
        weights=csr.weights and csr.weights._replace(patch=arena.weights[:used]),
    )
    return read_only(newer), arena
