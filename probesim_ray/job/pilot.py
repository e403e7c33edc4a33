"""A large job measures the effort that its precision needs, on a sample of its own queries.

The lists that it is judged by have other random numbers and another D, and they drop
nothing. All choices follow from counted work, so a resumed job makes the same.
"""

import math
from collections import defaultdict
from functools import cache
from typing import NamedTuple

import numpy as np

from probesim_ray.job.crew import Crew
from probesim_ray.job.judging import RightRows, keeps_promise
from probesim_ray.job.queries import Queries
from probesim_ray.progress import Activity
from probesim_ray.simrank.parameters import MOST_EFFORT, Accuracy

EFFORTS = [float(f"{2 ** (i / 2):.3g}") for i in range(-4, 2 * int(math.log2(MOST_EFFORT)))]
MOST_LISTS = 2048
_FEWEST_LISTS = 128  # so that one of them may be poor
_QUERIES_A_LIST = 40  # of the job; a finer list costs up to that many of those that settle alone
_SHARE = 0.2  # of the job's work, for a larger sample, whose narrower margin allows less effort
_PRICED_LISTS = 64
_MOST_HELD = 1 << 26  # right rows on the driver, as a million nodes can tie


class Choice(NamedTuple):
    effort: float | None  # none where settling each list by itself is cheaper
    precision: float = 0.0
    lists: int = 0


class _Trial(NamedTuple):
    choice: Choice
    rung: int  # of EFFORTS
    work: float  # for a list


def fewest_lists(precision: float) -> int:
    """Any kind of query that could sink the mean by itself is then in 19 samples of 20."""
    return max(_FEWEST_LISTS, math.ceil(round(3 / (1 - precision), 6)))


def repays(accuracy: Accuracy, query_count: int) -> bool:
    if not accuracy.precision or accuracy.eps or (accuracy.shards or 1) > 1:
        return False
    return fewest_lists(accuracy.precision) <= min(query_count / _QUERIES_A_LIST, MOST_LISTS)


def shuffled(query_count: int, seed: int, more: int) -> np.ndarray:
    """The places of the pilot's queries, and then of as many more as there are."""
    rng = np.random.default_rng(seed)
    first = rng.choice(query_count, min(MOST_LISTS, query_count), replace=False)
    others = rng.choice(
        query_count - len(first), min(more, query_count - len(first)), replace=False
    )
    skipped = np.searchsorted(np.sort(first) - np.arange(len(first)), others, "right")
    return np.concatenate([first, others + skipped])


class Pilot:
    def __init__(self, crew: Crew, k: int) -> None:
        self._crew, self._k, self._queries = crew, k, crew.work.queries
        self._places = shuffled(len(self._queries), crew.work.ranker.accuracy.seed, 0)
        self._right: dict[Accuracy, list[tuple[RightRows, float]]] = defaultdict(list)

    def sample(self, start: int, stop: int) -> Queries:
        return self._queries.take(self._crew.work.graph.ids, self._places[start:stop])

    def _right_rows(self, accuracy: Accuracy, count: int) -> list[tuple[RightRows, float]]:
        """With the work of each. There are fewer where the driver cannot hold so many."""
        known = self._right[accuracy.finer()]
        while len(known) < count:
            held = sum(len(right.ranks) for right, _ in known)
            room = (_MOST_HELD - held) * len(known) // (2 * held) if held else _PRICED_LISTS
            if room < 1:
                break
            sample = self.sample(len(known), min(len(known) + room, count))
            lists = self._crew.lists(sample, accuracy, is_reference=True)
            known += [(RightRows.of(keys, self._k), work) for keys, work in lists]
        return known[:count]

    def _search(self, accuracy: Accuracy, count: int, rung: int, most_work: float) -> _Trial:
        """From this rung to the lowest that keeps the promise, or that takes too much work."""
        known, precision = self._right_rows(accuracy, count), accuracy.precision or 0.0
        sample = self.sample(0, len(known))

        @cache
        def trial(rung: int) -> _Trial:
            lists = self._crew.lists(sample, accuracy.at_effort(EFFORTS[rung]))
            pairs = zip(known, lists, strict=True)
            shares = np.array([right.share_in(listed.keys) for (right, _), listed in pairs])
            work = sum(listed.work for listed in lists) / len(lists)
            holds = len(shares) >= fewest_lists(precision) and keeps_promise(shares, precision)
            effort = EFFORTS[rung] if holds and work <= most_work else None
            return _Trial(Choice(effort, round(float(shares.mean()), 6), len(shares)), rung, work)

        def is_enough(rung: int) -> bool:
            is_last = rung == len(EFFORTS) - 1
            return bool(trial(rung).choice.effort) or trial(rung).work > most_work or is_last

        while not is_enough(rung):
            rung = min(rung + 2, len(EFFORTS) - 1)
        while rung and is_enough(rung - 1):
            rung -= 1
        return trial(rung)

    def choose(self, accuracy: Accuracy, is_hasty: bool = False) -> Choice:
        """In haste it takes the smallest sample, and so tends to a higher effort."""
        if not repays(accuracy, len(self._queries)):
            return Choice(None)
        with Activity("measuring the effort that the precision needs"):
            settled = self._crew.lists(self.sample(0, _PRICED_LISTS), accuracy)
            most_work = sum(listed.work for listed in settled) / len(settled)
            count, rung = fewest_lists(accuracy.precision or 0.0), 0
            while True:
                choice, rung, work = self._search(accuracy, count, rung, most_work)
                price = sum(work for _, work in self._right_rows(accuracy, count))
                budget = _SHARE * len(self._queries) * min(work, most_work)
                if is_hasty or 2 * price > budget or count == MOST_LISTS:
                    return choice if choice.effort else Choice(None)
                count, rung = min(2 * count, MOST_LISTS), max(rung - 2, 0)
