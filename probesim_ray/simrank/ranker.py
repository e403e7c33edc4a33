"""The kernels' one caller: from a batch of queries to their rows."""

import itertools
import secrets
from collections.abc import Callable, Iterable
from typing import NamedTuple, cast

import numpy as np

from probesim_ray.graph.csr import degree_powers, read_only
from probesim_ray.graph.snapshot import Snapshot
from probesim_ray.kernels.companies import answer_by_passes
from probesim_ray.kernels.effort.lists import EffortSpace, answer_at_effort
from probesim_ray.kernels.explanation import weigh_tree
from probesim_ray.kernels.lists.rows import split_keys, with_scores
from probesim_ray.kernels.lists.selection import Filters, Listing
from probesim_ray.kernels.merged.settings import ATTEMPT, AWAITS_PASSES, SETTLED, MergedSettings
from probesim_ray.kernels.primitives.batch import Batch
from probesim_ray.kernels.primitives.score_map import Scores
from probesim_ray.kernels.queries import (
    Asked,
    Output,
    add_scores,
    answer_queries,
    gather_rows,
)
from probesim_ray.kernels.shard import Workspace
from probesim_ray.simrank.batches import Rows, new_attempts, new_batch
from probesim_ray.simrank.budget import Budget, plan_budget
from probesim_ray.simrank.effort import NO_ESCAPES, escapes_of, plan_effort
from probesim_ray.simrank.members import rows_with_members
from probesim_ray.simrank.parameters import Accuracy
from probesim_ray.simrank.plain_scores import plain_scores
from probesim_ray.simrank.workspace import borrow, row_room, shape_for

_JUDGED_ROWS = 50  # at the least, without a precision, so that shorter lists are heads of that one
_TABLED_DEGREES = 4096

# The same batch, lengthened to about this many queries; or None if there is no time for more.
Lengthen = Callable[[int], Batch | None]


class Shard(NamedTuple):
    scores: Scores
    attempt: np.ndarray  # of length 1


def _add_outcome(attempts: np.ndarray, shard: np.ndarray) -> None:
    for name in ("work", "most_lost", "spent"):
        attempts[name] += shard[name]
    for name in ("deep_step", "first_level_step", "last_step", "largest_drop"):
        attempts[name] = np.maximum(attempts[name], shard[name])


