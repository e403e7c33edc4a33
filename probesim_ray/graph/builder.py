"""From a stream of edges to a snapshot, out of core and on all cores.

Edges are spooled, ranked by id, and sorted once to drop repeats and count in-degrees. Nodes are
then numbered by in-degree, and each direction is sorted again. Memory follows the nodes alone.
"""

import tempfile
from collections.abc import Callable, Iterable
from contextlib import closing
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from probesim_ray.graph.csr import distinct_sorted, pack, unpack
from probesim_ray.graph.ids import SOURCE, TARGET, check_node_count
from probesim_ray.graph.labels import (
    TEXT,
    are_whole_floats,
    floats_as_integers,
    is_text,
    text_buffers,
)
from probesim_ray.graph.ranking import (
    Column,
    SpooledEdges,
    batches,
    narrowest,
    rank_ids,
    spool_column,
)
from probesim_ray.graph.snapshot import Snapshot
from probesim_ray.graph.spool import (
    RUN_KEYS,
    Run,
    Spool,
    SpooledPiece,
    kept_run,
    merge_runs,
    sorted_piece,
    writing_scratch,
)
from probesim_ray.graph.weights import gain_keys, gains_of, run_starts, run_sums, summed
from probesim_ray.machine import parallel_map
from probesim_ray.progress import Progress

HEAP_EDGES = 1 << 27  # longer neighbour arrays are mapped from a temporary file


