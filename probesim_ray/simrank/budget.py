"""From what is asked to the probes' settings. `docs/algorithm.md` has the proofs."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import cast

import numpy as np

from probesim_ray.errors import InputError
from probesim_ray.kernels.merged import policy
from probesim_ray.kernels.merged.settings import MOST_LEVELS, Quanta, Settings
from probesim_ray.kernels.paper.probe import DETERMINISTIC, HYBRID, RANDOMIZED
from probesim_ray.kernels.paper.shard import PaperSettings
from probesim_ray.kernels.primitives.lanes import LANES
from probesim_ray.simrank.graph_size import GraphSize
from probesim_ray.simrank.parameters import DEFAULT_EPS, MOST_SHARDS, USUAL_PRECISION, Accuracy
from probesim_ray.simrank.passes import pass_settings
from probesim_ray.simrank.promise import (
    ROUNDING,
    Coarseness,
    depth_for,
    needed_exponent,
    promising,
)

MOST_WALKS = 1 << 36
_METHODS = {"deterministic": DETERMINISTIC, "randomized": RANDOMIZED, "hybrid": HYBRID}
_MOST_DEFAULT_SHARDS = 256
_TREE_ROOM = 1 << 22  # entries, unless a first attempt can need more

# Of the paper's probes. The proof holds for any values, and these were chosen by measurement.
_CUT_SHARE, _PRUNE_SHARE = 0.05, 0.002  # of ε
_WALKS_PER_SHARD = 1 << 15


@dataclass(frozen=True, eq=False)
class Budget:
    probe: str
    walk_count: int  # n_r; for the merged probe, the quanta in one unit of weight, or 0 without ε
    depth: int
    settings: Settings | PaperSettings
    size: GraphSize

    @property
    def has_passes(self) -> bool:
        return isinstance(self.settings, Settings) and self.settings.passes.work < math.inf

    @property
    def fewest_queries(self) -> int:
        """To ask at once, so that few passes run with empty lanes."""
        return 2 * LANES if self.has_passes else 1

    @property
    def brief_queries(self) -> int:
        """About how many queries take a moment, before any has been timed."""
        work = self.walk_count * (1 if isinstance(self.settings, Settings) else 16)
        return max(self.fewest_queries, (1 << 20) // max(work, 1 << 12))

    def without_drops(self) -> "Budget":
        """Light values are rounded to the tree's quantum, so the deep pushes need be no finer."""
        settings = cast(Settings, self.settings)
        tree, (last, first, _), _ = settings.multiples
        multiples = Quanta(tree, (last, max(first, tree / 2), tree), bar=0.0)
        return replace(self, settings=settings._replace(multiples=multiples))

    def for_few_queries(self) -> "Budget":
        """Their passes find more of D as they need it, and less beforehand.

        That suits a cut at a score. One at a rank splits crowds that nearly tie, by any error of D.
        """
        settings = cast(Settings, self.settings)
        passes = settings.passes._replace(common_pairs=max(settings.passes.common_pairs / 8, 1.0))
        return replace(self, settings=settings._replace(passes=passes))

    def for_pairs(self) -> "Budget":
        """No list shows when a drop matters, so a hub must keep the meetings next to it."""
        if not isinstance(self.settings, Settings):
            return self
        return replace(self, settings=self.settings._replace(drops_at_first_level=False))


def _paper_depth(decay: float, eps: float) -> int:
    """The fewest steps whose truncation error fits its share of ε."""
    if (steps := math.log(_CUT_SHARE * eps) / math.log(decay)) > MOST_LEVELS:
        raise InputError(
            f"decay {decay} at eps {eps} needs walks of {steps:,.0f} steps, "
            f"and the limit is {MOST_LEVELS:,}; lower the decay"
        )
    return max(depth_for(decay, _CUT_SHARE * eps), 2)


def _check_walk_count(accuracy: Accuracy, walk_count: float) -> None:
    if walk_count > MOST_WALKS:
        raise InputError(
            f"eps {accuracy.eps} needs over {MOST_WALKS:.1e} walks a query, "
            "more than memory and time allow; raise eps"
        )


def _shards(accuracy: Accuracy, work: float) -> int:
    """Never from the number of workers, which must not change a result."""
    return accuracy.shards or min(max(round(work), 1), _MOST_DEFAULT_SHARDS)


def _paper_budget(accuracy: Accuracy, size: GraphSize) -> Budget:
    decay, eps = accuracy.decay, accuracy.bound
    depth = _paper_depth(decay, eps)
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


