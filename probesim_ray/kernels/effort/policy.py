"""How an effort becomes the work of one query, with every constant that has a say in it.

A query's *scale* is its k-th score over the effort, and less where other scores crowd the cut. The
constants only decide how soon lists become right as the effort rises, and near these values the
time for a given precision hardly changes.
"""

from typing import NamedTuple

import numpy as np

from probesim_ray.jit.compiler import inline
from probesim_ray.kernels.lists.rows import TIE, key_score
from probesim_ray.kernels.merged.attempts import LONGEST_STEP

MOST_AMOUNTS = 1 << 21  # that one attempt passes along edges, which bounds its scratch
MOST_PASS_COSTS = 4.0  # beyond this many times their work, exact passes are the better way
LEAST_PAIRS, PAIRS_AN_EFFORT = 8, 2  # for each node's D, whose error must fall with the scale
MARGIN = 10  # the gap at the cut is measured over this part of the list on either side
_WIDE_GAP = 0.1  # of the k-th score: any narrower, and the scale shrinks with it
_TREE, _PUSH, _LAST_PUSH = 4.0, 0.75, 0.6  # quanta, in scales
_BAR = 8.0  # in scales: a lone quantum is dropped, and two are not enough either
_SLACK = 2.0  # an attempt that is this much too coarse is not worth making again
_SHORT_STEP = 1 / 4  # while a list is short, no score says how far there is to go
_SHORT_EFFORT = 2 * _SLACK * _BAR  # it is whole once what is dropped is too faint to list


class Grain(NamedTuple):
    """How coarse an attempt is."""

    scale: float
    boost: float  # by popularity, of the nodes at the cut
    tree: float  # the quantum of the tree's weights
    bar: float  # the largest value that is dropped
    first_bar: float  # at level 1, where a value can go whole to a score
    push: float  # the least share that goes along an edge
    last_push: float  # from level 1, with popularity


class Cut(NamedTuple):
    """The end of a list, as SimRank."""

    score: float  # of the k-th row, or else the lowest that is worth listing
    is_reached: np.bool_
    boost: float
    room: float  # up to 1, the less the more it is crowded


@inline
def grain_at(scale: float, boost: float, room: float) -> Grain:
    """Drops take much the same from all of a crowd, so the bar need not follow it all the way."""
    bar = _BAR * scale / np.sqrt(room)
    last_push = _LAST_PUSH * scale * boost
    return Grain(scale, boost, _TREE * scale, bar, _BAR / 2 * scale, _PUSH * scale, last_push)


@inline
def room_at(keys: np.ndarray, rank: int, margin: int) -> float:
    above = key_score(keys[max(rank - margin, 0)])
    below = key_score(keys[rank + margin - 1]) if rank + margin <= len(keys) else 0.0
    return min((above - TIE * below) / (_WIDE_GAP * key_score(keys[rank - 1])), 1.0)


@inline
def step_after(grain: Grain, cut: Cut, effort: float, growth: float) -> float:
    """The factor to the next attempt's scale, or 1 if this one will do.

    `growth` is its work over that of the one before. Without much, there is little left to find.
    """
    effort = effort if cut.is_reached else max(effort, _SHORT_EFFORT)
    step = cut.score * cut.room / (effort * grain.scale)
    if _SLACK * step >= max(grain.boost / cut.boost, 1.0):
        return 1.0
    longest = LONGEST_STEP if cut.is_reached else _SHORT_STEP ** (1 if growth > 1.5 else 2)
    return min(max(step, longest), 1 / np.sqrt(_SLACK))
