"""How many hidden edges the one-step measures find, with a measure in each lane.

Such a measure adds up, over the roots u and their in-neighbours w with an edge to v,

    f(in-degree of u) · g(out-degree of w) · (in-degree of v)^p.

Cosine, Adamic-Adar and RP3beta all have this form, and so has our score as the decay nears 0.
"""

from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import inline, kernel, macro, signed, subroutine
from probesim_ray.jit.intrinsics import view
from probesim_ray.kernels.primitives.adjacency import in_degree, in_neighbors, out_neighbors
from probesim_ray.kernels.primitives.lanes import (
    LANES,
    any_above,
    higher,
    in_every_lane,
    lower,
    new_rows,
    row,
    set_row,
)
from probesim_ray.kernels.primitives.randomness import draw, unit

_MOST_EDGES = 1 << 21  # of one step; beyond it, evenly spaced edges stand in for the longest lists
_ONE, _CLASS_BITS = 127 << 23, 13  # of a float32
_JITTER = 1e-3  # node numbers follow degrees, so ties go by a hash instead


def class_degrees() -> np.ndarray:
    """Tables go by a degree's leading bits, which up to 2,048 are all of it."""
    return (_ONE + (np.arange(32 << 23 - _CLASS_BITS, dtype=np.int32) << _CLASS_BITS)).view("f4")


class Measures(NamedTuple):
    """By class of degree."""

    of_root: np.ndarray  # f, in lanes
    of_meeting: np.ndarray  # g, in lanes
    of_guess: np.ndarray  # a column for each p


class Level(NamedTuple):
    nodes: np.ndarray
    rows: np.ndarray


class StepSpace(NamedTuple):
    places: np.ndarray  # by node: in the level being made, from 1; all zero between uses
    near: Level
    far: Level
    best: np.ndarray  # the k highest scores in each lane, falling


def new_step_space(node_count: int, k: int) -> StepSpace:
    room = min(node_count, _MOST_EDGES) + 1
    levels = [Level(np.empty(room, np.uint32), new_rows(room)) for _ in range(2)]
    return StepSpace(np.zeros(node_count, np.uint32), levels[0], levels[1], new_rows(min(k, room)))


@inline
def _class_of(degree: float) -> np.uint64:
    return np.uint64((signed(np.float32(max(degree, 1)).view(np.int32)) - _ONE) >> _CLASS_BITS)


@macro
def _ends(graph: Csr, node: int, inward: bool) -> np.ndarray:
    return in_neighbors(graph, node) if inward else out_neighbors(graph, node)


@inline
def _longest(graph: Csr, nodes: np.ndarray, inward: bool) -> int:
    """The edges to read of any one list."""
    longest = _MOST_EDGES
    while True:
        total = 0
        for node in nodes:
            total += min(len(_ends(graph, node, inward)), longest)
        if total <= _MOST_EDGES:
            return longest
        longest = longest * 3 // 4


@subroutine
def _step(
    graph: Csr, given: Level, inward: bool, factors: np.ndarray, places: np.ndarray, made: Level
) -> int:
    """Add each row, times its node's factors, at the neighbours. Returns how many those are."""
    count, longest = 0, _longest(graph, given.nodes, inward)
    for i, node in enumerate(given.nodes):
        ends = _ends(graph, node, inward)
        read = min(len(ends), longest)
        stride = len(ends) / max(read, 1)
        value = row(given.rows, i) * row(factors, _class_of(len(ends))) * in_every_lane(stride)
        start = unit(draw(np.uint64(1), signed(node))) * stride
        for j in range(read):
            end = ends[np.uint64(min(start + j * stride, len(ends) - 1))]
            if not places[end]:
                made.nodes[count], places[end] = end, count + 1
                set_row(made.rows, count, in_every_lane(0.0))
                count += 1
            place = signed(places[end]) - 1
            set_row(made.rows, place, row(made.rows, place) + value)
    return count


@inline
def _forget(places: np.ndarray, nodes: np.ndarray) -> None:
    for node in nodes:
        places[node] = 0


@inline
def _score(graph: Csr, node: int, by_basket: bool, measures: Measures, space: StepSpace) -> int:
    """Leave the sums in the near level, with none for the node and its out-neighbours."""
    (places, near, far, _), basket = space, out_neighbors(graph, node)
    count = len(basket) if by_basket else 1
    for i in range(count):
        near.nodes[i] = basket[i] if by_basket else node
        set_row(near.rows, i, in_every_lane(1.0))
    roots = Level(view(near.nodes, 0, count), near.rows)
    count = _step(graph, roots, np.bool_(True), measures.of_root, places, far)
    meetings = Level(view(far.nodes, 0, count), far.rows)
    _forget(places, meetings.nodes)
    count = _step(graph, meetings, np.bool_(False), measures.of_meeting, places, near)
    for i in range(len(basket) + 1):
        known = places[signed(basket[i]) if i < len(basket) else node]
        if known:
            set_row(near.rows, signed(known) - 1, in_every_lane(0.0))
    for i in range(count):
        jitter = in_every_lane(1 + _JITTER * unit(draw(np.uint64(node), signed(near.nodes[i]))))
        set_row(near.rows, i, row(near.rows, i) * jitter)
        far.nodes[i] = _class_of(in_degree(graph, signed(near.nodes[i])))
    return count


@inline
def _find_best(count: int, boosts: np.ndarray, column: int, space: StepSpace) -> None:
    """The far level holds each scored node's class of degree."""
    _, near, far, best = space
    for rank in range(len(best)):
        set_row(best, rank, in_every_lane(0.0))
    for i in range(count):
        score = row(near.rows, i) * in_every_lane(boosts[far.nodes[i], column])
        if any_above(score, row(best, len(best) - 1)):
            for rank in range(len(best)):
                held = row(best, rank)
                set_row(best, rank, higher(held, score))
                score = lower(held, score)


@kernel
def count_hits(
    graph: Csr,
    nodes: np.ndarray,
    by_basket: bool,
    hidden: tuple[np.ndarray, np.ndarray],
    measures: Measures,
    space: StepSpace,
    hits: np.ndarray,
) -> None:
    """By node, power and lane. `hidden` has each node's offset, and the far ends of its edges."""
    (places, near, far, best), (offsets, ends), boosts = space, hidden, measures.of_guess
    for number, node in enumerate(nodes):
        count = _score(graph, signed(node), by_basket, measures, space)
        for column in range(boosts.shape[1]):
            _find_best(count, boosts, column, space)
            for i in range(offsets[number], offsets[number + 1]):
                place = signed(places[ends[i]]) - 1
                for lane in range(LANES * (place >= 0)):
                    score = near.rows[place, lane] * boosts[far.nodes[place], column]
                    hits[number, column, lane] += score > 0 and score >= best[len(best) - 1, lane]
        _forget(places, view(near.nodes, 0, count))
