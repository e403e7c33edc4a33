"""From a stream of edges to a snapshot, out of core and on all cores.

Edges are spooled, ranked by id, and sorted once to drop repeats and count in-degrees. Nodes are
then numbered by in-degree, and each direction is sorted again. Memory follows the nodes alone.
"""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from probesim_ray.graph.csr import pack, unpack
from probesim_ray.graph.ids import SOURCE, TARGET, check_node_count
from probesim_ray.graph.labels import is_text, text_buffers
from probesim_ray.graph.ranking import Column, batches, narrowest, rank_ids, spool_column
from probesim_ray.graph.snapshot import Snapshot
from probesim_ray.graph.spool import (
    RUN_KEYS,
    Run,
    Spool,
    Spooled,
    merge_runs,
    sorted_run,
    writing_scratch,
)
from probesim_ray.machine import parallel_map
from probesim_ray.progress import Progress

HEAP_EDGES = 1 << 27  # longer neighbour arrays are mapped from a temporary file


class Edges(NamedTuple):
    sources: pa.Array
    targets: pa.Array
    both_ways: bool = False

    def reversed(self) -> "Edges":
        return Edges(self.targets, self.sources, self.both_ways)


class Nodes(NamedTuple):
    """Ids that are nodes even without an edge."""

    labels: pa.Array
    side: int = SOURCE

    def reversed(self) -> "Nodes":
        return Nodes(self.labels, SOURCE + TARGET - self.side)


class Built(NamedTuple):
    snapshot: Snapshot
    repeats: int


class _Input:
    def __init__(self, spool: Spool, blocks: Iterable[Edges | Nodes]) -> None:
        self.edges: dict[bool, list[tuple[Column, Column]]] = {False: [], True: []}
        self.columns: dict[int, list[Column]] = {SOURCE: [], TARGET: []}
        self.rows = 0
        with Progress("reading", "edges") as progress:
            for block in blocks:
                for start in range(0, len(block[0]), RUN_KEYS):
                    first = spool_column(spool, block[0][start : start + RUN_KEYS])
                    if isinstance(block, Nodes):
                        self.columns[block.side].append(first)
                        continue
                    second = spool_column(spool, block.targets[start : start + RUN_KEYS])
                    self.columns[SOURCE].append(first)
                    self.columns[TARGET].append(second)
                    self.edges[block.both_ways].append((first, second))
                    self.rows += first.size
                    progress.advance(first.size)


class _Ranked(NamedTuple):
    ids: pa.Array
    first_target: int | None
    runs: list[Run]  # of (target, source) ranks
    edges: int  # repeats included


def _rank(spool: Spool, given: _Input, undirected: bool, bipartite: bool) -> _Ranked:
    every = given.columns[SOURCE] + given.columns[TARGET]
    text = any(column.text is not None for column in every)
    rankings = [rank_ids(side, text) for side in (given.columns.values() if bipartite else [every])]
    ids = pa.concat_arrays([ranking.ids for ranking in rankings])
    check_node_count(len(ids))
    first_target = len(rankings[0].ids) if bipartite else None

    def run_of(batch: tuple[list[Column], list[Column], bool]) -> tuple[Run, int]:
        source_columns, target_columns, both_ways = batch
        sources, targets = rankings[0].ranks(source_columns), rankings[-1].ranks(target_columns)
        targets += np.uint32(first_target or 0)
        for column in source_columns + target_columns:
            column.discard()
        keys = pack(targets, sources)
        if both_ways or undirected:
            keys = np.concatenate([keys, pack(sources, targets)[sources != targets]])
        return sorted_run(spool, keys), len(sources)

    work = (
        (*batch, both_ways)
        for both_ways, blocks in given.edges.items()
        for batch in batches(blocks, rankings)
    )
    runs = []
    with Progress("numbering", "edges", given.rows) as progress:
        for run, rows in parallel_map(run_of, work):
            runs.append(run)
            progress.advance(rows)
    return _Ranked(ids, first_target, runs, sum(run.keys.size for run in runs))


