"""How much work a query gets, with every constant that has a say in it.

Nothing here decides whether a list is right or a score within ε, only how soon. The values were
found by measurement, and near them the time hardly changes. An attempt has one number, its *scale*,
and a *step* is the factor from one attempt's scale to the next.
"""

import math
from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import OUT_START, Csr
from probesim_ray.jit.compiler import inline, signed, subroutine
from probesim_ray.kernels.merged.settings import (
    AWAITS_PASSES,
    FINEST,
    Attempt,
    Grain,
    Quanta,
    Settings,
    rounded_down,
    spared_boost,
)
from probesim_ray.kernels.primitives.adjacency import (
    edge_terms,
    in_neighbors,
    meeting_worth,
    out_edges,
    out_neighbors,
    prefetch_span,
)
from probesim_ray.kernels.primitives.batch import Roots
from probesim_ray.kernels.primitives.steps import chance, in_edges

# Work is counted in pushes along an edge, never in time, so that rows can be repeated.
ENTRY_WORK = 2  # of a node in a level
PAIR_WORK = 4.0  # of a pair's step
PASS_WORK = 40000.0, 0.016, 0.06  # a query's share of passes: fixed, and of one by edge and by node
PATIENCE = 0.5, 2.0, 8.0  # times that share, which sampling may cost: at least, at first, at most
MOST_WORK = 2.0**30  # of an attempt after the first, where no passes can take over

# Quanta, in scales. A lone quantum is below the bar, and so is pushed no further.
MULTIPLES = Quanta(4.0, (0.6, 0.75, 0.75), bar=8.0)
EXACT_SHARE = 0.5  # of a quantum: from here up, an exact split costs no more than sampling
SURER = 3.0  # times the pairs that the k-th score would get, as the heaviest nodes move many rows
FEWEST_PAIRS = 8.0  # that limit a node; with fewer, one meeting would move D too far
# What ε allows the tree's quantum, the bar and a pair's weight, in quanta of the push, for which
# the proof charges most.
PROMISED_MULTIPLES = 8.0, 64.0, 32.0
QUANTA_A_SHARD = 1 << 20  # of the tree: enough to be worth a task

# A list that settles by itself.
USUAL_SCORE = 0.01  # of a k-th row, over the decay
USUAL_SCALES = 20.0, 1.2  # in a k-th score: to find the rows, and over the misses to order them
PAIR_NOISE = 0.01  # in passes, the variance that D may give the k-th score, over it times the scale
CLEAR_LOOK = 320.0  # scales in a join's lowest score, at which drops seldom leave a list in doubt
AT_A_SCORE = 1e-3  # of --min-score: the finest first scale of passes, as a row may be 1% off
SHORTEST_STEP, LONGEST_STEP = 1 / 2, 1 / 64  # the second is as far as evidence carries
SHORT_STEP = 1 / 8  # while a list is short, as no score then says how far there is to go
MOST_ATTEMPTS, MOST_PASSES = 32, 5  # each of those takes four times the pairs for D

# A list at an effort.
PAIRS_AN_EFFORT = 2  # for each node's D, whose error must fall with the scale
THINNING = 8.0  # of the tree's quantum, once weight has stopped gathering
WIDE_GAP = 0.1  # of the k-th score, over this share of the list on either side of it
TOLERANCE = 2.0  # an attempt that is this much too coarse is not worth making again

# A join's list at an effort.
# Pairs for a node's D, whose error moves all pairs of its targets: for each target, and at most.
JOIN_PAIRS = 4.0, 1024.0
JOIN_MULTIPLES = Quanta(4.0, (1.2, 0.75, 1.5), bar=8.0)  # drops cost it more pairs than noise does
USUAL_LOSS = 0.02  # of the most that drops can take from a score, which is given back
FIRST_LOOK = 32.0  # scales in the lowest score, at the least, so that drops hide few pairs
GAPS = 0.015, 0.5  # of that score: up to the pairs that must be found, and the most that one lacks
RISING = 12.0  # times less likely that a listed pair falls out than that another comes in

# One step is taken exactly if that costs no more than this, and so many times the attempts so far.
EXACT_WORK = 16384.0, 4.0


def pairs_at(effort: float | None) -> float:
    """Of walks, for each node's D. A power of two, so that efforts share their estimates."""
    return 2.0 ** math.ceil(math.log2(max(PAIRS_AN_EFFORT * (effort or 0), 1)))


