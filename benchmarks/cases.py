"""Benchmark graphs, their queries, and scoring against reference tables."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from probesim_ray import Graph, top_k
from probesim_ray.evaluation import metrics
from probesim_ray.evaluation.power import power_fits, power_method
from probesim_ray.graph.ids import TARGET
from probesim_ray.kernels.lists.rows import LEAST_SCORE, TIE

DECAY, K = 0.6, 50
REFERENCE_ROWS = 2000  # a reference this long may be cut short, and the rest then scores lower
_FINE_EPS = 0.01  # of our own scores, where a graph has no better reference
Scored = tuple[np.ndarray, np.ndarray]  # the id ranks of some nodes, and their scores


class Case:
    """A graph with integer ids. `references` may hold NAME.queries.txt and NAME.truth.parquet."""

    def __init__(self, path: Path, references: Path | None = None, count: int = 100) -> None:
        self.name, self.graph = path.name.partition(".")[0], Graph.read(path)
        self.snapshot, self._references = self.graph._snapshot, references or path.parent
        listed = self._references / f"{self.name}.queries.txt"
        if listed.exists():
            self.queries = np.loadtxt(listed, np.int64)[:count]
        else:
            self.queries = self.random_queries(count, seed=0)

    def random_queries(self, count: int, seed: int, side: int = TARGET) -> np.ndarray:
        """Among the nodes at that end of an edge: the paper takes those with in-edges."""
        csr, ids = self.snapshot.csr, self.snapshot.ids
        eligible = np.flatnonzero(np.diff(csr.in_offsets if side == TARGET else csr.out_offsets))
        eligible = eligible[ids.sides(eligible) == side] if ids.bipartite else eligible
        chosen = np.random.default_rng(seed).choice(eligible, min(count, len(eligible)), False)
        return self.snapshot.ids.labels(chosen).to_numpy()

    def nodes(self, ids: np.ndarray) -> np.ndarray:
        return self.snapshot.ids.find(pa.array(ids), TARGET)

    def ranks(self, ids: np.ndarray) -> np.ndarray:
        first = self.snapshot.ids.first_target or 0
        return first + np.searchsorted(self.snapshot.ids.values[first:], ids)

    def by_query(self, table: pa.Table) -> list[Scored]:
        queries, nodes, scores = (table[name].to_numpy() for name in ("query", "node", "score"))
        return [(self.ranks(nodes[queries == q]), scores[queries == q]) for q in self.queries]

    def reference(self) -> list[Scored]:
        if (stored := self._references / f"{self.name}.truth.parquet").exists():
            return self.by_query(pq.read_table(stored))
        if not power_fits(self.graph.nodes):
            return self.by_query(top_k(self.graph, self.queries, REFERENCE_ROWS, eps=_FINE_EPS))
        exact, ranks = power_method(self.snapshot.csr, DECAY), self.snapshot.ids.rank_of_node
        np.fill_diagonal(exact, 0)
        return [(ranks[row > 0], row[row > 0]) for row in exact[self.nodes(self.queries)]]


def hit_share(answers: Iterable[Scored], reference: list[Scored]) -> float:
    """Precision@50 as --precision defines it: a hit scores at least 99% of the true 50th."""
    shares = []
    for (nodes, scores), (true_nodes, true_scores) in zip(answers, reference, strict=True):
        if wanted := min(K, int(np.sum(true_scores > LEAST_SCORE))):
            hits = true_nodes[true_scores >= TIE * np.sort(true_scores)[-wanted]]
            listed = nodes[np.lexsort((nodes, -scores))[:K]]
            shares.append(min(np.isin(listed, hits).sum() / wanted, 1.0))
    return float(np.mean(shares))


class Quality(NamedTuple):
    abs_error: float
    worst_error: float
    precision: float


def quality(answers: Iterable[Scored], reference: list[Scored], node_count: int) -> Quality:
    errors, precisions = [], []
    for (nodes, scores), (true_nodes, true_scores) in zip(answers, reference, strict=True):
        found, exact = np.zeros(node_count), np.zeros(node_count)
        found[nodes], exact[true_nodes] = scores, true_scores
        unlisted = true_scores.min() if len(true_nodes) >= REFERENCE_ROWS else 0.0
        gaps = np.where(exact > 0, np.abs(found - exact), found - unlisted)
        errors.append(max(gaps.max(), 0.0))
        if len(true_nodes):
            listed = exact[nodes[np.lexsort((nodes, -scores))[:K]]]
            best = metrics.Truth(true_scores, 0 * true_scores).best(K)
            precisions.append(metrics.precision(metrics.Truth(listed, 0 * listed), best))
    return Quality(float(np.mean(errors)), float(np.max(errors)), float(np.mean(precisions)))
