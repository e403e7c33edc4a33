"""A query's attempts: the scale of the first, and the scale and the method of each next one.

Nothing here decides whether a list is right, only how much work it takes to get there. A *step* is
the factor from one attempt's scale to the next.
"""

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import inline, signed, subroutine
from probesim_ray.kernels.merged.settings import (
    AWAITS_PASSES,
    SHORTEST_STEP,
    Attempt,
    MergedSettings,
    lift_of,
    rounded_down,
)
from probesim_ray.kernels.primitives.adjacency import edge_terms, meeting_worth, out_edges
from probesim_ray.kernels.primitives.batch import Roots
from probesim_ray.kernels.primitives.steps import chance, in_edges

LEAST_SCORE = 1e-7  # a list need not reach further down
LONGEST_STEP = 1 / 64  # as far as one attempt's evidence carries
_MOST_ATTEMPTS, _MOST_PASSES = 32, 5  # each of those takes four times the pairs for D
_CHEAP_WORK = 2.0**15
_FINEST = 2.0**-60


@inline
def least_kth(graph: Csr, settings: MergedSettings, roots: Roots, rank: int) -> float:
    """An in-neighbour with more than `rank` targets gives that many a score in one step."""
    least = 0.0
    for i in range(len(roots.nodes)):
        edges, weight = in_edges(graph, signed(roots.nodes[i])), settings.decay * roots.shares[i]
        can_tell = weight > settings.usual_score * len(edges.sources) / 4
        for j in range(len(edges.sources) * can_tell):
            targets = out_edges(graph, signed(edges.sources[j]))
            if rank < len(targets.targets):
                gain, floor = edge_terms(graph, targets, rank)
                worth = meeting_worth(graph, signed(edges.sources[j]), settings.specificity)
                least = max(least, weight * chance(edges, j) * gain / floor * worth)
    return least / settings.highest_boost


@subroutine
def first_attempt(
    graph: Csr, settings: MergedSettings, roots: Roots, rank: int, attempt: Attempt
) -> None:
    attempt["least_kth"] = least_kth(graph, settings, roots, rank)
    attempt["expected"] = max(attempt["least_kth"], settings.usual_score)
    coarsest = settings.promised.drop_bar / settings.multiples.drop_bar  # so that steps tell
    attempt["scale"] = min(settings.usual_scale * attempt["expected"], coarsest)
    least, first, _ = settings.passes.patience
    attempt["most_work"] = first if len(roots.nodes) == 1 else least  # baskets reach far


@inline
def usual_step(settings: MergedSettings, attempt: Attempt) -> float:
    """To the scale that suits the k-th score as it now stands."""
    share = settings.passes.usual_scale if attempt["by_passes"] else settings.usual_scale
    return share * attempt["expected"] / attempt["scale"]


@inline
def blind_step(attempt: Attempt) -> float:
    """The longest for a short list. No score tells how far there is to go, so the work does."""
    return (
        0.0 if attempt["by_passes"] else min(np.sqrt(LONGEST_STEP), attempt["work"] / _CHEAP_WORK)
    )


@inline
def work_after(work: float, step: float) -> float:
    """It grows somewhat more slowly than the scale falls."""
    return work / np.sqrt(step * np.sqrt(step))


@inline
def await_passes(settings: MergedSettings, attempt: Attempt) -> None:
    """If there are any. They choose their own scale, but not by a k-th score that is mere noise."""
    if settings.passes.work == np.inf:
        return
    tree = settings.multiples.tree / lift_of(settings)
    noise = max(2 * tree * attempt["listed_scale"], LEAST_SCORE)
    attempt["expected"] *= attempt["number"] > 0 and attempt["expected"] > noise
    attempt["state"], attempt["by_passes"], attempt["scale"] = AWAITS_PASSES, True, 0.0


@subroutine
def next_attempt(settings: MergedSettings, attempt: Attempt, step: float, reach: float) -> bool:
    """Ask for one that is at least this much finer. Returns whether there may be one.

    `reach` is the share of all nodes that got a score, and it grows as the scale falls. About as
    many queries will meet the same hubs, and so fill the other lanes of the passes.
    """
    if attempt["number"] == _MOST_ATTEMPTS or attempt["passes"] == _MOST_PASSES:
        return False
    step = min(step, SHORTEST_STEP**2 if attempt["by_passes"] else SHORTEST_STEP)
    attempt["number"] += 1
    attempt["scale"] = rounded_down(max(attempt["scale"] * step, _FINEST))
    if attempt["by_passes"]:
        attempt["state"], attempt["passes"] = AWAITS_PASSES, attempt["passes"] + 1
        return True
    least, _, most = settings.passes.patience
    attempt["most_work"] = min(max(least * step / (2 * reach), least), most, settings.most_work)
    if work_after(attempt["work"], step) > attempt["most_work"]:
        await_passes(settings, attempt)
    return True
