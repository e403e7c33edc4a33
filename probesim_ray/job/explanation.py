"""A score taken apart, by the terms of Σ_l Σ_w c^l · h_l(a, w) · D(w) · o(w)^-B · h_l(b, w).

Without specificity, a term is the chance that two walks meet at w after l steps, and not again.
"""

from itertools import pairwise
from secrets import randbits
from typing import Any, cast

import numpy as np
import pyarrow as pa

from probesim_ray.errors import InputError
from probesim_ray.graph.csr import degree_powers, find_sorted, read_only
from probesim_ray.graph.ids import SOURCE, TARGET, UNKNOWN
from probesim_ray.graph.labels import as_labels, is_text
from probesim_ray.graph.snapshot import Snapshot
from probesim_ray.job.baskets import OwnBaskets
from probesim_ray.job.queries import find_nodes, show_ids, side_of
from probesim_ray.kernels.explanation import make_tree
from probesim_ray.kernels.merged.settings import Grain, Pairing, Settings
from probesim_ray.kernels.primitives.batch import Roots
from probesim_ray.kernels.primitives.sums import Entries
from probesim_ray.simrank.batches import plain_shares
from probesim_ray.simrank.budget import plan_budget
from probesim_ray.simrank.graph_size import GraphSize
from probesim_ray.simrank.parameters import Accuracy
from probesim_ray.simrank.workspace import borrow, shape_for

_QUANTUM = 2.0**-19
_MOST_PAIRS = 2.0**17  # for one node's D
_FINE_MEMBERS = 16  # a larger basket shares out the work of this many


class _Meetings:
    """Of other nodes' walks with those of one."""

    def __init__(self, graph: Snapshot, accuracy: Accuracy, node: int) -> None:
        self._csr, self._decay, self._levels = graph.walkable, accuracy.decay, []
        self._pair_decay = accuracy.pair_decay
        self._budget = plan_budget(accuracy.at_precision(0.99), GraphSize.of(graph))
        for nodes, values in self._tree(node, _QUANTUM, with_factors=True):
            order = np.argsort(nodes)
            self._levels.append((nodes[order], values[order]))

    def _tree(self, node: int, quantum: float, with_factors: bool) -> list[Entries]:
        """From level 1 on, and coarser if it has no room."""
        settings = cast(Settings, self._budget.settings)
        settings = settings._replace(specificity=settings.specificity * with_factors)
        roots, job = Roots(np.array([node], np.uint32), np.ones(1)), np.uint64(randbits(64))
        # A sample of a best seller's buyers would miss the few that it shares with a rare item.
        grain = Grain(
            quantum, (0.0, 0.0, 0.0), 0.0, 0.0, 1, np.inf, exact_levels=1, thinning=1.0, rows=0
        )
        pairs = with_factors / quantum, _MOST_PAIRS, 0.0, 0.0, np.empty(0, np.float32)
        pairing = read_only(Pairing(self._pair_decay, ~settings.seed, job, *pairs))
        with borrow(shape_for(self._budget)) as (work, *_):
            depth = make_tree(self._csr, settings, grain, pairing, roots, work.probe)
            entries, starts = work.probe.tree
            bounds = pairwise(starts[1 : depth + 2])
            tree = [Entries(*(array[a:b].copy() for array in entries)) for a, b in bounds]
        return tree if depth >= 0 else self._tree(node, 4 * quantum, with_factors)

    def terms(self, other: int, quantum: float = _QUANTUM) -> list[tuple[np.ndarray, np.ndarray]]:
        """By the number of steps, from 0: the meeting places, and their scores."""
        terms = [(np.empty(0, np.int64), np.empty(0))]
        for (nodes, values), theirs in zip(
            self._levels, self._tree(other, quantum, with_factors=False), strict=False
        ):
            places, is_shared = find_sorted(nodes, theirs.nodes)
            products = values[places[is_shared]] * theirs.values[is_shared]
            terms.append((theirs.nodes[is_shared], products / self._decay ** len(terms)))
        return terms


