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

from probesim_ray.kernels.merged.hubs import new_influences
from probesim_ray.kernels.merged.settings import MergedSettings
from probesim_ray.kernels.merged.space import MergedSpace, new_memo, new_pairs
from probesim_ray.kernels.merged.sweep import SWEPT_NODES, new_parking
from probesim_ray.kernels.paper.probe import ProbeSpace
from probesim_ray.kernels.paper.shard import PaperSpace
from probesim_ray.kernels.paper.walk_tree import new_walk_tree
from probesim_ray.kernels.primitives.lanes import LANES
from probesim_ray.kernels.primitives.score_map import new_score_map, new_scores
from probesim_ray.kernels.queries import Output
from probesim_ray.kernels.selection import BUCKETS, SortSpace
from probesim_ray.kernels.shard import Workspace
from probesim_ray.machine import cores
from probesim_ray.simrank.bounds import sampled_entries
from probesim_ray.simrank.budget import Budget

MOST_QUERIES = 4096  # in one call of a kernel
MOST_PAIRS = 1 << 18  # of one query
_RANKING_ENTRIES = 1 << 22  # of a hard query, where no ε bounds them
_TOUCHED_BYTES = 80  # for each node that a query reaches


class Shape(NamedTuple):
    """Powers of two, so that similar jobs share a workspace."""

    nodes: int
    depth: int
    level_entries: int
    walk_entries: int


def _round_up(count: float) -> int:
    return 1 << int(count).bit_length()


@lru_cache(maxsize=64)
def scratch_bytes(budget: Budget, node_count: int) -> int:
    """An estimate of the pages that a heavy query touches."""
    settings = budget.settings
    if not isinstance(settings, MergedSettings):
        return 16 * settings.walk_count * settings.depth + _TOUCHED_BYTES * node_count
    entries = (
        sampled_entries(settings, budget.depth, node_count)
        if budget.walk_count
        else _RANKING_ENTRIES
    )
    swept = 8 * LANES * node_count * (node_count < SWEPT_NODES)
    return swept + 12 * entries + _TOUCHED_BYTES * min(entries, node_count)


@lru_cache(maxsize=64)
def shape_for(budget: Budget, node_count: int) -> Shape:
    settings, depth, level_entries, walk_entries = budget.settings, budget.depth, 0, 0
    if isinstance(settings, MergedSettings):
        level_entries = settings.tree_room
        depth = len(settings.quanta)
    else:
        walk_entries = 1 + settings.walk_count * settings.depth
    return Shape(*map(_round_up, (node_count, depth, level_entries, walk_entries)))


def _allocate(shape: Shape) -> tuple[Workspace, Output]:
    nodes = shape.nodes
    sums, frontier, marks = new_score_map(nodes), new_scores(nodes), np.zeros(nodes, np.uint8)
    parking = new_parking(nodes, shape.level_entries, shape.depth)
    paper = None
    if shape.walk_entries > 1:
        probes = ProbeSpace(sums, frontier, new_scores(nodes), marks, new_score_map(nodes))
        walks = new_walk_tree(shape.walk_entries, shape.depth)
        paper = PaperSpace(probes, walks, path=np.empty(shape.depth + 1, np.int64))
    work = Workspace(
        MergedSpace(sums, frontier, parking, new_pairs(), new_memo(nodes), new_influences(nodes)),
        paper,
    )
    keys, spare = np.empty(nodes, np.uint64), np.empty(nodes, np.uint64)
    return work, Output(
        reduced=new_score_map(nodes),
        sorting=SortSpace(keys, spare, np.empty(BUCKETS, np.int64), marks),
        rows=np.empty(max(nodes, LANES * min(nodes, SWEPT_NODES), MOST_PAIRS), np.uint64),
        parked=np.empty(LANES, np.int64),
    )


_idle: deque[tuple[Shape, tuple[Workspace, Output]]] = deque(maxlen=cores())
_lock = threading.Lock()


@contextmanager
def borrow(shape: Shape) -> Iterator[tuple[Workspace, Output]]:
    """A clean workspace. One that an exception interrupts may be dirty, and is not kept."""
    arrays = None
    with _lock:
        for place in reversed(range(len(_idle))):
            if _idle[place][0] == shape:
                arrays = _idle[place][1]
                del _idle[place]
                break
    arrays = arrays or _allocate(shape)
    yield arrays
    with _lock:
        _idle.append((shape, arrays))
