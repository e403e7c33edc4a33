"""From a list of scores to result rows: filters, the cut at k, and the order.

A row is one 64-bit key, the inverted bits of its float32 score above the rank of its id, so that
rising keys mean falling scores with ties by rising id.
"""

from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.graph.ids import IdOrder
from probesim_ray.jit.compiler import inline, signed, subroutine
from probesim_ray.jit.intrinsics import view
from probesim_ray.kernels.primitives.adjacency import (
    in_neighbors,
    out_neighbors,
)
from probesim_ray.kernels.primitives.attempt import NO_NODE
from probesim_ray.kernels.primitives.score_map import Scores

BUCKETS = 1024
_INFINITY = 0x7F800000  # its bits
_BUCKET_BITS = 18
_NEAR_BUCKETS = 5  # about a tenth of a score
_SHORT = 160


class Filters(NamedTuple):
    popularity: float  # the power of a node's in-degree in its score
    min_score: float
    exclude_neighbors: bool
    candidates: np.ndarray  # a bit for each node; empty allows all


class Listing(NamedTuple):
    """What decides one query's rows, beside its scores."""

    order: IdOrder
    filters: Filters
    query: int
    roots: np.ndarray
    factor: float
    least: int  # rows, beyond which only near ties are wanted


class SortSpace(NamedTuple):
    keys: np.ndarray
    spare: np.ndarray
    counts: np.ndarray
    marks: np.ndarray  # by node; all zero between uses


@inline
def _id_rank(order: IdOrder, node: int) -> int:
    if node >= len(order.base_ranks):
        return order.new_ranks[node - len(order.base_ranks)]
    rank = signed(order.base_ranks[node])
    low, high = 0, len(order.new_places)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if order.new_places[middle] <= rank else (low, middle)
    return rank + low


@inline
def _bits(score: float) -> int:
    return signed(np.float32(score).view(np.uint32))


@inline
def key_score(key: np.uint64) -> float:
    return np.float64(np.uint32(_INFINITY - signed(key >> np.uint64(32))).view(np.float32))


@inline
def row_key(score: float, rank: int) -> np.uint64:
    return np.uint64((_INFINITY - _bits(score)) << 32 | rank)