def usual_rest(misses: float) -> float:
    """The weight below the levels that passes mostly take, and so are priced by."""
    return misses / 64


def passes_scale(misses: float, has_popularity: bool) -> float:
    """Times the k-th score. Popularity leaves few ties, and it is ties that need the depth."""
    return misses ** (0.75 if has_popularity else 1.5) / 2


def plan_walks(pass_work: float) -> float:
    """Few enough that the plan of passes stays a small part of them."""
    return min(max(pass_work / 1024, 64), 4096)


def pass_pairs(decay: float, misses: float, pass_work: float) -> tuple[float, float]:
    """Those of every node's D, and the pair weight at which more cost little beside the passes."""
    return max(2 * decay**4 / misses, 1.0), 20 * decay / (1 - decay) ** 2 / pass_work


@inline
def least_kth(graph: Csr, settings: Settings, roots: Roots, rank: int) -> float:
    """An in-neighbour with more than `rank` targets gives that many a score in one step."""
    least, most_worth = 0.0, max(rank, 1) ** -settings.specificity / spared_boost(settings)
    for i in range(len(roots.nodes)):
        edges, weight = in_edges(graph, signed(roots.nodes[i])), settings.decay * roots.shares[i]
        can_tell = weight * most_worth > settings.usual_score * len(edges.sources) / 4
        for j in range(len(edges.sources) * can_tell):
            targets = out_edges(graph, signed(edges.sources[j]))
            if rank < len(targets.targets):
                gain, floor = edge_terms(graph, targets, rank)
                worth = meeting_worth(graph, signed(edges.sources[j]), settings.specificity)
                least = max(least, weight * chance(edges, j) * gain / floor * worth)
    return least / settings.highest_boost


@subroutine
def is_cheap_exactly(graph: Csr, roots: Roots, spent: float, most_work: float) -> bool:
    """Of one step."""
    left = min(EXACT_WORK[0] + EXACT_WORK[1] * spent, most_work)
    for root in roots.nodes:
        left -= 2 * ENTRY_WORK * len(in_neighbors(graph, root))
    for root in roots.nodes[: len(roots.nodes) * (left >= 0)]:
        for source in in_neighbors(graph, root):
            prefetch_span(graph, signed(source), signed(OUT_START))
        for source in in_neighbors(graph, root):
            left -= len(out_neighbors(graph, source))
    return left >= 0


@subroutine
def first_attempt(
    graph: Csr, settings: Settings, roots: Roots, rank: int, lowest: float, attempt: Attempt
) -> None:
    """No SimRank under `lowest` can be listed."""
    attempt["expected"] = max(least_kth(graph, settings, roots, rank), settings.usual_score, lowest)
    coarsest = settings.promised[2] / settings.multiples.bar  # so that steps tell
    if lowest and rank == graph.node_count:  # only a score can end the list
        assured = settings.usual_scale * settings.usual_score  # the tree has room for it
        coarsest = min(coarsest, max(lowest / CLEAR_LOOK, assured))
    attempt["scale"] = min(settings.usual_scale * attempt["expected"], coarsest)
    attempt["most_work"] = settings.patience[signed(len(roots.nodes) == 1)]  # baskets reach far


@inline
def grain_of(settings: Settings, attempt: Attempt) -> Grain:
    """ε asks more of the later attempts, as there are many that could be the last."""
    (tree, pushes, bar), (most_tree, most_push, most_bar) = settings.multiples, settings.promised
    scale, share = attempt["scale"], SHORTEST_STEP if attempt["number"] else 1.0
    bar, most_push = min(bar * scale, most_bar * share), most_push * share
    return Grain(
        min(tree * scale, most_tree * share),
        (
            min(pushes[0] * scale, most_push),
            min(pushes[1] * scale, most_push),
            min(pushes[2] * scale, most_push),
        ),
        bar,
        bar * settings.drops_at_first_level,
        2 * settings.shards,
        attempt["most_work"] / (2 * settings.shards),
        0,
        1.0,
        0,
    )


