"""The lists of one batch on their way up the ladder."""

import numpy as np

from probesim_ray.graph.csr import degrees
from probesim_ray.graph.snapshot import Snapshot
from probesim_ray.kernels.agreement import Lists
from probesim_ray.kernels.primitives.attempt import ABANDONED
from probesim_ray.kernels.selection import split_keys
from probesim_ray.simrank.ladder import Evidence

_CROWD = 1.15  # the middle of a list over its end


def joined(pieces: list[Lists]) -> Lists:
    if len(pieces) == 1:
        return pieces[0]
    attempts, sizes = np.concatenate([p.attempts for p in pieces]), [len(p.keys) for p in pieces]
    attempts["start"] += np.repeat(np.cumsum(sizes) - sizes, [len(p.attempts) for p in pieces])
    return Lists(np.concatenate([piece.keys for piece in pieces]), attempts)


def keys_at(lists: Lists, place: int) -> np.ndarray:
    start, count = lists.attempts["start"][place], lists.attempts["count"][place]
    return lists.keys[start : start + max(count, 0)]


def scores_at(lists: Lists, rank: int) -> np.ndarray:
    """Of each list's row at this rank, from 1, or 0 if it has none."""
    scores, has_row = np.zeros(len(lists.attempts)), lists.attempts["count"] >= rank
    scores[has_row] = split_keys(lists.keys[lists.attempts["start"][has_row] + rank - 1])[1]
    return scores


class Climb:
    """The latest list of each query, and what is known of it."""

    def __init__(
        self,
        graph: Snapshot,
        first: Lists,
        k: int,
        factors: np.ndarray,
        floors: np.ndarray,
        may_leap: bool,
    ) -> None:
        self.lists, self._k, self._factors, self._floors = first, k, factors, floors
        self._graph = graph
        self._first_work = first.attempts["work"].copy()
        self._agreements = np.zeros(len(first.attempts))
        self._may_leap = np.full(len(first.attempts), may_leap)
        self._has_leapt = np.zeros(len(first.attempts), bool)

    def lists_at(self, places: np.ndarray) -> Lists:
        return Lists(self.lists.keys, self.lists.attempts[places])

    def evidence(self, places: np.ndarray) -> Evidence:
        lists = self.lists_at(places)
        lasts, middles = scores_at(lists, self._k), scores_at(lists, (self._k + 1) // 2)
        crowd_degrees = np.zeros(len(places))
        if (is_crowded := (lasts < middles) & (middles < _CROWD * lasts)).any():
            ranks = split_keys(lists.keys[lists.attempts["start"][is_crowded] + self._k - 1])[0]
            nodes = self._graph.ids.nodes_at(ranks.astype(np.int64))
            crowd_degrees[is_crowded] = degrees(self._graph.csr, nodes, inward=True)
        known = (self._floors, self._agreements, self._first_work, self._may_leap)
        return Evidence(
            lists.attempts,
            lasts / self._factors[places],
            crowd_degrees,
            *(values[places] for values in known),
        )

    def advance(self, found: Lists, agreements: np.ndarray, leapt: np.ndarray) -> np.ndarray:
        """Take in further attempts. Returns the places of the queries that can go on."""
        places, latest = found.attempts["place"], self.lists.attempts
        self._has_leapt[places] |= leapt
        # A list that has stopped growing is likely whole.
        is_stagnant = found.attempts["count"] == latest["count"][places]
        self._may_leap[places] = is_stagnant & ~self._has_leapt[places]
        is_made = found.attempts["count"] != ABANDONED
        made = found.attempts[is_made]
        made["start"] += len(self.lists.keys)
        latest[made["place"]], self._agreements[made["place"]] = made, agreements[is_made]
        self.lists = Lists(np.concatenate([self.lists.keys, found.keys]), latest)
        return places[is_made | leapt]
