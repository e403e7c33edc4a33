"""The last push along a hub's list, where only the best rows are wanted.

Shares fall along the list, so its first targets outscore every later one that gets nothing else.
Those later ones are left out, which changes no row.
"""

import numpy as np

from probesim_ray.graph.csr import FLOOR_SLACK, Csr
from probesim_ray.jit.compiler import inline, signed, subroutine
from probesim_ray.kernels.primitives.adjacency import (
    divisor,
    edge_gain,
    edge_terms,
    out_edges,
    out_neighbors,
    prefetch_out,
)
from probesim_ray.kernels.primitives.sums import Entries, store


def new_marks() -> np.ndarray:
    """Few enough to stay in the cache. A node that shares a marked one is merely kept."""
    return np.zeros(1 << 18, np.uint8)


@inline
def move_longest_last(graph: Csr, sources: Entries, rows: int) -> bool:
    """If its list is longer than all the others together, and than the rows. Returns whether."""
    (nodes, values), place, longest, total = sources, 0, 0, 0
    for i in range(len(nodes)):
        prefetch_out(graph, nodes, i)
        length = len(out_neighbors(graph, nodes[i]))
        if length > longest:
            place, longest = i, length
        total += length
    if 2 * longest <= total + rows:
        return False
    node, value = nodes[place], values[place]
    store(sources, place, nodes[-1], values[-1])
    store(sources, len(nodes) - 1, node, value)
    return True


@subroutine
def push_longest(
    graph: Csr, source: int, value: float, rows: int, marks: np.ndarray, queue: Entries, queued: int
) -> int:
    """Exactly, after all other amounts. Returns the queue's length."""
    edges, mask = out_edges(graph, source), np.uint64(len(marks) - 1)
    least, head = np.inf, signed(0)
    while head < len(edges.targets):
        target, (gain, floor) = edges.targets[head], edge_terms(graph, edges, head)
        if head < rows:
            least = min(least, gain / divisor(graph, signed(target)))
        elif FLOOR_SLACK * gain < least * floor:
            break
        store(queue, queued + head, target, value * gain)
        head += 1
    end = queued + head
    for i in range(queued):
        marks[queue.nodes[i] & mask] = 1
    for place in range(head, len(edges.targets)):
        target = edges.targets[np.uint64(place)]
        store(queue, end, target, value * edge_gain(edges, place))
        end += marks[target & mask]
    for i in range(queued):
        marks[queue.nodes[i] & mask] = 0
    return end
