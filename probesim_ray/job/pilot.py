"""A large job measures the effort that its precision needs, on a sample of its own queries.

The lists that it is judged by have other random numbers and another D, and they drop
nothing. All choices follow from counted work, so a resumed job makes the same.
"""

import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from probesim_ray.job.judging import BY_LUCK, RightRows, keeps_promise
from probesim_ray.job.pair_judging import PairFigures, RightPairs
from probesim_ray.job.queries import Queries
from probesim_ray.job.work import QueryWork
from probesim_ray.job.workers import Listed, Workers
from probesim_ray.progress import Activity
from probesim_ray.simrank.parameters import MOST_EFFORT, Accuracy

EFFORTS = [float(f"{2 ** (i / 2):.3g}") for i in range(-4, 2 * int(math.log2(MOST_EFFORT)) + 1)]
MOST_LISTS = 2048
MOST_JOIN_LISTS = 1 << 16  # as most may have no pair
_FEWEST_LISTS = 128  # so that one of them may be poor
_SHARE = 0.1  # of the job's work, for a larger sample, whose narrower margin allows less effort
_PRICED_LISTS = 64
_QUERIES_A_LIST = 40  # of the job; a finer list costs up to that many that settle alone
_QUERIES_A_JOIN_LIST = 6  # up to MOST_LISTS; where a score ends it, it mostly costs no more
_FEWEST_WITH_PAIRS = 32  # of a join's sample, for its standard errors to mean something
_MOST_HELD = 1 << 26  # right rows on the driver, as a million nodes can tie


class Choice(NamedTuple):
    effort: float | None  # none where settling each list by itself is cheaper
    precision: float = 0.0
    lists: int = 0


def fewest_lists(precision: float) -> int:
    """Any kind of query that could sink the mean by itself is then in 19 samples of 20."""
    return max(_FEWEST_LISTS, math.ceil(round(BY_LUCK / (1 - precision), 6)))


def shuffled(query_count: int, seed: int, more: int) -> np.ndarray:
    """The places of the pilot's queries, and then of as many more as there are."""
    rng = np.random.default_rng(seed)
    first = rng.choice(query_count, min(MOST_LISTS, query_count), replace=False)
    others = rng.choice(
        query_count - len(first), min(more, query_count - len(first)), replace=False
    )
    skipped = np.searchsorted(np.sort(first) - np.arange(len(first)), others, "right")
    return np.concatenate([first, others + skipped])


def drawn(work: QueryWork, count: int, is_for_audit: bool) -> tuple[np.ndarray, np.ndarray]:
    """The places of a sample of the queries, and the weight of each, which is 1 on average."""
    size, seed = len(work.queries), work.ranker.accuracy.seed
    if not size or (chances := work.queries.chances(work.graph)) is None:
        places = shuffled(size, seed, count)[::-1] if is_for_audit else shuffled(size, seed, 0)
        return places, np.ones(len(places))
    places = np.random.default_rng([seed, is_for_audit]).choice(size, count, p=chances)
    return places, 1 / (size * chances[places])