def _count_owners(keys: np.ndarray, counts: np.ndarray) -> None:
    owners = unpack(keys)[0]
    starts = np.append(0, np.flatnonzero(owners[1:] != owners[:-1]) + 1)
    counts[owners[starts]] += np.diff(starts, append=len(owners))


def _neighbor_array(pieces: Iterator[np.ndarray], size: int) -> np.ndarray:
    if size <= HEAP_EDGES:
        neighbors, used = np.empty(size, np.uint32), 0
        for piece in pieces:
            neighbors[used : used + len(piece)] = piece
            used += len(piece)
        return neighbors
    with writing_scratch(), tempfile.TemporaryFile() as file:
        for piece in pieces:
            file.write(np.ascontiguousarray(piece).data)
        file.flush()
        return np.asarray(np.memmap(file, np.uint32, "r", shape=size))


def _adjacency(runs: list[Run], node_count: int, title: str) -> tuple[np.ndarray, np.ndarray]:
    offsets, size = np.zeros(node_count + 1, np.int64), sum(run.keys.size for run in runs)

    def pieces() -> Iterator[np.ndarray]:
        with Progress(title, "edges", size) as progress:
            for keys in merge_runs(runs):
                _count_owners(keys, offsets[1:])
                progress.advance(len(keys))
                yield unpack(keys)[1]

    neighbors = _neighbor_array(pieces(), size)
    return np.cumsum(offsets, out=offsets), neighbors


def _id_arrays(ids: pa.Array) -> dict[str, np.ndarray]:
    if is_text(ids):
        return dict(zip(("ids", "id_text"), text_buffers(ids), strict=True))
    values = ids.to_numpy()
    return {"ids": values.astype(narrowest(values.min(initial=0), values.max(initial=0)))}


def build(
    blocks: Iterable[Edges | Nodes], *, undirected: bool = False, bipartite: bool = False
) -> Built:
    """The same edges and nodes give the same arrays, in whatever order and blocks they come."""
    undirected = undirected or bipartite
    with closing(Spool()) as spool:
        ranked = _rank(spool, _Input(spool, blocks), undirected, bipartite)
        node_count, arrays = len(ranked.ids), _id_arrays(ranked.ids)
        in_degrees, pieces = np.zeros(node_count, np.int64), []
        with Progress("dropping repeats", "edges", ranked.edges) as progress:
            for keys in merge_runs(ranked.runs):
                _count_owners(keys, in_degrees)
                pieces.append(spool.keep(keys))
                progress.advance(len(keys))
        by_degree = pack(in_degrees, np.arange(node_count, dtype=np.uint32))
        by_degree.sort()
        arrays["rank_of_node"] = unpack(by_degree)[1].copy()
        arrays["node_of_rank"] = node_of_rank = np.empty(node_count, np.uint32)
        node_of_rank[arrays["rank_of_node"]] = np.arange(node_count, dtype=np.uint32)
        del by_degree, in_degrees

        def renumbered(piece: Spooled) -> tuple[Run, Run]:
            targets, sources = (node_of_rank.take(ranks) for ranks in unpack(piece.read()))
            piece.discard()
            inward, outward = pack(targets, sources), pack(sources, targets)
            return sorted_run(spool, inward), sorted_run(spool, outward)

        in_runs, out_runs = [], []
        with Progress("ordering", "edges", sum(piece.size for piece in pieces)) as progress:
            for inward, outward in parallel_map(renumbered, pieces):
                in_runs.append(inward)
                out_runs.append(outward)
                progress.advance(inward.keys.size)
        for name, runs in (("in", in_runs), ("out", out_runs)):
            offsets, neighbors = _adjacency(runs, node_count, f"{name}-lists")
            arrays[f"{name}_offsets"], arrays[f"{name}_neighbors"] = offsets, neighbors
    snapshot = Snapshot.from_arrays(arrays, undirected, ranked.first_target)
    return Built(snapshot, ranked.edges - snapshot.csr.edge_count)
