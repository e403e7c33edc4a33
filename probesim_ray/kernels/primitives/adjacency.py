"""The one way kernels reach a node's neighbours, patched or not."""

from typing import Any, NamedTuple

import numpy as np

from probesim_ray.graph.csr import (
    FLOOR,
    IN_START,
    IRREGULAR,
    MIXED,
    OUT_START,
    PATCH_COLUMNS,
    UNPATCHED,
    Csr,
)
from probesim_ray.jit.compiler import by_weights, inline, macro, signed
from probesim_ray.jit.intrinsics import count_bits, prefetch, view

LOOKAHEAD = 8


@inline
def is_patched(graph: Csr, node: int) -> bool:
    if len(graph.patch_bits) == 0:
        return False
    word = graph.patch_bits[np.uint64(node >> 6)]
    return (word >> np.uint64(node & 63)) & np.uint64(1) != 0


@inline
def _patch_row(graph: Csr, node: int) -> np.uint64:
    word = np.uint64(node >> 6)
    before = graph.patch_bits[word] & ((np.uint64(1) << np.uint64(node & 63)) - np.uint64(1))
    return np.uint64(graph.patch_counts[word] + count_bits(before))


@inline
def patched_row(graph: Csr, node: int, column: int) -> int:
    """The row of the patch that holds this list of the node, or UNPATCHED."""
    if is_patched(graph, node):
        row = _patch_row(graph, node)
        if graph.patch_rows[row, column] != UNPATCHED:
            return signed(row)
    return UNPATCHED


@inline
def _block_list(graph: Csr, node: int) -> tuple[int, int]:
    block = np.uint64(min(node >> graph.block_shift, len(graph.block_lists) - 1))
    return graph.block_lists[block, 0], graph.block_lists[block, 1]


@inline
def base_span(graph: Csr, node: int, column: int) -> tuple[int, int]:
    """The start and length of the node's in-list or out-list in the base arrays."""
    if column == IN_START and len(graph.block_lists) > 1:
        origin, degree = _block_list(graph, node)
        if degree != MIXED:
            return origin + node * degree, degree
    offsets = graph.in_offsets if column == IN_START else graph.out_offsets
    return offsets[np.uint64(node)], offsets[np.uint64(node + 1)] - offsets[np.uint64(node)]


@inline
def _list(
    graph: Csr, node: int, base: np.ndarray, patch: np.ndarray, column: int
) -> tuple[np.ndarray]:
    if is_patched(graph, node):
        row = _patch_row(graph, node)
        start = graph.patch_rows[row, column]
        if start != UNPATCHED:
            return (view(patch, start, graph.patch_rows[row, column + 1] - start),)
    start, length = base_span(graph, node, column)
    return (view(base, start, length),)


@macro
def in_neighbors(graph: Csr, node: int) -> np.ndarray:
    base, patch = graph.in_neighbors, graph.patch_neighbors
    return _list(graph, signed(node), base, patch, signed(IN_START))[0]


@macro
def out_neighbors(graph: Csr, node: int) -> np.ndarray:
    base, patch = graph.out_neighbors, graph.patch_neighbors
    return _list(graph, signed(node), base, patch, signed(OUT_START))[0]


@inline
def in_degree(graph: Csr, node: int) -> float:
    """At least 1."""
    return np.float64(max(len(in_neighbors(graph, node)), 1))


@inline
def meeting_worth(graph: Csr, node: int, specificity: float) -> float:
    """What a meeting at this node counts: o^-B, for its number of out-neighbours."""
    if not specificity:
        return 1.0
    worth = 1.0 / max(len(out_neighbors(graph, node)), 1)
    return worth if specificity == 1 else worth**specificity


@by_weights(lambda graph, node: in_degree(graph, node))
def divisor(graph: Csr, node: int) -> float:
    """What turns a sum of gain × value over a node's in-edges into the mean value."""
    row = patched_row(graph, signed(node), signed(IN_START))
    return 1.0 if row == UNPATCHED else np.int64(graph.patch_rows[row, FLOOR]).view(np.float64)


class OutEdges(NamedTuple):
    """Ordered by falling gain / floor, which is about the chance that a walk takes the edge."""

    targets: np.ndarray
    weights: Any  # the edges' gains, or None
    is_irregular: bool | np.bool_


def _plain_out_edges(graph: Csr, source: int) -> OutEdges:
    is_irregular = (
        is_patched(graph, source) and graph.patch_rows[_patch_row(graph, source), IRREGULAR] != 0
    )
    return OutEdges(out_neighbors(graph, source), None, is_irregular)


@by_weights(_plain_out_edges)
def out_edges(graph: Any, source: int) -> OutEdges:
    base, patch = graph.weights.outward, graph.weights.patch
    gains = _list(graph, signed(source), base, patch, signed(OUT_START))[0]
    return OutEdges(out_neighbors(graph, source), gains, np.bool_(False))


