"""The table between users' ids and node numbers.

An id's *rank* is its place in sorted order, which breaks ties in results. In a bipartite graph all
sources come before all targets, so the same id can stand once on each side.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from probesim_ray.errors import InputError
from probesim_ray.graph.csr import MAX_NODES, find_sorted, read_only
from probesim_ray.graph.labels import (
    TEXT,
    is_text,
    plain_integers,
    text_array,
    text_buffers,
    whole_floats,
)
from probesim_ray.graph.text_search import search_text

SOURCE, TARGET = 0, 1
UNKNOWN = -1


class IdOrder(NamedTuple):
    """The place of each node among the sorted ids."""

    base_ranks: np.ndarray  # by base node, among the base ids
    new_places: np.ndarray  # sorted: the base rank that each id added since comes before
    new_ranks: np.ndarray  # by node, after the base nodes


def check_node_count(count: int) -> None:
    if count > MAX_NODES:
        raise InputError(f"the graph has {count:,} nodes, and the limit is {MAX_NODES:,}")


def _search(ids: pa.Array, wanted: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """Where each wanted id belongs among the sorted ids, and whether it is there."""
    if is_text(ids):
        places = np.empty(len(wanted), np.int64)
        search_text(*text_buffers(ids), *text_buffers(wanted), places)
        found = places < len(ids)
        equal = pc.equal(ids.take(places[found]), wanted.filter(found))
        found[found] = equal.to_numpy(zero_copy_only=False)
        return places, found
    # Searching in the table's own type keeps NumPy from converting the whole table.
    table, values = ids.to_numpy(), wanted.to_numpy()
    limits = np.iinfo(table.dtype)
    places, found = find_sorted(table, values.clip(limits.min, limits.max).astype(table.dtype))
    places[values > limits.max] = len(table)
    return places, found & (values >= limits.min) & (values <= limits.max)


@dataclass(frozen=True, eq=False)
class IdTable:
    values: np.ndarray  # the sorted base ids as integers, or the offsets of their text
    text: np.ndarray | None  # UTF-8 bytes
    rank_of_node: np.ndarray
    node_of_rank: np.ndarray
    first_target: int | None  # the base rank where targets begin, if bipartite
    # Ids that updates have added, in node order, with their sides and the base ranks they precede.
    new_ids: pa.Array = field(default_factory=lambda: pa.array([], pa.int64()))
    new_sides: np.ndarray = field(default_factory=lambda: np.empty(0, np.int8))
    new_places: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))

    def __len__(self) -> int:
        return len(self.rank_of_node) + len(self.new_ids)

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @property
    def bipartite(self) -> bool:
        return self.first_target is not None

    @property
    def kind(self) -> pa.DataType:
        return pa.int64() if self.text is None else TEXT

    @cached_property
    def _base(self) -> pa.Array:
        return pa.array(self.values) if self.text is None else text_array(self.values, self.text)

    @cached_property
    def _new_sorted(self) -> np.ndarray:
        """The new ids' positions, in rank order."""
        table = pa.table({"side": self.new_sides, "id": self.new_ids})
        keys = [("side", "ascending"), ("id", "ascending")]
        return pc.sort_indices(table, keys).to_numpy().astype(np.int64)

    @cached_property
    def order(self) -> IdOrder:
        places = self.new_places[self._new_sorted]
        ranks = np.empty(len(places), np.int64)
        ranks[self._new_sorted] = places + np.arange(len(places))
        return read_only(IdOrder(self.rank_of_node, places, ranks))

    def side_ranks(self, side: int) -> range:
        if self.first_target is None:
            return range(len(self))
        border = self.first_target + int(np.sum(self.new_sides == SOURCE))
        return range(border) if side == SOURCE else range(border, len(self))

    def nodes_at(self, ranks: np.ndarray) -> np.ndarray:
        if not len(self.new_ids):
            return self.node_of_rank[ranks]
        before, is_new = find_sorted(self.order.new_ranks[self._new_sorted], ranks)
        nodes = np.empty(len(ranks), np.uint32)
        nodes[~is_new] = self.node_of_rank[(ranks - before)[~is_new]]
        nodes[is_new] = len(self.rank_of_node) + self._new_sorted[before[is_new]]
        return nodes

    def ranks(self, nodes: np.ndarray) -> np.ndarray:
        is_new, order = nodes >= len(self.rank_of_node), self.order
        ranks = np.empty(len(nodes), np.int64)
        base = self.rank_of_node[nodes[~is_new]].astype(np.int64)
        ranks[~is_new] = base + np.searchsorted(order.new_places, base, "right")
        ranks[is_new] = order.new_ranks[nodes[is_new] - len(self.rank_of_node)]
        return ranks

    def labels_at(self, ranks: np.ndarray) -> pa.Array:
        if len(self.new_ids):
            return self.labels(self.nodes_at(ranks))
        return self._base_labels(ranks)

    def _base_labels(self, ranks: np.ndarray) -> pa.Array:
        if self.text is None:
            return pa.array(self.values.take(ranks).astype(np.int64, copy=False))
        return self._base.take(np.ascontiguousarray(ranks))

    def labels(self, nodes: np.ndarray) -> pa.Array:
        if not len(self.new_ids):
            return self._base_labels(self.rank_of_node[nodes])
        is_new = nodes >= len(self.rank_of_node)
        labels = self._base_labels(self.rank_of_node[nodes[~is_new]])
        if not is_new.any():
            return labels
        new = self.new_ids.take(nodes[is_new] - len(self.rank_of_node))
        places = np.where(is_new, len(labels) + np.cumsum(is_new), np.cumsum(~is_new)) - 1
        return pa.concat_arrays([labels, new]).take(places)

    def sides(self, nodes: np.ndarray) -> np.ndarray:
        """The side of each node of a bipartite graph."""
        is_new = nodes >= len(self.rank_of_node)
        sides = np.empty(len(nodes), np.int8)
        sides[~is_new] = self.rank_of_node[nodes[~is_new]] >= (self.first_target or 0)
        sides[is_new] = self.new_sides[nodes[is_new] - len(self.rank_of_node)]
        return sides

    def _search_base(self, labels: pa.Array, side: int) -> tuple[np.ndarray, np.ndarray]:
        start = self.first_target if self.first_target and side == TARGET else 0
        stop = self.first_target if side == SOURCE else None
        places, found = _search(self._base[start:stop], labels)
        return places + start, found

    def find(self, labels: pa.Array, side: int) -> np.ndarray:
        """The node of each id, or UNKNOWN. The side matters in a bipartite graph only."""
        nodes = np.full(len(labels), UNKNOWN, np.int64)
        if is_text(labels) and self.text is None:
            plain = plain_integers(labels)
            nodes[plain] = self.find(labels.filter(plain).cast(pa.int64()), side)
            if not plain.all():  # as a file of floats spelt them
                is_whole, values = whole_floats(labels)
                nodes[is_whole] = self.find(pa.array(values[is_whole]), side)
            return nodes
        labels = labels.cast(self.kind)
        ranks, found = self._search_base(labels, side)
        nodes[found] = self.node_of_rank[ranks[found]]
        if len(self.new_ids) and not found.all():
            new = self._new_sorted
            new = new[self.new_sides[new] == side] if self.bipartite else new
            places, found = _search(self.new_ids.take(new), labels)
            nodes[found] = len(self.rank_of_node) + new[places[found]]
        return nodes

    def extended(self, labels: pa.Array, sides: np.ndarray) -> "IdTable":
        """With these ids, which must be distinct and unknown, as the next nodes."""
        if not len(labels):
            return self
        check_node_count(len(self) + len(labels))
        labels, places = labels.cast(self.kind), np.empty(len(labels), np.int64)
        for side in (SOURCE, TARGET):
            places[sides == side] = self._search_base(labels.filter(sides == side), side)[0]
        return replace(
            self,
            new_ids=pa.concat_arrays([self.new_ids.cast(self.kind), labels]),
            new_sides=np.concatenate([self.new_sides, sides * self.bipartite]).astype(np.int8),
            new_places=np.concatenate([self.new_places, places]),
        )