def _tree_room(decay: float, quantum: float, node_count: int) -> int:
    """With the roots. It holds any tree with this quantum."""
    mass, entries = 1.0, 0
    for _ in range(depth_for(decay, quantum / MOST_SHARDS / 2) + 1):
        mass = decay * mass + quantum
        entries += min(int(mass / (policy.EXACT_SHARE * quantum)) + 1, node_count)
    return node_count + max(entries, min(_TREE_ROOM, MOST_LEVELS * node_count))


def _misses(accuracy: Accuracy) -> float:
    """An ε above the default asks for speed: the misses rise as its own work falls."""
    if accuracy.precision:
        return 1 - accuracy.precision
    return min((1 - USUAL_PRECISION) * max(accuracy.bound / DEFAULT_EPS, 1.0) ** 2, 1.0)


def _promised(accuracy: Accuracy, size: GraphSize) -> tuple[Coarseness, int]:
    """And the number of shards."""
    if not accuracy.eps:
        return Coarseness.of(math.inf), accuracy.shards or 1
    decay, eps, needed = accuracy.decay, accuracy.eps, needed_exponent(size.nodes, accuracy.delta)
    quanta = 1 / promising(decay, eps, 2, needed).tree
    _check_walk_count(accuracy, quanta)
    # Once a level costs a pass over every edge, more shards only repeat that pass.
    shards = _shards(accuracy, min(quanta, size.edges) / policy.QUANTA_A_SHARD)
    return promising(decay, eps, 2 * shards, needed), shards


def _merged_budget(accuracy: Accuracy, size: GraphSize) -> Budget:
    decay, misses, (most, shards) = accuracy.decay, _misses(accuracy), _promised(accuracy, size)
    boost = size.highest_degree**accuracy.popularity
    # In a symmetric graph, specificity takes back from a weight what popularity can give it. So
    # every quantum can be coarser, beside the bar for dropping, by what it spares.
    spared = min(accuracy.popularity, accuracy.specificity) * size.is_symmetric
    deep_boost = size.highest_degree ** (accuracy.popularity - spared)
    spared_boost = boost / deep_boost
    # Popular nodes score less.
    usual_score = policy.USUAL_SCORE * decay / math.sqrt(math.sqrt(deep_boost))
    usual_score /= max(size.edges / max(size.nodes, 1), 1.0) ** accuracy.specificity * spared_boost
    usual_scale = 1 / (policy.USUAL_SCALES[0] + policy.USUAL_SCALES[1] / misses)
    usual_scale *= 2 if misses == 1 else 1  # enough for a whole list
    (tree, (last, first, deep), bar), samples = policy.MULTIPLES, 2 * shards
    # The last two pushes reach few in-neighbours of a popular node, so they can be coarser still.
    shallow_factor, deep_factor = (
        samples * (spared_boost if accuracy.eps else boost),
        samples * spared_boost,
    )
    pushes = shallow_factor * last, shallow_factor * first, deep_factor * deep
    finest = min(tree * spared_boost * usual_scale * usual_score, most.tree)  # of a first attempt
    passes = pass_settings(accuracy, size, misses)
    least, usual, utmost = (times * passes.work for times in policy.PATIENCE)
    settings = Settings(
        decay=decay,
        is_one_step=accuracy.one_step,
        specificity=accuracy.specificity,
        highest_boost=boost,
        deep_boost=deep_boost,
        # Specificity makes popular targets cheap to reach, so they are sampled more finely still.
        tapers=(min(accuracy.popularity + spared, 1.0), 0.0, spared),
        seed=np.uint64(accuracy.seed),
        shards=shards,
        misses=misses,
        usual_score=usual_score,
        usual_scale=usual_scale,
        multiples=Quanta(deep_factor * tree, pushes, bar),
        promised=(samples * most.tree, samples * most.push, most.drop_bar),
        promised_pairs=1 / (samples * most.pair_weight),
        drops_at_first_level=True,
        patience=(least, usual, min(utmost, policy.MOST_WORK)),
        tree_room=_tree_room(decay, samples * finest, size.nodes),
        passes=passes,
    )
    walk_count = math.ceil(1 / finest) if accuracy.eps else 0
    depth = 1 if accuracy.one_step else depth_for(decay, finest)
    return Budget("merged", walk_count, depth, settings, size)


@lru_cache(maxsize=64)
def plan_budget(accuracy: Accuracy, size: GraphSize) -> Budget:
    _check_walk_count(accuracy, 1 / max(accuracy.bound - 2 * ROUNDING, 1e-30))
    _paper_depth(accuracy.decay, accuracy.bound)  # refuses a decay too close to 1
    return (_paper_budget if accuracy.probe in _METHODS else _merged_budget)(accuracy, size)
