"""The kernels' one caller: from a batch of queries to their rows."""

import itertools
import secrets
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import degrees, read_only
from probesim_ray.graph.snapshot import Snapshot
from probesim_ray.kernels.companies import answer_by_passes
from probesim_ray.kernels.explanation import weigh_tree
from probesim_ray.kernels.lists.rows import split_keys, with_scores
from probesim_ray.kernels.lists.selection import Filters, Listing
from probesim_ray.kernels.merged.settings import ATTEMPT, AWAITS_PASSES
from probesim_ray.kernels.primitives.batch import Batch
from probesim_ray.kernels.primitives.score_map import Scores
from probesim_ray.kernels.queries import (
    Asked,
    add_scores,
    answer_queries,
    gather_rows,
)
from probesim_ray.simrank.batches import Groups, Rows, new_batch, without_popularity
from probesim_ray.simrank.budget import Budget
from probesim_ray.simrank.parameters import Accuracy
from probesim_ray.simrank.workspace import borrow, row_room, shape_for

_JUDGED_ROWS = 50  # at the least, without a precision, so that shorter lists are heads of that one
_TABLED_DEGREES = 4096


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
        has_ties: bool = False,
    ) -> None:
        """With ties, a list goes on past k for as long as its rows would be right ones."""
        self.accuracy, self.budget, self._graph = accuracy, budget, graph
        self._csr, self._settings, self._shape = graph.walkable, budget.settings, shape_for(budget)
        self._job, node_count = np.uint64(secrets.randbits(64)), graph.csr.node_count
        judged = (k or 0) if accuracy.precision else max(k or 0, _JUDGED_ROWS)
        listing = Listing(
            graph.ids.order,
            read_only(filters),
            accuracy.popularity,
            np.arange(_TABLED_DEGREES * bool(accuracy.popularity)) ** accuracy.popularity,
            k=min(k or node_count, node_count),
            judged=min(judged, node_count),
            allowed=int(np.bitwise_count(filters.candidates).sum()) or node_count,
            has_ties=has_ties,
        )
        self._listing = read_only(listing)

    def __setstate__(self, state: dict[str, object]) -> None:
        for name, value in state.items():
            setattr(self, name, read_only(value) if isinstance(value, tuple) else value)

    def compile(self) -> None:
        batch = new_batch(self._graph.csr, np.empty(0))
        self.answer(batch)
        if self.budget.has_passes:
            with borrow(self._shape) as (work, passes, out):
                asked, attempts = self._asked(batch, range(0)), self._attempts(batch)
                answer_by_passes(self._csr, self._settings, asked, attempts, work, passes, out)

    def _asked(self, batch: Batch, shards: range, wants_rows: bool = True) -> Asked:
        return Asked(batch, self._listing, self._job, (shards.start, shards.stop), wants_rows)

    def _attempts(self, batch: Batch) -> np.ndarray:
        """For as many queries as have room for their rows, which is at least one."""
        limit = self._csr.node_count if self._listing.has_ties else self._listing.k
        is_pairs = len(batch.pair_offsets) > 0
        limits = np.diff(batch.pair_offsets) if is_pairs else np.full(len(batch.queries), limit)
        ends = np.cumsum(limits)
        count = np.searchsorted(ends, row_room(self._shape), "right")
        attempts = np.zeros(count, ATTEMPT)
        attempts["place"], attempts["limit"] = np.arange(count), limits[:count]
        attempts["start"] = (ends - limits)[:count]
        return attempts

    def _rows(
        self, batch: Batch, attempts: np.ndarray, shards: Iterable[Shard] | None = None
    ) -> np.ndarray:
        made = list(shards or ())
        # If one gave up, so it does again here, and the query goes on as in a single task.
        made = [] if any(shard.attempt["by_passes"] for shard in made) else made
        asked = self._asked(batch, range(0 if made else self._settings.shards))
        with borrow(self._shape) as (work, passes, out):
            for scores, attempt in made:
                add_scores(out.reduced, Scores(*map(np.array, scores)))
                _add_outcome(attempts, attempt)
            answer_queries(self._csr, self._settings, asked, attempts, work, out)
            if (attempts["state"] == AWAITS_PASSES).any():
                answer_by_passes(self._csr, self._settings, asked, attempts, work, passes, out)
            keys = np.empty(attempts["count"].sum(), np.uint64)
            gather_rows(out.rows, attempts, keys)
        return keys

    def shard(self, batch: Batch, shard: int) -> Shard:
        """One of several shards of the first attempt at a batch of one query."""
        asked, attempts = self._asked(batch, range(shard, shard + 1), False), self._attempts(batch)
        with borrow(self._shape) as (work, _, out):
            answer_queries(self._csr, self._settings, asked, attempts, work, out)
            scores = (array[: attempts["count"][0]].copy() for array in work.merged.frontier)
            return Shard(Scores(*scores), attempts)

    def answer(self, batch: Batch, shards: Iterable[Shard] | None = None) -> Rows:
        """The rows of the first queries, or of the one query whose shards these are."""
        attempts = self._attempts(batch)
        rows = Rows(self._rows(batch, attempts, shards), attempts, np.empty(0, np.float32))
        has_simranks = self.accuracy.popularity and not self._listing.has_ties
        return self._with_simranks(batch, rows) if has_simranks else rows

    def levels(self, batch: Batch, place: int, scale: float, with_d: bool) -> list[Scores] | None:
        """A query's tree from level 1 on, unless it has no room."""
        attempts = np.zeros(1, ATTEMPT)
        attempts["place"], attempts["scale"], attempts["expected"] = place, scale, 1 / 16
        asked, attempts["most_work"] = self._asked(batch, range(1)), np.inf
        with borrow(self._shape) as (work, _, _):
            depth = weigh_tree(self._csr, self._settings, asked, attempts, with_d, work.merged)
            if depth < 0:
                return None
            entries, starts = work.merged.tree
            bounds = itertools.pairwise(starts[1 : depth + 2])
            return [Scores(*(array[a:b].copy() for array in entries)) for a, b in bounds]

    def _with_simranks(self, batch: Batch, rows: Rows) -> Rows:
        power, counts = self.accuracy.popularity, rows.counts
        ranks, scores = split_keys(rows.keys)
        is_pairs = len(batch.pair_offsets) > 0
        nodes = (
            batch.pair_nodes[: len(ranks)]
            if is_pairs
            else self._graph.ids.nodes_at(ranks.astype(np.int64))
        )
        factors = np.repeat(batch.factors[: len(counts)], counts)
        boosts = factors * degrees(self._graph.csr, nodes, inward=True) ** power
        if is_pairs:  # their rows hold the plain scores
            return rows._replace(
                keys=with_scores(rows.keys, scores * boosts), simranks=scores.copy()
            )
        simranks = np.minimum(scores / boosts, 1).astype(np.float32)
        # Popularity weighs the members of a basket anew, so their plain mean is another push.
        is_basket = (np.diff(batch.root_offsets)[: len(counts)] > 1) & (counts > 0)
        if is_basket.any():
            listed = Groups(np.append(0, np.cumsum(counts)), nodes)
            plain = without_popularity(self._graph.csr, batch, power, listed)
            again, before = self._attempts(plain)[is_basket], rows.attempts[is_basket]
            again["by_passes"], again["expected"] = before["by_passes"], before["expected"]
            again["most_work"] = np.inf
            again["state"] = AWAITS_PASSES * before["by_passes"]
            # No rank depends on these, so passes stop at the levels that add little.
            coarse = before["expected"] / 8
            again["scale"] = np.where(before["by_passes"], coarse, before["listed_scale"])
            simranks[np.repeat(is_basket, counts)] = split_keys(self._rows(plain, again))[1]
            rows.attempts["spent"][is_basket] += again["spent"]
        return rows._replace(simranks=simranks)
