"""Sums of the rows of a node's neighbours, in every lane, for loops over the nodes in order."""

from typing import Any, NamedTuple

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import by_weights, inline, signed
from probesim_ray.jit.intrinsics import prefetch, view
from probesim_ray.kernels.primitives.adjacency import out_edges
from probesim_ray.kernels.primitives.lanes import LANES, in_every_lane, row
from probesim_ray.kernels.primitives.steps import InEdges, in_edges

SUM_ROUNDING = 2.0**-18  # of a row after a pass, which rounds each term fewer than 64 times
_BLOCK = 32  # rows that are added up plainly
_AHEAD = 96  # edges


class _Neighbors(NamedTuple):
    nodes: np.ndarray
    weights: Any  # an array, or None
    factor: float  # of every weight
    coming: np.ndarray  # as many nodes, from further on


@by_weights(lambda neighbors, rows, i: row(rows, neighbors.nodes[i]))
def _term(neighbors: _Neighbors, rows: np.ndarray, i: np.uint64) -> Any:
    return row(rows, neighbors.nodes[i]) * in_every_lane(neighbors.weights[i] * neighbors.factor)


@inline
def _block_sum(neighbors: _Neighbors, rows: np.ndarray, start: int) -> Any:
    total = in_every_lane(0.0)
    for i in range(np.uint64(start), np.uint64(min(start + _BLOCK, len(neighbors.nodes)))):
        prefetch(rows, LANES * signed(neighbors.coming[i]))
        total = total + _term(neighbors, rows, i)
    return total


@inline
def _sum(neighbors: _Neighbors, rows: np.ndarray) -> Any:
    """Blocks are added by Kahan's method, so that a hub's rounding is no worse than a leaf's."""
    total, excess = _block_sum(neighbors, rows, signed(0)), in_every_lane(0.0)
    for start in range(_BLOCK, len(neighbors.nodes), _BLOCK):
        more, before = _block_sum(neighbors, rows, start) - excess, total
        total = before + more
        excess = (total - before) - more
    return total


@inline
def _coming(nodes: np.ndarray, node: int, offsets: np.ndarray, base: np.ndarray) -> tuple[Any]:
    start = offsets[np.uint64(min(node, len(offsets) - 1))] + _AHEAD
    return (view(base, start, len(nodes)) if start + len(nodes) <= len(base) else nodes,)


@by_weights(lambda edges: (None, 1.0, np.float32(1) / np.float32(max(len(edges.sources), 1))))
def _chances(edges: InEdges) -> tuple[Any, float, np.float32]:
    """The weights, a factor for each of them, and one for the sum."""
    return edges.weights.values, 1.0 / edges.weights.total, np.float32(1)


@inline
def mean_of_sources(graph: Csr, node: int, rows: np.ndarray) -> Any:
    edges = in_edges(graph, node)
    weights, factor, share = _chances(edges)
    (coming,) = _coming(edges.sources, node, graph.in_offsets, graph.in_neighbors)
    return _sum(_Neighbors(edges.sources, weights, factor, coming), rows) * in_every_lane(share)


@inline
def sum_of_targets(graph: Csr, node: int, rows: np.ndarray) -> Any:
    """By gain."""
    targets, gains, _ = out_edges(graph, node)
    (coming,) = _coming(targets, node, graph.out_offsets, graph.out_neighbors)
    return _sum(_Neighbors(targets, gains, 1.0, coming), rows)
