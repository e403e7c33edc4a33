"""The share of a list that is right, estimated from how it differs from a coarser attempt's.

The change in each score since that attempt stands in for its remaining error. Adding multiples of
the changes gives other plausible truths, and the list is marked against each.
"""

from typing import NamedTuple

import numpy as np

from probesim_ray.jit.compiler import kernel, subroutine
from probesim_ray.jit.intrinsics import view
from probesim_ray.kernels.primitives.randomness import draw, unit
from probesim_ray.kernels.primitives.score_map import ScoreMap, clear, flush, peek, put
from probesim_ray.kernels.selection import key_score

TIE = 0.99  # a hit scores at least this share of the true k-th
_MULTIPLES = (-1.5, -0.5, 0.5, 1.5)
_ERROR_SHARE = 0.6  # of a change, that remains after it
_POOLED_SHARE = 0.2  # of the mean change, that a score may be off although it did not change
_NEWCOMER_SHARE = 0.5  # nodes that are still missing, for each that has only now appeared
_HALVINGS = 12


class Lists(NamedTuple):
    keys: np.ndarray
    attempts: np.ndarray  # with the start, count and limit of each list


@subroutine
def _hits(truths: np.ndarray, k: int) -> int:
    """Among the first k."""
    low, high = np.inf, 0.0
    for i in range(len(truths)):
        low, high = (min(low, truths[i]), high) if i < k else (low, max(high, truths[i]))
    if low >= TIE * high:
        return k
    for _ in range(_HALVINGS):  # the k-th truth lies between the two
        middle, above = (low + high) / 2, 0
        for i in range(len(truths)):
            above += truths[i] >= middle
        low, high = (middle, high) if above >= k else (low, middle)
    hits = 0
    for i in range(k):
        hits += truths[i] >= TIE * low
    return hits


@kernel
def estimate_precision(
    wanted: int,
    now: Lists,
    before: Lists,
    earlier: ScoreMap,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """`scratch` has two rows, each as long as the longest list."""
    for place in range(len(out)):
        new, old = now.attempts[place], before.attempts[place]
        keys = view(now.keys, new["start"], max(new["count"], 0))
        k = min(wanted, len(keys))
        old_keys, queued = view(before.keys, old["start"], old["count"]), 0
        for key in old_keys:
            queued = put(earlier, queued, np.uint32(key), key_score(key))
        flush(earlier, queued)
        unlisted = key_score(old_keys[-1]) if old["count"] >= old["least"] else 0.0
        changes, truths, misses = scratch[0], view(scratch[1], 0, len(keys)), 0.0
        for i in range(len(keys)):
            score, old_score = key_score(keys[i]), peek(earlier, np.uint32(keys[i]))
            changes[i] = _ERROR_SHARE * (score - (old_score or min(unlisted, score)))
            if not old_score and len(keys) > k and TIE * score > key_score(keys[k]):
                misses += _NEWCOMER_SHARE
        clear(earlier)
        pooled = 0.0
        for i in range(k // 2, len(keys)):
            pooled += _POOLED_SHARE * abs(changes[i]) / (len(keys) - k // 2)
        for i in range(len(keys)):
            changes[i] += pooled * (2 * unit(draw(keys[i], 0)) - 1)
        for multiple in _MULTIPLES:
            for i in range(len(keys)):
                truths[i] = max(key_score(keys[i]) + multiple * changes[i], 0.0)
            misses += (k - _hits(truths, k)) / len(_MULTIPLES)
        out[place] = max(1.0 - misses / max(k, 1), 0.0)
