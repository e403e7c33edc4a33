"""The usual ways to guess missing edges, for one node at a time. They ignore weights."""

from collections.abc import Callable

import numpy as np

from probesim_ray.graph.csr import Csr, degrees, edges_at, sampled_edges

_MOST_EDGES = 1 << 18  # in one step; beyond it, a fair sample of them stands in
Scored = tuple[np.ndarray, np.ndarray]
Baseline = Callable[[Csr, int], Scored]


def _neighbors(csr: Csr, node: int) -> np.ndarray:
    return edges_at(csr, np.array([node]), inward=False)[1]


def _step(csr: Csr, nodes: np.ndarray, values: np.ndarray, *, inward: bool) -> Scored:
    """The sums of the values at their nodes' neighbours."""
    places, neighbors, stride = sampled_edges(csr, nodes, _MOST_EDGES, inward=inward)
    reached, owners = np.unique(neighbors, return_inverse=True)
    return reached, stride * np.bincount(owners, values[places], len(reached))


def common_neighbors(csr: Csr, node: int) -> Scored:
    return _step(csr, (shared := _neighbors(csr, node)), np.ones(len(shared)), inward=True)


def adamic_adar(csr: Csr, node: int) -> Scored:
    shared = _neighbors(csr, node)
    return _step(
        csr, shared, 1 / np.log(np.maximum(degrees(csr, shared, inward=True), 2)), inward=True
    )


def cosine(csr: Csr, node: int) -> Scored:
    """The sum, over the node's basket, of the cosine between in-neighbour sets."""
    basket = _neighbors(csr, node)
    owners = _step(csr, basket, degrees(csr, basket, inward=True) ** -0.5, inward=True)
    nodes, sums = _step(csr, *owners, inward=False)
    return nodes, sums / np.sqrt(degrees(csr, nodes, inward=True))


def most_popular(nodes: np.ndarray) -> Baseline:
    return lambda csr, _: (nodes, degrees(csr, nodes, inward=True).astype(float))


def best_guesses(csr: Csr, baseline: Baseline, node: int, k: int) -> np.ndarray:
    nodes, scores = baseline(csr, node)
    is_new = ~np.isin(nodes, np.append(_neighbors(csr, node), node))
    nodes, scores = nodes[is_new], scores[is_new]
    if len(nodes) > k:
        is_high = scores >= np.partition(scores, -k)[-k]
        nodes, scores = nodes[is_high], scores[is_high]
    # Node numbers follow degrees, so ties go by a hash instead.
    return nodes[np.lexsort((nodes.astype(np.uint32) * np.uint32(2654435761), -scores))[:k]]
