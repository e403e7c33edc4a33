"""The merged probe without sampling: a pass over the edges for each level of the tree, and one for
each level of the push, with a query in each lane.

Lanes never mix, so a query's scores do not depend on its company. The push wants the tree's levels
in reverse, and those that did not fit in memory are computed again. A row of the tree holds weights
over the node's divisor, which is what its in-neighbours add up.
"""

from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import inline, macro, signed, subroutine
from probesim_ray.jit.intrinsics import prefetch
from probesim_ray.kernels.merged.escape import Pairing, apply_escape, met_share
from probesim_ray.kernels.merged.settings import Attempt, MergedSettings, Trial
from probesim_ray.kernels.merged.space import MergedSpace
from probesim_ray.kernels.passes.space import PassSpace, nodes_at
from probesim_ray.kernels.primitives.adjacency import divisor
from probesim_ray.kernels.primitives.batch import Batch, roots_of
from probesim_ray.kernels.primitives.lanes import LANES, any_above, in_every_lane, row, set_row
from probesim_ray.kernels.primitives.noise import NO_NOISE
from probesim_ray.kernels.primitives.randomness import draw
from probesim_ray.kernels.primitives.row_sums import mean_of_sources, sum_of_targets
from probesim_ray.kernels.primitives.score_map import part_of, set_entry
from probesim_ray.kernels.primitives.steps import chance, in_edges


class Company(NamedTuple):
    """The queries that share the passes."""

    batch: Batch
    attempts: np.ndarray
    members: np.ndarray  # by lane: the number of its attempt, the deepest first
    are_targets: bool
    levels_an_array: int  # two in a bipartite graph, whose sides share no row


@macro
def attempt_in(company: Company, lane: int) -> Attempt:
    return company.attempts[company.members[lane]]


@inline
def _tree_arrays(graph: Csr, company: Company, space: PassSpace) -> int:
    """The first arrays are for the push."""
    return len(space.rows) // graph.node_count - 2 // company.levels_an_array


@macro
def _array(graph: Csr, space: PassSpace, number: int) -> np.ndarray:
    return space.rows[number * graph.node_count : (number + 1) * graph.node_count]


