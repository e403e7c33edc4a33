"""The rows of a list that are expected to be wrong. `docs/algorithm.md` has the formula."""

from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import inline, signed, subroutine
from probesim_ray.kernels.lists.rows import TIE, key_score
from probesim_ray.kernels.lists.selection import CONTENDING, Listing, boost_of
from probesim_ray.kernels.primitives.noise import NO_NOISE, Noise, added, scaled, variance
from probesim_ray.kernels.primitives.score_map import Scores
from probesim_ray.kernels.primitives.steps import have_same_edges

_REACH = 6.0  # standard deviations: a score further from the bar is not in doubt
_SLOPE = 1.7 / np.log(2)  # of the logistic curve that is closest to the normal, in powers of two
_WHOLE = 1 << 16  # chances are added up as integers, which is both fast and repeatable
_HALVINGS = 13
_SHORT_RUN = 8  # of equal scores, which is not worth a look at the nodes' in-edges


class Cut(NamedTuple):
    """Where a list ends."""

    bar: float  # its last score, or for a short list the lowest that it must reach
    rows: int  # those down to the bar
    floor: float  # no lower score need be listed
    has_minimum: bool  # nor may be


class Unseen(NamedTuple):
    """The standard deviation, at worst, of what a score missed. It is the largest of these."""

    boosted: float  # by the node's popularity
    flat: float
    deep: float  # boosted too, but by no more than the next
    deep_boost: float


class Doubts(NamedTuple):
    """Of the scores near the bar, in units of the bar."""

    gaps: np.ndarray  # score less bar
    seen: np.ndarray  # the variance that the noise shows
    worst: np.ndarray  # and that of what went unseen, at worst
    slopes: np.ndarray  # scratch
    near: np.ndarray  # the nodes that could cross the bar by that, without their twins


class Crowd(NamedTuple):
    doubts: Doubts
    listed: int  # they come first


class Missed(NamedTuple):
    """What a survey of the crowd found. Variances are over the bar's square."""

    dropped: float  # the variance of what its scores lost
    undrawn: float  # that of their sampling, were half a quantum owed wherever walks gather
    doubt: float  # the chance that nodes enough to spoil the list escaped it; 1 without a survey


class Outsiders(NamedTuple):
    """The nodes that do not contend, and the rows that they could overtake."""

    keys: np.ndarray  # of the rows down to the bar
    highest: float  # of their scores
    lost: float  # by one whose walks all lead to what was dropped
    quantum: float  # the largest that one may be owed


def new_doubts(node_count: int) -> Doubts:
    return Doubts(*(np.empty(node_count + 1, kind) for kind in (*[np.float32] * 4, np.uint32)))


@inline
def _unseen_at(unseen: Unseen, boost: float) -> float:
    return max(unseen.boosted * boost, unseen.deep * min(boost, unseen.deep_boost), unseen.flat)


@inline
def _common_noise(scores: Scores, bar: float) -> Noise:
    """Per unit, of the scores next to the bar. What they all share changes no rank."""
    total, noise = 1e-30, NO_NOISE
    for i in range(len(scores.nodes)):
        is_near = abs(scores.values[i] - bar) < bar / 8
        total += is_near * scores.values[i]
        noise = added(noise, scaled(scores.noises[i], is_near))
    return scaled(noise, 1.0 / total)


@subroutine
def crowd_at(
    graph: Csr, listing: Listing, scores: Scores, cut: Cut, unseen: Unseen, doubts: Doubts
) -> Crowd:
    """The scores that could be on the wrong side of the bar. Twins have the same in-edges."""
    (gaps, seen, worst, slopes, near), (nodes, values, noises), bar = doubts, scores, cut.bar
    common, per_bar = NO_NOISE if bar == cut.floor else _common_noise(scores, bar), 1.0 / bar
    listed, size, tied_rows, kinds, run, twins, pooled = 0, 0, cut.rows, 0, 0, 0, 0.0
    before = 0
    for i in range(len(nodes)):
        tied_rows -= signed(np.float32(values[i]) > bar)
    for i in range(len(nodes)):
        node, gap = signed(nodes[i]), (np.float32(values[i]) - bar) * per_bar
        shown = variance(scaled(added(noises[i], scaled(common, -values[i])), per_bar))
        hidden = (_unseen_at(unseen, boost_of(graph, listing, node)) * per_bar) ** 2
        if gap**2 > _REACH**2 * (shown + hidden) or gap < CONTENDING - 1:
            continue
        run = (run + 1) * (size > 0 and values[i] == values[before])
        is_twin = run >= _SHORT_RUN and have_same_edges(graph, node, signed(nodes[before]))
        run, before = run * (is_twin or run < _SHORT_RUN), i
        twins, is_listed = twins + 1 if is_twin else 0, gap > 0 or (gap == 0 and tied_rows > 0)
        if twins >= 2 * cut.rows and not is_listed:  # those before it could fill the list
            continue
        is_near = signed((gap**2 <= 4 * hidden) & (not is_twin))
        near[kinds], kinds, pooled = node, kinds + is_near, pooled + is_near * shown
        place, size = size, size + 1
        if is_listed:
            gaps[place], seen[place], worst[place] = gaps[listed], seen[listed], worst[listed]
            place, listed, tied_rows = listed, listed + 1, tied_rows - (gap == 0)
        gaps[place], seen[place], worst[place] = gap, shown, hidden
    for i in range(size):  # a node that no rare quantum reached is no surer than those that one did
        seen[i] = max(seen[i], np.float32(pooled / max(kinds, 1)))
    return Crowd(
        Doubts(gaps[:size], seen[:size], worst[:size], slopes[:size], near[:kinds]), listed
    )


