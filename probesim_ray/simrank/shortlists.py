"""Where a push cut hubs short, its rows are only candidates, to be scored from their own end."""

from dataclasses import dataclass

import numpy as np

from probesim_ray.graph.ids import IdTable
from probesim_ray.kernels.agreement import Lists
from probesim_ray.kernels.primitives.attempt import Batch
from probesim_ray.kernels.selection import split_keys
from probesim_ray.simrank.climb import keys_at, scores_at
from probesim_ray.simrank.ladder import CUT_STEP, Ladder
from probesim_ray.simrank.scorer import Scorer

# Times the root of the push's resolution, over the misses allowed.
_TREE_RESOLUTION, _PULL_RESOLUTION = 8.0, 4.0
_HEAT_COARSENESS, _HEAT_ENTRANTS = 4.0, 3  # many candidates are thinned by a coarser pull first
_LEAST_EXPLAINED = 0.5


@dataclass(frozen=True)
class Shortlists:
    scorer: Scorer
    ids: IdTable
    ladder: Ladder
    k: int
    sizes: tuple[int, int]  # the least and the limit of a list's rows

    def rescored(self, batch: Batch, found: Lists, before: Lists | None = None) -> Lists:
        """`before` has each query's earlier rows, which are candidates too."""
        places = np.flatnonzero((found.attempts["cut_hubs"] > 0) & (found.attempts["count"] >= 0))
        if not len(places):
            return found
        known = [found] if before is None else [found, before]
        lasts = np.max([scores_at(lists, self.k) for lists in known], axis=0)
        keys, used = [found.keys], len(found.keys)
        for place in places.tolist():
            attempt = found.attempts[place : place + 1]
            offered = [keys_at(lists, place) for lists in known]
            keys.append(rows := self._pulled(batch, attempt, np.concatenate(offered), lasts[place]))
            if len(rows) >= self.k:
                self._review_cut(attempt, rows[: self.k], *offered)
            attempt["start"], attempt["count"], used = used, len(rows), used + len(rows)
        return Lists(np.concatenate(keys), found.attempts)

    def _nodes(self, keys: np.ndarray) -> np.ndarray:
        return self.ids.nodes_at(split_keys(keys)[0].astype(np.int64))

    def _pulled(
        self, batch: Batch, attempt: np.ndarray, offered: np.ndarray, last: float
    ) -> np.ndarray:
        nodes, least = np.unique(self._nodes(offered)), self.sizes[0]
        last = last or attempt["hub_share"][0]
        resolution = np.sqrt(max(last / attempt["scale"][0], 1.0)) / self.ladder.misses
        if len(nodes) > _HEAT_ENTRANTS * least:
            nodes = self._nodes(
                self._pull(batch, attempt, nodes, last, resolution / _HEAT_COARSENESS)
            )
        return self._pull(batch, attempt, nodes, last, resolution)

    def _pull(
        self, batch: Batch, attempt: np.ndarray, nodes: np.ndarray, last: float, resolution: float
    ) -> np.ndarray:
        fine = self.ladder.attempts(np.array([last / (_TREE_RESOLUTION * resolution)]))
        fine["place"], fine["series"] = attempt["place"], attempt["series"]
        fine["least"], fine["limit"] = self.sizes
        fine["most_pairs"] = _TREE_RESOLUTION * resolution
        return self.scorer.rescore(batch, fine, nodes, 1 / (_PULL_RESOLUTION * resolution))

    def _review_cut(
        self,
        attempt: np.ndarray,
        best: np.ndarray,
        pushed: np.ndarray,
        earlier: np.ndarray | None = None,
    ) -> None:
        """Change the cut that the next attempt starts from, by what this one was worth."""
        (ranks, scores), (pushed_ranks, pushed_scores) = split_keys(best), split_keys(pushed)
        if pushed_scores[np.isin(pushed_ranks, ranks)].sum() < _LEAST_EXPLAINED * scores.sum():
            attempt["hub_share"] = 0.0  # the best scores are made of what a cut loses
        elif earlier is not None and np.isin(ranks, split_keys(earlier)[0]).all():
            attempt["hub_share"] *= CUT_STEP  # nothing new: only the pull needs to be finer