class Ranker:
    def __init__(
        self,
        graph: Snapshot,
        accuracy: Accuracy,
        budget: Budget,
        filters: Filters,
        k: int | None,
        keeps_members: bool = False,
        is_reference: bool = False,
        job: int | None = None,
        escapes: np.ndarray = NO_ESCAPES,
    ) -> None:
        """A reference's list goes on past k for as long as its rows would be right ones.

        `job` tells what workers remember of it from any other's; `escapes` is D, if it is at hand.
        """
        self.accuracy, self.budget, self._graph = accuracy, budget, graph
        self._csr, self._settings, self._shape = graph.walkable, budget.settings, shape_for(budget)
        self._keeps, self.k, self.is_reference = keeps_members, k or 0, is_reference
        self._origin, self._escapes = job or secrets.randbits(64), escapes
        self._job = np.uint64(
            hash((self._origin, accuracy.at_effort(accuracy.effort and 1))) % 2**64
        )
        node_count = graph.csr.node_count
        judged = (k or 0) if accuracy.wants_lists else max(k or 0, _JUDGED_ROWS)
        listing = Listing(
            graph.ids.order,
            read_only(filters),
            accuracy.is_boosted,
            accuracy.popularity,
            np.float_power(range(_TABLED_DEGREES * bool(accuracy.popularity)), accuracy.popularity),
            k=min(k or node_count, node_count),
            judged=min(judged, node_count),
            allowed=int(np.bitwise_count(filters.candidates).sum()) or node_count,
            has_ties=is_reference,
        )
        self._listing = read_only(listing)

    def __setstate__(self, state: dict[str, object]) -> None:
        for name, value in state.items():
            setattr(self, name, read_only(value) if isinstance(value, tuple) else value)

    def at(
        self, accuracy: Accuracy, escapes: np.ndarray = NO_ESCAPES, is_reference: bool = False
    ) -> "Ranker":
        """For the same lists, made more or less finely."""
        budget = plan_budget(accuracy, self.budget.size)
        budget = budget.without_drops() if is_reference else budget
        lists = self._listing.filters, self.k, self._keeps, is_reference
        return Ranker(self._graph, accuracy, budget, *lists, self._origin, escapes)

    def as_reference(self) -> "Ranker":
        """For lists to judge these by. They drop nothing, so they share no blind spot."""
        return self.at(self.accuracy.finer(), is_reference=True)

    def compile(self) -> None:
        batch = new_batch(self._graph.csr, np.empty(0))
        self.answer(batch)
        if self.accuracy.effort:
            escapes_of(self._csr, self.accuracy, range(0))
        if self.budget.has_passes:
            with borrow(self._shape) as (work, passes, out, _):
                asked, attempts = self._asked(batch, range(0)), self._attempts(batch)
                answer_by_passes(self._csr, self._settings, asked, attempts, work, passes, out)

    def _asked(self, batch: Batch, shards: range, wants_rows: bool = True) -> Asked:
        return Asked(batch, self._listing, self._job, (shards.start, shards.stop), wants_rows)

    def _attempts(self, batch: Batch) -> np.ndarray:
        """For as many queries as have room for their rows, which is at least one."""
        limit = self._csr.node_count if self._listing.has_ties else self._listing.k
        is_pairs = len(batch.pair_offsets) > 0
        limits = np.diff(batch.pair_offsets) if is_pairs else np.full(len(batch.queries), limit)
        count = np.searchsorted(np.cumsum(limits), row_room(self._shape), "right")
        return new_attempts(limits[:count])

    def _with_company(
        self, asked: Asked, attempts: np.ndarray, lengthen: Lengthen, work: Workspace, out: Output
    ) -> tuple[Asked, np.ndarray]:
        """A pass costs the same however few lanes are filled, so further queries may join it."""
        fewest = self.budget.fewest_queries
        while 0 < np.count_nonzero(attempts["state"] == AWAITS_PASSES) < fewest:
            sampled = len(attempts)
            longer = lengthen(sampled + max(sampled // 4, fewest))
            if longer is None or len(further := self._attempts(longer)[sampled:]) == 0:
                break
            asked = asked._replace(batch=longer)
            answer_queries(self._csr, self._settings, asked, further, work, out)
            attempts = np.concatenate([attempts, further], dtype=attempts.dtype)
        return asked, attempts

    def _at_effort(
        self, batch: Batch, attempts: np.ndarray, space: EffortSpace, out: Output
    ) -> np.ndarray:
        """Returns which of them would take too much work so, and must settle by themselves."""
        graph, settings = self._csr, cast(MergedSettings, self._settings)
        effort = plan_effort(
            graph, self.accuracy, settings, self._listing, self._escapes, int(self._job)
        )
        answer_at_effort(graph, settings, effort, batch, attempts, space, out.rows)
        return attempts["state"] != SETTLED

    def _rows(self, batch: Batch, attempts: np.ndarray) -> np.ndarray:
        return self._run(batch, attempts, (), None)[2]

    def _run(
        self, batch: Batch, attempts: np.ndarray, shards: Iterable[Shard], lengthen: Lengthen | None
    ) -> tuple[Batch, np.ndarray, np.ndarray]:
        """The batch and its attempts as they were lengthened, and the keys of their rows."""
        made = list(shards)
        # If one gave up, so it does again here, and the query goes on as in a single task.
        made = [] if any(shard.attempt["by_passes"] for shard in made) else made
        asked = self._asked(batch, range(0 if made else self._settings.shards))
        with borrow(self._shape) as (work, passes, out, effort_space):
            every, is_left = attempts, None
            if self.accuracy.effort and not len(batch.pair_offsets):
                is_left = self._at_effort(batch, attempts, effort_space, out)
                attempts, lengthen = attempts[is_left], None
            for scores, attempt in made:
                add_scores(out.reduced, Scores(*map(np.array, scores)))
                _add_outcome(attempts, attempt)
            answer_queries(self._csr, self._settings, asked, attempts, work, out)
            if lengthen:
                asked, attempts = self._with_company(asked, attempts, lengthen, work, out)
            if (attempts["state"] == AWAITS_PASSES).any():
                answer_by_passes(self._csr, self._settings, asked, attempts, work, passes, out)
            if is_left is not None:
                every[is_left], attempts = attempts, every
            keys = np.empty(attempts["count"].sum(), np.uint64)
            gather_rows(out.rows, attempts, keys)
        return asked.batch, attempts, keys

    def shard(self, batch: Batch, shard: int) -> Shard:
        """One of several shards of the first attempt at a batch of one query."""
        asked, attempts = self._asked(batch, range(shard, shard + 1), False), self._attempts(batch)
        with borrow(self._shape) as (work, _, out, _):
            answer_queries(self._csr, self._settings, asked, attempts, work, out)
            scores = (array[: attempts["count"][0]].copy() for array in work.merged.frontier)
            return Shard(Scores(*scores), attempts)

    def answer(
        self, batch: Batch, shards: Iterable[Shard] = (), lengthen: Lengthen | None = None
    ) -> Rows:
        """The rows of the first queries, or of the one query whose shards these are."""
        batch, attempts, keys = self._run(batch, self._attempts(batch), shards, lengthen)
        accuracy, keeps = self.accuracy, self._keeps
        if keeps and len(attempts):
            keys = rows_with_members(self._graph.csr, accuracy, self._rows, batch, attempts, keys)
        rows = Rows(keys, attempts, np.empty(0, np.float32))
        if len(batch.pair_offsets):
            return self._boosted_pairs(batch, rows) if accuracy.popularity else rows
        if not accuracy.has_simranks or self._listing.has_ties:
            return rows
        simranks = plain_scores(self._graph, accuracy, self._rows, batch, rows, keeps)
        return rows._replace(simranks=simranks)

    def levels(self, batch: Batch, scale: float, with_factors: bool) -> list[Scores] | None:
        """The first query's tree from level 1 on, unless it has no room."""
        attempts = np.zeros(1, ATTEMPT)
        attempts["scale"], attempts["expected"] = scale, 1 / 16
        asked, attempts["most_work"] = self._asked(batch, range(1)), np.inf
        with borrow(self._shape) as (work, *_):
            depth = weigh_tree(
                self._csr, self._settings, asked, attempts, with_factors, work.merged
            )
            if depth < 0:
                return None
            entries, starts = work.merged.tree
            bounds = itertools.pairwise(starts[1 : depth + 2])
            return [Scores(*(array[a:b].copy() for array in entries)) for a, b in bounds]

    def _boosted_pairs(self, batch: Batch, rows: Rows) -> Rows:
        """The kernels give pairs their scores without popularity."""
        scores, nodes = split_keys(rows.keys)[1], batch.pair_nodes[: len(rows.keys)]
        boosts = degree_powers(self._graph.csr, nodes, self.accuracy.popularity)
        boosts *= np.repeat(batch.factors[: len(rows.counts)], rows.counts)
        return rows._replace(keys=with_scores(rows.keys, scores * boosts), simranks=scores.copy())
