"""Adding and removing edges, and folding accumulated changes back into the base arrays."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from probesim_ray.errors import InputError
from probesim_ray.graph.builder import Edges, Nodes, build
from probesim_ray.graph.csr import (
    degrees,
    edge_weights,
    edges_at,
    find_sorted,
    pack,
    unpack,
    weights_at,
)
from probesim_ray.graph.ids import SOURCE, TARGET, UNKNOWN, IdTable
from probesim_ray.graph.keys import Changes, changed, joined, without
from probesim_ray.graph.labels import is_text, plain_integers
from probesim_ray.graph.patch import apply_patch, has_edges
from probesim_ray.graph.snapshot import Snapshot
from probesim_ray.graph.spool import RUN_KEYS, sorted_piece
from probesim_ray.graph.weights import narrowed, summed

COMPACT_SHARE = 0.01  # of the base edges
COMPACT_CHANGES = 4096  # fewer are never worth compacting


class Report(NamedTuple):
    """Counts of directed edges, and of nodes."""

    added: int
    removed: int
    already_present: int
    not_found: int
    new_nodes: int
    heavier: int = 0  # of those already present, the ones whose weight was added to

    def __str__(self) -> str:
        heavier = f" ({self.heavier:,} gained weight)" * bool(self.heavier)
        return (
            f"{self.added:,} edges added, {self.removed:,} removed, {self.new_nodes:,} new nodes; "
            f"{self.already_present:,} to add were already present{heavier}, "
            f"{self.not_found:,} to remove were not found"
        )


def _with_new_ids(ids: IdTable, blocks: Sequence[Edges]) -> IdTable:
    for side in (SOURCE, TARGET):
        columns = [block.sources if side == SOURCE else block.targets for block in blocks]
        labels = pc.unique(pa.chunked_array([c.cast(ids.kind) for c in columns], ids.kind))
        unknown = labels.filter(ids.find(labels, side) == UNKNOWN).sort()
        ids = ids.extended(unknown, np.full(len(unknown), side))
    return ids


def _keys(
    ids: IdTable, blocks: Sequence[Edges], undirected: bool
) -> tuple[np.ndarray, np.ndarray, int]:
    """The distinct (target, source) keys of edges, their weights, and how many name unknown ids."""
    keys, weights, unknown = [np.empty(0, np.uint64)], [np.empty(0, np.float32)], 0
    for block in blocks:
        sources, targets = ids.find(block.sources, SOURCE), ids.find(block.targets, TARGET)
        given = np.ones(len(sources), np.float32) if block.weights is None else block.weights
        known = (sources != UNKNOWN) & (targets != UNKNOWN)
        directions = [(targets, sources, known), (sources, targets, known & (sources != targets))]
        for high, low, is_edge in directions[: 1 + (undirected or block.both_ways)]:
            kept = is_edge & (given > 0)
            keys.append(pack(high[kept], low[kept]))
            weights.append(given[kept])
            unknown += int(np.sum(~known))
    return *summed(sorted_piece(np.concatenate(keys), np.concatenate(weights))), unknown


def _plain_change(
    before: Changes, added: np.ndarray, removed: np.ndarray
) -> tuple[Changes, Changes]:
    """This step's change, and the net change since the base."""
    return Changes(added, removed), Changes(
        joined(without(before.added, removed), added[~find_sorted(before.removed, added)[1]]),
        joined(without(before.removed, added), removed[~find_sorted(before.added, removed)[1]]),
    )


def _weighted_change(
    graph: Snapshot, to_add: np.ndarray, weights: np.ndarray, gone: np.ndarray
) -> tuple[Changes, Changes]:
    """An edge that is there already, and not among those `gone`, adds to its weight."""
    grows, before = has_edges(graph.csr, to_add) & ~find_sorted(gone, to_add)[1], graph.changes
    sums = weights.astype(np.float64)
    sums[grows] += edge_weights(graph.csr, *unpack(to_add[grows]))
    step = Changes(to_add, joined(gone, to_add[grows]), narrowed(sums))
    earlier = np.empty(0, np.float32) if before.weights is None else before.weights
    added, added_weights = changed(before.added, earlier, step)
    return step, Changes(
        added, joined(before.removed, without(step.removed, before.added)), added_weights
    )


