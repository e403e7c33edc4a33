"""The kernels' one caller: attempts at whole queries, one shard of one, and their reduction."""

import itertools
import secrets
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import Csr, read_only
from probesim_ray.graph.ids import IdOrder
from probesim_ray.kernels.agreement import Lists, estimate_precision
from probesim_ray.kernels.explanation import weigh_tree
from probesim_ray.kernels.merged.level_tree import LevelTree
from probesim_ray.kernels.primitives.attempt import Batch
from probesim_ray.kernels.primitives.score_map import Scores, new_scores
from probesim_ray.kernels.queries import Asked, add_scores, answer_queries
from probesim_ray.kernels.selection import Filters
from probesim_ray.kernels.shortlist import Shortlist, rescore
from probesim_ray.simrank.budget import Budget
from probesim_ray.simrank.workspace import borrow, shape_for


class Shard(NamedTuple):
    scores: Scores
    work: int


class Scorer:
    def __init__(self, graph: Csr, order: IdOrder, budget: Budget, filters: Filters) -> None:
        self.graph, self._order = graph, order
        self.settings, self.filters = budget.settings, read_only(filters)
        self._shape = shape_for(budget, graph.node_count)
        self._job = np.uint64(secrets.randbits(64))

    def __setstate__(self, state: dict[str, object]) -> None:
        for name, value in state.items():
            setattr(self, name, read_only(value) if isinstance(value, tuple) else value)

    def _asked(self, batch: Batch, shards: range, wants_rows: bool = True) -> Asked:
        return Asked(
            batch, self._order, self.filters, self._job, (shards.start, shards.stop), wants_rows
        )

    def attempt(
        self, batch: Batch, attempts: np.ndarray, shards: Iterable[Shard] | None = None
    ) -> Lists:
        """As many of the attempts as fit in the workspace, which is at least one.

        With `shards`, there is one attempt, and these are all of its shards in order.
        """
        asked = self._asked(batch, range(self.settings.shards if shards is None else 0))
        with borrow(self._shape) as (work, out):
            for scores, spent in shards or ():
                add_scores(out.reduced, Scores(*map(np.array, scores)))
                attempts["work"] += spent
            made = attempts[: answer_queries(self.graph, self.settings, asked, attempts, work, out)]
            return Lists(out.rows[: np.maximum(made["count"], 0).sum()].copy(), made)

    def shard(self, batch: Batch, attempts: np.ndarray, shard: int) -> Shard:
        """One shard's share of the scores of one attempt, which has several shards."""
        asked, attempts = self._asked(batch, range(shard, shard + 1), False), attempts.copy()
        with borrow(self._shape) as (work, out):
            answer_queries(self.graph, self.settings, asked, attempts, work, out)
            count = max(attempts["count"][0], 0)
            scores = Scores(*(array[:count].copy() for array in work.merged.frontier))
        return Shard(scores, int(attempts["work"][0]))

    def rescore(
        self, batch: Batch, attempts: np.ndarray, candidates: np.ndarray, quantum: float
    ) -> np.ndarray:
        """Make one attempt on the distinct candidates alone. Returns its rows."""
        reached = LevelTree(
            new_scores(self._shape.level_entries), np.empty(self._shape.depth + 2, np.int64)
        )
        reached.starts[:2] = 0, (count := len(candidates))
        reached.entries.nodes[:count], reached.entries.values[:count] = candidates, 1.0
        with borrow(self._shape) as (work, out):
            asked, shortlist = self._asked(batch, range(1)), Shortlist(reached, quantum)
            rescore(self.graph, self.settings, asked, attempts, shortlist, work.merged, out)
            return out.rows[: max(attempts["count"][0], 0)].copy()

    def levels(
        self, batch: Batch, attempts: np.ndarray, *, with_escape: bool
    ) -> list[Scores] | None:
        """The tree of one attempt from level 1 on, unless it has no room."""
        with borrow(self._shape) as (work, _):
            asked, (entries, starts, *_) = self._asked(batch, range(1)), work.merged.parking
            depth = weigh_tree(self.graph, self.settings, asked, attempts, with_escape, work.merged)
            bounds = itertools.pairwise(starts[0, 1 : depth + 2])
            return (
                None
                if depth < 0
                else [Scores(*(array[a:b].copy() for array in entries)) for a, b in bounds]
            )

    def agreements(self, k: int, now: Lists, before: Lists) -> np.ndarray:
        estimates = np.empty(len(now.attempts))
        scratch = np.empty((2, now.attempts["count"].max(initial=1)))
        with borrow(self._shape) as (_, out):
            estimate_precision(k, now, before, out.reduced, scratch, estimates)
        return estimates
