"""Hiding some edges of sampled nodes, so that lists can be judged by finding them again."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from probesim_ray.errors import InputError
from probesim_ray.graph.builder import Edges
from probesim_ray.graph.csr import degrees, edges_at, pack, unpack
from probesim_ray.graph.ids import SOURCE
from probesim_ray.graph.snapshot import Snapshot
from probesim_ray.graph.update import update

HIDDEN_SHARE = 0.2
MOST_EDGES = 2000  # of a sampled node: a few hubs would take most of the time


@dataclass(frozen=True, eq=False)
class Split:
    """The graph without some edges of the sampled nodes, and those edges."""

    graph: Snapshot
    nodes: np.ndarray  # sorted
    hidden: np.ndarray  # sorted (node, neighbour) keys

    @property
    def predicts_links(self) -> bool:
        """By each node's most similar non-neighbours. Otherwise it is by recommendations."""
        return self.graph.undirected and not self.graph.ids.bipartite

    @cached_property
    def hidden_counts(self) -> np.ndarray:
        return self._counts(unpack(self.hidden)[0])

    def _counts(self, owners: np.ndarray) -> np.ndarray:
        return np.bincount(np.searchsorted(self.nodes, owners), minlength=len(self.nodes))

    def recalls(self, owners: np.ndarray, guesses: np.ndarray) -> np.ndarray:
        """By sampled node."""
        found = owners[np.isin(pack(owners, guesses), self.hidden)]
        return self._counts(found) / self.hidden_counts

    def halves(self, seed: int) -> tuple["Split", "Split"]:
        """With no node in common, unless there is only one."""
        if len(self.nodes) == 1:
            return self, self
        is_first = np.random.default_rng(seed).permutation(len(self.nodes)) % 2 == 0
        first, second = (
            Split(self.graph, self.nodes[kept], self.hidden[np.repeat(kept, self.hidden_counts)])
            for kept in (is_first, ~is_first)
        )
        return first, second


def hide_edges(graph: Snapshot, sample: int, seed: int) -> Split:
    csr, ids, rng = graph.csr, graph.ids, np.random.default_rng(seed)
    ranks = ids.side_ranks(SOURCE)
    nodes = ids.nodes_at(
        rng.choice(len(ranks), min(16 * sample, len(ranks)), replace=False) + ranks.start
    )
    sizes = degrees(csr, nodes, inward=False)
    nodes = nodes[(sizes > 1) & (sizes <= MOST_EDGES)]
    owners, ends = edges_at(csr, nodes, inward=False)
    # Both directions of an edge share one draw.
    edges, places = np.unique(
        pack(np.minimum(owners, ends), np.maximum(owners, ends)), return_inverse=True
    )
    is_hidden = (rng.random(len(edges)) < HIDDEN_SHARE)[places] & (owners != ends)
    nodes = np.sort(
        nodes[np.isin(nodes, owners[is_hidden]) & np.isin(nodes, owners[~is_hidden])][:sample]
    )
    if not len(nodes):
        raise InputError(
            "the graph has too few nodes with two or more out-edges to hide some and "
            "find them again"
        )
    owners, ends = (end[is_hidden & np.isin(owners, nodes)] for end in (owners, ends))
    thinned, _ = update(graph, [], [Edges(ids.labels(owners), ids.labels(ends))])
    return Split(thinned, nodes, np.sort(pack(owners, ends)))
