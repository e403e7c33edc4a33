"""What an attempt of the merged probe is given, and what it reports."""

from typing import NamedTuple

import numpy as np

from probesim_ray.jit.compiler import inline
from probesim_ray.jit.intrinsics import view

MOST_LEVELS = 4096
ABANDONED = -1  # in place of a count, when an attempt would pass its limit of work or memory
FINEST = 2.0**-60  # of scales; at this one, nothing is sampled or dropped
UNSETTLED, SETTLED, AWAITS_PASSES, AWAITS_MEMBERS = range(4)


class Quanta(NamedTuple):
    tree: float
    pushes: tuple[float, float, float]  # from level 1, from level 2, and from deeper ones
    bar: float  # the largest value that is dropped


class PassSettings(NamedTuple):
    work: float  # about what they cost one query; infinite where they do not fit in memory
    usual_scale: float  # as for sampling
    walk: float  # the share of a level that each walk of their plan stands for
    first_target: int  # the id rank where a bipartite graph's second side begins, or 0
    common_pairs: float  # towards every node's D
    cheap_pair_weight: float  # at which the further pairs cost little beside the passes
    tail: float  # times a level's largest row: all that deeper ones can add; infinite if unknown
    promised_depth: int  # what ε needs, or 1
    promised_pairs: float  # for a unit of weight, or 0


class Settings(NamedTuple):
    """Of a job. Quanta are those of one half of a shard."""

    decay: float
    is_one_step: bool  # the tree ends at level 1
    specificity: float
    highest_boost: float  # of any node's score, by its popularity
    deep_boost: float  # the most that popularity makes of a quantum deep in the tree or the push
    tapers: tuple[float, float, float]  # a push's quantum shrinks by this power of an edge's chance
    seed: np.uint64
    shards: int
    misses: float  # the share of a list's rows that may be wrong
    usual_score: float  # of a k-th row, as SimRank, where nothing else is known
    usual_scale: float  # times the k-th score: a scale at which most lists settle
    multiples: Quanta  # of an attempt's scale
    promised: tuple[float, float, float]  # the coarsest tree, push and bar that keep ε, or infinite
    promised_pairs: float  # for a unit of weight; 0 without ε
    drops_at_first_level: bool
    patience: tuple[float, float, float]  # the work that sampling may take: least, first, most
    tree_room: int  # entries
    passes: PassSettings


class Pairing(NamedTuple):
    """How many pairs a node gets for its *effect*: the most that its weight can add to a score."""

    decay: float  # or 0, where every D is 1
    stream: np.uint64  # which queries have in common
    job: np.uint64  # tells the remembered estimates of this graph and decay from any other's
    per_effect: float
    most: float  # for that reason, or for its targets
    promised: float  # per effect, which ε needs whatever the most
    least: float
    table: np.ndarray  # every node's D, if the least is all that any gets; or else empty
    per_target: float = 0.0  # towards the least, for each of its out-neighbours


class Grain(NamedTuple):
    """How coarse one sample is."""

    tree: float
    pushes: tuple[float, float, float]
    bar: float
    first_bar: float  # at level 1
    samples: int  # of which the attempt takes the mean
    most_work: float
    exact_levels: int  # of the tree
    thinning: float  # of the tree's quantum and bar, after two levels with no weight above it
    rows: int  # if only this many of the highest scores are wanted; or else 0


# What an attempt may have kept from its scores, beside their noise.
EVIDENCE = np.dtype(
    [
        ("deep_step", float),  # the largest quantum that it rounded to, or 0 where it was exact
        ("shallow_step", float),  # the same in the last two pushes
        ("largest_drop", float),
        ("most_lost", float),  # by any score, to all the drops
        ("work", float),  # in pushes along an edge
    ]
)
Evidence = np.void

# A query's latest attempt. The policy asks for one more by changing the second group.
ATTEMPT = np.dtype(
    [
        ("place", np.int64),  # of the query in its batch
        ("start", np.int64),  # of the room for its rows
        ("limit", np.int64),  # of that room
        ("is_member", np.int64),  # its one pair will compete for a row of a basket's list
        ("root_degree", float),  # the mean in-degree of its roots
        # What is asked.
        ("number", np.int64),  # from 0
        ("passes", np.int64),  # how many attempts take passes, with this one; 0 if it samples
        ("scale", float),  # of every quantum; for passes, what the levels left out may add
        ("expected", float),  # the k-th SimRank, or 0 if nothing is known of it
        ("most_work", float),  # at which sampling is given up
        # What came of the last one that was not abandoned.
        ("state", np.int64),
        ("count", np.int64),  # of rows
        ("listed_scale", float),
        ("precision", float),
        ("noise", float),  # of a pair's score
        ("spent", float),  # the work of all its attempts
    ]
)
Attempt = np.void


@inline
def with_pairs(common: Pairing, stream: np.uint64, pairs: tuple[float, ...]) -> Pairing:
    (per_effect, most, promised, least), none = pairs, view(common.table, 0, 0)
    return Pairing(common.decay, stream, common.job, per_effect, most, promised, least, none, 0.0)


@inline
def bar_at(grain: Grain, level: int) -> float:
    return grain.bar if level > 1 else grain.first_bar


@inline
def note_drop(evidence: Evidence, largest: float) -> None:
    """A score takes a mean of each level's values, so it loses no more there than the largest."""
    evidence["largest_drop"] = max(evidence["largest_drop"], largest)
    evidence["most_lost"] += largest


@inline
def spared_boost(settings: Settings) -> float:
    """The part of the highest boost that specificity spares the deep quanta."""
    return settings.highest_boost / settings.deep_boost


@inline
def rounded_down(scale: float) -> float:
    """To four steps a halving, so that the proof has few attempts to count."""
    return np.int64(np.float64(scale).view(np.int64) >> 50 << 50).view(np.float64)


@inline
def rounded_up(pairs: float) -> float:
    """To a power of two."""
    return np.int64(np.float64(pairs).view(np.int64) + (1 << 52) - 1 >> 52 << 52).view(np.float64)
