"""Lists at an effort: one sample each, and no verdict. The pilot measures how right they are."""

from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import inline, kernel, signed
from probesim_ray.jit.intrinsics import view
from probesim_ray.kernels.lists.rows import LEAST_SCORE, TIE, best_rows, key_score
from probesim_ray.kernels.lists.selection import (
    Listing,
    Query,
    Scores,
    SortSpace,
    boost_of,
    is_earlier,
    is_join,
    part_of,
    query_at,
    shortlist,
)
from probesim_ray.kernels.merged import policy
from probesim_ray.kernels.merged.policy import (
    Cut,
    cut_of_join,
    grain_at,
    is_cheap_exactly,
    least_kth,
    step_at,
    work_after,
)
from probesim_ray.kernels.merged.probe import probe
from probesim_ray.kernels.merged.settings import ABANDONED, FINEST, SETTLED, Attempt, Settings
from probesim_ray.kernels.primitives.batch import NO_NODE, Batch, Roots, roots_of, stream_of
from probesim_ray.kernels.primitives.randomness import draw
from probesim_ray.kernels.primitives.ranks import id_rank
from probesim_ray.kernels.primitives.steps import digest_of
from probesim_ray.kernels.queries import Asked, Workspace, note_root_degree

_KEPT_LISTS, _KEPT_ROWS = 1 << 16, 1 << 21
_LIST = np.dtype(
    [("tag", np.uint64), ("count", np.int64), ("scale", float), ("kth", float), ("work", float)]
)


class Effort(NamedTuple):
    value: float
    most_work: float  # of an attempt
    tag: np.uint64  # tells this job's kept lists from any other's


class Kept(NamedTuple):
    """The latest lists, for further queries with the same in-edges."""

    lists: np.ndarray
    rows: np.ndarray


class _Wanted(NamedTuple):
    query: Query
    roots: Roots
    stream: np.uint64
    is_shared: np.bool_  # by all nodes with these in-edges, and so it may list any of them


def new_kept(node_count: int) -> Kept:
    return Kept(np.zeros(_KEPT_LISTS, _LIST), np.empty(max(_KEPT_ROWS, node_count), np.uint64))


def with_margin(listing: Listing) -> Listing:
    """With room for the query's own row, and for the gap at the cut.

    Scores at an effort run low, so a join lists them from half way to the lowest that is right.
    """
    if len((filters := listing.filters).turns):
        lowest = (1 + TIE) / 2 * filters.min_score
        return listing._replace(filters=filters._replace(min_score=lowest))
    k = listing.k + 1
    return listing._replace(k=k, judged=k + max(int(k * policy.WIDE_GAP), 1))


@inline
def _wanted(graph: Csr, listing: Listing, batch: Batch, place: int, seed: np.uint64) -> _Wanted:
    """Equal in-edges give equal scores. With equal random numbers too, one list serves them all."""
    query, roots = query_at(batch, place), roots_of(batch, place)
    is_lone = len(roots.nodes) == 1 and roots.nodes[0] == query.node
    if not is_lone or listing.filters.exclude_neighbors or len(query.member_scores):
        return _Wanted(query, roots, stream_of(roots, seed), np.bool_(False))
    anyone = Query(signed(NO_NODE), query.roots, query.factor, query.member_scores)
    return _Wanted(anyone, roots, draw(digest_of(graph, query.node, seed), 0), np.bool_(True))


@inline
def _select(
    graph: Csr,
    listing: Listing,
    effort: float,
    wanted: _Wanted,
    count: int,
    rows: np.ndarray,
    work: Workspace,
) -> tuple[int, Cut]:
    """Write the rows. Returns their number, and where they end."""
    (keys, spare, counts, marks), (nodes, values) = work.sorting, work.probe.level
    sorting = SortSpace(keys, spare, counts, view(marks, 0, len(marks) * (not wanted.is_shared)))
    unread_noises, factor = work.probe.sums.queue.values, wanted.query.factor
    scores = part_of(Scores(nodes, values, unread_noises), count)
    contenders = shortlist(graph, listing, wanted.query, scores, sorting)
    written, keys, last_node = best_rows(listing, contenders, sorting, rows)
    if is_join(listing):
        values = contenders.scores.values
        return written, cut_of_join(values, listing.filters.min_score, factor, effort)
    rank = min(listing.k - (not wanted.is_shared), contenders.judged)
    floor, margin = max(listing.filters.min_score, LEAST_SCORE), listing.judged - listing.k
    if len(keys) < rank or key_score(keys[rank - 1]) < floor:
        return written, Cut(floor / factor, np.bool_(False), 1.0, 1.0)
    boost, kth = boost_of(graph, listing, last_node), key_score(keys[rank - 1])
    below = key_score(keys[rank + margin - 1]) if rank + margin <= len(keys) else 0.0
    room = (key_score(keys[max(rank - margin, 0)]) - TIE * below) / (policy.WIDE_GAP * kth)
    return written, Cut(kth / (factor * boost), np.bool_(True), boost, min(room, 1.0))


