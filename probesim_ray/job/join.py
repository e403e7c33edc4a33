"""The queries of a join: the nodes that it cannot spare. Each pair has at least one as an end."""

from dataclasses import dataclass

import numpy as np

from probesim_ray.graph.csr import Csr, degree_powers
from probesim_ray.graph.ids import TARGET
from probesim_ray.graph.snapshot import Snapshot
from probesim_ray.job.queries import Queries
from probesim_ray.kernels.bounds import count_siblings, give_turns, tighten_norms
from probesim_ray.kernels.lists.selection import Filters
from probesim_ray.progress import Progress
from probesim_ray.simrank.parameters import Accuracy
from probesim_ray.simrank.promise import depth_for

_NODES_AT_ONCE = 1 << 16  # between looks at Ctrl-C
_SLACK = 1 / 4  # of the lowest score: what further rounds could take off a bound


def _turns(graph: Snapshot, nodes: np.ndarray) -> np.ndarray:
    turns = np.empty(len(nodes), np.uint32)
    give_turns(graph.walkable, nodes, turns)
    return turns


@dataclass(frozen=True, eq=False)
class Joined(Queries):
    """In the order of their turns, so that twins follow each other and can share a list."""

    command = "join"

    def turns(self, graph: Snapshot) -> np.ndarray:
        """As the filters have them."""
        nodes, turns = np.asarray(self.members), np.zeros(graph.csr.node_count, np.uint32)
        turns[graph.ids.ranks(nodes)] = _turns(graph, nodes)
        return turns

    def chances(self, graph: Snapshot) -> np.ndarray:
        """A few sets of twins can hold most pairs, so half of a sample goes by their sizes."""
        sizes = np.empty(len(self))
        count_siblings(graph.walkable, np.asarray(self.members), sizes)
        return (sizes / sizes.sum() + 1 / len(self)) / 2


def norms(graph: Csr, accuracy: Accuracy, min_score: float) -> np.ndarray:
    """Upper bounds on them, by node."""
    count, decay = graph.node_count, accuracy.decay
    out = np.ones(count, np.float32)
    known = np.zeros_like(out) if accuracy.one_step else out
    rounds = 1 if accuracy.one_step else 1 + depth_for(decay, _SLACK * min_score)
    with Progress("bounding the scores", "nodes", rounds * count) as progress:
        for first in list(range(0, count, _NODES_AT_ONCE)) * rounds:
            stop = min(first + _NODES_AT_ONCE, count)
            tighten_norms(graph, decay, accuracy.specificity, first, stop, known, out)
            progress.advance(stop - first)
    return out


def joined(graph: Snapshot, side: int, accuracy: Accuracy, filters: Filters) -> Queries:
    ranks, lowest = graph.ids.side_ranks(side), filters.min_score
    nodes = graph.ids.nodes_at(np.arange(ranks.start, ranks.stop)).astype(np.int64)
    if len(filters.candidates):
        nodes = nodes[np.unpackbits(filters.candidates, bitorder="little")[nodes] > 0]
    boosts = degree_powers(graph.csr, nodes, accuracy.popularity)
    nodes = nodes[(norms(graph.walkable, accuracy, lowest)[nodes] * boosts) ** 2 >= lowest]
    return Joined(nodes[np.argsort(_turns(graph, nodes), kind="stable")])


def compile_bounds(graph: Snapshot) -> None:
    """For graphs of this one's kind. It must have an edge."""
    joined(graph, TARGET, Accuracy(), Filters(0.1, False, np.empty(0, np.uint8))).chances(graph)
