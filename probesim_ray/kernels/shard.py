"""One shard of one query, by the merged probe or by the paper's."""

from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.kernels.adjacency import in_degree, in_neighbors, out_neighbors
from probesim_ray.kernels.compiler import kernel, subroutine
from probesim_ray.kernels.escape import Memo, Pairs, apply_escape
from probesim_ray.kernels.level_tree import LevelTree, grow_levels
from probesim_ray.kernels.probe import ProbeSpace, probe
from probesim_ray.kernels.push import push_levels
from probesim_ray.kernels.randomness import draw
from probesim_ray.kernels.score_map import ScoreMap, drain, flush, put
from probesim_ray.kernels.walk_tree import WalkTree, grow_walk_tree

MERGED = 3


class Settings(NamedTuple):
    """The error budget of one shard. The arrays are indexed by level."""

    method: int
    decay: float
    seed: np.uint64
    shards: int
    depth: int
    walk_count: int
    prune: float
    quanta: np.ndarray
    thresholds: np.ndarray
    drops: np.ndarray
    pair_weight: float
    unsampled_weight: float
    plain_degree: float  # queries with more in-neighbours than this get finer thresholds
    finest_scale: float


class Workspace(NamedTuple):
    space: ProbeSpace
    totals: ScoreMap
    levels: LevelTree
    pairs: Pairs
    memo: Memo
    walks: WalkTree
    path: np.ndarray


@subroutine
def _merged(
    graph: Csr, query: int, settings: Settings, stream: np.uint64, job: np.uint64, work: Workspace
) -> int:
    sums, frontier, tree = work.space.sums, work.space.frontier, work.levels
    # A query's scores shrink with its in-degree, and ranking them needs thresholds that follow.
    scale = np.sqrt(settings.plain_degree / in_degree(graph, query))
    scale = min(max(scale, settings.finest_scale), 1.0)
    query_stream = draw(draw(stream, 0), query)
    depth = grow_levels(
        graph, query, settings.decay, settings.quanta, scale, draw(query_stream, 0), sums, tree
    )
    apply_escape(
        graph,
        settings.decay,
        settings.pair_weight * scale,
        settings.unsampled_weight * scale,
        draw(stream, 1),
        job,
        tree,
        depth,
        sums,
        frontier,
        work.pairs,
        work.memo,
    )
    thresholds, drops = settings.thresholds, settings.drops
    return push_levels(
        graph, tree, depth, thresholds, drops, scale, draw(query_stream, 1), sums, frontier
    )


@subroutine
def _probe_tree(
    graph: Csr, query: int, settings: Settings, stream: np.uint64, work: Workspace
) -> int:
    tree, path, totals, decay = work.walks, work.path, work.totals, settings.decay
    query_stream = draw(stream, query)
    # The first hop is cheap to take exactly, and is most of the variance.
    parents, queued = in_neighbors(graph, query), 0
    for parent in parents:
        for sibling in out_neighbors(graph, parent):
            queued = put(totals, queued, sibling, decay / len(parents) / in_degree(graph, sibling))
    flush(totals, queued)
    # Walks survive with c rather than √c, so probes carry no factor and walks are shorter.
    size = grow_walk_tree(
        graph, query, decay, settings.depth, settings.walk_count, draw(query_stream, 0), path, tree
    )
    for i in range(size):
        level = np.int64(tree.levels[i])
        path[level] = tree.nodes[i]
        if level > 1:
            probe(
                graph,
                path,
                level,
                tree.weights[i],
                1.0 / settings.walk_count,
                settings.method,
                1.0,
                settings.prune,
                draw(query_stream, i),
                work.space,
                totals,
            )
    return drain(totals, work.space.frontier, np.int64(0))


@kernel
def score_shard(
    graph: Csr, query: int, shard: int, settings: Settings, job: np.uint64, work: Workspace
) -> int:
    """Leave one shard's scores in the workspace's frontier and return their number.

    `job` tells the remembered estimates of this graph and decay from any other's.
    """
    stream = draw(draw(settings.seed, 0), shard)
    if settings.method == MERGED:
        return _merged(graph, query, settings, stream, job, work)
    return _probe_tree(graph, query, settings, stream, work)
