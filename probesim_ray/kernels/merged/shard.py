"""One shard of one attempt by the merged probe."""

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import inline, signed, subroutine
from probesim_ray.kernels.merged.dropped import WEIGHTS, begin_dropping, drop_light
from probesim_ray.kernels.merged.escape import Pairing, apply_escape
from probesim_ray.kernels.merged.level_tree import grow_levels
from probesim_ray.kernels.merged.push import foreseen_work, push_levels
from probesim_ray.kernels.merged.settings import (
    ABANDONED,
    MergedSettings,
    Trial,
    lift_of,
    quanta_of,
)
from probesim_ray.kernels.merged.space import MergedSpace
from probesim_ray.kernels.primitives.adjacency import meeting_worth, prefetch_out
from probesim_ray.kernels.primitives.batch import Roots
from probesim_ray.kernels.primitives.noise import scaled
from probesim_ray.kernels.primitives.score_map import Scores, part_of

_SURER = 3.0  # the heaviest nodes' D moves whole groups of rows at once
_FEWEST_PAIRS = 16.0  # that such a node may get
_PAIR_WORK = 4.0  # of a step, in pushes along an edge


@subroutine
def apply_specificity(graph: Csr, specificity: float, entries: Scores) -> None:
    nodes, weights, noises = entries
    for i in range(len(nodes) * (specificity > 0)):
        prefetch_out(graph, nodes, i)
        worth = meeting_worth(graph, signed(nodes[i]), specificity)
        weights[i], noises[i] = weights[i] * worth, scaled(noises[i], worth)


@inline
def _drop_weights(settings: MergedSettings, bar: float, depth: int, space: MergedSpace) -> int:
    """The heavy weights close up, and the tree ends with the last of them. Returns its depth."""
    entries, starts = space.tree
    given, used, heavy_depth = starts[1], starts[1], signed(0)
    begin_dropping(space.dropped, depth)
    for level in range(1, depth + 1):
        weights, given = part_of(entries, given, starts[level + 1] - given), starts[level + 1]
        heavy, own_bar = part_of(entries, used, 0), bar * (level > settings.whole_levels)
        kept = drop_light(space.dropped, level, signed(WEIGHTS), own_bar, weights, heavy)
        used, heavy_depth = used + kept, level if kept else heavy_depth
        starts[level + 1] = used
    return heavy_depth


@inline
def pairing_of(settings: MergedSettings, trial: Trial) -> Pairing:
    """A pair for each quantum of the tree, but no node needs more than the k-th score would get."""
    per_effect = 1.0 / (settings.multiples.tree * trial.attempt["scale"])
    most = max(_SURER * trial.attempt["expected"] * lift_of(settings) * per_effect, _FEWEST_PAIRS)
    return Pairing(settings.decay, per_effect, most, settings.promised_pairs, 0.0)


@subroutine
def merged_shard(
    graph: Csr, settings: MergedSettings, trial: Trial, roots: Roots, space: MergedSpace
) -> int:
    (entries, starts), attempt = space.tree, trial.attempt
    depth = grow_levels(graph, settings, trial, roots, signed(0), space.sums, space.tree)
    if depth == ABANDONED:
        return ABANDONED
    grown = part_of(entries, starts[1], starts[depth + 1] - starts[1])
    apply_specificity(graph, settings.specificity, grown)
    quanta = quanta_of(settings, attempt)
    depth = _drop_weights(settings, quanta.drop_bar, depth, space)
    heavy = part_of(entries, starts[1], starts[depth + 1] - starts[1])
    room = trial.most_work - attempt["work"]
    if room < np.inf and foreseen_work(graph, space.tree, depth, quanta) > room:
        return ABANDONED  # before any pair has walked in vain
    pairing = pairing_of(settings, trial)
    pairs = apply_escape(graph, pairing, trial, heavy, space.sums, space.escapes)
    count = push_levels(graph, settings, trial, depth, space)
    # The pairs do not count against the limit, as passes would need them too.
    attempt["spent"] += len(heavy.nodes) + _PAIR_WORK * pairs / (1 - settings.decay)
    largest, total = space.dropped.losses[0], space.dropped.losses[1]
    attempt["largest_drop"] = max(attempt["largest_drop"], largest)
    attempt["most_lost"] += total / settings.shards
    return count
