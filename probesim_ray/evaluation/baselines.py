"""The usual ways to guess missing edges, each with the settings that it is tuned over."""

from typing import NamedTuple

import numpy as np

from probesim_ray.evaluation.one_step import OneStep
from probesim_ray.evaluation.split import MOST_EDGES, Split
from probesim_ray.graph.csr import degrees, edges_at, pack, unpack
from probesim_ray.graph.ids import TARGET
from probesim_ray.graph.snapshot import Snapshot

EIGHTHS = tuple(step / 8 for step in range(9))
_ALPHAS = (*EIGHTHS, 1.25, 1.5)


class Baseline(NamedTuple):
    name: str
    choices: dict[OneStep, dict[str, float]]  # with their parameters, as its authors name them


def baselines(predicts_links: bool) -> list[Baseline]:
    """RP3beta is that of Paudel et al., and asymmetric cosine Aiolli's, with no row cut short."""
    rp3beta = {
        # A lone query's own degree changes no rank.
        OneStep(0.0 if predicts_links else 1 - alpha, alpha, 1 - beta): {
            "alpha": alpha,
            "beta": beta,
        }
        for alpha in _ALPHAS
        for beta in EIGHTHS
    }
    if predicts_links:
        return [
            Baseline("Adamic-Adar", {OneStep(0.0, None, 1.0): {}}),
            Baseline("common neighbours", {OneStep(0.0, 0.0, 1.0): {}}),
            Baseline("RP3beta", rp3beta),
        ]
    asymmetric = {OneStep(1 - alpha, 0.0, alpha): {"alpha": alpha} for alpha in EIGHTHS}
    return [
        Baseline("cosine", {OneStep(0.5, 0.0, 0.5): {}}),
        Baseline("asymmetric cosine", asymmetric),
        Baseline("RP3beta", rp3beta),
    ]


def _most_popular(graph: Snapshot, count: int) -> np.ndarray:
    """Node numbers follow the degrees at import, so the popular ones are among the last."""
    csr, ids, looked_at = graph.csr, graph.ids, 4 * count
    while True:
        nodes = np.arange(max(csr.base_nodes - looked_at, 0), csr.node_count)
        nodes = nodes[ids.sides(nodes) == TARGET] if ids.bipartite else nodes
        if len(nodes) >= 4 * count or looked_at >= csr.base_nodes:
            return nodes[np.argsort(-degrees(csr, nodes, inward=True), kind="stable")][:count]
        looked_at *= 4


def most_popular_recalls(split: Split, k: int) -> np.ndarray:
    """By sampled node, of the k nodes with the most in-edges that it does not point to."""
    csr = split.graph.csr
    known = np.append(pack(*edges_at(csr, split.nodes, inward=False)), pack(*[split.nodes] * 2))
    nodes = _most_popular(split.graph, k + 1 + MOST_EDGES)
    places = np.full(csr.node_count, len(nodes), np.uint32)
    places[nodes] = np.arange(len(nodes))
    (owners, ends), (known_owners, known_ends) = unpack(split.hidden), unpack(known)
    passed_over = np.unique(pack(known_owners, places[known_ends]))
    ahead = np.searchsorted(passed_over, pack(owners, places[ends]))
    ahead -= np.searchsorted(passed_over, pack(owners, np.zeros_like(ends)))
    is_found = (places[ends] < len(nodes)) & (places[ends] - ahead < k)
    return split.recalls(owners[is_found], ends[is_found])
