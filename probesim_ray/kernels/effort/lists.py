"""Lists at an effort. Nothing here knows how right a list is: `job/pilot.py` measures that."""

from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import inline, kernel, signed, subroutine
from probesim_ray.jit.intrinsics import view
from probesim_ray.kernels.effort.escapes import Escapes
from probesim_ray.kernels.effort.policy import Cut, grain_at, room_at, step_after
from probesim_ray.kernels.effort.probe import ProbeSpace, new_probe_space, probe
from probesim_ray.kernels.lists.rows import best_rows, key_score
from probesim_ray.kernels.lists.selection import Listing, Query, SortSpace, boost_of, shortlist
from probesim_ray.kernels.merged.attempts import LEAST_SCORE, least_kth, work_after
from probesim_ray.kernels.merged.settings import ABANDONED, SETTLED, Attempt, MergedSettings
from probesim_ray.kernels.primitives.batch import NO_NODE, Batch, Roots, roots_of, stream_of
from probesim_ray.kernels.primitives.randomness import draw
from probesim_ray.kernels.primitives.ranks import id_rank
from probesim_ray.kernels.primitives.score_map import Scores, part_of
from probesim_ray.kernels.primitives.steps import chance, in_edges
from probesim_ray.kernels.queries import note_root_degree, query_at

_KEPT_LISTS, _KEPT_ROWS = 1 << 16, 1 << 21
_LIST = np.dtype(
    [("tag", np.uint64), ("count", np.int64), ("scale", float), ("kth", float), ("work", float)]
)


class Effort(NamedTuple):
    value: float
    listing: Listing  # k has room for the query's own row, and `judged` for the gap at the cut
    escapes: Escapes
    most_amounts: int  # of an attempt
    tag: np.uint64  # tells this job's kept lists from any other's


class EffortSpace(NamedTuple):
    probe: ProbeSpace
    scores: Scores
    sorting: SortSpace
    kept: np.ndarray  # the latest lists, for further queries with the same in-edges
    kept_rows: np.ndarray


class _Asked(NamedTuple):
    query: Query
    roots: Roots
    stream: np.uint64
    is_shared: np.bool_  # by all nodes with these in-edges, and so it may list any of them


def new_effort_space(node_count: int, scores: Scores, sorting: SortSpace) -> EffortSpace:
    kept = np.zeros(_KEPT_LISTS, _LIST), np.empty(max(_KEPT_ROWS, node_count), np.uint64)
    return EffortSpace(new_probe_space(node_count), scores, sorting, *kept)


@inline
def _asked(graph: Csr, listing: Listing, batch: Batch, place: int, seed: np.uint64) -> _Asked:
    """Equal in-edges give equal scores. With equal random numbers too, one list serves them all."""
    query, roots = query_at(batch, place), roots_of(batch, place)
    is_lone = len(roots.nodes) == 1 and roots.nodes[0] == query.node
    if not is_lone or listing.filters.exclude_neighbors or len(query.member_scores):
        return _Asked(query, roots, stream_of(roots, seed), np.bool_(False))
    edges, digest = in_edges(graph, query.node), np.uint64(0)
    for i in range(len(edges.sources)):
        digest += draw(draw(seed, edges.sources[i]), np.float64(chance(edges, i)).view(np.int64))
    anyone = Query(signed(NO_NODE), view(query.roots, 0, 0), query.factor, query.member_scores)
    return _Asked(anyone, roots, draw(digest, 0), np.bool_(True))


@inline
def _select(
    graph: Csr, listing: Listing, asked: _Asked, count: int, rows: np.ndarray, space: EffortSpace
) -> tuple[int, Cut]:
    """Write the rows. Returns their number, and where they end."""
    keys, spare, counts, marks = space.sorting
    sorting = SortSpace(keys, spare, counts, view(marks, 0, len(marks) * (not asked.is_shared)))
    contenders = shortlist(graph, listing, asked.query, part_of(space.scores, 0, count), sorting)
    written, keys, last_node = best_rows(listing, contenders, sorting, rows)
    rank = min(listing.k - (not asked.is_shared), contenders.judged)
    floor = max(listing.filters.min_score, LEAST_SCORE)
    if len(keys) < rank or key_score(keys[rank - 1]) < floor:
        return written, Cut(floor / asked.query.factor, np.bool_(False), 1.0, 1.0)
    boost, room = (
        boost_of(graph, listing, last_node),
        room_at(keys, rank, listing.judged - listing.k),
    )
    score = key_score(keys[rank - 1]) / (asked.query.factor * boost)
    return written, Cut(score, np.bool_(True), boost, room)


@subroutine
def _make_list(
    graph: Csr,
    settings: MergedSettings,
    effort: Effort,
    asked: _Asked,
    made: np.void,
    rows: np.ndarray,
    space: EffortSpace,
) -> None:
    """Attempt after attempt, until one is about as fine as its own list asks."""
    roots, stream, most = asked.roots, asked.stream, effort.most_amounts
    guess = max(least_kth(graph, settings, roots, effort.listing.k), settings.usual_score)
    grain, made["work"], before = grain_at(guess / effort.value, 1.0, 1.0), 0.0, 0.0
    while True:
        stream = draw(stream, 0)
        count, work = probe(
            graph, settings, effort.escapes, grain, roots, stream, most, space.probe, space.scores
        )
        made["work"] += work
        if count == ABANDONED:
            break
        made["count"], cut = _select(graph, effort.listing, asked, count, rows, space)
        made["scale"], made["kth"] = grain.scale, cut.score
        step = step_after(grain, cut, effort.value, (work + 1) / before)
        if step == 1:
            return
        if work_after(work, step) > most:
            break
        grain, before = grain_at(grain.scale * step, cut.boost, cut.room), work + 1.0
    made["count"] = ABANDONED


@inline
def _hand_out(
    made: np.void, rows: np.ndarray, own_rank: int, attempt: Attempt, out: np.ndarray
) -> None:
    count = 0
    for i in range(made["count"]):
        if count < attempt["limit"] and signed(np.uint32(rows[i])) != own_rank:
            out[attempt["start"] + count], count = rows[i], count + 1
    attempt["count"], attempt["state"], attempt["most_work"] = count, SETTLED, np.inf
    attempt["listed_scale"], attempt["expected"] = made["scale"], made["kth"]


@kernel
def answer_at_effort(
    graph: Csr,
    settings: MergedSettings,
    effort: Effort,
    batch: Batch,
    attempts: np.ndarray,
    space: EffortSpace,
    out: np.ndarray,
) -> None:
    """A query that needs too much work is not marked as settled."""
    listing = effort.listing
    slots = np.uint64(min(len(space.kept), len(space.kept_rows) // listing.k))
    for number in range(len(attempts)):
        attempt = attempts[number]
        node = batch.queries[attempt["place"]]
        own_rank = NO_NODE if node == NO_NODE else id_rank(listing.order, node)
        asked = _asked(graph, listing, batch, attempt["place"], settings.seed)
        slot, tag = signed(asked.stream % slots), (asked.stream ^ effort.tag) | np.uint64(1)
        made, rows = space.kept[slot], view(space.kept_rows, slot * listing.k, listing.k)
        if made["tag"] != tag or not asked.is_shared:
            _make_list(graph, settings, effort, asked, made, rows, space)
            made["tag"] = tag * np.uint64(asked.is_shared)
        # A kept list counts too, so that the work does not depend on what came before.
        attempt["spent"] += made["work"]
        note_root_degree(graph, asked.roots, attempt)
        if made["count"] != ABANDONED:
            _hand_out(made, rows, own_rank, attempt, out)
