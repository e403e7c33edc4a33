"""From (ε, δ, c, n) to the walk count, depth and thresholds. `docs/algorithm.md` has the proofs."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from probesim_ray.errors import InputError
from probesim_ray.graph.csr import FLOOR_SLACK, read_only
from probesim_ray.kernels.merged.settings import MergedSettings
from probesim_ray.kernels.merged.sweep import SWEPT_NODES
from probesim_ray.kernels.paper.probe import DETERMINISTIC, HYBRID, RANDOMIZED
from probesim_ray.kernels.paper.shard import PaperSettings
from probesim_ray.kernels.primitives.lanes import LANES
from probesim_ray.kernels.shard import Settings
from probesim_ray.simrank.parameters import Accuracy

MOST_WALKS = 1 << 36
MOST_LEVELS = 4096
_METHODS = {"deterministic": DETERMINISTIC, "randomized": RANDOMIZED, "hybrid": HYBRID}
_MOST_DEFAULT_SHARDS = 256
_ROUNDING = 2.0**-22  # to float32: of a score, and of each level of a sweep

# The proofs hold for any values of the constants below, which were chosen by measurement.
# The paper's probes: shares of ε.
_CUT_SHARE = 0.05
_PRUNE_SHARE = 0.002
_WALKS_PER_SHARD = 1 << 15
# The merged probe: multiples of one unit, which is as large as the proof allows.
_QUANTUM = 2.0
_TRIM = 8.0
_THRESHOLD = 1.0
_DROP = 0.36  # times the unit to the power 3/4
_PAIR_WEIGHT = 8.0
_UNSAMPLED = 200.0
_MOST_GROWTH = 8.0
_PLAIN_DEGREE = 32.0
_FINEST_SCALE = 1 / 32
_QUANTA_PER_SHARD = 1 << 20
# In pushes along an edge: what a lane of a sweep costs for each edge, with lanes partly filled, and
# what it is worth that a sweep adds no error.
_SWEEP_COST = 0.015
_SWEEP_BONUS = 2500


@dataclass(frozen=True, eq=False)
class Budget:
    probe: str
    walk_count: int  # n_r; for the merged probe, the quanta in one unit of weight
    settings: Settings

    @property
    def brief_queries(self) -> int:
        """About how many queries take a moment, before any has been timed."""
        work = self.walk_count * (1 if isinstance(self.settings, MergedSettings) else 16)
        return max(1, (1 << 20) // work)


def _depth(accuracy: Accuracy) -> int:
    """The fewest steps L whose truncation error c^(L+1) fits its share of ε."""
    levels = math.log(_CUT_SHARE * accuracy.eps) / math.log(accuracy.decay)
    if levels > MOST_LEVELS:
        raise InputError(
            f"decay {accuracy.decay} at eps {accuracy.eps} needs walks of {levels:,.0f} steps, "
            f"and the limit is {MOST_LEVELS:,}; lower the decay"
        )
    return max(math.ceil(levels) - 1, 2)


def _check_walk_count(accuracy: Accuracy, walk_count: float) -> None:
    if walk_count > MOST_WALKS:
        raise InputError(
            f"eps {accuracy.eps} needs over {MOST_WALKS:.1e} walks a query, "
            "more than memory and time allow; raise eps"
        )


def _shards(accuracy: Accuracy, work: float) -> int:
    """Never from the number of workers, which must not change a result."""
    return accuracy.shards or min(max(round(work), 1), _MOST_DEFAULT_SHARDS)


def _paper_budget(accuracy: Accuracy, confidence: float) -> Budget:
    decay, eps, depth = accuracy.decay, accuracy.eps, _depth(accuracy)
    pruning_loss = _PRUNE_SHARE * eps
    deviation = eps - decay ** (depth + 1) - pruning_loss - _ROUNDING
    walk_count = math.ceil((4 * decay**2 + 2 * deviation) / deviation**2 * confidence)
    _check_walk_count(accuracy, walk_count)
    shards = _shards(accuracy, walk_count / _WALKS_PER_SHARD)
    settings = PaperSettings(
        decay=decay,
        seed=np.uint64(accuracy.seed),
        shards=shards,
        depth=depth,
        method=_METHODS[accuracy.probe],
        walk_count=math.ceil(walk_count / shards),
        prune=pruning_loss * min((1 - decay) / decay, 1.0) ** 2,
    )
    return Budget(accuracy.probe, settings.walk_count * shards, settings)


def _merged_settings(accuracy: Accuracy, unit: float, shards: int) -> MergedSettings:
    depth = _depth(accuracy)
    # Deep levels carry little weight, so their thresholds can be coarser.
    growth = [1.0, 1.0] + [1 / math.sqrt(math.sqrt(accuracy.decay))] * (depth - 1)
    by_level = unit * np.minimum(np.cumprod(growth), _MOST_GROWTH)
    settings = MergedSettings(
        decay=accuracy.decay,
        seed=np.uint64(accuracy.seed),
        shards=shards,
        depth=depth,
        quanta=_QUANTUM * shards * by_level,
        trims=_TRIM * by_level,
        thresholds=_THRESHOLD * shards * by_level,
        drops=_DROP / math.sqrt(math.sqrt(unit)) * by_level,
        pair_weight=_PAIR_WEIGHT * shards * unit,
        unsampled_weight=_UNSAMPLED * unit,
        plain_degree=_PLAIN_DEGREE,
        finest_scale=_FINEST_SCALE,
        sweep_work=math.inf,
    )
    return read_only(settings)


def level_masses(settings: MergedSettings) -> np.ndarray:
    """The most weight that each level of a merged tree can hold."""
    masses = [1.0, settings.decay]
    for quantum in settings.quanta[2:].tolist():
        masses.append(settings.decay * masses[-1] + quantum)
    return np.array(masses)


def merged_failure_exponent(settings: MergedSettings, eps: float) -> float:
    """The x for which one score errs by more than `eps` with probability at most 2·exp(-x)."""
    decay, shards = settings.decay, settings.shards
    too_low = decay ** (settings.depth + 1) + (settings.trims + settings.drops)[1:].sum()
    too_high = decay**2 * settings.unsampled_weight * settings.depth
    deviation = eps - max(too_low, too_high) - _ROUNDING * settings.depth
    if deviation <= 0:
        return 0.0
    # The most that one random choice can move the mean of the shards' scores.
    tree_steps = settings.quanta[2:] / shards
    pair_step = FLOOR_SLACK * decay**2 * settings.pair_weight / shards
    push_steps = FLOOR_SLACK * settings.thresholds[1:] / shards
    masses = level_masses(settings)[1:]
    pushed = np.cumprod(np.full(settings.depth, decay)) + too_high + deviation
    variance = (
        tree_steps @ masses[1:] / 4 + pair_step * decay**2 * masses.sum() / 4 + push_steps @ pushed
    )
    largest_step = max(tree_steps.max(), pair_step, push_steps.max())
    exponent = deviation**2 / (2 * (variance + largest_step * deviation / 3))
    return exponent - math.log(settings.depth)  # one martingale for each level


def _largest_unit(accuracy: Accuracy, confidence: float, shards: int) -> float:
    """On a fixed grid, so that machines whose logarithms differ in the last bit still agree."""
    fits, too_large = -60 * 16, 0
    while too_large - fits > 1:
        middle = (fits + too_large) // 2
        settings = _merged_settings(accuracy, _grid(middle), shards)
        if merged_failure_exponent(settings, accuracy.eps) >= confidence:
            fits = middle
        else:
            too_large = middle
    return _grid(fits)


def _grid(step: int) -> float:
    return math.ldexp(1 + step % 16 / 16, step // 16)


def _merged_budget(
    accuracy: Accuracy, confidence: float, node_count: int, edge_count: int
) -> Budget:
    quanta = 1 / (_QUANTUM * _largest_unit(accuracy, confidence, 1))
    _check_walk_count(accuracy, quanta)
    # Once a level costs a pass over every edge, more shards only repeat that pass.
    shards = _shards(accuracy, min(quanta, edge_count) / _QUANTA_PER_SHARD)
    unit = _largest_unit(accuracy, confidence, shards)
    settings = _merged_settings(accuracy, unit, shards)
    if node_count < SWEPT_NODES:
        # The shards of one query do not share a sweep, so each pays for all of its lanes.
        cost = _SWEEP_COST * (edge_count + 2 * node_count) * (1 if shards == 1 else LANES)
        settings = settings._replace(sweep_work=cost - _SWEEP_BONUS)
    return Budget("merged", math.ceil(1 / (_QUANTUM * unit)), settings)


@lru_cache(maxsize=64)
def plan_budget(accuracy: Accuracy, node_count: int, edge_count: int) -> Budget:
    _check_walk_count(accuracy, 1 / max(accuracy.eps - 2 * _ROUNDING, 1e-30))
    confidence = math.log(2 * max(node_count, 1)) - math.log(accuracy.delta)
    if accuracy.probe in _METHODS:
        return _paper_budget(accuracy, confidence)
    return _merged_budget(accuracy, confidence, node_count, edge_count)