@inline
def pairs_of(settings: Settings, attempt: Attempt) -> tuple[float, float]:
    """For a unit of effect, which is one for two quanta of the tree; and the most for a node."""
    per_effect = 0.5 / (settings.multiples.tree * attempt["scale"])
    most = SURER * attempt["expected"] * spared_boost(settings) * per_effect
    return per_effect, max(most, FEWEST_PAIRS)


@inline
def work_after(work: float, step: float) -> float:
    """It grows somewhat more slowly than the scale falls."""
    return work / np.sqrt(step * np.sqrt(step))


@inline
def await_passes(settings: Settings, attempt: Attempt) -> None:
    """If there are any. They choose their own scale, but not by a k-th score that is mere noise."""
    if settings.passes.work < np.inf:
        noise = settings.multiples.tree / spared_boost(settings) * attempt["listed_scale"]
        attempt["expected"] *= attempt["number"] > 0 and attempt["expected"] > noise
        attempt["state"], attempt["passes"], attempt["scale"] = AWAITS_PASSES, 1, 0.0


@subroutine
def next_attempt(
    settings: Settings, attempt: Attempt, step: float, is_short: bool, work: float, reach: float
) -> bool:
    """Ask for one that is about this much finer. Returns whether there may be one.

    `reach` is the share of all nodes that got a score. About as many queries will meet the same
    hubs, and so fill the other lanes of the passes.
    """
    if attempt["number"] == MOST_ATTEMPTS or attempt["passes"] == MOST_PASSES:
        return False
    if attempt["passes"]:
        step = min(step, SHORTEST_STEP**2)
    else:
        step = max(min(step, SHORTEST_STEP), SHORT_STEP if is_short else LONGEST_STEP)
    attempt["number"] += 1
    attempt["scale"] = rounded_down(max(attempt["scale"] * step, FINEST))
    least, _, most = settings.patience
    attempt["most_work"] = min(max(least / (2 * reach), least), most)
    if attempt["passes"]:
        attempt["state"], attempt["passes"] = AWAITS_PASSES, attempt["passes"] + 1
    elif work_after(work, step) > attempt["most_work"]:
        await_passes(settings, attempt)
    return True


class Cut(NamedTuple):
    """The end of a list at an effort."""

    score: float  # as SimRank: of the k-th row, or else the lowest that is worth listing
    is_reached: np.bool_
    boost: float  # of the nodes there, by popularity
    room: float  # up to 1, the less the more other scores crowd it


@inline
def cut_of_join(scores: np.ndarray, min_score: float, factor: float, effort: float) -> Cut:
    """It is the finer the more pairs are at stake, so that no rare query can lose many of them.

    A query's partners are mostly no more popular than it is.
    """
    at_stake = 1e-9
    for score in scores:
        lack = 1 - score / min_score
        gap = GAPS[0] + lack if lack > 0 else RISING * (GAPS[0] - lack)
        at_stake += (gap < GAPS[1]) / gap**2
    share = min(TOLERANCE / np.sqrt(at_stake), effort / FIRST_LOOK, 1.0)
    return Cut(share * min_score / factor**2, np.bool_(True), 1.0, 1.0)


@inline
def grain_at(
    multiples: Quanta, scale: float, boost: float, room: float, most_work: float, rows: int
) -> Grain:
    """Drops take much the same from all of a crowd, so the bar need not follow it all the way.

    Nor need the tree, which has only to tell what is above the bar.
    """
    (tree, (last, first, deep), bar), coarse = multiples, scale / np.sqrt(room)
    pushes = last * scale * boost, first * scale, deep * scale
    return Grain(
        tree * coarse, pushes, bar * coarse, bar * scale / 2, 1, most_work, 0, THINNING, rows
    )


@inline
def step_at(effort: float, scale: float, boost: float, cut: Cut, growth: float) -> float:
    """Towards the k-th score over the effort, or 1 if this attempt will do.

    `growth` is its work over that of the one before. Without much, there is little left to find.
    """
    # A short list is whole once what is dropped is too faint to list.
    effort = effort if cut.is_reached else max(effort, 2 * TOLERANCE * MULTIPLES.bar)
    step = cut.score * cut.room / (effort * scale)
    if TOLERANCE * step >= max(boost / cut.boost, 1.0):
        return 1.0
    longest = LONGEST_STEP if cut.is_reached else (2 * SHORT_STEP) ** (1 if growth > 1.5 else 2)
    return min(max(step, longest), 1 / np.sqrt(TOLERANCE))
