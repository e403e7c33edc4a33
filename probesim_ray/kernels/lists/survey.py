"""What the scores near the cut may have missed, measured from their own end.

A score is the mean of what its node's walks pass. So a walk that adds up the dropped values on its
way estimates what the score lost, and the product of two such walks estimates the square of that.
And a score gets much of any one quantum only where its walks gather, which is where two walks meet.

Walks from different nodes show how much of both the nodes share, and that changes no rank.
"""

from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import inline, signed, subroutine
from probesim_ray.jit.intrinsics import prefetch
from probesim_ray.kernels.lists.doubt import Missed
from probesim_ray.kernels.lists.selection import Listing, boost_of
from probesim_ray.kernels.merged.dropped import Dropped, dropped_at
from probesim_ray.kernels.merged.settings import Attempt, MergedSettings, Trial
from probesim_ray.kernels.merged.space import MergedSpace
from probesim_ray.kernels.primitives.adjacency import in_degree
from probesim_ray.kernels.primitives.randomness import draw, pick
from probesim_ray.kernels.primitives.score_map import ScoreMap, clear, flush, place_of, put
from probesim_ray.kernels.primitives.steps import chance, in_edges, random_place

_FEWEST_PAIRS, _MOST_PAIRS, _WORK_A_PAIR = 128, 1024, 128  # so a survey is a small part of the work
_OWED = 0.5  # of a rare event that was not seen: Jeffreys's prior
_MARKS = 1 << 14


class Walks(NamedTuple):
    """Walks 2i and 2i + 1 begin at one node, so walks 2i + 1 and 2i + 2 begin at two."""

    nodes: np.ndarray
    boosts: np.ndarray  # of the node that it began at; 0 once it has ended
    chances: np.ndarray  # of its last step
    passed: np.ndarray  # the dropped values so far, times the boost
    products: np.ndarray  # of that and the next walk's
    has_met: np.ndarray  # the next walk
    marks: np.ndarray  # by the low bits of a node: whether a walk may stand there


def new_walks() -> Walks:
    kinds = (np.uint32, np.float64, np.float64, np.float64, np.float64, np.bool_)
    by_walk = [np.empty(2 * _MOST_PAIRS, kind) for kind in kinds]
    return Walks(*[*by_walk, np.zeros(_MARKS, np.bool_)])


@inline
def _step(graph: Csr, walks: Walks, count: int, stream: np.uint64) -> None:
    anywhere = graph.in_neighbors if len(graph.in_neighbors) else graph.patch_neighbors
    for i in range(count):
        edges = in_edges(graph, signed(walks.nodes[i]))
        alive = len(edges.sources) > 0
        place = random_place(edges, draw(stream, i), alive)
        walks.nodes[i] = (edges.sources if alive else anywhere)[place]
        prefetch(graph.in_offsets, walks.nodes[i])
        walks.boosts[i] *= alive
        walks.chances[i] = chance(edges, signed(place)) if alive else 0.0


@inline
def _pass_dropped(walks: Walks, count: int, dropped: Dropped, level: int, sums: ScoreMap) -> None:
    nodes, marks, queued = walks.nodes, walks.marks, 0
    for i in range(count):
        marks[nodes[i] & (_MARKS - 1)] = True
    for kind in range(2):
        places, values = dropped_at(dropped, level, kind)
        for i in range(len(places)):
            if marks[places[i] & (_MARKS - 1)]:
                queued = put(sums, queued, places[i], np.float64(values[i]))
    flush(sums, queued)
    for i in range(count):
        marks[nodes[i] & (_MARKS - 1)] = False
        walks.passed[i] += sums.entries.values[place_of(sums, nodes[i])] * walks.boosts[i]
    clear(sums)


@inline
def _gains(
    graph: Csr, spared: float, attempt: Attempt, walks: Walks, count: int, level: int
) -> tuple[float, float]:
    """At this level, to the product of two walks' sums, and to that of a quantum where they meet.

    Pairs from one node add, and pairs from two take away.
    """
    nodes, boosts, chances, passed, products, has_met, _ = walks
    product = meetings = 0.0
    for i in range(count):
        j, sign = np.uint64(i + 1 if i + 1 < count else 0), 1.0 - 2 * (i & 1)
        product += sign * (passed[i] * passed[j] - products[i])
        products[i] = passed[i] * passed[j]
        if nodes[i] == nodes[j] and not has_met[i]:
            # At level 1 the chance of being there is known, so one quantum there counts once.
            has_met[i], times = level > 1, chances[i] if level == 1 else 1.0
            deep = attempt["deep_step"]
            deep *= in_degree(graph, signed(nodes[i])) ** -spared if spared else 1.0
            quantum = max(deep, attempt["first_level_step"] * (level == 1))
            meetings += sign * boosts[i] * boosts[j] * times * quantum**2
    return product / (count // 2), meetings / (count // 2)


@subroutine
def survey(
    graph: Csr,
    settings: MergedSettings,
    listing: Listing,
    trial: Trial,
    near: np.ndarray,
    rows: int,
    bar: float,
    space: MergedSpace,
    walks: Walks,
) -> Missed:
    """The variance among these nodes of what their scores missed.

    Its doubt is the chance that no walk began at any of some nodes, enough for half of the rows.
    """
    attempt, stream, squares = trial.attempt, draw(trial.stream, 2), 0.0
    pairs = int(min(max(attempt["work"] / _WORK_A_PAIR, _FEWEST_PAIRS), _MOST_PAIRS))
    for i in range(2 * pairs):
        node = near[pick(draw(stream, i // 2), len(near))]
        walks.nodes[i], walks.boosts[i] = node, boost_of(graph, listing, node)
        walks.passed[i], walks.products[i], walks.has_met[i] = 0.0, 0.0, False
        squares += walks.boosts[i] ** 2 / (2 * pairs)
    walking, depth, dropped, owed = float(pairs), space.dropped.extent[1], 0.0, 0.0
    for level in range(1, max(depth, 1) + 1):
        # Ever fewer go on, so each level's gain is a mean over those that got there.
        count, walking = 2 * int(walking), walking * np.sqrt(settings.decay)
        if count < 4:
            break
        _step(graph, walks, count, draw(draw(trial.stream, 3), level))
        if level <= depth:
            _pass_dropped(walks, count, space.dropped, level, space.sums)
        product, meetings = _gains(graph, settings.tapers[2], attempt, walks, count, level)
        dropped, owed = dropped + product, owed + _OWED * meetings
        attempt["work"] += 2 * count
    # What no pair found: a fraction of one find, and in the last push one quantum among them all.
    deep = attempt["deep_step"] ** 2 * min(squares, settings.deep_boost**2)
    unfound = max(squares * attempt["largest_drop"] ** 2, deep) * _OWED**2 / pairs
    undrawn = max(owed, 0.0) + attempt["last_step"] ** 2 / (len(near) + 1)
    doubt = np.exp(-pairs * max(rows, 1) / 2 / len(near))
    return Missed(max(dropped, unfound) / bar**2, undrawn / bar**2, doubt)
