"""Scratch arrays for the kernels, kept between jobs so that a query costs no O(n) step.

They are sized for the worst case but touched sparsely, so most of their pages never exist.
"""

import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from probesim_ray.kernels.efforts import Kept, new_kept
from probesim_ray.kernels.lists.selection import BUCKETS, Scores, SortSpace
from probesim_ray.kernels.merged.probe import new_probe_space
from probesim_ray.kernels.merged.settings import Settings
from probesim_ray.kernels.paper.shard import PaperSpace, new_paper_space
from probesim_ray.kernels.passes.space import PassSpace, new_pass_space
from probesim_ray.kernels.primitives.lanes import LANES
from probesim_ray.kernels.primitives.sums import beside
from probesim_ray.kernels.queries import Workspace
from probesim_ray.machine import cores
from probesim_ray.simrank.budget import Budget
from probesim_ray.simrank.passes import ROW_BYTES, row_count

MOST_QUERIES = 4096  # in one call of a kernel
MOST_PAIRS = 1 << 18  # of one query
_LEAST_ROW_ROOM = 1 << 22
_ENTRY_BYTES = 12  # of the tree
_TOUCHED_BYTES = 96  # for each node that a query reaches
_HEAVY_QUERY = 6 << 20  # the nodes that it reaches


class Shape(NamedTuple):
    """Powers of two, so that similar jobs share a workspace."""

    nodes: int
    tree_entries: int = 0
    has_passes: bool = False
    walk_entries: int = 0
    walk_depth: int = 0


class Scratch(NamedTuple):
    work: Workspace
    passes: PassSpace
    kept: Kept
    paper: PaperSpace | None


def _round_up(count: float) -> int:
    return 1 << int(count).bit_length()


def scratch_bytes(budget: Budget) -> int:
    """An estimate of the pages that a heavy query touches."""
    settings, nodes = budget.settings, budget.size.nodes
    if not isinstance(settings, Settings):
        return 16 * settings.walk_count * settings.depth + _TOUCHED_BYTES * nodes
    if budget.has_passes:  # which take over before the tree is large
        return ROW_BYTES * row_count(nodes) + _TOUCHED_BYTES * nodes
    entries = settings.tree_room - nodes
    return _ENTRY_BYTES * entries + _TOUCHED_BYTES * min(max(entries // 2, _HEAVY_QUERY), nodes)


@lru_cache(maxsize=64)
def shape_for(budget: Budget) -> Shape:
    settings, nodes = budget.settings, _round_up(budget.size.nodes)
    if isinstance(settings, Settings):
        return Shape(nodes, _round_up(settings.tree_room), budget.has_passes)
    entries = 1 + settings.walk_count * settings.depth
    return Shape(nodes, walk_entries=_round_up(entries), walk_depth=_round_up(settings.depth))


def row_room(shape: Shape) -> int:
    """Enough for every score of as many queries as share the passes."""
    return max(shape.nodes * (LANES if shape.has_passes else 1), _LEAST_ROW_ROOM)


def _allocate(shape: Shape) -> Scratch:
    nodes, passed = shape.nodes, shape.nodes * shape.has_passes
    keys, spare = np.empty(nodes + 1, np.uint64), np.empty(nodes + 1, np.uint64)
    probe = new_probe_space(nodes, shape.tree_entries)
    work = Workspace(
        probe,
        beside(probe.sums, complex),
        Scores(*probe.sums.queue, probe.level.values),  # which are free once the samples are made
        SortSpace(keys, spare, np.empty(BUCKETS, np.int32), np.zeros(nodes, np.uint8)),
        np.empty(row_room(shape), np.uint64),
    )
    walks = shape.walk_entries, shape.walk_depth
    paper = new_paper_space(nodes, *walks) if shape.walk_entries else None
    return Scratch(work, new_pass_space(passed, row_count(passed)), new_kept(nodes), paper)


_idle: deque[tuple[Shape, Scratch]] = deque(maxlen=cores())
_lock = threading.Lock()


@contextmanager
def borrow(shape: Shape) -> Iterator[Scratch]:
    """A clean workspace. One that an exception interrupts may be dirty, and is not kept."""
    arrays = None
    with _lock:
        for place in reversed(range(len(_idle))):
            if _idle[place][0] == shape:
                arrays = _idle[place][1]
                del _idle[place]
                break
    arrays = arrays or _allocate(shape)
    arrays.work.probe.evidence[:] = 0
    yield arrays
    with _lock:
        _idle.append((shape, arrays))
