"""The arrays of the passes, and what a job finds for them once."""

from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.graph.ids import IdOrder
from probesim_ray.jit.compiler import inline, macro, signed, subroutine
from probesim_ray.jit.intrinsics import view
from probesim_ray.kernels.merged.escapes import EscapeSpace, fill_escapes
from probesim_ray.kernels.merged.settings import (
    MOST_LEVELS,
    Pairing,
    Settings,
    rounded_up,
    with_pairs,
)
from probesim_ray.kernels.primitives.adjacency import (
    divisor,
    influence,
    meeting_worth,
)
from probesim_ray.kernels.primitives.lanes import LANES, new_rows
from probesim_ray.kernels.primitives.randomness import draw
from probesim_ray.kernels.primitives.ranks import id_rank
from probesim_ray.kernels.primitives.steps import in_edges, repeat_chance

_HEAPS = 1024  # a power of two, and far more than most lists have rows
_LEAST_ESCAPE = 2.0**-30  # as a finer D is divided by the common one
# The passes of one lane.
_PLAN = np.dtype(
    [
        ("attempt", np.int64),  # its place among the attempts
        ("place", np.int64),  # and that of its query in the batch
        ("root", np.int64),  # the next to be spread, by its place in the batch
        ("scale", float),
        ("depth", np.int64),
        ("lost", float),  # by any score, to the levels left out
        ("pair_weight", float),
        ("most_pairs", float),  # of one node
        ("refined", float),  # the weight that got a finer D
        ("meetings", float),  # and its sum times the share of their pairs that met
    ]
)


class PassSpace(NamedTuple):
    rows: np.ndarray  # several arrays end to end, each with a row of lanes for every node
    homes: np.ndarray  # by level: the number of its array
    plans: np.ndarray
    by_lane: np.ndarray  # one row of scratch
    bests: np.ndarray  # rows of the best scores in each of some heaps of nodes
    chosen: np.ndarray  # the nodes that are above a bar in some lane
    peaks: np.ndarray  # by level
    # Of the job.
    state: np.ndarray  # the job, and the nodes on the first side
    nodes: np.ndarray  # side by side
    meetings: np.ndarray  # one number: the share of a node's pairs that meet, as a mean by edge
    # Factors by node: from weights to its row of the tree, and from that row on.
    per_divisor: np.ndarray
    to_value: np.ndarray  # with the common D, and specificity
    to_effect: np.ndarray


def new_pass_space(node_count: int, row_count: int) -> PassSpace:
    return PassSpace(
        new_rows(row_count),
        np.zeros(MOST_LEVELS + 2, np.int64),
        np.empty(LANES, _PLAN),
        new_rows(1),
        new_rows(_HEAPS),
        np.empty(node_count + 1, np.uint32),
        np.empty(MOST_LEVELS + 2),
        np.zeros(2, np.uint64),
        np.empty(node_count, np.uint32),
        np.empty(1),
        *(np.empty(node_count, np.float32) for _ in range(3)),
    )


@macro
def nodes_at(graph: Csr, space: PassSpace, level: int, are_targets: bool) -> np.ndarray:
    """The levels of a bipartite graph take turns on its two sides. Another has only the second."""
    first = signed(space.state[1])
    is_first = first > 0 and are_targets == (level % 2 == 1)
    return view(
        space.nodes, first * (not is_first), first if is_first else graph.node_count - first
    )


@inline
def _sort_sides(graph: Csr, order: IdOrder, first_target: int, space: PassSpace) -> None:
    used = 0
    for is_target in (False, True):
        space.state[1] = used
        for node in range(graph.node_count):
            if (id_rank(order, node) >= first_target) == is_target:
                space.nodes[used], used = node, used + 1


@inline
def met_share(graph: Csr, decay: float, node: int, escape: float) -> float:
    """About how many of a node's pairs met, going by its D."""
    return (1.0 - decay * repeat_chance(in_edges(graph, node)) - escape) / decay**2


@subroutine
def prepare_job(
    graph: Csr,
    settings: Settings,
    order: IdOrder,
    common: Pairing,
    escapes: EscapeSpace,
    space: PassSpace,
) -> None:
    pairing = with_pairs(common, common.stream, (0.0, 0.0, 0.0, settings.passes.common_pairs))
    job = draw(common.job ^ common.stream, signed(rounded_up(pairing.least)))
    if space.state[0] == job:
        return
    _sort_sides(graph, order, settings.passes.first_target, space)
    fill_escapes(graph, pairing, signed(0), view(space.to_value, 0, graph.node_count), escapes)
    met = 0.0
    for node in range(graph.node_count):
        size, escape = divisor(graph, node), np.float64(space.to_value[node])
        degree = len(in_edges(graph, node).sources)
        met += degree * met_share(graph, settings.decay, node, escape)
        worth = size * meeting_worth(graph, node, settings.specificity)
        space.per_divisor[node] = 1.0 / size
        space.to_value[node] = worth * max(escape, _LEAST_ESCAPE)
        space.to_effect[node] = worth * influence(graph, node)
    space.state[0], space.meetings[0] = job, met / max(graph.edge_count, 1)
