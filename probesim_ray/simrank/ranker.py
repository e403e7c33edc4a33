"""The kernels' one caller: from a batch of queries to their rows."""

import secrets
from collections.abc import Iterable
from typing import NamedTuple, cast

import numpy as np

from probesim_ray.graph.csr import degree_powers, read_only
from probesim_ray.graph.snapshot import Snapshot
from probesim_ray.kernels.efforts import Effort, answer_at_effort, with_margin
from probesim_ray.kernels.groups import answer_by_passes
from probesim_ray.kernels.lists.rows import split_keys, with_scores
from probesim_ray.kernels.lists.selection import Filters, Listing
from probesim_ray.kernels.merged import policy
from probesim_ray.kernels.merged.escapes import fill_escapes
from probesim_ray.kernels.merged.settings import AWAITS_PASSES, SETTLED, Pairing, Settings
from probesim_ray.kernels.paper_queries import answer_by_paper
from probesim_ray.kernels.primitives.batch import Batch
from probesim_ray.kernels.primitives.sums import Entries, take_queue
from probesim_ray.kernels.queries import Asked, add_samples, answer_queries, gather_rows
from probesim_ray.simrank.batches import Rows, new_attempts, new_batch
from probesim_ray.simrank.budget import Budget, plan_budget
from probesim_ray.simrank.members import rows_with_members
from probesim_ray.simrank.parameters import Accuracy
from probesim_ray.simrank.plain_scores import plain_scores
from probesim_ray.simrank.workspace import Scratch, borrow, row_room, shape_for

_JUDGED_ROWS = 50  # at the least, without a precision, so that shorter lists are heads of that one
_TABLED_DEGREES = 4096
_USUAL_ROWS = 8192  # of a list that a score ends; one that has more is made again, with room
NO_ESCAPES = np.empty(0, np.float32)


