"""From a list of scores to result rows: filters, the cut at k, and the order.

A row is one 64-bit key, the inverted bits of its float32 score above the rank of its id, so that
rising keys mean falling scores with ties by rising id.
"""

from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.graph.ids import IdOrder
from probesim_ray.jit.compiler import inline, signed, subroutine
from probesim_ray.kernels.primitives.adjacency import in_neighbors, out_neighbors
from probesim_ray.kernels.primitives.score_map import Scores

BUCKETS = 1024
_ONE = 0x3F800000  # the bits of 1.0
_BUCKET_BITS = 18
_SHORT = 160


class Filters(NamedTuple):
    limit: int
    min_score: float
    exclude_neighbors: bool
    candidates: np.ndarray  # a bit for each node; empty allows all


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
def _distance_from_one(score: float) -> int:
    return _ONE - signed(np.float32(min(score, 1.0)).view(np.uint32))


@inline
def _bucket(score: float) -> np.uint64:
    """32 buckets to each halving of the score."""
    return np.uint64(min(_distance_from_one(score) >> _BUCKET_BITS, BUCKETS - 1))


@inline
def row_key(score: float, rank: int) -> np.uint64:
    return np.uint64(_distance_from_one(score) << 32 | rank)


def split_keys(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The id ranks and the scores of rows."""
    halves = keys.view(np.uint32)
    return halves[0::2], (np.uint32(_ONE) - halves[1::2]).view(np.float32)


@subroutine
def _mark_neighbors(graph: Csr, node: int, marks: np.ndarray, mark: bool) -> None:
    for neighbor in in_neighbors(graph, node):
        marks[neighbor] = mark
    for neighbor in out_neighbors(graph, node):
        marks[neighbor] = mark


@subroutine
def _apply_filters(
    graph: Csr, query: int, filters: Filters, scores: Scores, count: int, marks: np.ndarray
) -> int:
    """Keep the scores that may be listed, and return their number."""
    if filters.exclude_neighbors:
        _mark_neighbors(graph, query, marks, np.bool_(True))
    kept = np.uint64(0)
    for i in range(count):
        node, score = scores.nodes[i], np.float32(min(scores.values[i], 1.0))
        allowed = (node != query) & (score > 0) & (score >= filters.min_score)
        if filters.exclude_neighbors:
            allowed &= marks[node] == 0
        if len(filters.candidates):
            allowed &= (filters.candidates[node >> 3] >> (node & 7)) & 1 != 0
        scores.nodes[kept], scores.values[kept] = node, score
        kept += np.uint64(allowed)
    if filters.exclude_neighbors:
        _mark_neighbors(graph, query, marks, np.bool_(False))
    return signed(kept)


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
def _keep_best(scores: Scores, count: int, limit: int, stride: int, counts: np.ndarray) -> int:
    """Drop scores that a histogram of every stride-th one shows to be below the best `limit`."""
    for bucket in range(BUCKETS):
        counts[bucket] = 0
    for i in range(0, count, stride):
        counts[_bucket(scores.values[np.uint64(i)])] += 1
    last, covered = 0, counts[0]
    while covered < limit and last < BUCKETS - 1:
        last += 1
        covered += counts[last]
    edge = np.uint32(_ONE - ((last + 1) << _BUCKET_BITS)).view(np.float32)
    lowest, kept = edge if last < BUCKETS - 1 else 0.0, np.uint64(0)
    for i in range(count):
        if scores.values[i] >= lowest:
            scores.nodes[kept], scores.values[kept] = scores.nodes[i], scores.values[i]
            kept += np.uint64(1)
    return signed(kept)


@subroutine
def best_rows(
    graph: Csr,
    order: IdOrder,
    query: int,
    filters: Filters,
    scores: Scores,
    count: int,
    space: SortSpace,
    rows: np.ndarray,
) -> int:
    """Write the keys of the best scores that may be listed, in order, and return their number."""
    limit, is_open = len(rows), not filters.exclude_neighbors and len(filters.candidates) == 0
    if is_open and count > 8 * limit:
        # Only the query itself can be filtered from among the best, hence one more.
        count = _keep_best(scores, count, limit + 1, int(np.sqrt(count / limit)), space.counts)
    count = _apply_filters(graph, query, filters, scores, count, space.marks)
    if count > limit:
        count = _keep_best(scores, count, limit, signed(1), space.counts)
    for i in range(count):
        space.keys[i] = row_key(scores.values[i], _id_rank(order, scores.nodes[i]))
    keys = _sort(space, count).keys
    for i in range(min(count, limit)):
        rows[i] = keys[i]
    return min(count, limit)
