"""One step of a walk: which in-edge it takes, with or without weights.

A node's in-edges divide [0, 1) between them, each getting its chance, and a point picks one.
"""

from typing import Any, NamedTuple

import numpy as np

from probesim_ray.graph.csr import IN_START, MARK_SHIFT, UNPATCHED
from probesim_ray.jit.compiler import by_weights, inline, signed
from probesim_ray.jit.intrinsics import view
from probesim_ray.kernels.primitives.adjacency import base_span, in_neighbors, patched_row
from probesim_ray.kernels.primitives.randomness import draw, high_half, low_unit, pick


class InWeights(NamedTuple):
    values: np.ndarray
    total: float
    repeat_chance: float
    marks: np.ndarray
    start: int  # of the list, among the entries that the marks count


class InEdges(NamedTuple):
    sources: np.ndarray
    weights: Any  # InWeights, or None


@by_weights(lambda graph, node: InEdges(in_neighbors(graph, node), None))
def in_edges(graph: Any, node: int) -> InEdges:
    sources, weights = in_neighbors(graph, node), graph.weights
    row = patched_row(graph, signed(node), signed(IN_START))
    if row == UNPATCHED:
        row, start = signed(node), base_span(graph, signed(node), signed(IN_START))[0]
        values, sums, marks = weights.inward, weights.sums, weights.marks
    else:
        start = graph.patch_rows[row, IN_START]
        values, sums, marks = weights.patch, weights.patch_sums, weights.patch_marks
    total, repeats = sums[np.uint64(row), 0], sums[np.uint64(row), 1]
    return InEdges(
        sources, InWeights(view(values, start, len(sources)), total, repeats, marks, start)
    )


@by_weights(lambda edges, place: 1.0 / len(edges.sources))
def chance(edges: InEdges, place: int) -> float:
    return edges.weights.values[np.uint64(place)] / edges.weights.total


@by_weights(lambda edges: 1.0 / max(len(edges.sources), 1) * (len(edges.sources) > 0))
def repeat_chance(edges: InEdges) -> float:
    """That two walks take the same edge (q)."""
    return edges.weights.repeat_chance


@inline
def digest_of(graph: Any, node: int, seed: np.uint64) -> np.uint64:
    """The same for *twins*: nodes with equal in-edges, and so with equal scores."""
    edges, digest = in_edges(graph, node), np.uint64(0)
    for i in range(len(edges.sources)):
        digest += draw(draw(seed, edges.sources[i]), np.float64(chance(edges, i)).view(np.int64))
    return digest


def _plain_locate(edges: InEdges, point: float) -> tuple[int, float]:
    place = min(int(point * len(edges.sources)), len(edges.sources) - 1)
    return place, point * len(edges.sources) - place


@by_weights(_plain_locate)
def locate(edges: InEdges, point: float) -> tuple[int, float]:
    """The edge that a point picks from a list that has one, and the point's place within it."""
    values, total, _, marks, start = edges.weights
    target, place, before = point * total, 0, 0.0
    low, high = (start >> MARK_SHIFT) + 1, (start + len(values) - 1) >> MARK_SHIFT
    while low <= high and len(values) > 1 << MARK_SHIFT:
        middle = (low + high) >> 1
        if marks[np.uint64(middle)] <= target:
            place = (middle << MARK_SHIFT) - start
            before = marks[np.uint64(middle)]
            low = middle + 1
        else:
            high = middle - 1
    while place < len(values) - 1 and before + values[np.uint64(place)] <= target:
        before += values[np.uint64(place)]
        place += 1
    return place, min((target - before) / values[np.uint64(place)], 1.0)


@by_weights(lambda edges, bits, has_edges: pick(bits, len(edges.sources) * has_edges))
def random_place(edges: InEdges, bits: np.uint64, has_edges: bool) -> np.uint64:
    """From the low 32 bits, or 0 unless `has_edges`."""
    return np.uint64(locate(edges, low_unit(bits))[0] if has_edges else 0)


def _plain_two_apart(edges: InEdges, bits: np.uint64) -> tuple[int, int]:
    left = signed(pick(bits, len(edges.sources)))
    right = signed(pick(high_half(bits), len(edges.sources) - 1))
    return left, right + (right >= left)


@inline
def _another(edges: InEdges, place: int, before: float, point: float) -> tuple[int, float]:
    """Than the edge at `place`, whose chance begins at `before`. Returns where its own begins."""
    taken = chance(edges, place)
    point *= 1.0 - taken
    point += taken * (point >= before)
    other, within = locate(edges, point)
    if other == place:  # by rounding
        other = place - 1 if place else 1
    return other, point - within * chance(edges, other)


@by_weights(_plain_two_apart)
def two_apart(edges: InEdges, bits: np.uint64) -> tuple[int, int]:
    """The edges that two walks take, given that they differ.

    The first has a chance in proportion to P(1 - P). Only the middle edge can have a P above a
    half, so once that is ruled out, rejection ends quickly.
    """
    middle, within = locate(edges, 0.5)
    taken, tries = chance(edges, middle), 0
    left, before = middle, 0.5 - within * taken
    is_found = low_unit(high_half(bits)) * (1.0 - repeat_chance(edges)) < taken * (1.0 - taken)
    while not is_found:
        more, tries = draw(~bits, tries), tries + 1
        left, before = _another(edges, middle, 0.5 - within * taken, low_unit(more))
        is_found = low_unit(high_half(more)) >= min(chance(edges, left), 0.5)
    return left, _another(edges, left, before, low_unit(bits))[0]