def _refuse_text(blocks: Sequence[Edges]) -> None:
    for labels in (ids for block in blocks for ids in block[:2] if is_text(ids)):
        for stray in labels.filter(~plain_integers(labels))[:1].to_pylist():
            raise InputError(
                f"the graph's ids are integers, and {stray!r} is not one; "
                'correct it, or pass ids="text" to make them all text'
            )


def update(
    graph: Snapshot,
    add: Sequence[Edges],
    remove: Sequence[Edges],
    check_in_lists: Callable[[np.ndarray], None] | None = None,
) -> tuple[Snapshot, Report]:
    """Remove, then add: an edge in both lists is there afterwards. Nodes are never removed.

    `check_in_lists` is given the nodes whose in-lists decide what changes, before they are read.
    """
    if graph.ids.text is None:
        _refuse_text([*add, *remove])
    ids = _with_new_ids(graph.ids, add)
    to_add, weights, _ = _keys(ids, add, graph.undirected)
    to_remove, _, unknown = _keys(
        ids, [block._replace(weights=None) for block in remove], graph.undirected
    )
    if check_in_lists:
        check_in_lists(unpack(np.append(to_add, to_remove))[0])
    added = to_add[~has_edges(graph.csr, to_add)]
    present = to_remove[has_edges(graph.csr, to_remove)]
    removed = without(present, to_add)
    if graph.weighted:
        step, changes = _weighted_change(graph, to_add, weights, present)
    else:
        step, changes = _plain_change(graph.changes, added, removed)
    csr, arena = apply_patch(graph.csr, graph.arena, step, len(ids))
    report = Report(
        added=len(added),
        removed=len(removed),
        already_present=len(to_add) - len(added),
        not_found=unknown + len(to_remove) - len(present),
        new_nodes=len(ids) - len(graph.ids),
        heavier=len(without(without(to_add, added), present)) * graph.weighted,
    )
    newer = replace(graph, csr=csr, ids=ids, changes=changes, arena=arena, store_version=None)
    return newer, report


def should_compact(graph: Snapshot) -> bool:
    return graph.changes.size > max(COMPACT_CHANGES, COMPACT_SHARE * len(graph.csr.in_neighbors))


def _contents(graph: Snapshot, kind: pa.DataType) -> Iterator[Edges | Nodes]:
    csr, ids = graph.csr, graph.ids
    for start in range(0, csr.node_count, RUN_KEYS):
        nodes = np.arange(start, min(start + RUN_KEYS, csr.node_count))
        if ids.bipartite:
            is_target = ids.sides(nodes) == TARGET
            yield Nodes(ids.labels(nodes[~is_target]).cast(kind), SOURCE)
            nodes = nodes[is_target]
        yield Nodes(ids.labels(nodes).cast(kind), TARGET)
        pieces = np.cumsum(degrees(csr, nodes, inward=True)) // RUN_KEYS
        borders = [0, *(np.flatnonzero(np.diff(pieces)) + 1), len(nodes)]
        for first, last in itertools.pairwise(borders):
            targets, sources = edges_at(csr, nodes[first:last], inward=True)
            # The builder adds the other direction of an undirected edge.
            kept = sources <= targets if graph.undirected and not ids.bipartite else slice(None)
            weights = (
                weights_at(csr, nodes[first:last], inward=True)[kept] if graph.weighted else None
            )
            labels = [ids.labels(end[kept]).cast(kind) for end in (sources, targets)]
            yield Edges(labels[0], labels[1], weights=weights)


def compact(graph: Snapshot, kind: pa.DataType | None = None) -> Snapshot:
    """The graph as a fresh import of its nodes and edges would build it."""
    blocks = _contents(graph, kind or graph.ids.kind)
    built = build(
        blocks, undirected=graph.undirected, bipartite=graph.ids.bipartite, weighted=graph.weighted
    )
    return replace(built.snapshot, meaning=graph.meaning, header=graph.header, origin=graph.origin)
