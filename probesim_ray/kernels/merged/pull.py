"""Scoring a shortlist from its own end, without a push through the hubs.

A candidate's score is the mean over its in-neighbours of a value, and a node's value at level l is
its tree weight x_l·D plus the mean of its in-neighbours' values at level l + 1. Candidates soon
reach the same hubs, so each (level, node) is evaluated once for all of them. A pass down finds the
nodes and their importance, which says how many in-neighbours to sample; a pass up takes the means.
"""

from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import inline, signed, subroutine
from probesim_ray.kernels.merged.level_tree import LevelTree, level_of
from probesim_ray.kernels.primitives.adjacency import divisor, prefetch_in
from probesim_ray.kernels.primitives.attempt import ABANDONED
from probesim_ray.kernels.primitives.randomness import draw, unit
from probesim_ray.kernels.primitives.score_map import (
    ScoreMap,
    clear,
    drain,
    flush,
    peek,
    put,
    size_of,
)
from probesim_ray.kernels.primitives.steps import InEdges, chance, in_edges, locate


class Pull(NamedTuple):
    decay: float
    quantum: float  # the importance that one sample carries
    depth: int
    stream: np.uint64


class _Sample(NamedTuple):
    """Evenly spaced points in [0, 1), each of which picks an in-neighbour."""

    points: int
    first: float
    share: float  # of the node's mean, for each point; 0 if every edge is taken, by its chance


@inline
def _sample(pull: Pull, level: int, place: int, importance: float, degree: int) -> _Sample:
    """Below one point a node plays Russian roulette, and from half its degree it takes them all."""
    wanted, bits = importance / pull.quantum, draw(draw(pull.stream, level), place)
    if 2 * wanted >= degree:
        return _Sample(degree, 0.0, 0.0)
    if wanted >= 1:
        return _Sample(int(wanted), unit(bits), 1.0 / int(wanted))
    return _Sample(int(unit(draw(bits, 0)) < wanted), unit(bits), 1.0 / wanted)


@inline
def _picked(edges: InEdges, sample: _Sample, point: int) -> tuple[int, float]:
    if not sample.share:
        return edges.sources[np.uint64(point)], chance(edges, point)
    place = locate(edges, (sample.first + point) / sample.points)[0]
    return edges.sources[np.uint64(place)], sample.share


@subroutine
def _go_down(graph: Csr, pull: Pull, reached: LevelTree, sums: ScoreMap) -> int:
    """Fill `reached` below its candidates. Returns the depth, or ABANDONED."""
    (entries, starts), most = reached, 1.0
    for level in range(pull.depth):
        (nodes, importances), queued = level_of(reached, level), 0
        for i in range(len(nodes)):
            prefetch_in(graph, nodes, i)
            # However many candidates lead here, it matters no more than it can to one.
            importances[i] = min(importances[i], most)
            edges = in_edges(graph, signed(nodes[i]))
            sample = _sample(pull, level, i, importances[i], len(edges.sources))
            for point in range(sample.points):
                child, share = _picked(edges, sample, point)
                queued = put(sums, queued, child, pull.decay * importances[i] * share)
        flush(sums, queued)
        starts[level + 2], most = starts[level + 1] + size_of(sums), most * pull.decay
        if starts[level + 2] >= len(entries.nodes):
            clear(sums)
            return ABANDONED
        if not drain(sums, entries, starts[level + 1]):
            return level
    return pull.depth


@subroutine
def pull_scores(
    graph: Csr, pull: Pull, tree: LevelTree, reached: LevelTree, sums: ScoreMap
) -> bool:
    """Replace the importance of each candidate, at level 0 of `reached`, with its score.

    `tree` is the query's, as the push takes it. Returns whether `reached` had room.
    """
    depth = _go_down(graph, pull, reached, sums)
    for level in range(depth, -1, -1):
        nodes, values = level_of(reached, level)
        for i in range(len(nodes)):
            prefetch_in(graph, nodes, i)
            edges, total = in_edges(graph, signed(nodes[i])), 0.0
            sample = _sample(pull, level, i, values[i], len(edges.sources) * (level < depth))
            for point in range(sample.points):
                child, share = _picked(edges, sample, point)
                total += peek(sums, child) * share
            values[i] = total
        clear(sums)
        if level:
            own, queued = level_of(tree, level), 0
            for i in range(len(nodes)):
                if values[i] > 0:
                    queued = put(sums, queued, nodes[i], values[i])
            for i in range(len(own.nodes)):
                queued = put(
                    sums, queued, own.nodes[i], own.values[i] / divisor(graph, own.nodes[i])
                )
            flush(sums, queued)
    return depth != ABANDONED
