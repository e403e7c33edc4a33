"""Which nodes can be in a pair that reaches a score. `docs/algorithm.md` has the proof.

A pair scores at most the product of its nodes' *norms*. A norm's square is the score that the node
would have with a twin, and an upper bound on its in-neighbours' norms gives one on its own.
"""

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import kernel, signed
from probesim_ray.kernels.primitives.adjacency import in_neighbors, meeting_worth, out_neighbors
from probesim_ray.kernels.primitives.steps import chance, digest_of, in_edges

_ROUNDED_UP = 1 + 2.0**-20
_DIGEST_BITS = 22


@kernel
def tighten_norms(
    graph: Csr,
    decay: float,
    specificity: float,
    first: int,
    stop: int,
    known: np.ndarray,
    out: np.ndarray,
) -> None:
    """For the nodes from `first` to `stop`. `out` may be `known`, as every value is a bound."""
    for node in range(first, stop):
        edges, total, shared = in_edges(graph, node), 0.0, 0.0
        for i, source in enumerate(edges.sources):
            norm, share = np.float64(known[source]), chance(edges, i)
            worth = meeting_worth(graph, signed(source), specificity)
            total, shared = total + share * norm, shared + share**2 * min(1 - norm**2, worth)
        out[node] = np.sqrt(decay * (total**2 + shared)) * _ROUNDED_UP


@kernel
def count_siblings(graph: Csr, nodes: np.ndarray, out: np.ndarray) -> None:
    """The fewest targets of any of a node's in-neighbours, which no set of its twins outnumbers."""
    for i, node in enumerate(nodes):
        out[i] = graph.node_count
        for source in in_neighbors(graph, node):
            out[i] = min(out[i], len(out_neighbors(graph, source)))


@kernel
def give_turns(graph: Csr, nodes: np.ndarray, out: np.ndarray) -> None:
    """Above 0, the same for twins, and rising with the in-degree as far as the bits go."""
    for i, node in enumerate(nodes):
        degree = min(len(in_neighbors(graph, node)), (1 << 32 - _DIGEST_BITS) - 1)
        digest = digest_of(graph, node, np.uint64(0)) >> np.uint64(64 - _DIGEST_BITS)
        out[i] = degree << _DIGEST_BITS | signed(digest)
