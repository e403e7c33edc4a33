"""From (ε, δ, c, n) to the walk count, depth and thresholds. `docs/algorithm.md` has the proofs."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, cast

import numpy as np

from probesim_ray.errors import InputError
from probesim_ray.graph.csr import read_only
from probesim_ray.kernels.merged.settings import MergedSettings
from probesim_ray.kernels.merged.sweep import SWEPT_NODES
from probesim_ray.kernels.paper.probe import DETERMINISTIC, HYBRID, RANDOMIZED
from probesim_ray.kernels.paper.shard import PaperSettings
from probesim_ray.kernels.primitives.lanes import LANES
from probesim_ray.kernels.shard import Settings
from probesim_ray.simrank.bounds import ROUNDING, merged_failure_exponent, sampled_entries
from probesim_ray.simrank.parameters import Accuracy

MOST_WALKS = 1 << 36
MOST_LEVELS = 4096
RUNGS = 40
_LATER_SHARE = 1 / 16  # of δ, for all the attempts after the first
_SPARE_ROOM = 1 << 23  # tree entries for those attempts
_METHODS = {"deterministic": DETERMINISTIC, "randomized": RANDOMIZED, "hybrid": HYBRID}
_MOST_DEFAULT_SHARDS = 256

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
_QUANTA_PER_SHARD = 1 << 20
# Without ε: multiples of the scale.
_RANKING = {"quanta": 4.0, "trims": 8.0, "thresholds": 2.0, "drops": 8.0}
_RANKING_LAST = {"thresholds": 0.25, "drops": 4.0}  # at level 1, which no later mean smooths
_RANKING_PAIR_WEIGHT = 8.0
_RANKING_UNSAMPLED = 32.0
# With popularity, which magnifies the errors of the tree and of the early pushes.
_FAIR_QUANTA, _FAIR_DROPS = 1 / 32, 1 / 4
_FINEST_SHARE = 1e-30  # a threshold that makes a push exact
# In pushes along an edge: what a lane of a sweep costs for each edge, with lanes partly filled.
_SWEEP_COST = 0.015


class Rungs(NamedTuple):
    """The scales at which the merged probe can make an attempt: about 2^-j at rung j."""

    scales: np.ndarray
    depths: np.ndarray


@dataclass(frozen=True, eq=False)
class Budget:
    probe: str
    walk_count: int  # n_r; for the merged probe, the quanta in one unit of weight, or 0 without ε
    depth: int
    settings: Settings
    rungs: Rungs | None = None  # the paper's probes make one attempt only
    sweep_work: float = math.inf

    @property
    def keeps_promise(self) -> bool:
        return self.walk_count > 0

    @property
    def cuts_hubs(self) -> bool:
        """Not where a sweep passes through them for less, or the scores consist of small shares."""
        is_plain = not (self.keeps_promise or self.is_fair)
        return is_plain and self.settings.shards == 1 and self.sweep_work == math.inf

    @property
    def is_fair(self) -> bool:
        return isinstance(self.settings, MergedSettings) and self.settings.is_fair

    @property
    def unit(self) -> float:
        """The merged probe's thresholds at scale 1 are multiples of this."""
        return 1 / (_QUANTUM * self.walk_count) if self.keeps_promise else 1.0

    @property
    def brief_queries(self) -> int:
        """About how many queries take a moment, before any has been timed."""
        work = self.walk_count * (1 if isinstance(self.settings, MergedSettings) else 16)
        return max(1, (1 << 20) // max(work, 1 << 12))


def _depth(decay: float, eps: float) -> int:
    """The fewest steps L whose truncation error c^(L+1) fits its share of ε."""
    levels = math.log(_CUT_SHARE * eps) / math.log(decay)
    if levels > MOST_LEVELS:
        raise InputError(
            f"decay {decay} at eps {eps} needs walks of {levels:,.0f} steps, "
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
    decay, eps, depth = accuracy.decay, accuracy.bound, _depth(accuracy.decay, accuracy.bound)
    pruning_loss = _PRUNE_SHARE * eps
    deviation = eps - decay ** (depth + 1) - pruning_loss - ROUNDING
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
    return Budget(accuracy.probe, settings.walk_count * shards, depth, settings)


def _growth(decay: float, depth: int) -> np.ndarray:
    """Deep levels carry little weight, so their thresholds can be coarser."""
    steps = [1.0, 1.0] + [1 / math.sqrt(math.sqrt(decay))] * (depth - 1)
    return np.minimum(np.cumprod(np.array(steps)), _MOST_GROWTH)


def _merged_settings(accuracy: Accuracy, unit: float, shards: int, depth: int) -> MergedSettings:
    by_level = unit * _growth(accuracy.decay, depth)
    return MergedSettings(
        decay=accuracy.decay,
        seed=np.uint64(accuracy.seed),
        shards=shards,
        quanta=_QUANTUM * shards * by_level * (np.arange(depth + 1) > 1),  # the first step is exact
        trims=_TRIM * by_level,
        thresholds=_THRESHOLD * shards * by_level,
        drops=_DROP / math.sqrt(math.sqrt(unit)) * by_level,
        pair_weight=_PAIR_WEIGHT * shards * unit,
        promised_pair_weight=_PAIR_WEIGHT * shards * unit,
        unsampled_weight=_UNSAMPLED * unit,
        tree_room=0,
    )


def _largest_unit(accuracy: Accuracy, confidence: float, shards: int) -> float:
    """On a fixed grid, so that machines whose logarithms differ in the last bit still agree."""
    fits, too_large, depth = -60 * 16, 0, _depth(accuracy.decay, accuracy.bound)
    while too_large - fits > 1:
        middle = (fits + too_large) // 2
        settings = _merged_settings(accuracy, _grid(middle), shards, depth)
        if merged_failure_exponent(settings, accuracy.bound, 1.0, depth) >= confidence:
            fits = middle
        else:
            too_large = middle
    return _grid(fits)


def _grid(step: int) -> float:
    return math.ldexp(1 + step % 16 / 16, step // 16)


def _depths(decay: float, first: int) -> np.ndarray:
    """By rung: so that what truncation loses halves with the thresholds."""
    rests = np.cumprod(np.full(MOST_LEVELS, decay))
    further = np.searchsorted(-rests, -np.ldexp(1.0, -np.arange(RUNGS)))
    return np.minimum(first + further + (np.arange(RUNGS) > 0), MOST_LEVELS)


def _promising_rungs(
    settings: MergedSettings, eps: float, confidence: float, depths: np.ndarray
) -> Rungs:
    """Every attempt keeps the promise, so it does not matter which one a query ends with."""
    scales, needed = np.ldexp(1.0, -np.arange(RUNGS)), confidence + math.log(RUNGS / _LATER_SHARE)
    for rung in range(1, RUNGS):
        scales[rung] = min(scales[rung], scales[rung - 1] / 2)
        for _ in range(RUNGS):
            if merged_failure_exponent(settings, eps, scales[rung], depths[rung]) >= needed:
                break
            scales[rung] /= 2
        else:
            return Rungs(scales[:rung], depths[:rung])
    return Rungs(scales, depths)


def _promising_budget(accuracy: Accuracy, confidence: float, edge_count: int) -> Budget:
    first_confidence = confidence - math.log(1 - _LATER_SHARE)
    quanta = 1 / (_QUANTUM * _largest_unit(accuracy, first_confidence, 1))
    _check_walk_count(accuracy, quanta)
    # Once a level costs a pass over every edge, more shards only repeat that pass.
    shards = _shards(accuracy, min(quanta, edge_count) / _QUANTA_PER_SHARD)
    unit = _largest_unit(accuracy, first_confidence, shards)
    depths = _depths(accuracy.decay, _depth(accuracy.decay, accuracy.bound))
    settings = _merged_settings(accuracy, unit, shards, int(depths[-1]))
    rungs = _promising_rungs(settings, accuracy.bound, confidence, depths)
    return Budget("merged", math.ceil(1 / (_QUANTUM * unit)), int(depths[0]), settings, rungs)


def _ranking_budget(accuracy: Accuracy) -> Budget:
    """For a precision alone: the scale is the unit, and each query finds its own."""
    _depth(accuracy.decay, accuracy.bound)  # refuses a decay too close to 1
    shards, depths = accuracy.shards or 1, _depths(accuracy.decay, 2)
    growth = _growth(accuracy.decay, int(depths[-1]))
    by_level = {name: share * growth for name, share in _RANKING.items()}
    for name, share in _RANKING_LAST.items():
        by_level[name][1] = share
    settings = MergedSettings(
        decay=accuracy.decay,
        seed=np.uint64(accuracy.seed),
        shards=shards,
        quanta=shards * by_level["quanta"],
        trims=by_level["trims"],
        thresholds=shards * by_level["thresholds"],
        drops=by_level["drops"],
        pair_weight=shards * _RANKING_PAIR_WEIGHT,
        promised_pair_weight=math.inf,
        unsampled_weight=_RANKING_UNSAMPLED,
        tree_room=0,
    )
    rungs = Rungs(np.ldexp(1.0, -np.arange(RUNGS)), depths)
    return Budget("merged", 0, int(depths[0]), settings, rungs)


def _for_popular_nodes(settings: MergedSettings, keeps_promise: bool) -> MergedSettings:
    """A popular node sums a great many small values, so none may be lost or rounded at the end."""
    settings.trims[:], settings.thresholds[1] = 0.0, _FINEST_SHARE
    if keeps_promise:
        settings.drops[:] = 0.0
        return settings
    settings.quanta[:] *= _FAIR_QUANTA
    settings.drops[2:] *= _FAIR_DROPS
    return settings._replace(is_fair=True)


def _fitted(budget: Budget, accuracy: Accuracy, node_count: int, edge_count: int) -> Budget:
    """With what follows from the graph's size and the ranking. None of it adds to an error."""
    settings = cast(MergedSettings, budget.settings)
    first_room = 2 * node_count + sampled_entries(settings, budget.depth, node_count)
    spare_room = min(_SPARE_ROOM, len(settings.quanta) * node_count)
    settings = settings._replace(tree_room=first_room + spare_room)
    sweep_work = math.inf
    if node_count < SWEPT_NODES:
        # The shards of one query do not share a sweep, so each pays for all of its lanes.
        sweep_work = (
            _SWEEP_COST * (edge_count + 2 * node_count) * (1 if settings.shards == 1 else LANES)
        )
    if accuracy.popularity:
        settings = _for_popular_nodes(settings, budget.keeps_promise)
    return replace(budget, settings=read_only(settings), sweep_work=sweep_work)


@lru_cache(maxsize=64)
def plan_budget(accuracy: Accuracy, node_count: int, edge_count: int) -> Budget:
    if accuracy.eps is None:
        return _fitted(_ranking_budget(accuracy), accuracy, node_count, edge_count)
    _check_walk_count(accuracy, 1 / max(accuracy.eps - 2 * ROUNDING, 1e-30))
    confidence = math.log(2 * max(node_count, 1)) - math.log(accuracy.delta)
    if accuracy.probe in _METHODS:
        return _paper_budget(accuracy, confidence)
    return _fitted(
        _promising_budget(accuracy, confidence, edge_count), accuracy, node_count, edge_count
    )
