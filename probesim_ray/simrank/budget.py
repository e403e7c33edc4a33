"""From what is asked to the probes' settings. `docs/algorithm.md` has the proofs."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from probesim_ray.errors import InputError
from probesim_ray.kernels.lists.settling import FIRST_DEGREE
from probesim_ray.kernels.merged.level_tree import EXACT_SHARE
from probesim_ray.kernels.merged.settings import MOST_LEVELS, MergedSettings
from probesim_ray.kernels.paper.probe import DETERMINISTIC, HYBRID, RANDOMIZED
from probesim_ray.kernels.paper.shard import PaperSettings
from probesim_ray.kernels.primitives.lanes import LANES
from probesim_ray.kernels.shard import Settings
from probesim_ray.simrank.parameters import DEFAULT_EPS, Accuracy
from probesim_ray.simrank.passes import pass_settings
from probesim_ray.simrank.promise import (
    ROUNDING,
    Multiples,
    depth_for,
    needed_exponent,
    promising_scale,
)
from probesim_ray.simrank.size import Size

MOST_WALKS = 1 << 36
_METHODS = {"deterministic": DETERMINISTIC, "randomized": RANDOMIZED, "hybrid": HYBRID}
_MOST_DEFAULT_SHARDS = 256
_TREE_ROOM = 1 << 22  # entries, unless a first attempt can need more

# The proofs hold for any values of the constants below, which were chosen by measurement.
_CUT_SHARE, _PRUNE_SHARE = 0.05, 0.002  # of ε, in the paper's probes
_WALKS_PER_SHARD, _QUANTA_PER_SHARD = 1 << 15, 1 << 20
# The proof charges the push most for its quanta, so they are the finest.
_FOR_EPS = Multiples(8.0, (1.0, 1.0, 1.0), drop_bar=16.0, trim=200.0, pair_weight=16.0)
# A list suffers from all alike. A lone quantum is below the bar, and so is pushed no further.
_FOR_LISTS = Multiples(4.0, (2.0, 3.0, 2.5), drop_bar=7.5, trim=0.0, pair_weight=4.0)
_FIRST_SHARE = 1 / 16  # of a first step's weight, times the misses allowed, for a first scale


@dataclass(frozen=True, eq=False)
class Budget:
    probe: str
    walk_count: int  # n_r; for the merged probe, the quanta in one unit of weight, or 0 without ε
    depth: int
    settings: Settings
    size: Size

    @property
    def pass_work(self) -> float:
        return self.settings.passes.work if isinstance(self.settings, MergedSettings) else math.inf

    @property
    def has_passes(self) -> bool:
        return self.pass_work < math.inf

    @property
    def fewest_queries(self) -> int:
        """To ask at once, so that few passes run with empty lanes."""
        return 2 * LANES if self.has_passes else 1

    @property
    def brief_queries(self) -> int:
        """About how many queries take a moment, before any has been timed."""
        work = self.walk_count * (1 if isinstance(self.settings, MergedSettings) else 16)
        return max(self.fewest_queries, (1 << 20) // max(work, 1 << 12))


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


def _paper_budget(accuracy: Accuracy, size: Size) -> Budget:
    decay, eps, depth = accuracy.decay, accuracy.bound, _depth(accuracy.decay, accuracy.bound)
    confidence = math.log(2 * max(size.nodes, 1)) - math.log(accuracy.delta)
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
    return Budget(accuracy.probe, settings.walk_count * shards, depth, settings, size)


def _tree_room(decay: float, quantum: float, shards: int, node_count: int) -> int:
    """With the roots. It holds any tree with this quantum for all the shards together."""
    mass, entries = 1.0, 0
    for _ in range(depth_for(decay, quantum) + 1):
        mass = decay * mass + shards * quantum
        entries += min(int(mass / (EXACT_SHARE * shards * quantum)) + 1, node_count)
    return node_count + max(entries, min(_TREE_ROOM, MOST_LEVELS * node_count))


def _misses(accuracy: Accuracy) -> float:
    """An ε above the default asks for speed, and from about 0.5 up only for whole lists."""
    if accuracy.precision:
        return 1 - accuracy.precision
    return min(max(2 * accuracy.bound - DEFAULT_EPS, DEFAULT_EPS), 1.0)


def _promising_scale(accuracy: Accuracy, size: Size) -> tuple[float, int]:
    """And the number of shards."""
    decay, eps, needed = accuracy.decay, accuracy.bound, needed_exponent(size.nodes, accuracy.delta)
    quanta = 1 / (_FOR_EPS.tree_quantum * promising_scale(decay, eps, 1, _FOR_EPS, needed))
    _check_walk_count(accuracy, quanta)
    # Once a level costs a pass over every edge, more shards only repeat that pass.
    shards = _shards(accuracy, min(quanta, size.edges) / _QUANTA_PER_SHARD)
    return promising_scale(decay, eps, shards, _FOR_EPS, needed), shards


def _merged_budget(accuracy: Accuracy, size: Size) -> Budget:
    decay, misses, boost = (
        accuracy.decay,
        _misses(accuracy),
        size.highest_degree**accuracy.popularity,
    )
    if accuracy.eps:
        multiples, (scale, shards), lift = _FOR_EPS, _promising_scale(accuracy, size), 1.0
        finest = multiples.tree_quantum * scale
    else:
        # The last two pushes reach few in-neighbours of a popular node, so they can be coarser.
        multiples, shards, lift = _FOR_LISTS, accuracy.shards or 1, boost
        scale = _FIRST_SHARE * decay * misses / math.sqrt(math.sqrt(boost))
        finest = multiples.tree_quantum * scale / FIRST_DEGREE
    last, first, deep = (shards * quantum for quantum in multiples.push_quanta)
    settings = MergedSettings(
        decay=decay,
        popularity=accuracy.popularity,
        highest_boost=boost,
        seed=np.uint64(accuracy.seed),
        shards=shards,
        misses=misses,
        first_scale=scale,
        promised_pairs=bool(accuracy.eps) / (shards * multiples.pair_weight * scale),
        tree_room=_tree_room(decay, finest, shards, size.nodes),
        passes=pass_settings(accuracy, size, misses),
        tree_quantum=shards * multiples.tree_quantum,
        push_quanta=(lift * last, lift * first, deep),
        drop_bar=multiples.drop_bar,
        trim=multiples.trim,
        pair_weight=shards * multiples.pair_weight,
    )
    walk_count = math.ceil(1 / finest) if accuracy.eps else 0
    return Budget("merged", walk_count, depth_for(decay, finest), settings, size)


@lru_cache(maxsize=64)
def plan_budget(accuracy: Accuracy, size: Size) -> Budget:
    _check_walk_count(accuracy, 1 / max(accuracy.bound - 2 * ROUNDING, 1e-30))
    _depth(accuracy.decay, accuracy.bound)  # refuses a decay too close to 1
    return (_paper_budget if accuracy.probe in _METHODS else _merged_budget)(accuracy, size)
