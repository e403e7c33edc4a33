"""One shard of one query by the paper's probes."""

from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import signed, subroutine
from probesim_ray.jit.intrinsics import view
from probesim_ray.kernels.paper.probe import ProbeSpace, Probing, probe, spread
from probesim_ray.kernels.paper.walk_tree import WalkTree, grow_walk_tree
from probesim_ray.kernels.primitives.adjacency import in_neighbors
from probesim_ray.kernels.primitives.means import take_means
from probesim_ray.kernels.primitives.randomness import draw
from probesim_ray.kernels.primitives.score_map import drain, flush, put


class PaperSettings(NamedTuple):
    decay: float
    seed: np.uint64
    shards: int
    depth: int
    method: int
    walk_count: int  # of one shard
    prune: float


class PaperSpace(NamedTuple):
    probes: ProbeSpace
    walks: WalkTree
    path: np.ndarray


@subroutine
def paper_shard(
    graph: Csr, query: int, settings: PaperSettings, stream: np.uint64, space: PaperSpace
) -> int:
    (probes, tree, path), walk_count = space, settings.walk_count
    query_stream, totals = draw(stream, query), probes.totals
    # Walks survive with c rather than √c, so probes carry no factor and walks are shorter.
    size = grow_walk_tree(
        graph, query, settings.decay, settings.depth, walk_count, draw(query_stream, 0), path, tree
    )
    probing = Probing(settings.method, 1.0, settings.prune, 1.0 / walk_count)
    # The hop next to the query is the same for every probe. Probes stop short of it, and it is
    # taken once for all of them, exactly.
    parents, queued = in_neighbors(graph, query), 0
    for parent in parents:
        queued = put(totals, queued, parent, settings.decay / len(parents))
    flush(totals, queued)
    for i in range(1, size):
        length = signed(tree.levels[i])
        path[length - 1] = tree.nodes[i]
        if length > 1:
            prefix = view(path, 0, length)
            probe(graph, probing, prefix, tree.weights[i], draw(query_stream, i), probes)
    spread(graph, probes.frontier, drain(totals, probes.frontier, signed(0)), query, probes.sums)
    return take_means(graph, probes.sums, 1.0, 0.0, probes.frontier)
