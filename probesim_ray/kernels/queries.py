"""Whole queries, many to a call: their attempts, the shards of those, and the rows."""

from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import inline, kernel, macro, signed, subroutine
from probesim_ray.jit.intrinsics import view
from probesim_ray.kernels.lists.rows import row_key
from probesim_ray.kernels.lists.selection import Listing, Query
from probesim_ray.kernels.lists.settling import ListSpace
from probesim_ray.kernels.merged.settings import (
    ABANDONED,
    AWAITS_MEMBERS,
    AWAITS_PASSES,
    SETTLED,
    Attempt,
    Trial,
)
from probesim_ray.kernels.primitives.adjacency import in_neighbors
from probesim_ray.kernels.primitives.batch import Batch, Roots, roots_of, stream_of
from probesim_ray.kernels.primitives.randomness import draw
from probesim_ray.kernels.primitives.score_map import (
    ScoreMap,
    Scores,
    add_all,
    clear,
    drain,
    part_of,
    place_of,
)
from probesim_ray.kernels.shard import Settings, Workspace, begin, give_up, make_list, score_shard


class Asked(NamedTuple):
    batch: Batch
    listing: Listing
    job: np.uint64
    shards: tuple[int, int]  # those to score of a first attempt; `Output.reduced` has the others
    wants_rows: bool  # or else the scores of the one query are left in the frontier


class Output(NamedTuple):
    reduced: ScoreMap
    lists: ListSpace
    rows: np.ndarray


@kernel
def add_scores(totals: ScoreMap, scores: Scores) -> None:
    add_all(totals, scores, 1.0)


@macro
def new_trial(settings: Settings, asked: Asked, attempt: Attempt, shard: int) -> Trial:
    """Each scale has random numbers of its own, but all share those of D."""
    stream, scale = draw(draw(settings.seed, 0), shard), np.float64(attempt["scale"]).view(np.int64)
    own = stream_of(roots_of(asked.batch, attempt["place"]), draw(draw(stream, 0), scale))
    most_work = attempt["work"] + attempt["most_work"] / settings.shards
    return Trial(attempt, own, draw(stream, 1), asked.job, most_work)


@inline
def _score(
    graph: Csr, settings: Settings, asked: Asked, attempt: Attempt, work: Workspace, out: Output
) -> int:
    """Leave the mean of the shards in the frontier. Returns its length, or ABANDONED."""
    scores, roots = work.merged.frontier, roots_of(asked.batch, attempt["place"])
    for shard in range(*(asked.shards if attempt["number"] == 0 else (0, settings.shards))):
        count = score_shard(
            settings, graph, new_trial(settings, asked, attempt, shard), roots, work
        )
        if settings.shards == 1 or count == ABANDONED:
            clear(out.reduced)
            return count
        add_all(out.reduced, part_of(scores, 0, count), 1.0 / settings.shards)
    return drain(out.reduced, scores, signed(0))


@inline
def query_at(batch: Batch, place: int) -> Query:
    roots, each = roots_of(batch, place).nodes, 2 * (len(batch.member_scores) > 0)
    members = view(batch.member_scores, each * batch.root_offsets[place], each * len(roots))
    return Query(batch.queries[place], roots, batch.factors[place], members)


@inline
def _forget(attempt: Attempt) -> None:
    attempt["spent"] += attempt["work"]
    attempt["work"] = attempt["largest_drop"] = attempt["most_lost"] = 0.0
    attempt["deep_step"] = attempt["first_level_step"] = attempt["last_step"] = 0.0


@subroutine
def write_rows(
    graph: Csr,
    settings: Settings,
    asked: Asked,
    attempt: Attempt,
    scores: Scores,
    work: Workspace,
    out: Output,
) -> bool:
    """Returns whether the attempt now asks for another."""
    batch, query = asked.batch, query_at(asked.batch, attempt["place"])
    rows, goes_on = view(out.rows, attempt["start"], attempt["limit"]), False
    if len(batch.pair_offsets):
        add_all(out.reduced, scores, 1.0)
        for i in range(len(rows)):
            node = batch.pair_nodes[batch.pair_offsets[attempt["place"]] + i]
            place, (_, values, noises) = place_of(out.reduced, node), out.reduced.entries
            rows[i] = row_key(1.0 if node == query.node else min(values[place], 1.0), 0)
            attempt["noise"] = noises[place]
        clear(out.reduced)
        attempt["count"], attempt["state"] = len(rows), SETTLED
    else:
        trial = new_trial(settings, asked, attempt, signed(0))
        goes_on = make_list(
            settings, graph, asked.listing, query, trial, scores, rows, work, out.lists
        )
    _forget(attempt)
    if goes_on and len(batch.member_scores):  # which must be made as fine first
        attempt["state"], goes_on = AWAITS_MEMBERS, False
    return goes_on


@inline
def note_root_degree(graph: Csr, roots: Roots, attempt: Attempt) -> None:
    attempt["root_degree"] = 0.0
    for i in range(len(roots.nodes)):
        attempt["root_degree"] += roots.shares[i] * len(in_neighbors(graph, roots.nodes[i]))


@inline
def _begin(graph: Csr, settings: Settings, asked: Asked, attempt: Attempt) -> None:
    roots = roots_of(asked.batch, attempt["place"])
    note_root_degree(graph, roots, attempt)
    if not attempt["scale"] and not attempt["by_passes"]:
        begin(settings, graph, roots, asked.listing.judged, attempt)


@kernel
def answer_queries(
    graph: Csr, settings: Settings, asked: Asked, attempts: np.ndarray, work: Workspace, out: Output
) -> None:
    """Make attempts at each query until its list is settled, or awaits the passes."""
    for number in range(len(attempts)):
        attempt = attempts[number]
        _begin(graph, settings, asked, attempt)
        while attempt["state"] != AWAITS_PASSES:
            count = _score(graph, settings, asked, attempt, work, out)
            if count == ABANDONED:
                _forget(attempt)
                give_up(settings, attempt)
                break
            if not asked.wants_rows:
                attempt["count"] = count
                break
            scores = part_of(work.merged.frontier, 0, count)
            if not write_rows(graph, settings, asked, attempt, scores, work, out):
                break


@kernel
def gather_rows(rows: np.ndarray, attempts: np.ndarray, out: np.ndarray) -> None:
    used = np.uint64(0)
    for number in range(len(attempts)):
        attempt = attempts[number]
        for i in range(attempt["count"]):
            out[used] = rows[np.uint64(attempt["start"] + i)]
            used += np.uint64(1)
