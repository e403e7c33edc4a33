"""One shard of one attempt by the merged probe."""

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import inline, signed, subroutine
from probesim_ray.kernels.merged.dropped import WEIGHTS, begin_dropping, drop_light
from probesim_ray.kernels.merged.escape import Pairing, apply_escape
from probesim_ray.kernels.merged.level_tree import LevelTree, grow_levels, level_of
from probesim_ray.kernels.merged.push import push_levels
from probesim_ray.kernels.merged.settings import ABANDONED, MergedSettings, Trial
from probesim_ray.kernels.merged.space import MergedSpace
from probesim_ray.kernels.primitives.batch import Roots
from probesim_ray.kernels.primitives.score_map import part_of

_FEWEST_PAIRS = 16.0  # that a heavy node may get
_PAIR_WORK = 2.0  # of a step, in pushes along an edge, given that many estimates are remembered


@inline
def _last_kept_level(settings: MergedSettings, tree: LevelTree, depth: int, scale: float) -> int:
    """A level adds no more to a score than its heaviest weight."""
    spare = settings.trim * scale
    for level in range(depth * (spare > 0), 0, -1):
        heaviest = 0.0
        for weight in level_of(tree, level).values:
            heaviest = max(heaviest, weight)
        spare -= heaviest * (heaviest > settings.drop_bar * scale)
        if spare < 0 or level <= 2:
            return level
    return depth


@inline
def _drop_weights(settings: MergedSettings, trial: Trial, depth: int, space: MergedSpace) -> int:
    """The heavy weights close up, and the tree ends with the last of them. Returns its depth."""
    (entries, starts), scale = space.tree, trial.attempt["scale"]
    last_kept = _last_kept_level(settings, space.tree, depth, scale)
    given, used, heavy_depth = starts[1], starts[1], signed(0)
    begin_dropping(space.dropped, depth)
    for level in range(1, depth + 1):
        weights, given = part_of(entries, given, starts[level + 1] - given), starts[level + 1]
        bar, heavy = (
            settings.drop_bar * scale if level <= last_kept else np.inf,
            part_of(entries, used, 0),
        )
        kept = drop_light(space.dropped, level, signed(WEIGHTS), bar, weights, heavy)
        used, heavy_depth = used + kept, level if kept else heavy_depth
        starts[level + 1] = used
    return heavy_depth


@inline
def pairing_of(settings: MergedSettings, trial: Trial) -> Pairing:
    """No node needs more pairs than one that makes up the whole of the k-th score."""
    per_effect = 1.0 / (settings.pair_weight * trial.attempt["scale"])
    most = max(trial.attempt["expected"] * per_effect, _FEWEST_PAIRS)
    return Pairing(settings.decay, per_effect, most, settings.promised_pairs, 0.0)


@subroutine
def merged_shard(
    graph: Csr, settings: MergedSettings, trial: Trial, roots: Roots, space: MergedSpace
) -> int:
    (entries, starts), attempt = space.tree, trial.attempt
    depth = grow_levels(graph, settings, trial, roots, space.sums, space.tree)
    if depth == ABANDONED:
        return ABANDONED
    depth = _drop_weights(settings, trial, depth, space)
    heavy = part_of(entries, starts[1], starts[depth + 1] - starts[1])
    pairs = apply_escape(
        graph, pairing_of(settings, trial), trial, heavy, space.sums, space.escapes
    )
    count = push_levels(graph, settings, trial, depth, space)
    # The pairs do not count against the limit, as passes would need them too.
    attempt["spent"] += len(heavy.nodes) + _PAIR_WORK * pairs / (1 - settings.decay)
    largest, total = space.dropped.losses[0], space.dropped.losses[1]
    attempt["largest_drop"] = max(attempt["largest_drop"], largest)
    attempt["most_lost"] += total / settings.shards
    return count
