"""Whole queries, many to a call: their shards, the reduction and the rows."""

from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.graph.ids import IdOrder
from probesim_ray.jit.compiler import kernel, signed, subroutine
from probesim_ray.jit.intrinsics import view
from probesim_ray.kernels.merged.push import PARKED
from probesim_ray.kernels.merged.sweep import is_full, lane_scores, parked_count, sweep
from probesim_ray.kernels.primitives.score_map import ScoreMap, Scores, drain, flush, peek, put
from probesim_ray.kernels.selection import Filters, SortSpace, best_rows, row_key
from probesim_ray.kernels.shard import Settings, Workspace, score_shard


class Batch(NamedTuple):
    queries: np.ndarray
    pair_offsets: np.ndarray  # the nodes asked of each query, if pairs are asked; else empty
    pair_nodes: np.ndarray


class Output(NamedTuple):
    reduced: ScoreMap
    sorting: SortSpace
    rows: np.ndarray  # in the order that queries finished
    row_starts: np.ndarray  # by query
    row_counts: np.ndarray
    parked: np.ndarray  # by lane: the place of its query in the batch


@kernel
def add_scores(totals: ScoreMap, scores: Scores, count: int, weight: float) -> None:
    queued = 0
    for i in range(count):
        queued = put(totals, queued, scores.nodes[i], scores.values[i] * weight)
    flush(totals, queued)


@subroutine
def _most_rows(batch: Batch, place: int, filters: Filters) -> int:
    if len(batch.pair_offsets):
        return batch.pair_offsets[place + 1] - batch.pair_offsets[place]
    return filters.limit


@subroutine
def _write_rows(
    graph: Csr,
    order: IdOrder,
    batch: Batch,
    place: int,
    filters: Filters,
    scores: Scores,
    count: int,
    out: Output,
    used: int,
) -> int:
    query, room = batch.queries[place], _most_rows(batch, place, filters)
    rows = view(out.rows, used, room)
    if len(batch.pair_offsets):
        add_scores(out.reduced, scores, count, 1.0)
        for i in range(room):
            node = batch.pair_nodes[batch.pair_offsets[place] + i]
            rows[i] = row_key(1.0 if node == query else peek(out.reduced, node), 0)
        drain(out.reduced, scores, signed(0))
    else:
        room = best_rows(graph, order, query, filters, scores, count, out.sorting, rows)
    out.row_starts[place], out.row_counts[place] = used, room
    return used + room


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
    shard_range: tuple[int, int],
    writes_rows: bool,
) -> int:
    """Write rows for the batch's queries until they are done or `out` is full; return how many.

    The shards of one query can be scored apart. Without `writes_rows`, their share of its scores is
    left in the workspace's frontier. Shards outside `shard_range` must be in `out.reduced`.
    """
    scores, parking, shards = work.merged.frontier, work.merged.parking, settings.shards
    used = promised = place = count = signed(0)
    while True:
        is_over = place == len(batch.queries)
        is_over = is_over or used + promised + _most_rows(batch, place, filters) > len(out.rows)
        if is_over or is_full(parking):
            for lane in range(sweep(graph, parking)):
                count, at = lane_scores(graph, parking, lane, scores), out.parked[lane]
                used = _write_rows(graph, order, batch, at, filters, scores, count, out, used)
            promised = 0
        if is_over:
            return place
        for shard in range(*shard_range):
            count = score_shard(graph, batch.queries[place], shard, settings, job, work)
            if shards > 1:
                if count == PARKED:
                    count = lane_scores(graph, parking, sweep(graph, parking) - 1, scores)
                add_scores(out.reduced, scores, count, 1.0 / shards)
        if shards > 1:
            count = drain(out.reduced, scores, signed(0))
        if not writes_rows:
            out.row_counts[place] = count
        elif count == PARKED:
            out.parked[parked_count(parking) - 1] = place
            promised += _most_rows(batch, place, filters)
        else:
            used = _write_rows(graph, order, batch, place, filters, scores, count, out, used)
        place += 1


@kernel
def gather_rows(rows: np.ndarray, starts: np.ndarray, counts: np.ndarray, out: np.ndarray) -> None:
    used = np.uint64(0)
    for place in range(len(counts)):
        for i in range(counts[place]):
            out[used] = rows[np.uint64(starts[place] + i)]
            used += np.uint64(1)
