"""What a task does. The same object runs in a thread or in a Ray worker."""

import itertools
import time
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from probesim_ray.engines.task import Done
from probesim_ray.graph.labels import is_text
from probesim_ray.graph.snapshot import Snapshot
from probesim_ray.io.parts import PRECISION_UNITS, Part, PartWriter
from probesim_ray.job.audit import Audit
from probesim_ray.job.notices import tally_rows
from probesim_ray.job.queries import Queries
from probesim_ray.kernels.lists.rows import split_keys
from probesim_ray.kernels.primitives.batch import Batch
from probesim_ray.simrank.batches import NO_ROWS, Rows
from probesim_ray.simrank.ranker import Ranker, Shard
from probesim_ray.simrank.rehearsal import Rehearsal
from probesim_ray.simrank.workspace import MOST_QUERIES

PART_ROWS = 1 << 20
_CHUNK_SECONDS = 0.1  # between looks at the clock


@dataclass(eq=False)
class QueryWork:
    graph: Snapshot
    ranker: Ranker
    queries: Queries
    with_rank: bool
    audit: Audit | None = None
    writer: PartWriter | None = None
    title: str = ""  # for its tasks
    is_cancelled: bool = False

    @property
    def rehearsal(self) -> Rehearsal:
        return Rehearsal.of(self.ranker.accuracy, self.graph.weighted)

    def describe(self, start: int, stop: int) -> str:
        """These items, as a user counts them."""
        kind, before = ("queries", 0) if start < len(self.queries) else ("audit", len(self.queries))
        return f"{self.title} {kind} {start - before + 1}-{stop - before}"

    def prepare(self) -> None:
        self.rehearsal.prepare()
        self.empty_table()  # Arrow imports more at its first use

    def _batch(self, start: int, stop: int) -> Batch:
        return self.queries.batch(self.graph, start, stop, self.ranker.accuracy.root_popularity)

    def run_span(self, start: int, stop: int, seconds: float) -> Done:
        """The items after the last query are the lists of the audit."""
        self.rehearsal.prepare()
        if self.audit and start >= len(self.queries):
            return self._run_audit(self.audit, start, stop)
        deadline, chunk = time.perf_counter() + seconds, self.ranker.budget.brief_queries
        done, position, held, held_rows = Done(start, start), start, [], 0

        def lengthen(count: int) -> Batch | None:
            if self.is_cancelled or time.perf_counter() > deadline:
                return None
            return self._batch(position, min(position + min(count, MOST_QUERIES), stop))

        while True:
            began = time.perf_counter()
            batch = self._batch(position, min(position + chunk, stop))
            rows = self.ranker.answer(batch, lengthen=lengthen)
            held.append(rows)
            position += len(rows.counts)
            held_rows += len(rows.keys) + len(rows.counts)
            done.seconds += (elapsed := time.perf_counter() - began)
            chunk = self._next_chunk(rows, elapsed)
            is_full = held_rows >= PART_ROWS
            is_over = position == stop or began + elapsed > deadline or self.is_cancelled
            if is_over or is_full:
                self._deliver(done, Rows(*map(np.concatenate, zip(*held, strict=True))))
                held, held_rows = [], 0
            if is_over or (is_full and self.writer is None):
                return done

    def _next_chunk(self, rows: Rows, seconds: float) -> int:
        count, fewest = len(rows.counts), self.ranker.budget.fewest_queries
        return max(fewest, min(int(_CHUNK_SECONDS * count / seconds), 32 * count, MOST_QUERIES))

    def _run_audit(self, audit: Audit, start: int, stop: int) -> Done:
        first, began = start - len(self.queries), time.perf_counter()
        count = min(stop - start, audit.reference.budget.fewest_queries)
        batches = [
            self._batch(at, at + 1) for at in audit.positions[first : first + count].tolist()
        ]
        verdicts = audit.verdicts(self.ranker, batches, first)
        return Done(start, start + len(verdicts), time.perf_counter() - began, verdicts)

    def run_shards(self, position: int, shards: range) -> list[Shard]:
        batch = self._batch(position, position + 1)
        return [self.ranker.shard(batch, shard) for shard in shards if not self.is_cancelled]

    def reduce(self, position: int, *groups: list[Shard]) -> Done:
        done, batch = Done(position, position), self._batch(position, position + 1)
        if not self.is_cancelled:
            self._deliver(done, self.ranker.answer(batch, itertools.chain(*groups)))
        return done

    def _deliver(self, done: Done, rows: Rows) -> None:
        start, done.stop = done.stop, done.stop + len(rows.counts)
        asked = self.queries.labels(self.graph.ids, start, done.stop)
        table, tally = self._table(start, asked, rows), tally_rows(self.graph, asked, rows)
        # Whole numbers add up the same however the job was divided.
        precision = int(np.rint(rows.attempts["precision"] * PRECISION_UNITS).sum())
        work = int(np.rint(rows.attempts["spent"]).sum())
        tally.counts.update(precision=precision, work=work)
        done.notes.append(tally)
        if self.writer is None:
            done.value = table
        else:
            part = Part(start, done.stop, len(table), precision, work)
            done.parts.append(self.writer.write(part, table))

    def _table(self, start: int, asked: pa.Array, rows: Rows) -> pa.Table:
        ids, pairs = self.graph.ids, self.queries.pairs
        ranks, scores = split_keys(rows.keys)
        found = (
            ids.labels(pairs.span(start, start + len(asked)).nodes)
            if pairs
            else ids.labels_at(ranks)
        )
        if is_text(asked):
            asked = _narrow(asked.take(np.repeat(np.arange(len(asked)), rows.counts)))
        else:
            asked = pa.array(np.repeat(asked.to_numpy(), rows.counts))
        columns = {"query": asked, "node": _narrow(found) if is_text(found) else found}
        if self.with_rank:
            firsts = np.repeat((np.cumsum(rows.counts) - rows.counts).astype(np.int32), rows.counts)
            columns["rank"] = pa.array(np.arange(1, len(ranks) + 1, dtype=np.int32) - firsts)
        columns["score"] = pa.array(scores)
        if self.ranker.accuracy.has_simranks:
            columns["simrank"] = pa.array(rows.simranks)
        return pa.Table.from_arrays(list(columns.values()), list(columns))

    def empty_table(self) -> pa.Table:
        return self._table(0, self.queries.labels(self.graph.ids, 0, 0), NO_ROWS)


def _narrow(text: pa.Array) -> pa.ChunkedArray:
    """As the plain string type, which every reader knows, in chunks that stay under its 2 GiB."""
    step = 1 << 18
    chunks = [pa.concat_arrays([text[i : i + step]]) for i in range(0, len(text), step)]
    return pa.chunked_array([chunk.cast(pa.string()) for chunk in chunks], pa.string())
