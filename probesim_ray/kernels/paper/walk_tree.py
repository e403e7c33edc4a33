"""Random walks and their reverse reachability tree (Algorithm 3).

Walk i of n decodes all its choices from one uniform point in [i/n, (i+1)/n). The walks are
independent and together unbiased, heavy paths get almost exactly their share, and walks with a
common prefix arrive next to each other, so the tree needs no search for children.
"""

from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import kernel, signed
from probesim_ray.kernels.primitives.randomness import draw, unit
from probesim_ray.kernels.primitives.steps import (
    chance,
    in_edges,
    locate,
)

_SPENT = 2.0**24  # magnification at which a point has too few bits left


class WalkTree(NamedTuple):
    """Tree nodes in depth-first order, from the root at 0."""

    nodes: np.ndarray
    levels: np.ndarray
    weights: np.ndarray
    branch: np.ndarray  # by level: the tree nodes of the last walk, ended by -1


def new_walk_tree(capacity: int, depth: int) -> WalkTree:
    return WalkTree(
        nodes=np.empty(capacity, np.uint32),
        levels=np.empty(capacity, np.uint32),
        weights=np.empty(capacity, np.int64),
        branch=np.full(depth + 2, -1, np.int64),
    )


@kernel
def walk(
    graph: Csr, survival: float, depth: int, point: float, stream: np.uint64, path: np.ndarray
) -> int:
    """Extend path[0] along in-edges by at most `depth` steps (pruning rule 1); return the steps.

    With survival √c this is the paper's √c-walk.
    """
    magnification = 1.0
    for step in range(depth):
        if magnification > _SPENT:
            point, magnification = unit(draw(stream, step)), 1.0
        edges = in_edges(graph, path[step])
        if point >= survival or len(edges.sources) == 0:
            return step
        choice, point = locate(edges, point / survival)
        magnification /= chance(edges, choice) * survival
        path[step + 1] = edges.sources[choice]
    return depth


@kernel
def insert_walk(tree: WalkTree, size: int, path: np.ndarray, steps: int) -> int:
    """Add a walk to a tree of `size` nodes, sharing its prefix with the last. Returns the size."""
    shared = size > 0
    for level in range(steps + 1):
        place = tree.branch[level]
        shared = shared and place >= 0 and tree.nodes[place] == path[level]
        if shared:
            tree.weights[place] += 1
        else:
            tree.nodes[size], tree.levels[size], tree.weights[size] = path[level], level, 1
            tree.branch[level], tree.branch[level + 1] = size, -1
            size += 1
    return size


@kernel
def grow_walk_tree(
    graph: Csr,
    query: int,
    survival: float,
    depth: int,
    walk_count: int,
    stream: np.uint64,
    path: np.ndarray,
    tree: WalkTree,
) -> int:
    """The tree of `walk_count` walks from the query. Returns its size."""
    size, path[0] = signed(0), query
    for i in range(walk_count):
        bits = draw(stream, i)
        steps = walk(graph, survival, depth, (i + unit(bits)) / walk_count, bits, path)
        size = insert_walk(tree, size, path, steps)
    return size
