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
from probesim_ray.kernels.merged.escape import Pairing, apply_escape
from probesim_ray.kernels.merged.settings import MergedSettings, Trial
from probesim_ray.kernels.merged.space import MergedSpace
from probesim_ray.kernels.passes.space import PassSpace, nodes_at
from probesim_ray.kernels.primitives.adjacency import divisor
from probesim_ray.kernels.primitives.batch import Batch, roots_of
from probesim_ray.kernels.primitives.lanes import (
    LANES,
    add_scaled_row,
    any_above,
    store_row,
    zero_sums,
)
from probesim_ray.kernels.primitives.noise import NO_NOISE
from probesim_ray.kernels.primitives.randomness import draw
from probesim_ray.kernels.primitives.row_sums import sum_of_sources, sum_of_targets
from probesim_ray.kernels.primitives.score_map import part_of, set_entry
from probesim_ray.kernels.primitives.steps import chance, in_edges, repeat_chance


class Company(NamedTuple):
    """The queries that share the passes."""

    batch: Batch
    attempts: np.ndarray
    lanes: np.ndarray
    are_targets: bool
    levels_an_array: int  # two in a bipartite graph, whose sides share no row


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
        store_row(zero_sums(), 0.0, weights, node)
    for lane in range(len(company.lanes)):
        roots = roots_of(company.batch, company.attempts[company.lanes[lane]["attempt"]]["place"])
        for i in range(len(roots.nodes)):
            edges = in_edges(graph, signed(roots.nodes[i]))
            for j, node in enumerate(edges.sources):
                weight = decay * roots.shares[i] * chance(edges, j)
                weights[node, np.uint64(lane)] += weight / divisor(graph, node)


@subroutine
def _grow(graph: Csr, decay: float, company: Company, depth: int, space: PassSpace) -> None:
    _first_level(graph, decay, company, space)
    for level in range(2, depth + 1):
        above = _weights_at(graph, company, space, level - 1)
        weights = _weights_at(graph, company, space, level)
        nodes = nodes_at(graph, space, level, company.are_targets)
        for node in nodes:
            sums = sum_of_targets(graph, signed(node), above)
            store_row(sums, decay / divisor(graph, node), weights, node)
        for lane in range(len(company.lanes)):
            if company.lanes[lane]["depth"] == level - 1:
                for node in nodes:
                    weights[node, np.uint64(lane)] = 0.0


@subroutine
def _push(graph: Csr, company: Company, level: int, is_deepest: bool, space: PassSpace) -> int:
    """Returns the number of heavy nodes."""
    values, below = (
        values_at(graph, company, space, level),
        values_at(graph, company, space, level + 1),
    )
    weights, heavy = _weights_at(graph, company, space, max(level, 1)), np.uint64(0)
    for node in nodes_at(graph, space, level, company.are_targets):
        sums, total = sum_of_sources(graph, signed(node), below, not is_deepest)
        if level:
            sums = add_scaled_row(
                sums, weights, node, total * divisor(graph, node) * space.escapes[node]
            )
            space.heavy[heavy] = node
            heavy += np.uint64(any_above(weights, node, space.reaches[node], space.bars))
        store_row(sums, 1.0 / total, values, node)
    return signed(heavy)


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
    values, weights = (
        values_at(graph, company, space, level),
        _weights_at(graph, company, space, level),
    )
    for lane in range(len(company.lanes)):
        asked, count, at = company.lanes[lane], signed(0), np.uint64(lane)
        for node in space.heavy[: heavy * (level <= asked["depth"])]:
            if weights[node, at] * space.reaches[node] > space.bars[0, at]:
                set_entry(
                    merged.frontier, count, node, weights[node, at] * divisor(graph, node), NO_NOISE
                )
                count += 1
        entries, passes = part_of(merged.frontier, 0, count), settings.passes
        per_effect, least = 1.0 / asked["pair_weight"], passes.common_pairs
        pairing = Pairing(
            settings.decay, per_effect, asked["most_pairs"], passes.promised_pairs, least
        )
        apply_escape(graph, pairing, own, entries, merged.sums, merged.escapes)
        for i, node in enumerate(entries.nodes):
            weight, repeats = (
                weights[node, at] * divisor(graph, node),
                repeat_chance(in_edges(graph, signed(node))),
            )
            gain = entries.values[i] - weight * space.escapes[node]
            values[node, at] = max(values[node, at] + gain, 0.0)
            asked["refined"] += weight
            asked["meetings"] += (
                weight * (1 - settings.decay * repeats) - entries.values[i]
            ) / settings.decay**2


@subroutine
def run_passes(
    graph: Csr,
    settings: MergedSettings,
    trial: Trial,
    company: Company,
    merged: MergedSpace,
    space: PassSpace,
) -> None:
    depth, lanes = 0, company.lanes
    for lane in range(LANES):
        space.bars[0, lane] = np.inf
        depth = max(depth, lanes[min(lane, len(lanes) - 1)]["depth"])
    kept = _tree_arrays(graph, company, space) * company.levels_an_array
    for level in range(depth, -1, -1):
        if level and (depth - level) % kept == 0:
            _grow(graph, settings.decay, company, level, space)
        for lane in range(len(lanes)):
            per_effect = max(1.0 / lanes[lane]["pair_weight"], _promised(settings, level))
            space.bars[0, lane] = settings.passes.common_pairs / per_effect
        heavy = _push(graph, company, level, level == depth, space)
        if heavy:
            _refine(graph, settings, trial, company, level, heavy, merged, space)
