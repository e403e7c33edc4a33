"""What the steps of the merged probe are given, and what they report."""

from typing import NamedTuple

import numpy as np

from probesim_ray.jit.compiler import inline

MOST_LEVELS = 4096
SHORTEST_STEP = 1 / 2  # from one attempt's scale to the next
ABANDONED = -1  # in place of a count, when an attempt would pass its limit of work or memory
UNSETTLED, SETTLED, AWAITS_PASSES, AWAITS_MEMBERS = range(4)


class Quanta(NamedTuple):
    """How coarsely an attempt samples."""

    tree: float
    push: tuple[float, float, float]  # from level 1, from level 2, and from deeper ones
    drop_bar: float  # the largest value that is dropped


class PassSettings(NamedTuple):
    work: float  # about what they cost one query; infinite where they do not fit in memory
    patience: tuple[float, float, float]  # the work that sampling may take: least, first, most
    usual_scale: float  # as for sampling
    walk: float  # the share of a level that each walk of their plan stands for
    first_target: int  # the id rank where a bipartite graph's second side begins, or 0
    common_pairs: float  # towards every node's D
    cheap_pair_weight: float  # at which the further pairs cost little beside the passes
    tail: float  # times a level's largest row: all that deeper ones can add; infinite if unknown
    promised_depth: int  # what ε needs, or 1
    promised_pairs: float  # for a unit of weight, or 0


class MergedSettings(NamedTuple):
    """Those of one shard."""

    decay: float
    highest_boost: float  # of any node's score, by its popularity
    specificity: float
    tapers: tuple[float, float, float]  # a push's quantum shrinks by this power of an edge's chance
    deep_boost: float  # the most that popularity makes of a quantum deep in the tree or the push
    seed: np.uint64
    shards: int
    misses: float  # the share of a list's rows that may be wrong
    usual_score: float  # of a k-th row, as SimRank, where nothing else is known
    usual_scale: float  # times the k-th score: a scale at which most lists settle
    multiples: Quanta  # of an attempt's scale
    promised: Quanta  # the coarsest that keep ε; infinite without it
    promised_pairs: float  # for a unit of weight; 0 without ε
    whole_levels: int  # the first few, where nothing is dropped
    most_work: float  # of an attempt after the first
    tree_room: int  # entries
    passes: PassSettings


# A query's latest attempt. One more is made by changing what is asked.
ATTEMPT = np.dtype(
    [
        # What is asked.
        ("place", np.int64),  # of the query in its batch
        ("start", np.int64),  # of the room for its rows
        ("limit", np.int64),  # of that room
        ("number", np.int64),  # from 0
        ("by_passes", np.int64),
        ("passes", np.int64),  # the attempts of that kind before
        ("scale", np.float64),  # of every quantum; for passes, what the levels left out may add
        ("expected", np.float64),  # the k-th SimRank, or 0 if nothing is known of it
        ("least_kth", np.float64),  # about the lowest that it can be
        ("most_work", np.float64),  # at which sampling is given up
        ("is_member", np.int64),  # its one pair will compete for a row of a basket's list
        # Of passes alone.
        ("depth", np.int64),  # or 0 until they are planned
        ("pair_weight", np.float64),
        ("most_pairs", np.float64),  # of one node
        ("refined", np.float64),  # the weight that got a finer D
        ("meetings", np.float64),  # and its sum times the share of their pairs that met
        # The largest quanta that it rounded to, or 0 where it was exact.
        ("deep_step", np.float64),  # in the tree and the push, but for these two:
        ("first_level_step", np.float64),  # in the push to level 1
        ("last_step", np.float64),  # in the push from there
        ("largest_drop", np.float64),
        ("most_lost", np.float64),  # by any score, to all the drops
        ("work", np.float64),  # in pushes along an edge
        # What came of the last one that was not abandoned.
        ("state", np.int64),
        ("count", np.int64),  # of rows
        ("listed_scale", np.float64),
        ("precision", np.float64),
        ("noise", np.float64),  # of its last pair's score
        ("root_degree", np.float64),  # the mean in-degree of the roots
        ("spent", np.float64),  # the work of all its attempts
    ]
)
Attempt = np.void


class Trial(NamedTuple):
    """One shard of one attempt."""

    attempt: Attempt
    stream: np.uint64  # of this query
    shared_stream: np.uint64  # of the estimates of D, which queries have in common
    job: np.uint64  # tells the remembered estimates of this graph and decay from any other's
    most_work: float  # that the attempt may have done by the end of this shard


@inline
def quanta_of(settings: MergedSettings, attempt: Attempt) -> Quanta:
    """ε asks more of the later attempts, as there are many that could be the last."""
    (tree, push, bar), (most_tree, most_push, most_bar) = settings.multiples, settings.promised
    scale, share = attempt["scale"], SHORTEST_STEP if attempt["number"] else 1.0
    pushes = (
        min(push[0] * scale, most_push[0] * share),
        min(push[1] * scale, most_push[1] * share),
        min(push[2] * scale, most_push[2] * share),
    )
    return Quanta(min(tree * scale, most_tree * share), pushes, min(bar * scale, most_bar * share))


@inline
def lift_of(settings: MergedSettings) -> float:
    """The part of the highest boost that specificity spares the deep quanta."""
    return settings.highest_boost / settings.deep_boost


@inline
def rounded_down(scale: float) -> float:
    """To four steps a halving, so that the proof has few attempts to count."""
    return np.int64(np.float64(scale).view(np.int64) >> 50 << 50).view(np.float64)
