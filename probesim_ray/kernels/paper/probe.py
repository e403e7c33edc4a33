"""The paper's PROBE: deterministic (Algorithm 2), randomized (4) and hybrid (Section 4.4).

A probe of the path (u_0, ..., u_l) gives each node v the chance that a walk from v first meets the
path at u_l. Each step is scaled by `factor`: √c for √c-walks, or 1 for walks that survive with c.
"""

from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import inline, kernel, signed, subroutine
from probesim_ray.kernels.primitives.adjacency import (
    divisor,
    edge_terms,
    out_edges,
    out_neighbors,
)
from probesim_ray.kernels.primitives.randomness import draw, high_half, unit
from probesim_ray.kernels.primitives.steps import in_edges, random_place
from probesim_ray.kernels.primitives.sums import (
    Entries,
    Sums,
    add_up,
    divide,
    keep_above,
    make_room,
    new_entries,
    new_sums,
    put_all,
    span_of,
    store,
)

DETERMINISTIC, RANDOMIZED, HYBRID = range(3)
SWITCH_RATIO = 2.0  # the paper's c_0
_RUN_COST = 24  # the fixed cost of a randomized run, in edges


class PathSpace(NamedTuple):
    sums: Sums
    frontier: Entries
    sample: Entries
    marks: np.ndarray  # all zero between uses
    totals: Sums


def new_path_space(node_count: int) -> PathSpace:
    lists = new_entries(node_count), new_entries(node_count), np.zeros(node_count, np.uint8)
    return PathSpace(new_sums(node_count), *lists, new_sums(node_count))


class Probing(NamedTuple):
    """What all the probes of a query have in common."""

    method: int
    factor: float
    prune: float  # the paper's ε_p
    walk_share: float  # what one walk is worth


@subroutine
def spread(graph: Csr, frontier: Entries, count: int, avoid: int, sums: Sums) -> int:
    """Replace the frontier with the sums over each node's in-neighbours. Returns their number."""
    queued = signed(0)
    for i in range(count):
        edges, queued = out_edges(graph, signed(frontier.nodes[i])), make_room(sums, queued)
        for j in range(len(edges.targets)):
            amount = frontier.values[i] * edge_terms(graph, edges, j)[0]
            store(sums.queue, queued, edges.targets[j], amount)
            queued += edges.targets[j] != avoid
    return add_up(sums, queued, frontier, signed(0))


@subroutine
def _sample_every_node(
    graph: Csr, count: int, avoid: int, factor: float, stream: np.uint64, space: PathSpace
) -> int:
    """The branch U = V of Algorithm 4, for a sample with more out-edges than there are nodes."""
    sample, marks, queued = space.sample, space.marks, signed(0)
    for i in range(count):
        marks[sample.nodes[i]] = 1
    for node in range(graph.node_count):
        edges, bits = in_edges(graph, node), draw(stream, node)
        has_edges = len(edges.sources) > 0
        if has_edges and marks[edges.sources[random_place(edges, bits, has_edges)]]:  # noqa: SIM102
            if node != avoid and high_half(bits) < factor * 2.0**32:
                store(space.sums.queue, queued, node, 1.0)
                queued += 1
    for i in range(count):
        marks[sample.nodes[i]] = 0
    return add_up(space.sums, queued, sample, signed(0))


@inline
def _randomized_step(
    graph: Csr, count: int, avoid: int, factor: float, stream: np.uint64, space: PathSpace
) -> int:
    """Select a node if its random in-neighbour is in the sample, with probability `factor`."""
    sample, edges = space.sample, 0
    for i in range(count):
        edges += len(out_neighbors(graph, sample.nodes[i]))
    if edges > graph.node_count:
        return _sample_every_node(graph, count, avoid, factor, stream, space)
    kept = np.uint64(0)
    for i in range(spread(graph, sample, count, avoid, space.sums)):
        node, hits = sample.nodes[i], sample.values[i]
        sample.nodes[kept], sample.values[kept] = node, 1.0
        kept += np.uint64(unit(draw(stream, i)) * divisor(graph, node) < factor * hits)
    return signed(kept)


@inline
def _sampling_is_cheaper(graph: Csr, frontier: Entries, count: int, weight: int) -> bool:
    exact_edges, sampled_edges = 0, 0.0
    for i in range(count):
        degree = len(out_neighbors(graph, frontier.nodes[i]))
        exact_edges += degree
        sampled_edges += degree * frontier.values[i]
    run_cost = min(sampled_edges, graph.node_count) + count / 4 + _RUN_COST
    return exact_edges > SWITCH_RATIO * weight * run_cost


@kernel
def probe(
    graph: Csr,
    probing: Probing,
    path: np.ndarray,
    weight: int,
    stream: np.uint64,
    space: PathSpace,
) -> int:
    """Add to the totals the probe of a path that `weight` walks took.

    Returns the number of levels that were left to randomized probing.
    """
    (method, factor, prune, walk_share), steps = probing, len(path) - 1
    frontier, sample, totals = space.frontier, space.sample, space.totals
    frontier.nodes[0], frontier.values[0] = path[steps], 1.0
    count, level = signed(1), steps
    while level > 0 and count > 0 and method != RANDOMIZED:
        if method == HYBRID and _sampling_is_cheaper(graph, frontier, count, weight):
            break
        level -= 1
        reached = span_of(frontier, 0, spread(graph, frontier, count, path[level], space.sums))
        divide(graph, reached)
        for i in range(len(reached.nodes) * (factor < 1)):
            reached.values[i] *= factor
        drop = prune / factor**level if level else 0.0  # pruning rule 2
        count = keep_above(reached, drop, frontier, signed(0))[0]
    if level == 0 or count == 0:
        put_all(totals, span_of(frontier, 0, count), weight * walk_share)
        return 0
    for run in range(weight):
        run_stream, size = draw(stream, run), signed(0)
        # Keeping each node with probability equal to its score makes the switch unbiased.
        for i in range(count):
            sample.nodes[size], sample.values[size] = frontier.nodes[i], 1.0
            size += unit(draw(run_stream, steps + i)) < frontier.values[i]
        for lower in range(level - 1, -1, -1):
            if size:
                step_stream = draw(run_stream, lower)
                size = _randomized_step(graph, size, path[lower], factor, step_stream, space)
        put_all(totals, span_of(sample, 0, size), walk_share)
    return level
