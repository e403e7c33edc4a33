"""One shard of one query, by the merged probe or by the paper's."""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from probesim_ray.graph.csr import Csr
from probesim_ray.kernels.adjacency import in_degree, in_neighbors
from probesim_ray.kernels.compiler import OPTIONS, signed, subroutine
from probesim_ray.kernels.escape import Memo, Pairs, apply_escape
from probesim_ray.kernels.level_tree import grow_levels, trim_levels
from probesim_ray.kernels.probe import ProbeSpace, probe, spread
from probesim_ray.kernels.push import push_levels, take_means
from probesim_ray.kernels.randomness import draw
from probesim_ray.kernels.score_map import ScoreMap, drain, flush, put
from probesim_ray.kernels.sweep import Parking, next_tree
from probesim_ray.kernels.walk_tree import WalkTree, grow_walk_tree


class MergedSettings(NamedTuple):
    """The error budget of one shard. The arrays are indexed by level."""

    decay: float
    seed: np.uint64
    shards: int
    depth: int
    quanta: np.ndarray
    trims: np.ndarray
    thresholds: np.ndarray
    drops: np.ndarray
    pair_weight: float
    unsampled_weight: float
    plain_degree: float  # queries with more in-neighbours than this get finer thresholds
    finest_scale: float
    sweep_work: float


class PaperSettings(NamedTuple):
    decay: float
    seed: np.uint64
    shards: int
    depth: int
    method: int
    walk_count: int  # of one shard
    prune: float


Settings = MergedSettings | PaperSettings


class Workspace(NamedTuple):
    space: ProbeSpace
    totals: ScoreMap
    parking: Parking
    pairs: Pairs
    memo: Memo
    walks: WalkTree
    path: np.ndarray


@subroutine
def _merged(
    graph: Csr,
    query: int,
    settings: MergedSettings,
    stream: np.uint64,
    job: np.uint64,
    work: Workspace,
) -> int:
    sums, frontier, tree = work.space.sums, work.space.frontier, next_tree(work.parking)
    # A query's scores shrink with its in-degree, and ranking them needs thresholds that follow.
    scale = np.sqrt(settings.plain_degree / in_degree(graph, query))
    scale = min(max(scale, settings.finest_scale), 1.0)
    query_stream = draw(draw(stream, 0), query)
    depth = grow_levels(
        graph, query, settings.decay, settings.quanta, scale, draw(query_stream, 0), sums, tree
    )
    depth = trim_levels(tree, depth, settings.trims, scale)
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
    return push_levels(
        graph,
        work.parking,
        depth,
        settings.thresholds,
        settings.drops,
        scale,
        settings.sweep_work,
        draw(query_stream, 1),
        sums,
        frontier,
    )


@subroutine
def _probe_tree(
    graph: Csr,
    query: int,
    settings: PaperSettings,
    stream: np.uint64,
    job: np.uint64,
    work: Workspace,
) -> int:
    tree, path, totals, space = work.walks, work.path, work.totals, work.space
    query_stream, walk_count = draw(stream, query), settings.walk_count
    # Walks survive with c rather than √c, so probes carry no factor and walks are shorter.
    size = grow_walk_tree(
        graph, query, settings.decay, settings.depth, walk_count, draw(query_stream, 0), path, tree
    )
    # The hop next to the query is the same for every probe. Probes stop short of it, and it is
    # taken once for all of them, exactly.
    parents, queued = in_neighbors(graph, query), 0
    for parent in parents:
        queued = put(totals, queued, parent, settings.decay / len(parents))
    flush(totals, queued)
    for i in range(1, size):
        steps = signed(tree.levels[i]) - 1
        path[steps] = tree.nodes[i]
        if steps:
            probe(
                graph,
                path,
                steps,
                tree.weights[i],
                1.0 / walk_count,
                settings.method,
                1.0,
                settings.prune,
                draw(query_stream, i),
                space,
                totals,
            )
    spread(graph, space.frontier, drain(totals, space.frontier, signed(0)), query, space.sums)
    return take_means(graph, space.sums, 1.0, 0.0, space.frontier)


def score_shard(
    graph: Csr, query: int, shard: int, settings: Settings, job: np.uint64, work: Workspace
) -> int:
    """Leave one shard's scores in the workspace's frontier and return their number, or PARKED.

    `job` tells the remembered estimates of this graph and decay from any other's.
    """
    raise TypeError("only kernels can call this")


@overload(score_shard, jit_options=OPTIONS, strict=False)
def _for_settings(graph: Any, query: Any, shard: Any, settings: Any, job: Any, work: Any) -> Any:
    """Chosen by type, so that a job compiles only the method that it uses."""
    method = _merged if settings.instance_class is MergedSettings else _probe_tree
    return lambda graph, query, shard, settings, job, work: method(
        graph, query, settings, draw(draw(settings.seed, 0), shard), job, work
    )