def _node(graph: Snapshot, id_: Any, side: int) -> int:
    label = as_labels([id_], "the pair")
    if (node := int(find_nodes(graph.ids, label, side)[0])) == UNKNOWN:
        remedy = "correct it" + ", or see --side" * graph.ids.bipartite
        raise InputError(f"unknown id, not in the graph: {show_ids(label)}; {remedy}")
    return node


def _table(graph: Snapshot, nodes: np.ndarray, scores: np.ndarray, **more: np.ndarray) -> pa.Table:
    order = np.lexsort((graph.ids.ranks(nodes), *more.values(), -scores))
    found = graph.ids.labels(nodes[order])
    columns = {"node": found.cast(pa.string()) if is_text(found) else found}
    columns |= {name: values[order] for name, values in more.items()}
    shares = scores[order] / (scores.sum() or 1)
    return pa.table(columns | {"score": scores[order], "share": shares})


def _boost(graph: Snapshot, nodes: list[int], power: float) -> float:
    return float(np.prod(degree_powers(graph.csr, np.array(nodes), power)))


def _of_pair(graph: Snapshot, ends: list[int], accuracy: Accuracy) -> pa.Table:
    terms = [(np.array(ends[:1]), np.ones(1))]
    if ends[0] != ends[1]:
        terms = _Meetings(graph, accuracy, min(ends)).terms(max(ends))
    nodes, scores = (np.concatenate(column) for column in zip(*terms, strict=True))
    steps = np.repeat(np.arange(len(terms), dtype=np.int32), [len(term[0]) for term in terms])
    return _table(graph, nodes, scores * _boost(graph, ends, accuracy.popularity), steps=steps)


def _of_basket(graph: Snapshot, owner: int, node: int, accuracy: Accuracy) -> pa.Table:
    """A node that is a member itself is explained by the others."""
    basket = OwnBaskets(np.array([owner])).batch(graph, 0, 1, accuracy.root_popularity)
    if not len(basket.root_nodes):
        name = show_ids(graph.ids.labels(np.array([owner])))
        raise InputError(f"the basket of {name} is empty, as it points to nothing; see --reverse")
    is_other = basket.root_nodes != node
    members, meetings = basket.root_nodes[is_other], _Meetings(graph, accuracy, node)
    quantum = _QUANTUM * max(len(members) / _FINE_MEMBERS, 1)
    scores = np.array(
        [sum(s.sum() for _, s in meetings.terms(member, quantum)) for member in members.tolist()]
    )
    rest = plain_shares(graph.csr, basket, accuracy.root_popularity)[is_other].sum() or 1
    factor = basket.factors[0] / rest * _boost(graph, [node], accuracy.popularity)
    return _table(graph, members.astype(np.int64), scores * basket.root_shares[is_other] * factor)


class Explanation:
    """Making one refuses whatever can be refused without the graph."""

    def __init__(self, side: str | None, basket: bool, **measure: Any) -> None:
        self._side, self._is_basket, self._accuracy = side, basket, Accuracy(**measure)
        if measure["member_popularity"] is not None and not basket:
            raise InputError("--member-popularity is for the members of a basket; add --basket")

    def sides(self, graph: Snapshot) -> tuple[int, int]:
        """Of the two nodes."""
        side = side_of(graph.ids, self._side, SOURCE if self._is_basket else TARGET)
        return side, SOURCE + TARGET - side if self._is_basket else side

    def table(self, graph: Snapshot, a: Any, b: Any) -> pa.Table:
        ends = [_node(graph, *end) for end in zip((a, b), self.sides(graph), strict=True)]
        if self._is_basket:
            return _of_basket(graph, ends[0], ends[1], self._accuracy)
        return _of_pair(graph, ends, self._accuracy)