class ShardSamples(NamedTuple):
    samples: Entries
    evidence: np.ndarray  # of length 1
    attempt: np.ndarray  # likewise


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
        self._job, stream = job or secrets.randbits(64), np.uint64(accuracy.seed ^ 1 << 63)
        self.is_join = len(filters.turns) > 0
        per_target, most = policy.JOIN_PAIRS if self.is_join and accuracy.effort else (0.0, 0.0)
        least = policy.pairs_at(accuracy.effort)
        pairs, self.most_pairs = (0.0, most, 0.0, least, escapes, per_target), max(least, most)
        self._pairing = read_only(
            Pairing(accuracy.pair_decay, stream, np.uint64(self._job), *pairs)
        )
        node_count, bits = graph.csr.node_count, filters.candidates
        judged = (k or 0) if accuracy.wants_lists else max(k or 0, _JUDGED_ROWS)
        judged = node_count if self.is_join else judged
        listing = Listing(
            graph.ids.order,
            read_only(filters),
            accuracy.is_boosted,
            accuracy.popularity,
            np.float_power(range(_TABLED_DEGREES * bool(accuracy.popularity)), accuracy.popularity),
            k=min(k or node_count, node_count),
            judged=min(judged, node_count),
            allowed=int(np.bitwise_count(bits).sum()) if len(bits) else node_count,
            has_ties=is_reference,
        )
        self._listing = read_only(listing)

    def __setstate__(self, state: dict[str, object]) -> None:
        for name, value in state.items():
            setattr(self, name, read_only(value) if isinstance(value, tuple) else value)

    @property
    def filters(self) -> Filters:
        return self._listing.filters

    def at(
        self, accuracy: Accuracy, escapes: np.ndarray = NO_ESCAPES, is_reference: bool = False
    ) -> "Ranker":
        """For the same lists, made more or less finely."""
        budget = plan_budget(accuracy, self.budget.size)
        budget = budget.without_drops() if is_reference else budget
        budget = budget.for_few_queries() if is_reference and self.is_join else budget
        lists = self.filters, self.k, self._keeps, is_reference
        return Ranker(self._graph, accuracy, budget, *lists, self._job, escapes)

    def as_reference(self) -> "Ranker":
        """For lists to judge these by. They drop nothing, so they share no blind spot."""
        return self.at(self.accuracy.finer(), is_reference=True)

    def compile(self) -> None:
        batch = new_batch(self._graph.csr, np.empty(0))
        self.answer(batch)
        if self.accuracy.effort:
            self.escapes_of(range(0))
        if self.budget.has_passes:
            with borrow(self._shape) as (work, passes, *_):
                asked, attempts = self._asked(batch, range(0)), self._attempts(batch)
                answer_by_passes(self._csr, self._settings, asked, attempts, work, passes)

    def escapes_of(self, nodes: range) -> np.ndarray:
        """Their D, as lists at this effort have it."""
        escapes = np.empty(len(nodes), np.float32)
        with borrow(self._shape) as (work, *_):
            fill_escapes(self._csr, self._pairing, nodes.start, escapes, work.probe.escapes)
        return escapes

    def _asked(self, batch: Batch, shards: range, wants_rows: bool = True) -> Asked:
        return Asked(batch, self._listing, self._pairing, (shards.start, shards.stop), wants_rows)

    @property
    def _is_cut_by_score(self) -> bool:
        return not self.k and self.filters.min_score > 0

    def _attempts(self, batch: Batch) -> np.ndarray:
        """For as many queries as have room for their rows, which is at least one."""
        limit = self._csr.node_count if self._listing.has_ties else self._listing.k
        if self._is_cut_by_score:
            share = row_room(self._shape) // max(len(batch.queries), 1)
            limit = min(limit, max(share, _USUAL_ROWS))
        is_pairs = len(batch.pair_offsets) > 0
        limits = np.diff(batch.pair_offsets) if is_pairs else np.full(len(batch.queries), limit)
        count = np.searchsorted(np.cumsum(limits), row_room(self._shape), "right")
        return new_attempts(limits[:count])

    def _at_effort(self, asked: Asked, attempts: np.ndarray, scratch: Scratch) -> np.ndarray:
        """Returns which of them would take too much work so, and must settle by themselves."""
        settings, (work, _, kept, _) = cast(Settings, self._settings), scratch
        value = self.accuracy.effort or 0.0
        asked = asked._replace(listing=with_margin(self._listing))
        tag = np.uint64(hash((self._job, self.accuracy)) % 2**64)
        effort = Effort(value, settings.patience[2], tag)
        answer_at_effort(self._csr, settings, asked, effort, attempts, work, kept)
        work.probe.evidence[:] = 0
        return attempts["state"] != SETTLED

    def _sample(self, asked: Asked, attempts: np.ndarray, scratch: Scratch) -> None:
        given = self._csr, self._settings, asked, attempts, scratch.work
        if scratch.paper:
            answer_by_paper(*given, scratch.paper)
        else:
            answer_queries(*given)

    def _rows(
        self, batch: Batch, attempts: np.ndarray, shards: Iterable[ShardSamples] = ()
    ) -> np.ndarray:
        """Make the attempts, and return the keys of their rows."""
        made = list(shards)
        # If one gave up, so it does again here, and the query goes on as in a single task.
        made = [] if any(shard.attempt["passes"] for shard in made) else made
        asked = self._asked(batch, range(0 if made else self._settings.shards))
        with borrow(self._shape) as scratch:
            work, evidence = scratch.work, scratch.work.probe.evidence
            is_left: slice | np.ndarray = slice(None)
            if self.accuracy.effort and not len(batch.pair_offsets):
                is_left = self._at_effort(asked, attempts, scratch)
            left = attempts[is_left]
            for shard in made:
                add_samples(work.totals, Entries(*map(np.array, shard.samples)))
                left["spent"] += shard.attempt["spent"]
                for name in evidence.dtype.names or ():
                    combine = np.add if name == "work" else np.maximum
                    evidence[name] = combine(evidence[name], shard.evidence[name])
            self._sample(asked, left, scratch)
            if (left["state"] == AWAITS_PASSES).any():
                answer_by_passes(self._csr, self._settings, asked, left, work, scratch.passes)
            attempts[is_left] = left
            keys = np.empty(attempts["count"].sum(), np.uint64)
            gather_rows(work.rows, attempts, keys)
        return keys

    def _whole(self, batch: Batch, rows: Rows) -> Rows:
        """Make the lists that filled their room again, as far as one call has room for them."""
        (keys, attempts, simranks), most = rows, self._csr.node_count
        full = np.flatnonzero((rows.counts == attempts["limit"]) & (rows.counts < most))
        if not len(full):
            return rows
        lists, room = np.split(keys, np.cumsum(rows.counts)[:-1]), row_room(self._shape) // most
        again = new_attempts(np.full(min(len(full), room), most))
        again["place"] = places = full[:room]
        remade = np.split(self._rows(batch, again), np.cumsum(again["count"]))
        attempts[places], end = again, full[room] if len(full) > room else len(attempts)
        for place, own in zip(places, remade, strict=False):
            lists[place] = own
        return Rows(np.concatenate(lists[:end]), attempts[:end], simranks)

    def shard(self, batch: Batch, shard: int) -> ShardSamples:
        """One of several shards of the first attempt at a batch of one query."""
        asked, attempts = self._asked(batch, range(shard, shard + 1), False), self._attempts(batch)
        with borrow(self._shape) as scratch:
            self._sample(asked, attempts, scratch)
            work = scratch.work
            return ShardSamples(take_queue(work.totals), work.probe.evidence.copy(), attempts)

    def answer(self, batch: Batch, shards: Iterable[ShardSamples] = ()) -> Rows:
        """The rows of the first queries, or of the one query whose shards these are."""
        keys = self._rows(batch, attempts := self._attempts(batch), shards)
        accuracy, keeps = self.accuracy, self._keeps
        if keeps and len(attempts):
            keys = rows_with_members(self._graph.csr, accuracy, self._rows, batch, attempts, keys)
        rows = Rows(keys, attempts, np.empty(0, np.float32))
        if len(batch.pair_offsets):
            return self._boosted_pairs(batch, rows) if accuracy.popularity else rows
        rows = self._whole(batch, rows) if self._is_cut_by_score else rows
        if accuracy.effort and self.is_join:  # whose margin is not to show
            least = np.nextafter(np.float32(self.filters.min_score), np.inf, dtype=np.float32)
            scores = np.maximum(split_keys(rows.keys)[1], least)
            rows = rows._replace(keys=with_scores(rows.keys, scores))
        if not accuracy.has_simranks or self._listing.has_ties:
            return rows
        simranks = plain_scores(self._graph, accuracy, self._rows, batch, rows, keeps)
        return rows._replace(simranks=simranks)

    def _boosted_pairs(self, batch: Batch, rows: Rows) -> Rows:
        """The kernels give pairs their scores without popularity."""
        scores, nodes = split_keys(rows.keys)[1], batch.pair_nodes[: len(rows.keys)]
        boosts = degree_powers(self._graph.csr, nodes, self.accuracy.popularity)
        boosts *= np.repeat(batch.factors[: len(rows.counts)], rows.counts)
        return rows._replace(keys=with_scores(rows.keys, scores * boosts), simranks=scores.copy())
