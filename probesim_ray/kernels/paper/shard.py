"""One shard of one query by the paper's probes."""

from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import signed, subroutine
from probesim_ray.jit.intrinsics import view
from probesim_ray.kernels.paper.probe import PathSpace, Probing, new_path_space, probe, spread
from probesim_ray.kernels.paper.walk_tree import WalkTree, grow_walk_tree, new_walk_tree
from probesim_ray.kernels.primitives.batch import NO_NODE, Roots
from probesim_ray.kernels.primitives.randomness import draw
from probesim_ray.kernels.primitives.steps import chance, in_edges
from probesim_ray.kernels.primitives.sums import Entries, divide, drain, put, span_of


class PaperSettings(NamedTuple):
    decay: float
    seed: np.uint64
    shards: int
    depth: int
    method: int
    walk_count: int  # of one shard
    prune: float


class PaperSpace(NamedTuple):
    probes: PathSpace
    walks: WalkTree
    path: np.ndarray


def new_paper_space(node_count: int, entries: int, depth: int) -> PaperSpace:
    path = np.empty(depth + 1, np.int64)
    return PaperSpace(new_path_space(node_count), new_walk_tree(entries, depth), path)


@subroutine
def _probe_tree(
    graph: Csr,
    settings: PaperSettings,
    root: int,
    share: float,
    stream: np.uint64,
    space: PaperSpace,
) -> None:
    """Add to the totals every probe of the root's walks, without the hop next to the root."""
    (probes, tree, path), walk_count = space, settings.walk_count
    # Walks survive with c rather than √c, so probes carry no factor and walks are shorter.
    size = grow_walk_tree(
        graph, root, settings.decay, settings.depth, walk_count, draw(stream, 0), path, tree
    )
    probing = Probing(settings.method, 1.0, settings.prune, share / walk_count)
    edges = in_edges(graph, root)
    for j in range(len(edges.sources)):
        put(probes.totals, edges.sources[j], share * settings.decay * chance(edges, j))
    for i in range(1, size):
        length = signed(tree.levels[i])
        path[length - 1] = tree.nodes[i]
        if length > 1:
            probe(graph, probing, view(path, 0, length), tree.weights[i], draw(stream, i), probes)


@subroutine
def paper_shard(
    graph: Csr, settings: PaperSettings, stream: np.uint64, roots: Roots, space: PaperSpace
) -> Entries:
    for i in range(len(roots.nodes)):
        root = signed(roots.nodes[i])
        _probe_tree(graph, settings, root, roots.shares[i], draw(stream, root), space)
    # The last hop is the same for every probe, so it is taken once for all of them, exactly.
    sums, frontier, _, _, totals = space.probes
    count = len(drain(totals, frontier).nodes)
    scores = span_of(frontier, 0, spread(graph, frontier, count, signed(NO_NODE), sums))
    divide(graph, scores)
    return scores
