"""Whole queries, many to a call: their shards, the reduction and the rows."""

from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.kernels.compiler import kernel
from probesim_ray.kernels.intrinsics import view
from probesim_ray.kernels.score_map import ScoreMap, Scores, drain, flush, peek, put
from probesim_ray.kernels.selection import (
    Filters,
    IdOrder,
    SortSpace,
    apply_filters,
    best_rows,
    row_key,
)
from probesim_ray.kernels.shard import Settings, Workspace, score_shard


class Batch(NamedTuple):
    queries: np.ndarray
    pair_offsets: np.ndarray  # the nodes asked of each query, if pairs are asked; else empty
    pair_nodes: np.ndarray


class Output(NamedTuple):
    reduced: ScoreMap
    sorting: SortSpace
    rows: np.ndarray
    row_counts: np.ndarray  # by query


@kernel
def add_scores(totals: ScoreMap, scores: Scores, count: int, weight: float) -> None:
    queued = 0
    for i in range(count):
        queued = put(totals, queued, scores.nodes[i], scores.values[i] * weight)
    flush(totals, queued)


@kernel
def answer_queries(
    graph: Csr,
    order: IdOrder,
    batch: Batch,
    settings: Settings,
    filters: Filters,
    job: np.uint64,
    work: Workspace,
    out: Output,
    already_reduced: bool,
) -> int:
    """Write rows for the batch's queries until they are done or `out` is full; return how many.

    With `already_reduced`, the one query's shards were scored elsewhere and are in `out.reduced`.
    """
    scores, used, asks_pairs = work.space.frontier, 0, len(batch.pair_offsets) > 0
    for i in range(len(batch.queries)):
        query = np.int64(batch.queries[i])
        room = batch.pair_offsets[i + 1] - batch.pair_offsets[i] if asks_pairs else filters.limit
        if used + room > len(out.rows):
            return i
        count = np.int64(0)
        if not already_reduced:
            for shard in range(settings.shards):
                count = score_shard(graph, query, shard, settings, job, work)
                if settings.shards > 1 or asks_pairs:
                    add_scores(out.reduced, scores, count, 1.0 / settings.shards)
        if asks_pairs:
            for j in range(room):
                node = batch.pair_nodes[batch.pair_offsets[i] + j]
                out.rows[used + j] = row_key(1.0 if node == query else peek(out.reduced, node), 0)
            drain(out.reduced, scores, np.int64(0))
            out.row_counts[i] = room
        else:
            if settings.shards > 1:
                count = drain(out.reduced, scores, np.int64(0))
            count = apply_filters(graph, query, filters, scores, count, work.space.marks)
            rows = view(out.rows, used, room)
            out.row_counts[i] = best_rows(order, scores, count, room, out.sorting, rows)
        used += out.row_counts[i]
    return len(batch.queries)
