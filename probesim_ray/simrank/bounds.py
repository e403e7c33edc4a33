"""The inequalities of the merged probe's proof, which `docs/algorithm.md` derives."""

import math

import numpy as np

from probesim_ray.graph.csr import FLOOR_SLACK
from probesim_ray.kernels.merged.level_tree import EXACT_SHARE
from probesim_ray.kernels.merged.settings import MergedSettings

FINEST_FIRST_SCALE = 1 / 32  # of a first attempt that keeps the promise, which always has room
ROUNDING = 2.0**-22  # to float32: of a score, and of each level's weights and sweep


def level_masses(decay: float, quanta: np.ndarray) -> np.ndarray:
    """The most weight that each level of a merged tree can hold."""
    masses = [1.0, decay]
    for quantum in quanta[2:].tolist():
        masses.append(decay * masses[-1] + quantum)
    return np.array(masses)


def sampled_entries(settings: MergedSettings, depth: int, node_count: int) -> int:
    """The most that the tree of a first attempt can hold below its first level."""
    quanta = settings.quanta[: depth + 1]
    lightest = min(EXACT_SHARE, 1.0) * FINEST_FIRST_SCALE * quanta[2:]
    return int(
        np.minimum(level_masses(settings.decay, quanta)[2:] / lightest + 2, node_count).sum()
    )


def merged_failure_exponent(
    settings: MergedSettings, eps: float, scale: float, depth: int
) -> float:
    """The x for which one score errs by more than `eps` with probability at most 2·exp(-x)."""
    decay, shards = settings.decay, settings.shards
    quanta, trims, thresholds, drops = (
        scale * by_level[: depth + 1]
        for by_level in (settings.quanta, settings.trims, settings.thresholds, settings.drops)
    )
    too_low = decay ** (depth + 1) + (trims + drops)[1:].sum()
    too_high = decay**2 * scale * settings.unsampled_weight * depth
    deviation = eps - max(too_low, too_high) - ROUNDING * depth
    if deviation <= 0:
        return 0.0
    # The most that one random choice can move the mean of the shards' scores.
    tree_steps = quanta[2:] / shards
    pair_weight = max(scale * settings.pair_weight, settings.promised_pair_weight)
    pair_step = FLOOR_SLACK * decay**2 * pair_weight / shards
    push_steps = FLOOR_SLACK * thresholds[1:] / shards
    masses = level_masses(decay, quanta)[1:]
    pushed = np.cumprod(np.full(depth, decay)) + too_high + deviation
    variance = (
        tree_steps @ masses[1:] / 4 + pair_step * decay**2 * masses.sum() / 4 + push_steps @ pushed
    )
    largest_step = max(tree_steps.max(), pair_step, push_steps.max())
    exponent = deviation**2 / (2 * (variance + largest_step * deviation / 3))
    return exponent - math.log(depth)  # one martingale for each level
