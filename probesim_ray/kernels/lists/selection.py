"""From all of a query's scores to those that contend for its rows: popularity and the filters."""

from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.graph.ids import IdOrder
from probesim_ray.jit.compiler import inline, signed, subroutine
from probesim_ray.jit.intrinsics import view
from probesim_ray.kernels.primitives.adjacency import in_degree, in_neighbors, out_neighbors
from probesim_ray.kernels.primitives.batch import NO_NODE, Batch, roots_of
from probesim_ray.kernels.primitives.ranks import id_rank

CONTENDING = 0.25  # of the k-th score: lower ones are not looked at one by one
BUCKETS = 1024
_BUCKET_BITS = 18  # so there are 32 buckets to each halving of a score


class Scores(NamedTuple):
    nodes: np.ndarray
    values: np.ndarray
    noises: np.ndarray


class Filters(NamedTuple):
    min_score: float
    exclude_neighbors: bool
    candidates: np.ndarray  # a bit for each node; empty allows all
    # Of a join, by id rank: the node of the later turn lists a pair. 0 is for one with no query.
    turns: np.ndarray = np.empty(0, np.uint32)


class Listing(NamedTuple):
    """What decides a job's rows, beside the scores."""

    order: IdOrder
    filters: Filters
    is_boosted: bool  # by either end's popularity
    popularity: float  # the power of a node's in-degree in its score
    boosts: np.ndarray  # the small in-degrees to that power
    k: int
    judged: int  # the rows that have to be right, which may be more or fewer than k
    allowed: int  # the nodes that the filters let some query list
    has_ties: bool  # whether rows go on past k, while they would be right ones


class Query(NamedTuple):
    node: int
    roots: np.ndarray
    factor: float  # its own part of the popularity factor
    member_scores: np.ndarray  # as in its batch


class SortSpace(NamedTuple):
    keys: np.ndarray
    spare: np.ndarray
    counts: np.ndarray
    marks: np.ndarray  # by node; all zero between uses


@inline
def part_of(scores: Scores, count: int) -> Scores:
    nodes, values, noises = scores
    return Scores(view(nodes, 0, count), view(values, 0, count), view(noises, 0, count))


@inline
def set_entry(scores: Scores, place: int, node: int, value: float, noise: float) -> None:
    at = np.uint64(place)
    scores.nodes[at], scores.values[at], scores.noises[at] = node, value, noise


@inline
def query_at(batch: Batch, place: int) -> Query:
    roots, each = roots_of(batch, place).nodes, 2 * (len(batch.member_scores) > 0)
    members = view(batch.member_scores, each * batch.root_offsets[place], each * len(roots))
    return Query(batch.queries[place], roots, batch.factors[place], members)


@inline
def bits_of(score: float) -> int:
    return signed(np.float32(score).view(np.uint32))


@inline
def boost_of(graph: Csr, listing: Listing, node: int) -> float:
    if not listing.popularity:
        return 1.0
    degree = in_degree(graph, node)
    if degree < len(listing.boosts):
        return listing.boosts[np.uint64(degree)]
    return degree**listing.popularity


@inline
def is_candidate(filters: Filters, node: int) -> bool:
    bits = filters.candidates
    return len(bits) == 0 or (bits[np.uint64(node >> 3)] >> (node & 7)) & 1 != 0


@inline
def is_join(listing: Listing) -> bool:
    return len(listing.filters.turns) > 0


@inline
def is_earlier(turns: np.ndarray, rank: int, other: int, are_ties_earlier: bool) -> bool:
    """Twins have the same turn, and go by their ids."""
    turn, others = turns[np.uint64(rank)], turns[np.uint64(other)]
    return turn < others or (turn == others and (are_ties_earlier or rank < other))


@inline
def _mark(filters: Filters, node: int, marks: np.ndarray, mark: bool) -> int:
    changed, marks[np.uint64(node)] = marks[np.uint64(node)] != mark, mark
    return signed(changed and is_candidate(filters, node))


@subroutine
def mark_unwanted(graph: Csr, filters: Filters, query: Query, marks: np.ndarray, mark: bool) -> int:
    """The query and its roots, and if asked the neighbours of the one, or else of the others.

    Returns how many candidates that takes away.
    """
    count = 0
    for i in range(len(query.roots) + (query.node != NO_NODE)):
        node = signed(query.roots[i]) if i < len(query.roots) else query.node
        if node == query.node or not len(query.member_scores):
            count += _mark(filters, node, marks, mark)
        if filters.exclude_neighbors and (query.node == NO_NODE or i == len(query.roots)):
            for neighbor in in_neighbors(graph, node):
                count += _mark(filters, signed(neighbor), marks, mark)
            for neighbor in out_neighbors(graph, node):
                count += _mark(filters, signed(neighbor), marks, mark)
    return count


