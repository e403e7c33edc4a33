"""TopSim-SM (Lee et al.): every walk of up to T steps, which gives T rounds of the power method.

Trun-TopSim does not go on from nodes of high degree or along unlikely walks. Prio-TopSim keeps
only the likeliest walks of each length.
"""

import numpy as np
from numba import njit

from probesim_ray.graph.csr import Csr


@njit(cache=True)
def _meet(
    in_offsets: np.ndarray,
    out_offsets: np.ndarray,
    targets: np.ndarray,
    walks: np.ndarray,
    weights: np.ndarray,
    scores: np.ndarray,
) -> None:
    """Add to each node the chance that it first meets each walk at the walk's end."""
    sums, values = np.zeros(len(scores)), np.empty(len(scores))
    nodes, reached = np.empty(len(scores), np.int64), np.empty(len(scores), np.int64)
    for w in range(len(walks)):
        nodes[0], values[0], count = walks[w, -1], weights[w], 1
        for avoided in walks[w, -2::-1]:
            found = 0
            for i in range(count):
                for target in targets[out_offsets[nodes[i]] : out_offsets[nodes[i] + 1]]:
                    if target != avoided:
                        if sums[target] == 0:
                            reached[found], found = target, found + 1
                        sums[target] += values[i]
            for i in range(found):
                node = nodes[i] = reached[i]
                values[i], sums[node] = sums[node] / (in_offsets[node + 1] - in_offsets[node]), 0.0
            count = found
        for i in range(count):
            scores[nodes[i]] += values[i]


class TopSim:
    def __init__(
        self,
        graph: Csr,
        decay: float,
        steps: int = 3,
        largest_degree: float = np.inf,
        lightest: float = 0.0,
        most_walks: int | None = None,
    ) -> None:
        self._graph, self._decay, self._steps = graph, decay, steps
        self._largest_degree = largest_degree
        self._lightest = lightest
        self._most_walks = most_walks

    def __call__(self, query: int) -> np.ndarray:
        graph, scores = self._graph, np.zeros(self._graph.node_count)
        walks, chances = np.array([[query]]), np.ones(1)
        for step in range(1, self._steps + 1):
            starts = graph.in_offsets[walks[:, -1]]
            degrees = graph.in_offsets[walks[:, -1] + 1] - starts
            if step > 1:
                degrees[(degrees > self._largest_degree) | (chances < self._lightest)] = 0
            parents = np.repeat(np.arange(len(walks)), degrees)
            places = (
                starts[parents] + np.arange(len(parents)) - (degrees.cumsum() - degrees)[parents]
            )
            walks = np.column_stack([walks[parents], graph.in_neighbors[places]])
            chances = chances[parents] / degrees[parents]
            if self._most_walks:
                likeliest = np.argsort(-chances, kind="stable")[: self._most_walks]
                walks, chances = walks[likeliest], chances[likeliest]
            weights = chances * self._decay**step
            _meet(graph.in_offsets, graph.out_offsets, graph.out_neighbors, walks, weights, scores)
        return scores