class Edges(NamedTuple):
    sources: pa.Array
    targets: pa.Array
    both_ways: bool = False
    weights: np.ndarray | None = None  # float32, checked

    def reversed(self) -> "Edges":
        return self._replace(sources=self.targets, targets=self.sources)

    def filter(self, kept: np.ndarray) -> "Edges":
        weights = None if self.weights is None else self.weights[kept]
        return Edges(self.sources.filter(kept), self.targets.filter(kept), self.both_ways, weights)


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
        self.edges: dict[bool, list[SpooledEdges]] = {False: [], True: []}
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
                    weights = (
                        None
                        if block.weights is None
                        else spool.keep(block.weights[start : start + RUN_KEYS])
                    )
                    self.edges[block.both_ways].append(SpooledEdges(first, second, weights))
                    self.rows += first.size
                    progress.advance(first.size)

    def respell_floats(self, spool: Spool) -> None:
        """If every id is a whole float, make them integers."""
        every = sorted(
            self.columns[SOURCE] + self.columns[TARGET], key=lambda column: not column.text
        )
        text = [column for column in every if column.text]
        if not text or not all(are_whole_floats(column.labels(pa.int64())) for column in every):
            return
        integers = {id(c): spool_column(spool, floats_as_integers(c.labels(TEXT))) for c in text}
        for columns in self.columns.values():
            columns[:] = [integers.get(id(column), column) for column in columns]
        for blocks in self.edges.values():
            blocks[:] = [
                SpooledEdges(integers.get(id(s), s), integers.get(id(t), t), w)
                for s, t, w in blocks
            ]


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

    def run_of(batch: tuple[list[SpooledEdges], bool]) -> tuple[Run, int]:
        source_columns, target_columns, spooled_weights = map(list, zip(*batch[0], strict=True))
        sources, targets = rankings[0].ranks(source_columns), rankings[-1].ranks(target_columns)
        targets += np.uint32(first_target or 0)
        rows, weights = len(sources), None
        if spooled_weights[0]:
            weights = np.concatenate([part.read() for part in spooled_weights])
            if not (present := weights > 0).all():
                sources, targets, weights = sources[present], targets[present], weights[present]
        for part in filter(None, source_columns + target_columns + spooled_weights):
            part.discard()
        keys = pack(targets, sources)
        if batch[1] or undirected:
            keys = np.concatenate([keys, pack(sources, targets)[sources != targets]])
            weights = None if weights is None else np.append(weights, weights[sources != targets])
        return kept_run(spool, sorted_piece(keys, weights)), rows

    work = (
        (batch, both_ways)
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
    """Of sorted keys, without reading them all: most nodes own many."""
    first, last = map(int, unpack(keys)[0][[0, -1]]) if len(keys) else (0, -1)
    starts = np.searchsorted(keys, np.arange(first, last + 2, dtype=np.uint64) << np.uint64(32))
    counts[first : last + 1] += np.diff(starts)


def _without_repeats(piece: SpooledPiece) -> SpooledPiece:
    if piece.values is None:
        return SpooledPiece(distinct_sorted(piece.keys))
    return SpooledPiece(*summed(piece))


class _EdgeArray:
    """Filled in order, in memory or in a nameless file."""

    def __init__(self, size: int, kind: type) -> None:
        self._size, self._kind, self._used = size, kind, 0
        self._array: np.ndarray = np.empty(size if size <= HEAP_EDGES else 0, kind)
        with writing_scratch():
            self._file = tempfile.TemporaryFile() if size > HEAP_EDGES else None  # noqa: SIM115

    def append(self, values: np.ndarray) -> None:
        if self._file is None:
            self._array[self._used : self._used + len(values)] = values
        else:
            with writing_scratch():
                self._file.write(np.ascontiguousarray(values).data)
        self._used += len(values)

    def finish(self) -> np.ndarray:
        if self._file is None:
            return self._array
        with writing_scratch(), self._file as file:
            file.flush()
            return np.asarray(np.memmap(file, self._kind, "r", shape=self._size))


def _adjacency(
    runs: list[Run], node_count: int, name: str, weighted: bool
) -> dict[str, np.ndarray]:
    offsets, size = np.zeros(node_count + 1, np.int64), sum(run.keys.size for run in runs)
    neighbors, weights = _EdgeArray(size, np.uint32), _EdgeArray(size * weighted, np.float32)
    with Progress(f"{name}-lists", "edges", size) as progress:
        for keys, values in merge_runs(runs):
            _count_owners(keys, offsets[1:])
            ends = unpack(keys)[1]
            if values is not None:
                if name == "out":  # these are sorted by gain, and carry their targets
                    ends, values = values, (~ends).view(np.float32)
                weights.append(values)
            neighbors.append(ends)
            progress.advance(len(keys))
    arrays = {"offsets": np.cumsum(offsets, out=offsets), "neighbors": neighbors.finish()}
    arrays |= {"weights": weights.finish()} if weighted else {}
    return {f"{name}_{part}": array for part, array in arrays.items()}


def _by_source(
    sources: np.ndarray, targets: np.ndarray, weights: np.ndarray | None
) -> SpooledPiece:
    """Of whole in-lists."""
    if weights is None:
        return sorted_piece(pack(sources, targets), None)
    starts = run_starts(targets)
    totals = np.repeat(run_sums(starts, weights), np.diff(starts, append=len(targets)))
    return sorted_piece(gain_keys(sources, gains_of(weights, totals)), targets)


def _id_arrays(ids: pa.Array) -> dict[str, np.ndarray]:
    if is_text(ids):
        return dict(zip(("ids", "id_text"), text_buffers(ids), strict=True))
    values = ids.to_numpy()
    return {"ids": values.astype(narrowest(values.min(initial=0), values.max(initial=0)))}


def build(
    blocks: Iterable[Edges | Nodes],
    *,
    undirected: bool = False,
    bipartite: bool = False,
    weighted: bool = False,
    may_be_floats: Callable[[], bool] = lambda: False,
) -> Built:
    """The same edges and nodes give the same arrays, in whatever order and blocks they come."""
    undirected = undirected or bipartite
    with closing(Spool()) as spool:
        given = _Input(spool, blocks)
        if may_be_floats():  # which a reader knows only once it has read everything
            given.respell_floats(spool)
        ranked = _rank(spool, given, undirected, bipartite)
        del given  # with the part of it that the spool kept in memory
        node_count, arrays = len(ranked.ids), _id_arrays(ranked.ids)
        in_degrees, pieces = np.zeros(node_count, np.int64), []
        with Progress("dropping repeats", "edges", ranked.edges) as progress:
            for piece in merge_runs(ranked.runs, _without_repeats):
                _count_owners(piece.keys, in_degrees)
                pieces.append(kept_run(spool, piece))
                progress.advance(len(piece.keys))
        by_degree = pack(in_degrees, np.arange(node_count, dtype=np.uint32))
        by_degree.sort()
        arrays["rank_of_node"] = unpack(by_degree)[1].copy()
        arrays["node_of_rank"] = node_of_rank = np.empty(node_count, np.uint32)
        node_of_rank[arrays["rank_of_node"]] = np.arange(node_count, dtype=np.uint32)
        del by_degree, in_degrees

        names = ["in"] if undirected and not weighted else ["in", "out"]

        def renumbered(run: Run) -> list[Run]:
            keys, weights = run.read()
            run.discard()
            targets, sources = (node_of_rank.take(ranks) for ranks in unpack(keys))
            inward = kept_run(spool, sorted_piece(pack(targets, sources), weights))
            return [
                inward,
                *(kept_run(spool, _by_source(sources, targets, weights)) for _ in names[1:]),
            ]

        runs = []
        with Progress("ordering", "edges", sum(piece.keys.size for piece in pieces)) as progress:
            for directions in parallel_map(renumbered, pieces):
                runs.append(directions)
                progress.advance(directions[0].keys.size)
        for name in names:
            lists = [directions.pop(0) for directions in runs]
            arrays |= _adjacency(lists, node_count, name, weighted)
    snapshot = Snapshot.from_arrays(arrays, undirected, ranked.first_target)
    return Built(snapshot, ranked.edges - snapshot.csr.edge_count)