class Pilot:
    _FIRST_EFFORT = EFFORTS[0]

    def __init__(self, workers: Workers) -> None:
        self._workers, self._queries = workers, workers.work.queries
        count = max(MOST_LISTS, self._most_lists(len(self._queries)))
        self._places, self._weights = drawn(workers.work, count, is_for_audit=False)
        self._right: dict[Accuracy, list[tuple[Any, float]]] = defaultdict(list)

    @classmethod
    def _most_lists(cls, query_count: int) -> int:
        return min(query_count // _QUERIES_A_LIST, MOST_LISTS)

    @classmethod
    def repays(cls, accuracy: Accuracy, query_count: int) -> bool:
        if not accuracy.precision or accuracy.eps or (accuracy.shards or 1) > 1:
            return False
        return fewest_lists(accuracy.precision) <= cls._most_lists(query_count)

    def sample(self, start: int, stop: int) -> Queries:
        return self._queries.take(self._workers.work.graph.ids, self._places[start:stop])

    def mean(self, values: list[Any]) -> float:
        """Over the job's queries, from values for the first of the sample."""
        return float(np.average(values, weights=self._weights[: len(values)]))

    def _right_of(self, keys: np.ndarray) -> Any:
        return RightRows.of(keys, self._workers.work.ranker.k)

    def _judge(self, lists: list[tuple[Any, Listed]], precision: float) -> tuple[bool, float]:
        """Whether they keep the promise, and their precision."""
        shares = np.array([right.share_in(listed.keys) for right, listed in lists])
        holds = len(shares) >= fewest_lists(precision) and keeps_promise(shares, precision)
        return holds, float(shares.mean())

    def _first_sample(self, accuracy: Accuracy) -> int:
        """Its size, or 0 if none can show that the promise is kept."""
        return fewest_lists(accuracy.precision or 0.0) * self.repays(accuracy, len(self._queries))

    def _settled_work(self, accuracy: Accuracy) -> float:
        lists = self._workers.lists(self.sample(0, _PRICED_LISTS), accuracy)
        return self.mean([listed.work for listed in lists])

    def _right_rows(self, accuracy: Accuracy, count: int) -> list[tuple[Any, float]]:
        """With the work of each. There are fewer where the driver cannot hold so many."""
        known = self._right[accuracy.finer()]
        while len(known) < count:
            held = sum(len(right.ranks) for right, _ in known)
            room = (_MOST_HELD - held) * len(known) // (2 * held) if held else _PRICED_LISTS
            if room < 1:
                break
            sample = self.sample(len(known), min(len(known) + room, count))
            lists = self._workers.lists(sample, accuracy, is_reference=True)
            known += [(self._right_of(keys), work) for keys, work in lists]
        return known[:count]

    def _trial(self, accuracy: Accuracy, count: int, rung: int) -> tuple[Choice, float]:
        """The choice has this rung's effort if that keeps the promise. With the work of a list."""
        known, precision = self._right_rows(accuracy, count), accuracy.precision or 0.0
        lists = self._workers.lists(self.sample(0, len(known)), accuracy.at_effort(EFFORTS[rung]))
        pairs = [(right, listed) for (right, _), listed in zip(known, lists, strict=True)]
        holds, measured = self._judge(pairs, precision)
        choice = Choice(EFFORTS[rung] if holds else None, round(measured, 6), len(lists))
        return choice, self.mean([listed.work for listed in lists])

    def choose(self, accuracy: Accuracy, is_hasty: bool = False) -> Choice:
        """Climb the efforts two at a time, with a sample that grows with what the job will cost.

        In haste it keeps the smallest sample, and so tends to a higher effort.
        """
        with Activity("measuring the effort that the precision needs"):
            if not (count := self._first_sample(accuracy)):
                return Choice(None)
            most = count if is_hasty else self._most_lists(len(self._queries))
            most_work = self._settled_work(accuracy)
            rung, lowest = EFFORTS.index(self._FIRST_EFFORT), 0
            while True:
                choice, work = self._trial(accuracy, count, rung)
                price = sum(work for _, work in self._right_rows(accuracy, count))
                budget = _SHARE * len(self._queries) * min(work, most_work)
                if count < most and 2 * price <= budget:
                    count, lowest = min(2 * count, most), 0
                elif choice.effort or work > most_work or rung + 2 >= len(EFFORTS):
                    break
                else:
                    rung, lowest = rung + 2, rung + 1
            # No rung is tried again with the sample that it failed on.
            while rung > lowest and (lower := self._trial(accuracy, count, rung - 1))[0].effort:
                (choice, work), rung = lower, rung - 1
        return choice if choice.effort and work <= most_work else Choice(None)


class JoinPilot(Pilot):
    """It judges by the share of all pairs, and not by that of each list."""

    _FIRST_EFFORT = 2.0  # below it, most of a list's work is its first look, which is the same

    @classmethod
    def _most_lists(cls, query_count: int) -> int:
        few = min(query_count // _QUERIES_A_JOIN_LIST, MOST_LISTS)
        return max(few, min(query_count // _QUERIES_A_LIST, MOST_JOIN_LISTS))

    def _right_of(self, keys: np.ndarray) -> Any:
        return RightPairs.of(keys, self._workers.work.ranker.filters.min_score)

    def _judge(self, lists: list[tuple[Any, Listed]], precision: float) -> tuple[bool, float]:
        hits = [right.hits_in(listed.keys) for right, listed in lists]
        figures = PairFigures.of(hits, self._weights[: len(hits)])
        least = min(figures.recall, figures.precision)
        return least - figures.margin >= precision, least

    def _first_sample(self, accuracy: Accuracy) -> int:
        """It needs as many pairs as another needs lists, and from enough different queries."""
        fewest, most = super()._first_sample(accuracy), self._most_lists(len(self._queries))
        count = fewest
        while count:
            known = self._right_rows(accuracy, count)
            pairs = np.array([right.is_needed.sum() for right, _ in known])
            weighed = pairs * self._weights[: len(pairs)]
            is_spread = weighed.sum() ** 2 >= _FEWEST_WITH_PAIRS * np.sum(weighed**2)
            if pairs.sum() >= fewest and is_spread:
                break
            is_in_reach = (pairs.sum() + BY_LUCK) * most >= fewest * count
            count = min(2 * count, most) * (count < most and is_in_reach)
        return count

    def _settled_work(self, accuracy: Accuracy) -> float:
        """At most that of the finer lists, which are needed anyway."""
        known = self._right_rows(accuracy, fewest_lists(accuracy.precision or 0.0))
        return self.mean([work for _, work in known])