def _plain_edge_terms(graph: Csr, edges: OutEdges, place: int) -> tuple[float, float]:
    target = edges.targets[np.uint64(place)]
    if edges.is_irregular and is_patched(graph, target):  # an update marks whose floors it moves
        return 1.0, float(graph.patch_rows[_patch_row(graph, target), FLOOR])
    return 1.0, np.float64(graph.block_floors[np.uint64(target >> graph.block_shift)])


@by_weights(_plain_edge_terms)
def edge_terms(graph: Csr, edges: OutEdges, place: int) -> tuple[float, float]:
    """The edge's gain, and a floor that is at most FLOOR_SLACK times its target's divisor."""
    return np.float64(edges.weights[np.uint64(place)]), 1.0


@by_weights(lambda edges, place: 1.0)
def edge_gain(edges: OutEdges, place: int) -> float:
    return np.float64(edges.weights[np.uint64(place)])


@inline
def influence(graph: Csr, node: int) -> float:
    """Up to FLOOR_SLACK, a bound on the chance that a walk is at `node` at a given step."""
    edges = out_edges(graph, signed(node))
    if len(edges.targets) == 0:
        return 0.0
    gain, floor = edge_terms(graph, edges, signed(0))
    return gain / floor


@inline
def prefetch_span(graph: Csr, node: int, column: int) -> None:
    """What `base_span` will read."""
    if column != IN_START:
        prefetch(graph.out_offsets, node)
    elif len(graph.block_lists) > 1:
        prefetch(graph.in_offsets, node * (_block_list(graph, node)[1] == MIXED))


@inline
def _prefetch_lists(
    graph: Csr, entries: np.ndarray, nodes: np.ndarray, position: int, column: int
) -> None:
    """Fetch ahead of a loop over `nodes`: offsets first, and later the list they point to."""
    last = len(graph.in_offsets) - 2
    if position == 0:  # many loops are shorter than the lookahead
        for node in view(nodes, 0, min(2 * LOOKAHEAD, len(nodes))):
            prefetch_span(graph, signed(node), column)
        for node in view(nodes, 0, min(LOOKAHEAD, len(nodes))):
            prefetch(entries, base_span(graph, min(signed(node), last), column)[0])
    if position + 2 * LOOKAHEAD < len(nodes):
        prefetch_span(graph, signed(nodes[np.uint64(position + 2 * LOOKAHEAD)]), column)
    if position + LOOKAHEAD < len(nodes):
        node = min(signed(nodes[np.uint64(position + LOOKAHEAD)]), last)
        prefetch(entries, base_span(graph, node, column)[0])


def _plain_prefetch_out(graph: Csr, nodes: np.ndarray, position: int) -> None:
    _prefetch_lists(graph, graph.out_neighbors, nodes, position, signed(OUT_START))


@by_weights(_plain_prefetch_out)
def prefetch_out(graph: Any, nodes: np.ndarray, position: int) -> None:
    _prefetch_lists(graph, graph.out_neighbors, nodes, position, signed(OUT_START))
    _prefetch_lists(graph, graph.weights.outward, nodes, position, signed(OUT_START))


def _plain_prefetch_in(graph: Csr, nodes: np.ndarray, position: int) -> None:
    if position + 2 * LOOKAHEAD < len(nodes):
        prefetch_span(graph, signed(nodes[np.uint64(position + 2 * LOOKAHEAD)]), signed(IN_START))


@by_weights(_plain_prefetch_in)
def prefetch_in(graph: Any, nodes: np.ndarray, position: int) -> None:
    """What it takes to choose one of a node's in-edges, but not the edge's source."""
    _prefetch_lists(graph, graph.weights.inward, nodes, position, signed(IN_START))
    if position + LOOKAHEAD < len(nodes):
        prefetch(graph.weights.sums, 2 * signed(nodes[np.uint64(position + LOOKAHEAD)]))


@inline
def prefetch_patch(graph: Csr, nodes: np.ndarray, position: int) -> None:
    """Fetch ahead of a loop over `nodes`: the bit that says patched, and later the row."""
    if len(graph.patch_bits) and position + 4 * LOOKAHEAD < len(nodes):
        word = nodes[np.uint64(position + 4 * LOOKAHEAD)] >> 6
        prefetch(graph.patch_bits, word)
        prefetch(graph.patch_counts, word)
        row = _patch_row(graph, nodes[np.uint64(position + 2 * LOOKAHEAD)])
        prefetch(graph.patch_rows, signed(row) * PATCH_COLUMNS + IN_START)


def _plain_prefetch_divisor(graph: Csr, nodes: np.ndarray, position: int) -> None:
    prefetch_patch(graph, nodes, position)
    prefetch_in(graph, nodes, position)


@by_weights(_plain_prefetch_divisor)
def prefetch_divisor(graph: Csr, nodes: np.ndarray, position: int) -> None:
    prefetch_patch(graph, nodes, position)
