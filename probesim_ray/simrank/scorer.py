"""The kernels' one caller: whole queries, one shard of a query, and the reduction of shards."""

import secrets
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from probesim_ray.errors import InputError
from probesim_ray.graph.csr import Csr, read_only
from probesim_ray.graph.ids import IdOrder
from probesim_ray.kernels.primitives.score_map import Scores
from probesim_ray.kernels.queries import Batch, Output, add_scores, answer_queries, gather_rows
from probesim_ray.kernels.selection import Filters
from probesim_ray.kernels.shard import Workspace
from probesim_ray.simrank.budget import Budget
from probesim_ray.simrank.workspace import MOST_QUERIES, borrow, shape_for

_compiled: set[type] = set()


class Rows(NamedTuple):
    """The rows of the first `len(counts)` queries of a batch."""

    counts: np.ndarray
    keys: np.ndarray


def new_batch(
    queries: np.ndarray,
    pair_offsets: np.ndarray | None = None,
    pair_nodes: np.ndarray | None = None,
) -> Batch:
    arrays = (() if array is None else array for array in (queries, pair_offsets, pair_nodes))
    return read_only(Batch(*(np.ascontiguousarray(array, np.int64) for array in arrays)))


class Scorer:
    def __init__(self, graph: Csr, order: IdOrder, budget: Budget, filters: Filters) -> None:
        self._graph, self._order = graph, order
        self.settings, self._filters = budget.settings, read_only(filters)
        self.shape, self.brief_queries = shape_for(budget, graph.node_count), budget.brief_queries
        self._job = np.uint64(secrets.randbits(64))

    def __setstate__(self, state: dict[str, object]) -> None:
        for name, value in state.items():
            setattr(self, name, read_only(value) if isinstance(value, tuple) else value)

    def compile(self) -> None:
        if type(self.settings) not in _compiled:
            self.answer(new_batch(np.empty(0)))
            _compiled.add(type(self.settings))

    def answer(self, batch: Batch) -> Rows:
        """The rows of as many queries as fit in the workspace, which is at least one."""
        with borrow(self.shape) as (work, out):
            return _rows(out, self._run(batch, work, out, (0, self.settings.shards), True))

    def shard(self, batch: Batch, shard: int) -> Scores:
        """One shard's share of the scores of a batch of one query, which has several shards."""
        with borrow(self.shape) as (work, out):
            self._run(batch, work, out, (shard, shard + 1), False)
            return Scores(*(array[: out.row_counts[0]].copy() for array in work.merged.frontier))

    def reduce(self, batch: Batch, shards: Iterable[Scores]) -> Rows:
        """The rows of a batch of one query, from all of its shards in order."""
        with borrow(self.shape) as (work, out):
            for scores in shards:
                add_scores(out.reduced, Scores(*map(np.array, scores)), len(scores.nodes), 1.0)
            return _rows(out, self._run(batch, work, out, (0, 0), True))

    def _run(
        self, batch: Batch, work: Workspace, out: Output, shards: tuple[int, int], writes_rows: bool
    ) -> int:
        for nodes in (batch.queries, batch.pair_nodes):
            if len(nodes) and nodes.view(np.uint64).max() >= self._graph.node_count:
                raise InputError("a node number lies outside the graph")
        batch = batch._replace(queries=batch.queries[:MOST_QUERIES])
        given = self._graph, self._order, batch, self.settings, self._filters, self._job
        return answer_queries(*given, work, out, shards, writes_rows)


def _rows(out: Output, queries: int) -> Rows:
    counts = out.row_counts[:queries].copy()
    keys = np.empty(counts.sum(), np.uint64)
    gather_rows(out.rows, out.row_starts, counts, keys)
    return Rows(counts, keys)
