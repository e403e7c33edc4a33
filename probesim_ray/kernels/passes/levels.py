"""The merged probe without sampling: a pass over the edges for each level of the tree, and one for
each level of the push, with a query in each lane.

Lanes never mix, so a query's scores do not depend on its company. The push wants the tree's levels
in reverse, and those that did not fit in memory are computed again. A row of the tree holds weights
over the node's divisor, which is what its in-neighbours add up, until the push puts values there.
"""

from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import inline, macro, signed, subroutine
from probesim_ray.jit.intrinsics import prefetch
from probesim_ray.kernels.merged.escapes import apply_escapes
from probesim_ray.kernels.merged.probe import ProbeSpace
from probesim_ray.kernels.merged.settings import Pairing, Settings, with_pairs
from probesim_ray.kernels.passes.space import PassSpace, met_share, nodes_at
from probesim_ray.kernels.primitives.adjacency import divisor, meeting_worth
from probesim_ray.kernels.primitives.batch import Batch
from probesim_ray.kernels.primitives.lanes import (
    LANES,
    any_above,
    higher,
    in_every_lane,
    row,
    set_row,
)
from probesim_ray.kernels.primitives.row_sums import mean_of_sources, sum_of_targets
from probesim_ray.kernels.primitives.steps import chance, in_edges
from probesim_ray.kernels.primitives.sums import span_of, store


class Group(NamedTuple):
    """The queries that share the passes."""

    batch: Batch
    plans: np.ndarray  # by lane
    are_targets: bool
    levels_an_array: int  # two in a bipartite graph, whose sides share no row


@macro
def rows_at(graph: Csr, space: PassSpace, level: int) -> np.ndarray:
    """At level 0, the scores."""
    first = space.homes[level] * graph.node_count
    return space.rows[first : first + graph.node_count]


@inline
def _give_homes(graph: Csr, group: Group, top: int, is_deepest: bool, space: PassSpace) -> int:
    """The levels of a side take turns in the arrays, but leave alone that of the level below.

    Returns the lowest level that will still be there when the top one has been grown.
    """
    arrays, sides = len(space.rows) // graph.node_count, group.levels_an_array
    taken = space.homes[top + 1] * (not is_deepest)
    for level in range(top + 1):
        is_spared = signed(not is_deepest and (top + 1 - level) % sides == 0)
        turn = (top - level) // sides % (arrays - is_spared)
        space.homes[level] = (taken + is_spared + turn) % arrays
    return top + 1 - (arrays * sides - (not is_deepest))


@inline
def _next_root(graph: Csr, group: Group, shares: np.ndarray) -> int:
    """The lowest that any lane has next, or the node count. Those lanes get their shares of it."""
    (batch, plans, _, _), lowest = group, graph.node_count
    for lane in range(len(plans)):
        if plans[lane]["root"] < batch.root_offsets[plans[lane]["place"] + 1]:
            lowest = min(lowest, signed(batch.root_nodes[plans[lane]["root"]]))
    set_row(shares, 0, in_every_lane(0.0))
    for lane in range(len(plans)):
        root, end = plans[lane]["root"], batch.root_offsets[plans[lane]["place"] + 1]
        if root < end and batch.root_nodes[root] == lowest:
            shares[0, lane], plans[lane]["root"] = batch.root_shares[root], root + 1
    return lowest


@subroutine
def _first_level(graph: Csr, decay: float, group: Group, space: PassSpace) -> None:
    """Baskets have best sellers in common, whose in-lists are read once for all lanes."""
    weights = rows_at(graph, space, signed(1))
    for node in nodes_at(graph, space, signed(1), group.are_targets):
        set_row(weights, node, in_every_lane(0.0))
    for lane in range(len(group.plans)):
        group.plans[lane]["root"] = group.batch.root_offsets[group.plans[lane]["place"]]
    while True:
        root = _next_root(graph, group, space.by_lane)
        if root == graph.node_count:
            return
        edges, shares = in_edges(graph, root), row(space.by_lane, 0)
        last = len(edges.sources) - 1
        for j, node in enumerate(edges.sources):
            prefetch(weights, LANES * signed(edges.sources[min(j + LANES, last)]))
            factor = in_every_lane(decay * chance(edges, j) * space.per_divisor[node])
            set_row(weights, node, row(weights, node) + shares * factor)


@inline
def _end_early(settings: Settings, group: Group, level: int, peaks: np.ndarray) -> int:
    """Where a level's largest row bounds the rest, the plan may be cut short. Returns the depth."""
    depth = 0
    for lane in range(len(group.plans)):
        plan, lost = group.plans[lane], peaks[0, lane] * settings.passes.tail
        is_enough = lost <= plan["scale"] and level >= settings.passes.promised_depth
        if level < plan["depth"] and is_enough:
            plan["depth"], plan["lost"] = level, lost
        elif level == plan["depth"]:
            plan["lost"] = min(plan["lost"], lost)
        depth = max(depth, plan["depth"])
    return depth


