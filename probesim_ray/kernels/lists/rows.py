"""Result rows, and their order.

A row is one 64-bit key, the inverted bits of its float32 score above the rank of its id, so that
rising keys mean falling scores with ties by rising id.
"""

import numpy as np

from probesim_ray.jit.compiler import inline, signed, subroutine
from probesim_ray.jit.intrinsics import prefetch
from probesim_ray.kernels.lists.selection import (
    Listing,
    Scores,
    Shortlist,
    SortSpace,
    bits_of,
    is_join,
)
from probesim_ray.kernels.primitives.batch import Batch
from probesim_ray.kernels.primitives.ranks import id_rank

TIE = 0.99  # a right row scores at least this share of the true k-th
LEAST_SCORE = 1e-7  # a list need not reach further down
_INFINITY = 0x7F800000  # its bits
_SHORT = 160
_LOOKAHEAD = 32


@inline
def key_score(key: np.uint64) -> float:
    return np.float64(np.uint32(_INFINITY - signed(key >> np.uint64(32))).view(np.float32))


@inline
def row_key(score: float, rank: int) -> np.uint64:
    return np.uint64((_INFINITY - bits_of(score)) << 32 | rank)


def split_keys(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The id ranks and the scores of rows."""
    halves = keys.view(np.uint32)
    return halves[0::2], (np.uint32(_INFINITY) - halves[1::2]).view(np.float32)


def with_scores(keys: np.ndarray, scores: np.ndarray) -> np.ndarray:
    keys = keys.copy()
    keys.view(np.uint32)[1::2] = np.uint32(_INFINITY) - scores.astype(np.float32).view(np.uint32)
    return keys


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


@inline
def _thin(space: SortSpace, count: int, rank: int) -> int:
    """Drop most keys beyond the lowest `rank`, as a great many scores can tie."""
    keys, spare = space.keys, space.spare
    while count > max(4 * rank, _SHORT):
        # Of a sample with `rank` keys or more, the highest but a few.
        size, stride = 0, int(np.sqrt(count / rank))
        for i in range(0, count, stride):
            spare[size], size = keys[i], size + 1
        sample = _sort(SortSpace(spare, spare[size:], space.counts, space.marks), size).keys
        highest, kept = sample[rank - 1], np.uint64(0)
        for i in range(count):
            keys[kept] = keys[i]
            kept += np.uint64(keys[i] <= highest)
        count = signed(kept)
    return count


@subroutine
def best_rows(
    listing: Listing, contenders: Shortlist, space: SortSpace, rows: np.ndarray
) -> tuple[int, np.ndarray, int]:
    """Write the rows. Returns their number, the keys to judge, and a node near the last."""
    (nodes, values, _), rank = contenders.scores, max(listing.k, contenders.judged)
    share, highest = TIE if listing.has_ties else 1.0, np.inf if listing.is_boosted else 1.0
    minimum = share * listing.filters.min_score if is_join(listing) else listing.filters.min_score
    lowest, count = max(min(share * contenders.bar, highest), minimum), 0
    for i in range(len(nodes)):
        space.spare[count] = i
        count += signed(np.float32(values[i]) >= lowest)
    last_node, least = signed(0), np.inf
    for i in range(-_LOOKAHEAD, count):
        if i + _LOOKAHEAD < count:
            prefetch(listing.order.base_ranks, signed(nodes[space.spare[i + _LOOKAHEAD]]))
        if i < 0:
            continue
        place = space.spare[i]
        if contenders.judged_bar <= values[place] < least:
            last_node, least = signed(nodes[place]), values[place]
        space.keys[i] = row_key(min(values[place], highest), id_rank(listing.order, nodes[place]))
    count = count if listing.has_ties else _thin(space, count, rank)
    keys = _sort(space, count).keys
    last = key_score(keys[contenders.judged - 1]) if count >= contenders.judged else 0.0
    lowest = max(minimum, TIE * last * listing.has_ties * (not is_join(listing)))
    written = 0
    while written < min(count, len(rows)) and key_score(keys[written]) >= lowest:
        rows[written], written = keys[written], written + 1
    return written, keys[: min(count, contenders.judged)], last_node


@subroutine
def pair_rows(
    batch: Batch, place: int, scores: Scores, space: SortSpace, rows: np.ndarray
) -> float:
    """A row for each node that the query is paired with. Returns the noise of one that scored."""
    asked, places, noise = batch.pair_nodes[batch.pair_offsets[place] :], space.spare, 0.0
    for i in range(len(rows)):
        places[asked[i]], rows[i] = i, row_key(0.0, 0)
    for i, node in enumerate(scores.nodes):
        if places[node] < np.uint64(len(rows)) and asked[places[node]] == node:
            rows[places[node]], noise = row_key(min(scores.values[i], 1.0), 0), scores.noises[i]
    for i in range(len(rows)):
        rows[i] = row_key(1.0, 0) if asked[i] == batch.queries[place] else rows[places[asked[i]]]
    return noise
