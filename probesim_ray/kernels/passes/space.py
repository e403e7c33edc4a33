"""The arrays of the passes, and what a job finds for them once."""

from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.graph.ids import IdOrder
from probesim_ray.jit.compiler import inline, macro, signed, subroutine
from probesim_ray.jit.intrinsics import view
from probesim_ray.kernels.lists.selection import Listing, boost_of
from probesim_ray.kernels.merged.escape import Pairing, apply_escape, met_share
from probesim_ray.kernels.merged.settings import MOST_LEVELS, MergedSettings, Trial
from probesim_ray.kernels.merged.space import MergedSpace
from probesim_ray.kernels.primitives.adjacency import divisor, influence, meeting_worth
from probesim_ray.kernels.primitives.lanes import LANES, new_rows
from probesim_ray.kernels.primitives.noise import NO_NOISE
from probesim_ray.kernels.primitives.ranks import id_rank
from probesim_ray.kernels.primitives.score_map import part_of, set_entry
from probesim_ray.kernels.primitives.steps import in_edges

_CHUNK = 4096
_LEAST_ESCAPE = 2.0**-30  # as a finer D is divided by the common one


class PassSpace(NamedTuple):
    rows: np.ndarray  # several arrays end to end, each with a row of lanes for every node
    homes: np.ndarray  # by level: the number of its array
    members: np.ndarray
    by_lane: np.ndarray  # one row of scratch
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
    boosts: np.ndarray  # by popularity


def new_pass_space(node_count: int, row_count: int) -> PassSpace:
    return PassSpace(
        new_rows(row_count),
        np.zeros(MOST_LEVELS + 2, np.int64),
        np.empty(LANES, np.int64),
        new_rows(1),
        np.empty(node_count + 1, np.uint32),
        np.empty(MOST_LEVELS + 2),
        np.zeros(2, np.uint64),
        np.empty(node_count, np.uint32),
        np.empty(1),
        *(np.empty(node_count, np.float32) for _ in range(4)),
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


@subroutine
def prepare_job(
    graph: Csr,
    settings: MergedSettings,
    listing: Listing,
    trial: Trial,
    merged: MergedSpace,
    space: PassSpace,
) -> None:
    if space.state[0] == trial.job:
        return
    _sort_sides(graph, listing.order, settings.passes.first_target, space)
    pairing = Pairing(settings.decay, 0.0, 0.0, 0.0, settings.passes.common_pairs)
    met = 0.0
    for start in range(0, graph.node_count, _CHUNK):
        chunk = part_of(merged.frontier, 0, min(_CHUNK, graph.node_count - start))
        for i in range(len(chunk.nodes)):
            set_entry(chunk, i, start + i, 1.0, NO_NOISE)
        apply_escape(graph, pairing, trial, chunk, merged.sums, merged.escapes)
        for i, node in enumerate(chunk.nodes):
            size, edges = divisor(graph, node), in_edges(graph, signed(node))
            met += len(edges.sources) * met_share(settings.decay, edges, chunk.values[i])
            space.per_divisor[node] = 1.0 / size
            worth = size * meeting_worth(graph, signed(node), settings.specificity)
            space.to_value[node] = worth * max(chunk.values[i], _LEAST_ESCAPE)
            space.to_effect[node] = worth * influence(graph, node)
            space.boosts[node] = boost_of(graph, listing, node)
    space.state[0], space.meetings[0] = trial.job, met / max(graph.edge_count, 1)