@inline
def _is_allowed(filters: Filters, query: Query, marks: np.ndarray, node: int) -> bool:
    is_unmarked = marks[np.uint64(node)] == 0 if len(marks) else node != query.node
    return is_unmarked & is_candidate(filters, node)


@subroutine
def bar_of(values: np.ndarray, rank: int, counts: np.ndarray) -> float:
    """A score that at least `rank` values reach, and few more; or 0."""
    if len(values) < rank:
        return 0.0
    top = 0
    for i in range(len(values)):
        top = max(top, bits_of(values[i]))
    for bucket in range(BUCKETS):
        counts[bucket] = 0
    for i in range(len(values)):
        counts[np.uint64(min((top - bits_of(values[i])) >> _BUCKET_BITS, BUCKETS - 1))] += 1
    covered = 0
    for bucket in range(BUCKETS - 1):
        covered += counts[bucket]
        if covered >= rank:
            return np.float64(
                np.uint32(max(top - (bucket + 1 << _BUCKET_BITS), 0)).view(np.float32)
            )
    return 0.0


@inline
def _keep_from(scores: Scores, lowest: float) -> Scores:
    kept = signed(0)
    for i in range(len(scores.nodes)):
        value = scores.values[i]
        set_entry(scores, kept, scores.nodes[i], value, scores.noises[i])
        kept += value >= lowest
    return part_of(scores, kept)


@inline
def _own_pairs(listing: Listing, query: Query, scores: Scores) -> Scores:
    """A list that serves all twins of its root keeps every one of them."""
    own, kept = id_rank(listing.order, signed(query.roots[0])), signed(0)
    for i, node in enumerate(scores.nodes):
        set_entry(scores, kept, node, scores.values[i], scores.noises[i])
        rank = id_rank(listing.order, signed(node))
        kept += is_earlier(listing.filters.turns, rank, own, query.node == NO_NODE)
    return part_of(scores, kept)


@subroutine
def _with_members(query: Query, scores: Scores, marks: np.ndarray) -> Scores:
    """A member's score with itself does not count, so it gets the one that was found without it."""
    kept = signed(0)
    for node in query.roots:
        marks[node] = True
    for i in range(len(scores.nodes)):
        node = scores.nodes[i]
        set_entry(scores, kept, node, scores.values[i], scores.noises[i])
        kept += marks[node] == 0
    for i, node in enumerate(query.roots):
        marks[node] = False
        score, noise = query.member_scores[2 * i], query.member_scores[2 * i + 1]
        set_entry(scores, kept + i, node, score, noise)
    return part_of(scores, kept + len(query.roots))


class Shortlist(NamedTuple):
    scores: Scores  # with popularity, and in no order
    bar: float  # about the lowest score that will be listed or judged, or 0 if there are too few
    judged: int
    judged_bar: float


@subroutine
def shortlist(
    graph: Csr, listing: Listing, query: Query, scores: Scores, space: SortSpace
) -> Shortlist:
    """Keep the nodes that may be listed and that contend for a row."""
    (nodes, values, noises), filters = scores, listing.filters
    for i in range(len(nodes) * listing.is_boosted):
        boost = query.factor * boost_of(graph, listing, nodes[i])
        values[i], noises[i] = min(values[i], 1.0) * boost, noises[i] * boost
    if len(query.member_scores):
        scores = _with_members(query, scores, space.marks)
        nodes, values, noises = scores
    # Looking a mark up is a cache miss, which a lone query can spare.
    is_lone = len(query.roots) == 1 and query.roots[0] == query.node
    marks = space.marks[: 0 if is_lone and not filters.exclude_neighbors else len(space.marks)]
    unwanted = signed(is_lone and is_candidate(filters, query.node))
    if len(marks):
        unwanted = mark_unwanted(graph, filters, query, marks, np.bool_(True))
    judged = max(min(listing.judged, listing.allowed - unwanted), 1)
    rank, lowest = max(listing.k, judged), max(CONTENDING * filters.min_score, 1e-45)
    if is_join(listing):
        scores = _own_pairs(listing, query, _keep_from(scores, lowest))
    stride = int(np.sqrt(len(scores.nodes) / rank))
    if stride > 2:  # a sample's bar thins a long list
        sample, size = space.spare.view(np.float64), 0
        for i in range(0, len(nodes), stride):
            sample[size] = values[i]
            size += _is_allowed(filters, query, marks, nodes[i])
        scores = _keep_from(scores, CONTENDING * bar_of(sample[:size], rank, space.counts))
    for i in range(len(scores.nodes)):
        values[i] *= _is_allowed(filters, query, marks, nodes[i])
    if len(marks):
        mark_unwanted(graph, filters, query, marks, np.bool_(False))
    bar = bar_of(scores.values, rank, space.counts)
    judged_bar = bar if judged == rank else bar_of(scores.values, judged, space.counts)
    return Shortlist(_keep_from(scores, max(lowest, CONTENDING * bar)), bar, judged, judged_bar)
