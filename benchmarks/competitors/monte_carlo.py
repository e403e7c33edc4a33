"""Monte Carlo (Fogaras and Rácz): for every node, how often its √c-walk meets the query's."""

import numpy as np
from numba import njit

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import signed


@njit(cache=True)
def _scores(
    offsets: np.ndarray, sources: np.ndarray, query: int, survival: float, walks: int, seed: int
) -> np.ndarray:
    np.random.seed(seed)
    scores = np.zeros(len(offsets) - 1)

    def step(node: int) -> int:
        degree = offsets[node + 1] - offsets[node]
        if degree == 0:
            return -1
        return signed(sources[offsets[node] + int(np.random.random() * degree)])

    for _ in range(walks):
        # One coin of c a step serves both walks, so the other walks end when the query's does.
        path = [query]
        while path[-1] >= 0 and np.random.random() < survival:
            path.append(step(path[-1]))
        for start in range(len(scores) if len(path) > 1 else 0):
            node = start
            for place in path[1:]:
                node = step(node)
                if node < 0 or node == place:
                    scores[start] += node >= 0
                    break
    return scores / walks


class MonteCarlo:
    """The default is the walk count that the authors' ProbeSim program takes at ε = 0.1."""

    def __init__(self, graph: Csr, decay: float, walks: int | None = None) -> None:
        self._graph, self._decay = graph, decay
        self._walks = walks or int(0.5 * np.log2(graph.node_count) / 0.1**2)

    def __call__(self, query: int) -> np.ndarray:
        graph = self._graph
        return _scores(graph.in_offsets, graph.in_neighbors, query, self._decay, self._walks, query)
