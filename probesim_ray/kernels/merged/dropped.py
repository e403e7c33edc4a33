"""Light values, which are dropped instead of pushed, and the record of them.

A score takes a mean of each level's values, so the largest that a level dropped bounds what any
score lost there. `lists/survey.py` measures what the scores that matter did lose.
"""

from typing import NamedTuple

import numpy as np

from probesim_ray.jit.compiler import inline, signed, subroutine
from probesim_ray.jit.intrinsics import view
from probesim_ray.kernels.merged.settings import MOST_LEVELS
from probesim_ray.kernels.primitives.score_map import Scores, set_entry

WEIGHTS, VALUES = range(2)  # those of the tree, and those that were pushed there


class Dropped(NamedTuple):
    nodes: np.ndarray
    values: np.ndarray
    spans: np.ndarray  # by level and kind: the first entry, and how many there are
    extent: np.ndarray  # the entries in use, and the depth
    losses: np.ndarray  # the largest value, and the sum of each span's largest


def new_dropped(capacity: int) -> Dropped:
    entries = np.empty(capacity + 1, np.uint32), np.empty(capacity + 1, np.float32)
    spans = np.empty((MOST_LEVELS + 1, 2, 2), np.int64)
    return Dropped(*entries, spans, np.empty(2, np.int64), np.empty(2))


@inline
def begin_dropping(dropped: Dropped, depth: int) -> None:
    dropped.extent[0], dropped.extent[1] = 0, depth
    dropped.losses[0] = dropped.losses[1] = 0.0
    for level in range(depth + 1):
        dropped.spans[level, VALUES, 0] = dropped.spans[level, VALUES, 1] = 0


@inline
def dropped_at(dropped: Dropped, level: int, kind: int) -> tuple[np.ndarray, np.ndarray]:
    start, count = dropped.spans[level, kind, 0], dropped.spans[level, kind, 1]
    return view(dropped.nodes, start, count), view(dropped.values, start, count)


@subroutine
def drop_light(
    dropped: Dropped, level: int, kind: int, bar: float, given: Scores, heavy: Scores
) -> int:
    """Drop the values up to the bar, if the record has room. Returns how many others it moved."""
    start, kept, largest = dropped.extent[0], signed(0), 0.0
    used, bar = start, bar if start + len(given.nodes) < len(dropped.nodes) else 0.0
    for i in range(len(given.nodes)):
        node, value = given.nodes[i], given.values[i]
        dropped.nodes[np.uint64(used)], dropped.values[np.uint64(used)] = node, value
        set_entry(heavy, kept, node, value, given.noises[i])
        used, kept = used + ((value <= bar) & (value > 0)), kept + (value > bar)
    for i in range(np.uint64(start), np.uint64(used)):
        largest = max(largest, dropped.values[i])
    dropped.spans[level, kind, 0], dropped.spans[level, kind, 1] = start, used - start
    dropped.extent[0] = used
    dropped.losses[0] = max(dropped.losses[0], largest)
    dropped.losses[1] += largest
    return kept
