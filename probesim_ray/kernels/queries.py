"""Whole attempts at queries, many to a call: their shards, the reduction and the rows."""

from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.graph.ids import IdOrder
from probesim_ray.jit.compiler import kernel, signed, subroutine
from probesim_ray.jit.intrinsics import view
from probesim_ray.kernels.merged.push import PARKED
from probesim_ray.kernels.merged.sweep import is_full, lane_scores, parked_count, sweep
from probesim_ray.kernels.primitives.attempt import ABANDONED, Attempt, Batch, roots_of
from probesim_ray.kernels.primitives.score_map import ScoreMap, Scores, add_all, clear, drain, peek
from probesim_ray.kernels.selection import Filters, Listing, SortSpace, best_rows, row_key
from probesim_ray.kernels.shard import Settings, Workspace, new_trial, score_shard


class Asked(NamedTuple):
    batch: Batch
    order: IdOrder
    filters: Filters
    job: np.uint64
    shards: tuple[int, int]  # the range to score; the others must be in `Output.reduced`
    wants_rows: bool  # or else the scores of the one query are left in the frontier


class Output(NamedTuple):
    reduced: ScoreMap
    sorting: SortSpace
    rows: np.ndarray  # in the order that queries finished
    parked: np.ndarray  # by lane: the number of its attempt


@kernel
def add_scores(totals: ScoreMap, scores: Scores) -> None:
    add_all(totals, scores, len(scores.nodes), 1.0)


@subroutine
def write_rows(
    graph: Csr, asked: Asked, attempt: Attempt, scores: Scores, count: int, out: Output
) -> int:
    """Write from the attempt's start on. Returns the number of rows."""
    batch, place = asked.batch, attempt["place"]
    query, rows = batch.queries[place], view(out.rows, attempt["start"], attempt["limit"])
    if len(batch.pair_offsets):
        add_all(out.reduced, scores, count, 1.0)
        for i in range(len(rows)):
            node = batch.pair_nodes[batch.pair_offsets[place] + i]
            rows[i] = row_key(1.0 if node == query else min(peek(out.reduced, node), 1.0), 0)
        clear(out.reduced)
        attempt["count"] = len(rows)
    else:
        listing = Listing(
            asked.order,
            asked.filters,
            query,
            roots_of(batch, place).nodes,
            batch.factors[place],
            attempt["least"],
        )
        attempt["count"] = best_rows(graph, listing, scores, count, out.sorting, rows)
    return attempt["count"]


@kernel
def answer_queries(
    graph: Csr, settings: Settings, asked: Asked, attempts: np.ndarray, work: Workspace, out: Output
) -> int:
    """Make the attempts until they are done or `out` is full, and return how many were made."""
    scores, parking, shards = work.merged.frontier, work.merged.parking, settings.shards
    used = promised = made = count = signed(0)
    while True:
        is_over = made == len(attempts) or used + promised + attempts[made]["limit"] > len(out.rows)
        if is_over or is_full(parking):
            for lane in range(sweep(graph, parking)):
                count = lane_scores(graph, parking, lane, scores)
                attempt = attempts[out.parked[lane]]
                attempt["start"] = used
                used += write_rows(graph, asked, attempt, scores, count, out)
            promised = 0
        if is_over:
            return made
        attempt, count = attempts[made], signed(0)
        roots = roots_of(asked.batch, attempt["place"])
        for shard in range(*asked.shards):
            trial = new_trial(settings.seed, shard, attempt, roots, asked.job)
            count = score_shard(graph, settings, trial, roots, work)
            if count == ABANDONED:
                clear(out.reduced)
                break
            if shards > 1:
                if count == PARKED:
                    count = lane_scores(graph, parking, sweep(graph, parking) - 1, scores)
                add_all(out.reduced, scores, count, 1.0 / shards)
        if shards > 1 and count != ABANDONED:
            count = drain(out.reduced, scores, signed(0))
        if count == ABANDONED or not asked.wants_rows:
            attempt["count"] = count
        elif count == PARKED:
            out.parked[parked_count(parking) - 1] = made
            promised += attempt["limit"]
        else:
            attempt["start"] = used
            used += write_rows(graph, asked, attempt, scores, count, out)
        made += 1


@kernel
def gather_rows(rows: np.ndarray, starts: np.ndarray, counts: np.ndarray, out: np.ndarray) -> None:
    used = np.uint64(0)
    for place in range(len(counts)):
        for i in range(counts[place]):
            out[used] = rows[np.uint64(starts[place] + i)]
            used += np.uint64(1)