@macro
def values_at(graph: Csr, company: Company, space: PassSpace, level: int) -> np.ndarray:
    """At level 0, the scores."""
    return _array(graph, space, level % (2 // company.levels_an_array))


@macro
def _weights_at(graph: Csr, company: Company, space: PassSpace, level: int) -> np.ndarray:
    turn = (level - 1) // company.levels_an_array % _tree_arrays(graph, company, space)
    return _array(graph, space, 2 // company.levels_an_array + turn)


@inline
def _first_level(graph: Csr, decay: float, company: Company, space: PassSpace) -> None:
    weights = _weights_at(graph, company, space, signed(1))
    for node in nodes_at(graph, space, signed(1), company.are_targets):
        set_row(weights, node, in_every_lane(0.0))
    for lane in range(len(company.members)):
        roots = roots_of(company.batch, attempt_in(company, lane)["place"])
        for i in range(len(roots.nodes)):
            edges = in_edges(graph, signed(roots.nodes[i]))
            last = len(edges.sources) - 1
            for j, node in enumerate(edges.sources):
                prefetch(weights, LANES * signed(edges.sources[min(j + LANES, last)]))
                weight = decay * roots.shares[i] * chance(edges, j)
                weights[node, np.uint64(lane)] += weight * space.per_divisor[node]


@subroutine
def _grow(graph: Csr, decay: float, company: Company, depth: int, space: PassSpace) -> None:
    _first_level(graph, decay, company, space)
    for level in range(2, depth + 1):
        for lane in range(LANES):
            goes_on = lane < len(company.members) and level <= attempt_in(company, lane)["depth"]
            space.by_lane[0, lane] = decay * goes_on
        decays = row(space.by_lane, 0)
        above = _weights_at(graph, company, space, level - 1)
        weights = _weights_at(graph, company, space, level)
        for node in nodes_at(graph, space, level, company.are_targets):
            factors = decays * in_every_lane(space.per_divisor[node])
            set_row(weights, node, sum_of_targets(graph, signed(node), above) * factors)


@subroutine
def _push(graph: Csr, company: Company, level: int, is_deepest: bool, space: PassSpace) -> int:
    """Also chooses the nodes with an effect above its lane's bar, and returns their number."""
    values = values_at(graph, company, space, level)
    below = values_at(graph, company, space, level + 1)
    weights = _weights_at(graph, company, space, level)
    bars, chosen = row(space.by_lane, 0), np.uint64(0)
    for node in nodes_at(graph, space, level, company.are_targets):
        value = in_every_lane(0.0) if is_deepest else mean_of_sources(graph, signed(node), below)
        own = row(weights, node)
        set_row(values, node, value + own * in_every_lane(space.to_value[node]))
        space.chosen[chosen] = node
        chosen += np.uint64(any_above(own * in_every_lane(space.to_effect[node]), bars))
    return signed(chosen)


@inline
def _promised(settings: MergedSettings, level: int) -> float:
    """Levels share the common D, so they share out the weight that one pair stands for."""
    root = np.sqrt(settings.decay)
    return settings.passes.promised_pairs / max((1 - root) * root ** (level - 1), 1e-200)


@subroutine
def _refine(
    graph: Csr,
    settings: MergedSettings,
    trial: Trial,
    company: Company,
    level: int,
    heavy: int,
    merged: MergedSpace,
    space: PassSpace,
) -> None:
    """Exchange the common D of the weights that matter most for a finer one of this level."""
    stream = draw(trial.shared_stream, level)
    own = Trial(trial.attempt, trial.stream, stream, trial.job, trial.most_work)
    values = values_at(graph, company, space, level)
    weights = _weights_at(graph, company, space, level)
    decay, passes, frontier = settings.decay, settings.passes, merged.frontier
    for lane in range(len(company.members)):
        asked, count, at = attempt_in(company, lane), signed(0), np.uint64(lane)
        for node in space.chosen[: heavy * (level <= asked["depth"])]:
            if weights[node, at] * space.to_effect[node] > space.by_lane[0, at]:
                set_entry(frontier, count, node, weights[node, at] * divisor(graph, node), NO_NOISE)
                count += 1
        entries, per_effect = part_of(frontier, 0, count), 1.0 / asked["pair_weight"]
        pairing = Pairing(
            decay, per_effect, asked["most_pairs"], passes.promised_pairs, passes.common_pairs
        )
        apply_escape(graph, pairing, own, entries, merged.sums, merged.escapes)
        for i, node in enumerate(entries.nodes):
            gain = entries.values[i] - weights[node, at] * space.to_value[node]
            values[node, at] = max(values[node, at] + gain, 0.0)
            weight = weights[node, at] * divisor(graph, node)
            edges, escape = in_edges(graph, signed(node)), entries.values[i] / weight
            asked["refined"] += weight
            asked["meetings"] += weight * met_share(decay, edges, escape)


@subroutine
def run_passes(
    graph: Csr,
    settings: MergedSettings,
    trial: Trial,
    company: Company,
    merged: MergedSpace,
    space: PassSpace,
) -> None:
    """Push as far as level 1."""
    depth = attempt_in(company, 0)["depth"]
    kept = _tree_arrays(graph, company, space) * company.levels_an_array
    for level in range(depth, 0, -1):
        if (depth - level) % kept == 0:
            _grow(graph, settings.decay, company, level, space)
        for lane in range(len(company.members)):
            pair_weight = attempt_in(company, lane)["pair_weight"]
            per_effect = max(1.0 / pair_weight, _promised(settings, level))
            space.by_lane[0, lane] = settings.passes.common_pairs / per_effect
        heavy = _push(graph, company, level, level == depth, space)
        if heavy:
            _refine(graph, settings, trial, company, level, heavy, merged, space)


@subroutine
def last_push(graph: Csr, company: Company, nodes: np.ndarray, space: PassSpace) -> None:
    """To the scores of these nodes."""
    scores = values_at(graph, company, space, signed(0))
    below = values_at(graph, company, space, signed(1))
    for node in nodes:
        set_row(scores, node, mean_of_sources(graph, signed(node), below))
