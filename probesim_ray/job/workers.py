"""Errands that a job's workers run beside its rows: for the pilot, the audit and the forecast."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from probesim_ray.engines.plan import Engine, Plan, in_order
from probesim_ray.engines.task import Done
from probesim_ray.job.queries import Queries
from probesim_ray.job.work import Errand, QueryWork
from probesim_ray.kernels.merged.policy import pairs_at
from probesim_ray.progress import Progress
from probesim_ray.simrank.batches import Rows
from probesim_ray.simrank.parameters import Accuracy
from probesim_ray.simrank.ranker import NO_ESCAPES, Ranker

_NODES_A_QUERY = 32  # about the fewest whose D it reads
_PAIRS_AT_ONCE = 1 << 22


class Listed(NamedTuple):
    keys: np.ndarray
    work: float


def lists_of(rows: Rows) -> list[Listed]:
    keys = np.split(rows.keys, np.cumsum(rows.counts)[:-1])
    return list(map(Listed, keys, rows.attempts["spent"].tolist()))


def first_lists(work: QueryWork, ranker: Ranker, start: int, stop: int) -> list[Listed]:
    """Of as many of these queries as take a moment, and at least one."""
    is_slow = ranker.is_reference and ranker.k
    count = ranker.budget.fewest_queries if is_slow else ranker.budget.brief_queries
    return lists_of(ranker.answer(work.batch(start, min(start + count, stop))))


def _lists(is_reference: bool, work: QueryWork, start: int, stop: int) -> Done:
    ranker = work.lister.as_reference() if is_reference else work.lister
    lists = first_lists(work, ranker, start, stop)
    return Done(start, start + len(lists), value=lists)


def _escapes(work: QueryWork, start: int, stop: int) -> Done:
    ranker = work.lister
    stop = min(start + int(_PAIRS_AT_ONCE / ranker.most_pairs), stop)
    return Done(start, stop, value=ranker.escapes_of(range(start, stop)))


@dataclass
class Workers:
    engine: Engine
    work: QueryWork
    _escapes: dict[float, np.ndarray] = field(default_factory=dict)  # by their number of pairs

    def run(self, stage: str, errand: Errand, count: int, **changes: Any) -> Iterator[Done]:
        """For this many items, with these fields of the work changed. It can write no part."""
        self.engine.focus(stage=stage, errand=errand, writer=None, **changes)
        return iter(Plan(self.engine, [range(count)]))

    def lists(
        self, sample: Queries, accuracy: Accuracy, is_reference: bool = False
    ) -> list[Listed]:
        errand = partial(_lists, is_reference)
        results = self.run("pilot", errand, len(sample), queries=sample, accuracy=accuracy)
        return [listed for done in in_order(results) for listed in done.value]

    def escapes(self, accuracy: Accuracy, query_count: int) -> np.ndarray:
        """D for every node, where so many queries at an effort would read most of it."""
        node_count = self.work.graph.csr.node_count
        if not accuracy.effort or accuracy.one_step or query_count * _NODES_A_QUERY < node_count:
            return NO_ESCAPES
        if (pairs := pairs_at(accuracy.effort)) not in self._escapes:
            self._escapes[pairs] = table = np.empty(node_count, np.float32)
            with Progress("preparing", "nodes", node_count) as progress:
                for done in self.run("nodes", _escapes, node_count, accuracy=accuracy):
                    table[done.start : done.stop] = done.value
                    progress.advance(len(done.value))
        return self._escapes[pairs]