@inline
def _best_scores(listing: Listing, roots: Roots) -> int:
    """How many of the highest scores hold all the rows, or 0 if that cannot be told."""
    is_filtered = listing.filters.exclude_neighbors or len(listing.filters.candidates) > 0
    if is_filtered or listing.popularity or listing.has_ties or is_join(listing):
        return 0
    return listing.judged + len(roots.nodes) + 1


@inline
def _make_list(
    graph: Csr,
    settings: Settings,
    asked: Asked,
    effort: Effort,
    wanted: _Wanted,
    made: np.void,
    rows: np.ndarray,
    work: Workspace,
) -> None:
    """Attempt after attempt, until one is about as fine as its own list asks."""
    roots, stream, evidence = wanted.roots, wanted.stream, work.probe.evidence[0]
    guess = max(least_kth(graph, settings, roots, asked.listing.k), settings.usual_score)
    multiples, given_back = policy.MULTIPLES, 0.0
    if is_join(asked.listing):
        multiples, given_back = policy.JOIN_MULTIPLES, policy.USUAL_LOSS
        min_score, nothing = asked.listing.filters.min_score, view(work.probe.level.values, 0, 0)
        guess = cut_of_join(nothing, min_score, wanted.query.factor, effort.value).score
    scale, boost, room, before, made["work"] = guess / effort.value, 1.0, 1.0, 0.0, 0.0
    best = _best_scores(asked.listing, roots)
    while True:
        stream, evidence["work"], evidence["most_lost"] = draw(stream, 0), 0.0, 0.0
        if settings.is_one_step and is_cheap_exactly(graph, roots, made["work"], effort.most_work):
            scale = FINEST
        grain = grain_at(multiples, scale, boost, room, effort.most_work, best)
        count = probe(graph, settings, grain, asked.pairing, roots, stream, work.probe)[0]
        made["work"], made["count"] = made["work"] + evidence["work"], ABANDONED
        if count == ABANDONED:
            return
        values, lost = work.probe.level.values, given_back * evidence["most_lost"]
        for i in range(count * (lost > 0)):
            values[i] += lost
        count, cut = _select(graph, asked.listing, effort.value, wanted, count, rows, work)
        step = step_at(effort.value, scale, boost, cut, (evidence["work"] + 1) / before)
        step = 1.0 if scale <= FINEST else step
        if step == 1:
            made["count"], made["scale"], made["kth"] = count, scale, cut.score
        if step == 1 or work_after(evidence["work"], step) > effort.most_work:
            return
        scale, boost, room, before = scale * step, cut.boost, cut.room, evidence["work"] + 1


@inline
def _hand_out(
    listing: Listing,
    made: np.void,
    rows: np.ndarray,
    own_rank: int,
    attempt: Attempt,
    out: np.ndarray,
) -> None:
    count, turns = 0, listing.filters.turns
    for i in range(made["count"]):
        rank = signed(np.uint32(rows[i]))
        is_own = (
            is_earlier(turns, rank, own_rank, np.bool_(False)) if len(turns) else rank != own_rank
        )
        if count < attempt["limit"] and is_own:
            out[attempt["start"] + count], count = rows[i], count + 1
    attempt["count"], attempt["state"], attempt["most_work"] = count, SETTLED, np.inf
    attempt["listed_scale"], attempt["expected"] = made["scale"], made["kth"]


@kernel
def answer_at_effort(
    graph: Csr,
    settings: Settings,
    asked: Asked,
    effort: Effort,
    attempts: np.ndarray,
    work: Workspace,
    kept: Kept,
) -> None:
    """A query that needs too much work is not marked as settled."""
    batch, listing = asked.batch, asked.listing
    slots = np.uint64(min(len(kept.lists), len(kept.rows) // listing.k))
    for number in range(len(attempts)):
        attempt = attempts[number]
        node = batch.queries[attempt["place"]]
        own_rank = NO_NODE if node == NO_NODE else id_rank(listing.order, node)
        wanted = _wanted(graph, listing, batch, attempt["place"], settings.seed)
        slot, tag = signed(wanted.stream % slots), (wanted.stream ^ effort.tag) | np.uint64(1)
        made, rows = kept.lists[slot], view(kept.rows, slot * listing.k, listing.k)
        if made["tag"] != tag or not wanted.is_shared:
            _make_list(graph, settings, asked, effort, wanted, made, rows, work)
            made["tag"] = tag * np.uint64(wanted.is_shared)
        # A kept list counts too, so that the work does not depend on what came before.
        attempt["spent"] += made["work"]
        note_root_degree(graph, wanted.roots, attempt)
        if made["count"] != ABANDONED:
            _hand_out(listing, made, rows, own_rank, attempt, work.rows)
