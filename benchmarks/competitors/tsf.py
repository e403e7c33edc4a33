"""TSF (Shao et al.): an index of one-way graphs, in which every node keeps one random in-edge.

Each is reused for several walks of the query. As in the original, every meeting counts and not
only the first, so scores are too high.
"""

import numpy as np
from numba import njit

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import signed

_STEPS = 10


@njit(cache=True)
def _one_way_graphs(
    offsets: np.ndarray, sources: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Reversed, as linked lists: each node's first follower, and each follower's next."""
    np.random.seed(0)
    firsts = np.full((count, len(offsets) - 1), -1, np.int32)
    nexts = np.empty_like(firsts)
    for graph in range(count):
        for node in range(len(offsets) - 1):
            degree = offsets[node + 1] - offsets[node]
            if degree:
                chosen = sources[offsets[node] + int(np.random.random() * degree)]
                nexts[graph, node], firsts[graph, chosen] = firsts[graph, chosen], node
    return firsts, nexts


@njit(cache=True)
def _scores(
    offsets: np.ndarray,
    sources: np.ndarray,
    firsts: np.ndarray,
    nexts: np.ndarray,
    query: int,
    decay: float,
    reuses: int,
) -> np.ndarray:
    np.random.seed(query + 1)
    scores, stack = np.zeros(len(offsets) - 1), [(0, 0)]
    stack.pop()
    for graph in range(len(firsts)):
        for _ in range(reuses):
            place = query
            for step in range(1, _STEPS + 1):
                degree = offsets[place + 1] - offsets[place]
                if degree == 0:
                    break
                place = signed(sources[offsets[place] + int(np.random.random() * degree)])
                gain = decay**step
                stack.append((place, step))
                while stack:
                    node, left = stack.pop()
                    follower = signed(firsts[graph, node])
                    while follower >= 0:
                        if left == 1:
                            scores[follower] += gain
                        else:
                            stack.append((follower, left - 1))
                        follower = signed(nexts[graph, follower])
    return scores / (len(firsts) * reuses)


class Tsf:
    def __init__(self, graph: Csr, decay: float, graphs: int = 300, reuses: int = 40) -> None:
        self._lists = (graph.in_offsets, graph.in_neighbors)
        self._decay = decay
        self._reuses = reuses
        self._index = _one_way_graphs(*self._lists, graphs)
        self.index_bytes = sum(array.nbytes for array in self._index)

    def __call__(self, query: int) -> np.ndarray:
        return _scores(*self._lists, *self._index, query, self._decay, self._reuses)
