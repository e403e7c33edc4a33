"""Queries on their way to the kernels, and rows on their way back."""

from typing import NamedTuple

import numpy as np

from probesim_ray.errors import InputError
from probesim_ray.graph.csr import Csr, degree_powers, read_only, span_positions
from probesim_ray.kernels.merged.settings import ATTEMPT
from probesim_ray.kernels.primitives.batch import NO_NODE, Batch


class Groups(NamedTuple):
    """Some nodes for each query, end to end, and for baskets their weights."""

    offsets: np.ndarray
    nodes: np.ndarray
    weights: np.ndarray | None = None

    def span(self, start: int, stop: int) -> "Groups":
        offsets = self.offsets[start : stop + 1]
        inside = slice(offsets[0], offsets[-1])
        weights = None if self.weights is None else self.weights[inside]
        return Groups(offsets - offsets[0], self.nodes[inside], weights)

    def take(self, places: np.ndarray) -> "Groups":
        sizes = np.diff(self.offsets)[places]
        inside = span_positions(self.offsets[places], sizes)
        weights = None if self.weights is None else self.weights[inside]
        return Groups(np.append(0, np.cumsum(sizes)), self.nodes[inside], weights)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Of a value for each node, by query."""
        count = len(self.offsets) - 1
        return np.bincount(np.repeat(np.arange(count), np.diff(self.offsets)), values, count)


class Rows(NamedTuple):
    """The rows of the first `len(attempts)` queries of a batch."""

    keys: np.ndarray
    attempts: np.ndarray  # by query: its last, with the number of its rows
    simranks: np.ndarray  # by row, if the job gives them

    @property
    def counts(self) -> np.ndarray:
        return self.attempts["count"]


NO_ROWS = Rows(np.empty(0, np.uint64), np.empty(0, ATTEMPT), np.empty(0, np.float32))
_NO_PAIRS = Groups(np.empty(0, np.int64), np.empty(0, np.int64))


def _reweighed(graph: Csr, roots: Groups, power: float) -> tuple[np.ndarray, np.ndarray]:
    """The roots' weights times their in-degrees to the power: as shares, and their sums."""
    # A root without in-edges scores nothing, whatever its share.
    shares = roots.weights * degree_powers(graph, roots.nodes, power, least=1)
    factors = roots.sums(shares).astype(np.float64)
    factors[factors == 0] = 1.0  # of an empty basket
    return shares / np.repeat(factors, np.diff(roots.offsets)), factors


def plain_shares(graph: Csr, batch: Batch, power: float) -> np.ndarray:
    """Of the roots, before their popularity weighed them."""
    roots = Groups(batch.root_offsets, batch.root_nodes, batch.root_shares)
    return _reweighed(graph, roots, -power)[0]


def without_popularity(graph: Csr, batch: Batch, power: float, pairs: Groups) -> Batch:
    """The same queries with their plain shares, asking for the pairs."""
    shares = plain_shares(graph, batch, power)
    offsets, nodes = (array.astype(np.int64) for array in pairs[:2])
    return read_only(batch._replace(root_shares=shares, pair_offsets=offsets, pair_nodes=nodes))


def new_attempts(limits: np.ndarray) -> np.ndarray:
    """For a batch's first queries, with room for this many rows each."""
    attempts = np.zeros(len(limits), ATTEMPT)
    attempts["place"], attempts["limit"] = np.arange(len(limits)), limits
    attempts["start"] = np.cumsum(limits) - limits
    return attempts


def new_batch(
    graph: Csr,
    queries: np.ndarray,
    baskets: Groups | None = None,
    pairs: Groups | None = None,
    popularity: float = 0.0,
) -> Batch:
    queries, pairs = np.ascontiguousarray(queries, np.int64), pairs or _NO_PAIRS
    roots = baskets or Groups(np.arange(len(queries) + 1), queries)
    for nodes in (queries[queries != NO_NODE], roots.nodes, pairs.nodes):
        if len(nodes) and not 0 <= nodes.min() <= nodes.max() < graph.node_count:
            raise InputError("a node number lies outside the graph")
    shares, factors = np.ones(len(roots.nodes)), np.ones(len(queries))
    if baskets is not None:
        shares = shares if baskets.weights is None else baskets.weights.astype(np.float64)
        shares /= np.repeat(baskets.sums(shares), np.diff(baskets.offsets))
    if popularity:
        shares, factors = _reweighed(graph, roots._replace(weights=shares), popularity)
    offsets, pair_offsets, pair_nodes = (
        np.ascontiguousarray(a, np.int64) for a in (roots.offsets, *pairs[:2])
    )
    nodes = np.ascontiguousarray(roots.nodes, np.uint32)
    asked = pair_offsets, pair_nodes, np.empty(0)
    return read_only(Batch(queries, offsets, nodes, shares, factors, *asked))
