"""A batch of queries, from the first attempt at each to its final rows."""

from collections.abc import Iterable

import numpy as np

from probesim_ray.graph.csr import degrees
from probesim_ray.graph.snapshot import Snapshot
from probesim_ray.kernels.agreement import Lists
from probesim_ray.kernels.primitives.attempt import ATTEMPT, Batch
from probesim_ray.kernels.selection import Filters, split_keys, with_scores
from probesim_ray.simrank.batches import Groups, Rows, gathered, new_batch, without_popularity
from probesim_ray.simrank.budget import Budget
from probesim_ray.simrank.climb import Climb, joined
from probesim_ray.simrank.ladder import LEAST_SCORE, Evidence, Ladder
from probesim_ray.simrank.parameters import Accuracy
from probesim_ray.simrank.scorer import Scorer, Shard
from probesim_ray.simrank.shortlists import Shortlists

_JUDGED_ROWS = 50  # at the least, without a precision, so that shorter lists are heads of that one
_SPARE_ROWS, _TIED_ROWS = 8, 4096
_CANDIDATE_GROWTH = 1.25


class Ranker:
    def __init__(
        self, graph: Snapshot, accuracy: Accuracy, budget: Budget, filters: Filters, k: int | None
    ) -> None:
        self.accuracy, self.brief_queries = accuracy, budget.brief_queries
        self._graph, node_count = graph, graph.csr.node_count
        self._scorer = Scorer(graph.walkable, graph.ids.order, budget, filters)
        misses = 1 - (accuracy.precision or 1)
        self._ladder = Ladder(budget, budget.rungs, misses) if budget.rungs else None
        allowed = int(np.bitwise_count(filters.candidates).sum()) or node_count
        # Only where the nodes with the highest shares are sure to be wanted.
        is_open = not (filters.exclude_neighbors or len(filters.candidates))
        self._skips_tails = is_open and budget.cuts_hubs
        self._k = min(k or node_count, node_count)
        if accuracy.precision:
            # Runners-up are evidence, and a rival can hide behind a great many ties.
            self._judged = min(self._k, allowed)
            self._least = min(self._k + self._k // 2 + _SPARE_ROWS, node_count)
            self._limit = min(self._least + _TIED_ROWS, node_count)
        else:
            self._judged = min(max(k or 0, _JUDGED_ROWS), allowed)
            self._least = self._limit = max(self._k, self._judged)

    def compile(self) -> None:
        nothing = self._scorer.attempt(
            new_batch(self._graph.csr, np.empty(0)), np.empty(0, ATTEMPT)
        )
        gathered(nothing.keys, nothing.attempts["start"], nothing.attempts["count"])
        if self.accuracy.precision:
            self._scorer.agreements(self._judged, nothing, nothing)

    def compile_pull(self) -> None:
        """Few graphs need it, so a job leaves it until a hub is cut."""
        batch = new_batch(self._graph.csr, np.zeros(1))
        self._scorer.rescore(batch, np.zeros(1, ATTEMPT), np.empty(0), 1.0)

    def _root_degrees(self, batch: Batch) -> np.ndarray:
        counts = degrees(self._graph.csr, batch.root_nodes, inward=True)
        return Groups(batch.root_offsets, batch.root_nodes).sums(counts * batch.root_shares)

    def _first(self, batch: Batch, root_degrees: np.ndarray) -> np.ndarray:
        if self._ladder:
            attempts = self._ladder.first(np.maximum(root_degrees, 1))
        else:
            attempts = np.zeros(len(batch.queries), ATTEMPT)
        attempts["place"], attempts["least"] = np.arange(len(attempts)), self._least
        attempts["limit"] = np.diff(batch.pair_offsets) if len(batch.pair_offsets) else self._limit
        return self._with_heads(batch, attempts)

    def _with_heads(self, batch: Batch, attempts: np.ndarray) -> np.ndarray:
        if self._skips_tails:
            attempts["hub_head"] = (
                attempts["limit"] + np.diff(batch.root_offsets)[attempts["place"]]
            )
        return attempts

    def shard(self, batch: Batch, shard: int) -> Shard:
        """One shard of the first attempt at a batch of one query."""
        return self._scorer.shard(batch, self._first(batch, self._root_degrees(batch)), shard)

    def answer(self, batch: Batch, shards: Iterable[Shard] | None = None) -> Rows:
        """The rows of as many queries as fit in the workspace, which is at least one."""
        root_degrees = self._root_degrees(batch)
        lists = self._scorer.attempt(batch, self._first(batch, root_degrees), shards)
        root_degrees, counts = root_degrees[: len(lists.attempts)], lists.attempts["count"]
        is_settled, precisions = np.ones(len(counts), bool), np.ones(len(counts))
        if not len(batch.pair_offsets):
            places = np.flatnonzero(root_degrees)  # the others are like no node
            if self._ladder:
                lists, seen = self._climb(self._ladder, batch, lists, places)
                is_settled[places] = self._ladder.is_settled(seen)
                precisions[places] = self._ladder.precisions(seen)
            elif not self._scorer.filters.min_score:
                is_settled[places] = counts[places] >= min(self._judged, self._k)
            counts = np.clip(lists.attempts["count"], 0, self._k)
        keys = gathered(lists.keys, lists.attempts["start"], counts)
        rows = Rows(counts, keys, root_degrees, is_settled, precisions, np.empty(0, np.float32))
        if self.accuracy.popularity:
            return self._with_simranks(batch, rows, lists.attempts)
        return rows

    def _climb(
        self, ladder: Ladder, batch: Batch, first: Lists, asked: np.ndarray
    ) -> tuple[Lists, Evidence]:
        """The last lists, and the evidence on those at the places asked."""
        shortlists = Shortlists(
            self._scorer, self._graph.ids, ladder, self._judged, (self._least, self._limit)
        )
        floors = np.maximum(LEAST_SCORE, self._scorer.filters.min_score / batch.factors)
        climb = Climb(
            self._graph,
            shortlists.rescored(batch, first),
            self._judged,
            batch.factors,
            floors,
            ladder.budget.keeps_promise,
        )
        places = asked
        while not (is_settled := ladder.is_settled(seen := climb.evidence(places))).all():
            attempts = ladder.next(seen)
            # More candidates are worth their cost only while hubs are being cut.
            longer = np.minimum(
                _CANDIDATE_GROWTH * seen.attempts["least"], self._graph.csr.node_count
            )
            attempts["least"] = np.where(seen.attempts["cut_hubs"], longer, self._least)
            attempts["limit"] = np.maximum(attempts["least"], self._limit)
            attempts["place"] = places
            goes_on = ~is_settled & (attempts["scale"] < seen.attempts["scale"])
            if not goes_on.any():
                break
            before = climb.lists_at(places[goes_on])
            pushed = self._attempt_all(batch, self._with_heads(batch, attempts[goes_on]))
            found = shortlists.rescored(batch, pushed, before)
            agreements = np.zeros(len(found.attempts))
            if self.accuracy.precision:
                agreements = self._scorer.agreements(self._judged, found, before)
            places = climb.advance(found, agreements, seen.leaps[goes_on])
        return climb.lists, seen if places is asked else climb.evidence(asked)

    def _attempt_all(self, batch: Batch, attempts: np.ndarray) -> Lists:
        pieces: list[Lists] = []
        while len(attempts) or not pieces:
            pieces.append(self._scorer.attempt(batch, attempts))
            attempts = attempts[len(pieces[-1].attempts) :]
        return joined(pieces)

    def _with_simranks(self, batch: Batch, rows: Rows, attempts: np.ndarray) -> Rows:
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
            again = attempts[is_basket]
            again["limit"], again["most_work"] = counts[is_basket], np.inf
            listed = Groups(np.append(0, np.cumsum(counts)), nodes)
            plain = self._attempt_all(
                without_popularity(self._graph.csr, batch, power, listed), again
            )
            keys = gathered(plain.keys, plain.attempts["start"], counts[is_basket])
            simranks[np.repeat(is_basket, counts)] = split_keys(keys)[1]
        return rows._replace(simranks=simranks)