def split_keys(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The id ranks and the scores of rows."""
    halves = keys.view(np.uint32)
    return halves[0::2], (np.uint32(_INFINITY) - halves[1::2]).view(np.float32)


def with_scores(keys: np.ndarray, scores: np.ndarray) -> np.ndarray:
    keys = keys.copy()
    keys.view(np.uint32)[1::2] = np.uint32(_INFINITY) - scores.astype(np.float32).view(np.uint32)
    return keys


@subroutine
def _mark_unwanted(
    graph: Csr, filters: Filters, query: int, roots: np.ndarray, marks: np.ndarray, mark: bool
) -> None:
    """The query and its roots, and if asked the neighbours of the one, or else of the others."""
    for i in range(len(roots) + (query != NO_NODE)):
        node = signed(roots[i]) if i < len(roots) else query
        marks[node] = mark
        if filters.exclude_neighbors and (query == NO_NODE or i == len(roots)):
            for neighbor in in_neighbors(graph, node):
                marks[neighbor] = mark
            for neighbor in out_neighbors(graph, node):
                marks[neighbor] = mark


@subroutine
def _apply_filters(
    filters: Filters, scores: Scores, count: int, query: int, marks: np.ndarray
) -> int:
    """Keep the scores that may be listed, and return their number. `marks` may be empty."""
    kept = np.uint64(0)
    for i in range(count):
        node, score = scores.nodes[i], np.float32(scores.values[i])
        allowed = (node != query) & (score > 0) & (score >= filters.min_score)
        if len(marks):
            allowed &= marks[node] == 0
        if len(filters.candidates):
            allowed &= (filters.candidates[node >> 3] >> (node & 7)) & 1 != 0
        scores.nodes[kept], scores.values[kept] = node, score
        kept += np.uint64(allowed)
    return signed(kept)


@subroutine
def _weigh_by_popularity(
    graph: Csr, power: float, factor: float, scores: Scores, count: int
) -> float:
    """Returns the highest score."""
    highest, last_degree, boost = 0.0, -1, 0.0
    for i in range(count):
        degree = len(in_neighbors(graph, scores.nodes[i]))
        if degree != last_degree:
            last_degree = degree
            boost = factor * (degree if power == 1 else np.float64(degree) ** power)
        scores.values[i] = min(scores.values[i], 1.0) * boost
        highest = max(highest, scores.values[i])
    return highest


@subroutine
def _sort(space: SortSpace, count: int) -> SortSpace:
    """Sort distinct keys. They end up in the `keys` of the result, which may be the spare array."""
    keys, spare, counts, marks = space
    if count <= _SHORT:
        # Quadratic, but vectorised and free of branches.
        for i in range(count):
            place = 0
            for j in range(count):
                place += keys[j] < keys[i]
            spare[place] = keys[i]
        return SortSpace(spare, keys, counts, marks)
    for shift in range(0, 64, 8):
        for digit in range(256):
            counts[digit] = 0
        for i in range(count):
            counts[np.uint8(keys[i] >> np.uint64(shift))] += 1
        if counts[np.uint8(keys[0] >> np.uint64(shift))] == count:
            continue
        start = 0
        for digit in range(256):
            counts[digit], start = start, start + counts[digit]
        for i in range(count):
            byte = np.uint8(keys[i] >> np.uint64(shift))
            spare[np.uint64(counts[byte])] = keys[i]
            counts[byte] += 1
        keys, spare = spare, keys
    return SortSpace(keys, spare, counts, marks)


@subroutine
def _keep_best(
    scores: Scores, count: int, sizes: tuple[int, int], highest: float, counts: np.ndarray
) -> int:
    """Drop scores that a histogram shows to be far below the best, and cap the rest.

    It has 32 buckets to each halving of the score, and of a long list it sees only a part.
    """
    least, limit = sizes
    stride, top = int(np.sqrt(count / least)) if count > 8 * least else 1, _bits(highest)
    for bucket in range(BUCKETS):
        counts[bucket] = 0
    for i in range(0, count, stride):
        below = max(top - _bits(scores.values[np.uint64(i)]), 0)
        counts[np.uint64(min(below >> _BUCKET_BITS, BUCKETS - 1))] += 1
    last, covered, near = 0, counts[0], 0
    while covered < limit and near < _NEAR_BUCKETS and last < BUCKETS - 1:
        last, near = last + 1, near + (covered >= least)
        covered += counts[last]
    edge = np.uint32(max(top - ((last + 1) << _BUCKET_BITS), 0)).view(np.float32)
    lowest, kept = edge if last < BUCKETS - 1 else 0.0, np.uint64(0)
    for i in range(count):
        if scores.values[i] >= lowest:
            scores.nodes[kept] = scores.nodes[i]
            scores.values[kept] = min(scores.values[i], highest)
            kept += np.uint64(1)
    return signed(kept)


@subroutine
def best_rows(
    graph: Csr, listing: Listing, scores: Scores, count: int, space: SortSpace, rows: np.ndarray
) -> int:
    """Write the keys of the best scores that may be listed, in order, and return their number."""
    (order, filters, query, roots, factor, least), limit, highest = listing, len(rows), 1.0
    if filters.popularity:
        highest = _weigh_by_popularity(graph, filters.popularity, factor, scores, count)
    is_open = not filters.exclude_neighbors and len(filters.candidates) == 0
    if is_open and count > 8 * least:
        # Only the query and its roots can be filtered from among the best.
        sizes = least + len(roots) + 1, limit + len(roots) + 1
        count = _keep_best(scores, count, sizes, highest, space.counts)
    # Looking a mark up is a cache miss, which a lone query can spare.
    is_lone = len(roots) == 1 and roots[0] == query and not filters.exclude_neighbors
    marks = view(space.marks, 0, 0 if is_lone else len(space.marks))
    if not is_lone:
        _mark_unwanted(graph, filters, query, roots, marks, np.bool_(True))
    count = _apply_filters(filters, scores, count, query, marks)
    if not is_lone:
        _mark_unwanted(graph, filters, query, roots, marks, np.bool_(False))
    count = _keep_best(scores, count, (least, limit), highest, space.counts)
    for i in range(count):
        space.keys[i] = row_key(scores.values[i], _id_rank(order, scores.nodes[i]))
    keys = _sort(space, count).keys
    for i in range(min(count, limit)):
        rows[i] = keys[i]
    return min(count, limit)