@subroutine
def _grow(graph: Csr, settings: Settings, group: Group, depth: int, space: PassSpace) -> int:
    """Returns the level that it stopped at."""
    decay, level = settings.decay, 1
    _first_level(graph, decay, group, space)
    while level < depth:
        level += 1
        for lane in range(LANES):
            goes_on = lane < len(group.plans) and level <= group.plans[lane]["depth"]
            space.by_lane[0, lane] = decay * goes_on
        decays, peaks = row(space.by_lane, 0), in_every_lane(0.0)
        above = rows_at(graph, space, level - 1)
        weights = rows_at(graph, space, level)
        for node in nodes_at(graph, space, level, group.are_targets):
            factors = decays * in_every_lane(space.per_divisor[node])
            own = sum_of_targets(graph, signed(node), above) * factors
            set_row(weights, node, own)
            peaks = higher(peaks, own)
        set_row(space.by_lane, 0, peaks)
        depth = min(depth, _end_early(settings, group, level, space.by_lane))
    return level


@inline
def _put_value(
    graph: Csr, node: int, level: int, is_deepest: bool, rows: np.ndarray, space: PassSpace
) -> None:
    value = row(rows, node) * in_every_lane(space.to_value[np.uint64(node)])
    if not is_deepest:
        value = value + mean_of_sources(graph, node, rows_at(graph, space, level + 1))
    set_row(rows, node, value)


@subroutine
def _push(graph: Csr, group: Group, level: int, is_deepest: bool, space: PassSpace) -> int:
    """But only choose the nodes with an effect above its lane's bar. Returns their number."""
    rows, bars, chosen = rows_at(graph, space, level), row(space.by_lane, 0), np.uint64(0)
    for node in nodes_at(graph, space, level, group.are_targets):
        if any_above(row(rows, node) * in_every_lane(space.to_effect[node]), bars):
            space.chosen[chosen], chosen = node, chosen + np.uint64(1)
        else:
            _put_value(graph, signed(node), level, is_deepest, rows, space)
    return signed(chosen)


@inline
def _promised(settings: Settings, level: int) -> float:
    """Levels share the common D, so they share out the weight that one pair stands for."""
    root = np.sqrt(settings.decay)
    return settings.passes.promised_pairs / max((1 - root) * root ** (level - 1), 1e-200)


@inline
def _to_weight(graph: Csr, settings: Settings, node: int) -> float:
    return divisor(graph, node) * meeting_worth(graph, node, settings.specificity)


@subroutine
def _refine(
    graph: Csr,
    settings: Settings,
    common: Pairing,
    group: Group,
    level: int,
    heavy: int,
    probe: ProbeSpace,
    space: PassSpace,
) -> None:
    """Scale the weights that matter most by a finer D of this level, over their common one."""
    weights = rows_at(graph, space, level)
    for lane in range(len(group.plans)):
        plan, count, at = group.plans[lane], signed(0), np.uint64(lane)
        for node in space.chosen[: heavy * (level <= plan["depth"])]:
            if weights[node, at] * space.to_effect[node] > space.by_lane[0, at]:
                weight = weights[node, at] * _to_weight(graph, settings, signed(node))
                store(probe.level, count, node, weight)
                count += 1
        pairs = 1.0 / plan["pair_weight"], plan["most_pairs"], settings.passes.promised_pairs, 1.0
        entries, pairing = span_of(probe.level, 0, count), with_pairs(common, common.stream, pairs)
        apply_escapes(graph, pairing, level, entries, probe.escapes)
        for i, node in enumerate(entries.nodes):
            weight = weights[node, at] * _to_weight(graph, settings, signed(node))
            weights[node, at] = entries.values[i] / space.to_value[node]
            met = met_share(graph, settings.decay, signed(node), entries.values[i] / weight)
            plan["refined"] += weight
            plan["meetings"] += weight * met


@subroutine
def run_passes(
    graph: Csr,
    settings: Settings,
    common: Pairing,
    group: Group,
    probe: ProbeSpace,
    space: PassSpace,
) -> None:
    """Push as far as level 1."""
    planned = signed(0)
    for lane in range(len(group.plans)):
        planned = max(planned, group.plans[lane]["depth"])
    held = planned - _give_homes(graph, group, planned, np.bool_(True), space)
    depth = _grow(graph, settings, group, planned, space)
    lowest = depth - held  # of the tree's levels that are at hand
    for level in range(depth, 0, -1):
        if level < lowest:
            lowest = _give_homes(graph, group, level, np.bool_(False), space)
            _grow(graph, settings, group, level, space)
        for lane in range(len(group.plans)):
            pair_weight = group.plans[lane]["pair_weight"]
            per_effect = max(1.0 / pair_weight, _promised(settings, level))
            bar = settings.passes.common_pairs / per_effect
            space.by_lane[0, lane] = np.inf if settings.is_one_step else bar
        heavy = _push(graph, group, level, level == depth, space)
        if heavy:
            _refine(graph, settings, common, group, level, heavy, probe, space)
        rows = rows_at(graph, space, level)
        for node in space.chosen[:heavy]:
            _put_value(graph, signed(node), level, level == depth, rows, space)


@subroutine
def last_push(graph: Csr, nodes: np.ndarray, space: PassSpace) -> None:
    """To the scores of these nodes."""
    scores = rows_at(graph, space, signed(0))
    below = rows_at(graph, space, signed(1))
    for node in nodes:
        set_row(scores, node, mean_of_sources(graph, signed(node), below))
