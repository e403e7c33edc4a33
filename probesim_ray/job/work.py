"""What a task does. The same object runs in a thread or in a Ray worker."""

import itertools
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from probesim_ray.engines.task import Done
from probesim_ray.graph.labels import is_text
from probesim_ray.graph.snapshot import Snapshot
from probesim_ray.io.parts import PRECISION_UNITS, Part, PartWriter
from probesim_ray.job.notices import tally_rows
from probesim_ray.job.queries import Queries
from probesim_ray.kernels.lists.rows import split_keys
from probesim_ray.kernels.primitives.batch import Batch
from probesim_ray.simrank.batches import NO_ROWS, Rows
from probesim_ray.simrank.kernel_set import KernelSet
from probesim_ray.simrank.parameters import Accuracy
from probesim_ray.simrank.ranker import NO_ESCAPES, Ranker, ShardSamples
from probesim_ray.simrank.workspace import MOST_QUERIES

PART_ROWS = 1 << 20
_CHUNK_SECONDS = 0.1  # between looks at the clock

# In place of rows: it does some of these items, from the first on.
Errand = Callable[["QueryWork", int, int], Done]


@dataclass(eq=False)
class QueryWork:
    graph: Snapshot
    ranker: Ranker
    queries: Queries
    with_rank: bool
    writer: PartWriter | None = None
    title: str = ""  # for its tasks
    is_cancelled: bool = False
    # What a stage of the job may change.
    stage: str = "queries"
    errand: Errand | None = None
    accuracy: Accuracy | None = None  # in place of the ranker's own
    escapes: np.ndarray = field(default_factory=lambda: NO_ESCAPES)

    @property
    def lister(self) -> Ranker:
        is_own = self.accuracy in (None, self.ranker.accuracy) and not len(self.escapes)
        return (
            self.ranker
            if is_own
            else self.ranker.at(self.accuracy or self.ranker.accuracy, self.escapes)
        )

    @property
    def kernel_set(self) -> KernelSet:
        return KernelSet.of(self.ranker.accuracy, self.graph.weighted)

    def describe(self, start: int, stop: int) -> str:
        """These items, as a user counts them."""
        return f"{self.title} {self.stage} {start + 1}-{stop}"

    def prepare(self) -> None:
        self.kernel_set.prepare()
        self.empty_table()  # Arrow imports more at its first use

    def batch(self, start: int, stop: int) -> Batch:
        return self.queries.batch(self.graph, start, stop, self.ranker.accuracy.root_popularity)

    def run_span(self, start: int, stop: int, seconds: float) -> Done:
        self.kernel_set.prepare()
        began = time.perf_counter()
        done = (
            self.errand(self, start, stop)
            if self.errand
            else self.run_queries(start, stop, seconds)
        )
        done.seconds = time.perf_counter() - began
        return done

    def run_queries(self, start: int, stop: int, seconds: float) -> Done:
        ranker = self.lister
        deadline, chunk = time.perf_counter() + seconds, ranker.budget.brief_queries
        done, position, held, held_rows = Done(start, start), start, [], 0
        while True:
            began = time.perf_counter()
            batch = self.batch(position, min(position + chunk, stop))
            rows = ranker.answer(batch)
            held.append(rows)
            position += len(rows.counts)
            held_rows += len(rows.keys) + len(rows.counts)
            elapsed = time.perf_counter() - began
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

    def run_shards(self, position: int, shards: range) -> list[ShardSamples]:
        batch = self.batch(position, position + 1)
        return [self.ranker.shard(batch, shard) for shard in shards if not self.is_cancelled]

    def reduce(self, position: int, *groups: list[ShardSamples]) -> Done:
        done, batch = Done(position, position), self.batch(position, position + 1)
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
        if self.with_rank and self.ranker.filters.min_score:
            tally.note("full", asked, rows.counts == self.ranker.k)
        done.notes.append(tally)
        if self.writer is None:
            done.value = table
        else:
            part = Part(start, done.stop, len(table), precision, work)
            done.parts.append(self.writer.write(part, table))

    def _table(self, start: int, asked: pa.Array, rows: Rows) -> pa.Table:
        ids, pairs = self.graph.ids, self.queries.pairs
        ranks, scores = split_keys(rows.keys)
        if self.ranker.is_join:  # which has the lower id first
            nodes = self.queries.nodes(ids, start, start + len(asked))
            own = np.repeat(ids.ranks(nodes), rows.counts)
            ends = [ids.labels_at(pick(own, ranks)) for pick in (np.minimum, np.maximum)]
        else:
            paired = pairs.span(start, start + len(asked)).nodes if pairs else None
            found = ids.labels_at(ranks) if paired is None else ids.labels(paired)
            ends = [_repeated(asked, rows.counts), found]
        ends = [_narrow(end) if is_text(end) else end for end in ends]
        columns = dict(zip(("query", "node"), ends, strict=True))
        if self.with_rank:
            firsts = np.repeat((np.cumsum(rows.counts) - rows.counts).astype(np.int32), rows.counts)
            columns["rank"] = pa.array(np.arange(1, len(ranks) + 1, dtype=np.int32) - firsts)
        columns["score"] = pa.array(scores)
        if self.ranker.accuracy.has_simranks:
            columns["simrank"] = pa.array(rows.simranks)
        return pa.Table.from_arrays(list(columns.values()), list(columns))

    def empty_table(self) -> pa.Table:
        return self._table(0, self.queries.labels(self.graph.ids, 0, 0), NO_ROWS)


def _repeated(labels: pa.Array, counts: np.ndarray) -> pa.Array:
    if is_text(labels):
        return labels.take(np.repeat(np.arange(len(labels)), counts))
    return pa.array(np.repeat(labels.to_numpy(), counts))


def _narrow(text: pa.Array) -> pa.ChunkedArray:
    """As the plain string type, which every reader knows, in chunks that stay under its 2 GiB."""
    step = 1 << 18
    chunks = [pa.concat_arrays([text[i : i + step]]) for i in range(0, len(text), step)]
    return pa.chunked_array([chunk.cast(pa.string()) for chunk in chunks], pa.string())
