"""Sums of the rows of a node's neighbours, in every lane, for loops over the nodes in order."""

from typing import Any, NamedTuple

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import by_weights, inline, signed
from probesim_ray.jit.intrinsics import prefetch, view
from probesim_ray.kernels.primitives.adjacency import out_edges
from probesim_ray.kernels.primitives.lanes import LANES, add_rows, add_scaled_row, zero_sums
from probesim_ray.kernels.primitives.steps import InEdges, in_edges

_AHEAD = 64  # edges


class _Neighbors(NamedTuple):
    nodes: np.ndarray
    weights: Any  # an array, or None
    coming: np.ndarray  # as many nodes, from further on


def _plain_sum(neighbors: _Neighbors, rows: np.ndarray) -> Any:
    (nodes, _, coming), sums = neighbors, zero_sums()
    for start in range(len(nodes) >> 2):
        for node in view(coming, 4 * start, 4):
            prefetch(rows, LANES * signed(node))
        four = view(nodes, 4 * start, 4)
        sums = add_rows(sums, rows, (four[0], four[1], four[2], four[3]))
    for i in range(np.uint64(len(nodes) & ~3), np.uint64(len(nodes))):
        prefetch(rows, LANES * signed(coming[i]))
        sums = add_rows(sums, rows, (nodes[i],))
    return sums


@by_weights(_plain_sum)
def _sum(neighbors: _Neighbors, rows: np.ndarray) -> Any:
    (nodes, weights, coming), sums = neighbors, zero_sums()
    for i in range(len(nodes)):
        prefetch(rows, LANES * signed(coming[i]))
        sums = add_scaled_row(sums, rows, nodes[i], weights[i])
    return sums


@inline
def _listed(
    nodes: np.ndarray, weights: Any, node: int, offsets: np.ndarray, base: np.ndarray
) -> _Neighbors:
    start = offsets[np.uint64(min(node, len(offsets) - 1))] + _AHEAD
    is_inside = start + len(nodes) <= len(base)
    return _Neighbors(nodes, weights, view(base, start, len(nodes)) if is_inside else nodes)


@by_weights(lambda edges: (None, float(max(len(edges.sources), 1))))
def _weights(edges: InEdges) -> tuple[Any, float]:
    return edges.weights.values, edges.weights.total if len(edges.sources) else 1.0


@inline
def sum_of_sources(graph: Csr, node: int, rows: np.ndarray, is_wanted: bool) -> tuple[Any, float]:
    """By weight, or zeros if it is not wanted, and what to divide by for their mean."""
    edges = in_edges(graph, node)
    (weights, total), sources = (
        _weights(edges),
        view(edges.sources, 0, len(edges.sources) * is_wanted),
    )
    return _sum(_listed(sources, weights, node, graph.in_offsets, graph.in_neighbors), rows), total


@inline
def sum_of_targets(graph: Csr, node: int, rows: np.ndarray) -> Any:
    """By gain."""
    targets, gains, _ = out_edges(graph, node)
    return _sum(_listed(targets, gains, node, graph.out_offsets, graph.out_neighbors), rows)