@inline
def _power_of_two(exponent: np.float32) -> np.float32:
    """Exact at whole exponents, and straight between them."""
    exponent = max(min(exponent, np.float32(40)), np.float32(-40))
    return np.int32(np.int32(exponent * np.float32(1 << 23)) + (127 << 23)).view(np.float32)


@subroutine
def _expected_above(doubts: Doubts, start: int, stop: int, gap: float) -> float:
    """How many of these true scores lie above the gap."""
    gaps, slopes, total = doubts.gaps[start:stop], doubts.slopes[start:stop], 0
    for i in range(len(gaps)):
        odds_against = _power_of_two((np.float32(gap) - gaps[i]) * slopes[i])
        chance = np.float32(_WHOLE) / (np.float32(1) + odds_against)
        total += signed(np.int32(chance + np.float32(0.5)))
    return total / _WHOLE


@subroutine
def _misplaced(crowd: Crowd, cut: Cut, missed: Missed, is_worst: bool, shrink: float) -> float:
    doubts, listed, size, first = crowd.doubts, crowd.listed, len(crowd.doubts.gaps), signed(0)
    factor, worst = np.float32(shrink), np.float32(is_worst * shrink**2)
    dropped, undrawn = (
        np.float32(missed.dropped * shrink**2),
        np.float32(missed.undrawn * shrink**2),
    )
    for i in range(size):
        square = max(doubts.seen[i] * factor, undrawn) + dropped + worst * doubts.worst[i]
        doubts.slopes[i] = np.float32(_SLOPE) / np.sqrt(square + np.float32(1e-12))
    below, above = cut.floor / cut.bar - 1, 1.0
    ends_at_floor = below == 0
    if cut.has_minimum and not ends_at_floor:
        ends_at_floor = _expected_above(doubts, first, size, below) <= listed
    if ends_at_floor:
        missing = _expected_above(doubts, listed, size, (1 + below) / TIE - 1)
        kept = _expected_above(doubts, first, listed, (1 + below) * TIE - 1)
        return missing + (listed - kept) * cut.has_minimum
    # The true k-th score is where as many are expected to lie above as are listed.
    for _ in range(_HALVINGS):
        middle = (below + above) / 2
        is_low = _expected_above(doubts, first, size, middle) > listed
        below, above = (middle, above) if is_low else (below, middle)
    return listed - _expected_above(doubts, first, listed, (1 + below) * TIE - 1)


@subroutine
def misplaced_rows(crowd: Crowd, cut: Cut, missed: Missed, shrink: float) -> float:
    """Among the crowd, if the quanta were smaller by this factor."""
    wrong = 0.0
    for is_worst in (False, True):
        chance = missed.doubt if is_worst else 1 - missed.doubt
        if chance * _WHOLE > 1:
            wrong += chance * _misplaced(crowd, cut, missed, is_worst, shrink)
    return wrong


@subroutine
def overtaken_rows(outsiders: Outsiders, shrink: float) -> float:
    """If the quanta were smaller by this factor."""
    total, halvings = 0.0, 1 / (shrink * outsiders.quantum * np.log(2))
    for key in outsiders.keys:
        lead = key_score(key) / TIE - outsiders.highest
        is_in_reach = lead < shrink * outsiders.lost
        total += 1.0 if is_in_reach else _power_of_two(np.float32(-lead * halvings))
    return total
