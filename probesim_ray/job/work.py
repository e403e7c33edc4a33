"""What a task does. The same object runs in a thread or in a Ray worker."""

import itertools
import time
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from probesim_ray.engines.task import Done
from probesim_ray.graph.csr import degrees
from probesim_ray.graph.snapshot import Snapshot
from probesim_ray.io.results import Part, PartWriter
from probesim_ray.job.queries import Queries
from probesim_ray.kernels.primitives.score_map import Scores
from probesim_ray.kernels.selection import split_keys
from probesim_ray.simrank.scorer import Rows, Scorer
from probesim_ray.simrank.workspace import MOST_QUERIES

PART_ROWS = 1 << 20
_CHUNK_SECONDS = 0.1  # between looks at the clock
_EXAMPLES = 5


@dataclass
class Silence:
    """The queries that got no rows."""

    no_in_edges: int = 0
    other: int = 0
    examples: list[int] = field(default_factory=list)

    def add(self, more: "Silence") -> None:
        self.no_in_edges += more.no_in_edges
        self.other += more.other
        self.examples = (self.examples + more.examples)[:_EXAMPLES]


@dataclass(eq=False)
class QueryWork:
    graph: Snapshot
    scorer: Scorer
    queries: Queries
    with_rank: bool
    writer: PartWriter | None = None
    is_cancelled: bool = False

    def prepare(self) -> None:
        self.scorer.compile()
        self.empty_table()  # Arrow imports more at its first use

    def run_span(self, start: int, stop: int, seconds: float) -> Done:
        self.scorer.compile()
        deadline, chunk = time.perf_counter() + seconds, self.scorer.brief_queries
        done, position, held, held_rows = Done(start, start), start, [], 0
        while True:
            began = time.perf_counter()
            batch = self.queries.batch(self.graph.ids, position, min(position + chunk, stop))
            held.append(rows := self.scorer.answer(batch))
            position += len(rows.counts)
            held_rows += len(rows.keys) + len(rows.counts)
            done.seconds += (elapsed := time.perf_counter() - began)
            pace = _CHUNK_SECONDS * len(rows.counts) / elapsed
            chunk = max(1, min(int(pace), 32 * chunk, MOST_QUERIES))
            is_full = held_rows >= PART_ROWS
            is_over = position == stop or began + elapsed > deadline or self.is_cancelled
            if is_over or is_full:
                self._deliver(done, Rows(*map(np.concatenate, zip(*held, strict=True))))
                held, held_rows = [], 0
            if is_over or (is_full and self.writer is None):
                return done

    def run_shards(self, position: int, shards: range) -> list[Scores]:
        self.scorer.compile()
        batch = self.queries.batch(self.graph.ids, position, position + 1)
        return [self.scorer.shard(batch, shard) for shard in shards if not self.is_cancelled]

    def reduce(self, position: int, *groups: list[Scores]) -> Done:
        self.scorer.compile()
        done = Done(position, position)
        batch = self.queries.batch(self.graph.ids, position, position + 1)
        if not self.is_cancelled:
            self._deliver(done, self.scorer.reduce(batch, itertools.chain(*groups)))
        return done

    def _deliver(self, done: Done, rows: Rows) -> None:
        start, done.stop = done.stop, done.stop + len(rows.counts)
        table = self.table(start, rows)
        if not rows.counts.all():
            silent = self.queries.nodes(self.graph.ids, start, done.stop)[rows.counts == 0]
            sourceless = int(np.sum(degrees(self.graph.csr, silent, inward=True) == 0))
            examples = silent[:_EXAMPLES].tolist()
            done.notes.append(Silence(sourceless, len(silent) - sourceless, examples))
        if self.writer is None:
            done.value = table
        else:
            self.writer.write(start, done.stop, table)
            done.parts.append(Part(start, done.stop, len(table)))

    def table(self, start: int, rows: Rows) -> pa.Table:
        ids, queries, stop = self.graph.ids, self.queries, start + len(rows.counts)
        ranks, scores = split_keys(rows.keys)
        asked = ids.labels(queries.nodes(ids, start, stop))
        if queries.pair_offsets is None or queries.pair_nodes is None:
            found = ids.labels_at(ranks)
        else:
            first, last = queries.pair_offsets[[start, stop]]
            found = ids.labels(queries.pair_nodes[first:last])
        if ids.text is None:
            columns = {"query": pa.array(np.repeat(asked.to_numpy(), rows.counts)), "node": found}
        else:
            asked = asked.take(np.repeat(np.arange(len(asked)), rows.counts))
            columns = {"query": _narrow(asked), "node": _narrow(found)}
        if self.with_rank:
            firsts = np.repeat((np.cumsum(rows.counts) - rows.counts).astype(np.int32), rows.counts)
            columns["rank"] = pa.array(np.arange(1, len(ranks) + 1, dtype=np.int32) - firsts)
        columns["score"] = pa.array(scores)
        return pa.Table.from_arrays(list(columns.values()), list(columns))

    def empty_table(self) -> pa.Table:
        return self.table(0, Rows(np.empty(0, np.int64), np.empty(0, np.uint64)))


def _narrow(text: pa.Array) -> pa.ChunkedArray:
    """As the plain string type, which every reader knows, in chunks that stay under its 2 GiB."""
    step = 1 << 18
    chunks = [pa.concat_arrays([text[i : i + step]]) for i in range(0, len(text), step)]
    return pa.chunked_array([chunk.cast(pa.string()) for chunk in chunks], pa.string())
