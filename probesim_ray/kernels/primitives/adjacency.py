"""The one way kernels reach a node's neighbours, patched or not."""

import numpy as np

from probesim_ray.graph.csr import (
    FLOOR,
    IN_START,
    IRREGULAR,
    OUT_START,
    PATCH_COLUMNS,
    UNPATCHED,
    Csr,
)
from probesim_ray.jit.compiler import inline, macro, signed
from probesim_ray.jit.intrinsics import count_bits, prefetch, view

_LOOKAHEAD = 8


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
def _list(
    graph: Csr, node: int, offsets: np.ndarray, neighbors: np.ndarray, column: int
) -> tuple[np.ndarray]:
    if is_patched(graph, node):
        row = _patch_row(graph, node)
        start = graph.patch_rows[row, column]
        if start != UNPATCHED:
            return (view(graph.patch_neighbors, start, graph.patch_rows[row, column + 1] - start),)
    start = offsets[np.uint64(node)]
    return (view(neighbors, start, offsets[np.uint64(node + 1)] - start),)


@macro
def in_neighbors(graph: Csr, node: int) -> np.ndarray:
    column = signed(IN_START)
    return _list(graph, signed(node), graph.in_offsets, graph.in_neighbors, column)[0]


@macro
def out_neighbors(graph: Csr, node: int) -> np.ndarray:
    """Ordered by rising degree floor."""
    column = signed(OUT_START)
    return _list(graph, signed(node), graph.out_offsets, graph.out_neighbors, column)[0]


@inline
def in_degree(graph: Csr, node: int) -> float:
    """The in-degree, or 1 for none: what a sum over in-neighbours is divided by."""
    # Degrees rise with the node number, so equal floors on both sides settle it without a miss.
    block = np.uint64(node >> graph.block_shift)
    if graph.block_shift > 4 and block + np.uint64(1) < np.uint64(len(graph.block_floors)):
        floor = graph.block_floors[block]
        exact = floor == graph.block_floors[block + np.uint64(1)] and floor < 2.0**24
        if exact and not is_patched(graph, node):
            return np.float64(floor)
    return float(max(len(in_neighbors(graph, node)), 1))


@inline
def is_irregular(graph: Csr, source: int) -> bool:
    return is_patched(graph, source) and graph.patch_rows[_patch_row(graph, source), IRREGULAR] != 0


@inline
def degree_floor(graph: Csr, target: int, source_is_irregular: bool) -> float:
    """The floor of an out-neighbour. An update marks every source of a floor that it moves."""
    if source_is_irregular and is_patched(graph, target):
        return float(graph.patch_rows[_patch_row(graph, target), FLOOR])
    return np.float64(graph.block_floors[np.uint64(target >> graph.block_shift)])


@inline
def prefetch_lists(
    offsets: np.ndarray, neighbors: np.ndarray, nodes: np.ndarray, position: int
) -> None:
    """Fetch ahead of a loop over `nodes`: offsets first, and later the list they point to."""
    if position + 2 * _LOOKAHEAD < len(nodes):
        prefetch(offsets, nodes[np.uint64(position + 2 * _LOOKAHEAD)])
    if position + _LOOKAHEAD < len(nodes):
        node = min(signed(nodes[np.uint64(position + _LOOKAHEAD)]), len(offsets) - 1)
        prefetch(neighbors, offsets[np.uint64(node)])


@inline
def prefetch_patch(graph: Csr, nodes: np.ndarray, position: int) -> None:
    """Fetch ahead of a loop over `nodes`: the bit that says patched, and later the row."""
    if len(graph.patch_bits) and position + 4 * _LOOKAHEAD < len(nodes):
        word = nodes[np.uint64(position + 4 * _LOOKAHEAD)] >> 6
        prefetch(graph.patch_bits, word)
        prefetch(graph.patch_counts, word)
        row = _patch_row(graph, nodes[np.uint64(position + 2 * _LOOKAHEAD)])
        prefetch(graph.patch_rows, signed(row) * PATCH_COLUMNS + IN_START)
