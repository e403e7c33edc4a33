"""The arrays of the passes, and what a job finds for them once."""

from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.graph.ids import IdOrder
from probesim_ray.jit.compiler import inline, macro, signed, subroutine
from probesim_ray.jit.intrinsics import view
from probesim_ray.kernels.lists.selection import Listing, boost_of
from probesim_ray.kernels.merged.escape import Pairing, apply_escape
from probesim_ray.kernels.merged.settings import MOST_LEVELS, MergedSettings, Trial
from probesim_ray.kernels.merged.space import MergedSpace
from probesim_ray.kernels.primitives.adjacency import divisor, influence
from probesim_ray.kernels.primitives.lanes import LANES, new_rows
from probesim_ray.kernels.primitives.noise import NO_NOISE
from probesim_ray.kernels.primitives.ranks import id_rank
from probesim_ray.kernels.primitives.score_map import part_of, set_entry

_CHUNK = 4096
LANE = np.dtype(
    [
        ("attempt", np.int64),  # its number in the call
        ("depth", np.int64),
        ("pair_weight", np.float64),
        ("most_pairs", np.float64),
        ("refined", np.float64),  # the weight that got a finer D
        ("meetings", np.float64),  # and its sum times the share of their pairs that met
    ]
)


class PassSpace(NamedTuple):
    rows: np.ndarray  # several arrays end to end, each with a row of lanes for every node
    lanes: np.ndarray
    bars: np.ndarray  # a row: the effects above which a lane wants a finer D
    heavy: np.ndarray  # the nodes where one does
    peaks: np.ndarray  # by level
    # Of the job.
    state: np.ndarray  # the job, and the nodes on the first side
    nodes: np.ndarray  # side by side
    escapes: np.ndarray  # D, by node
    boosts: np.ndarray  # by popularity
    reaches: np.ndarray  # what turns a node's row into effects


def new_pass_space(node_count: int, row_count: int) -> PassSpace:
    nodes, heavy = np.empty(node_count, np.uint32), np.empty(node_count + 1, np.uint32)
    by_node = (np.empty(node_count, np.float32) for _ in range(3))
    lanes, peaks, state = np.zeros(LANES, LANE), np.empty(MOST_LEVELS + 2), np.zeros(2, np.uint64)
    return PassSpace(new_rows(row_count), lanes, new_rows(1), heavy, peaks, state, nodes, *by_node)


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
    for start in range(0, graph.node_count, _CHUNK):
        chunk = part_of(merged.frontier, 0, min(_CHUNK, graph.node_count - start))
        for i in range(len(chunk.nodes)):
            set_entry(chunk, i, start + i, 1.0, NO_NOISE)
        apply_escape(graph, pairing, trial, chunk, merged.sums, merged.escapes)
        for i, node in enumerate(chunk.nodes):
            space.escapes[node], space.boosts[node] = (
                chunk.values[i],
                boost_of(graph, listing, node),
            )
            space.reaches[node] = divisor(graph, node) * influence(graph, node)
    space.state[0] = trial.job
