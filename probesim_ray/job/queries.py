"""The queries of a job, as nodes in a fixed order."""

import unicodedata
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from probesim_ray.checks import check_choice, checked_integer
from probesim_ray.errors import InputError
from probesim_ray.graph.ids import SOURCE, TARGET, UNKNOWN, IdTable
from probesim_ray.graph.labels import TEXT, concat_labels, is_text
from probesim_ray.graph.snapshot import Snapshot, checksum
from probesim_ray.kernels.primitives.batch import Batch
from probesim_ray.progress import log
from probesim_ray.simrank.batches import Groups, new_batch
from probesim_ray.simrank.workspace import MOST_PAIRS

SIDES = {"source": SOURCE, "target": TARGET}
_LISTED = 20


@dataclass(frozen=True, eq=False)
class Queries:
    members: np.ndarray | range  # nodes; or the id ranks of a whole side, which need no list
    pairs: Groups | None = None
    pair_places: np.ndarray | None = None  # where each pair stood in the list that was asked

    command: ClassVar[str | None] = None  # if the kind of query decides it

    def __len__(self) -> int:
        return len(self.members)

    def nodes(self, ids: IdTable, start: int, stop: int) -> np.ndarray:
        members = self.members[start:stop]
        if isinstance(members, range):
            return ids.nodes_at(np.arange(members.start, members.stop))
        return members

    def take(self, ids: IdTable, places: np.ndarray) -> "Queries":
        """Those at these places. They have no pairs."""
        members = self.members
        return type(self)(
            ids.nodes_at(members.start + places) if isinstance(members, range) else members[places]
        )

    def chances(self, graph: Snapshot) -> np.ndarray | None:
        """That each is drawn for a sample, unless they are all equal."""
        return None

    def batch(self, graph: Snapshot, start: int, stop: int, popularity: float) -> Batch:
        pairs = self.pairs and self.pairs.span(start, stop)
        return new_batch(graph.csr, self.nodes(graph.ids, start, stop), None, pairs, popularity)

    def labels(self, ids: IdTable, start: int, stop: int) -> pa.Array:
        return ids.labels(self.nodes(ids, start, stop))

    def digest(self) -> str:
        if isinstance(self.members, range):
            return f"all {self.members.start}-{self.members.stop}"
        arrays = [self.members, *(self.pairs[:2] if self.pairs else ())]
        return checksum(np.concatenate([array.astype(np.int64) for array in arrays]))

    def ranks(self, ids: IdTable) -> np.ndarray | range | None:
        """Their places among the graph's sorted ids, if they are nodes."""
        return self.members if isinstance(self.members, range) else ids.ranks(self.members)


def side_of(ids: IdTable, side: str | None, default: int = TARGET) -> int:
    if side is None:
        return default
    check_choice("side", side, tuple(SIDES))
    if not ids.bipartite:
        raise InputError("side applies to bipartite graphs only; read the graph with --bipartite")
    return SIDES[side]


def find_nodes(ids: IdTable, labels: pa.Array, side: int) -> np.ndarray:
    """An id that the graph lacks may be there with its accents composed another way."""
    nodes = ids.find(labels, side)
    for form in ("NFC", "NFD") if is_text(labels) and ids.text is not None else ():
        if (unknown := nodes == UNKNOWN).any():
            respelt = [
                unicodedata.normalize(form, id_) for id_ in labels.filter(unknown).to_pylist()
            ]
            nodes[unknown] = ids.find(pa.array(respelt, TEXT), side)
    return nodes


def has_id(ids: IdTable, text: str) -> bool:
    """On either side."""
    sides, label = (SOURCE, TARGET) if ids.bipartite else (SOURCE,), pa.array([text], TEXT)
    return any(find_nodes(ids, label, side)[0] != UNKNOWN for side in sides)


def show_ids(labels: pa.Array, count: int | None = None) -> str:
    count, shown = count or len(labels), labels[:_LISTED].to_pylist()
    more = f" and {count - len(shown):,} more" * (count > len(shown))
    return ", ".join(map(repr, shown)) + more


def report_unknown(
    ids: IdTable, unknown: pa.Array, side: int, skip: bool, none_left: bool, what: str = "query id"
) -> None:
    unknown = pc.unique(unknown)
    message = f"unknown {what}{'s' * (len(unknown) > 1)}, not in the graph: {show_ids(unknown)}"
    if ids.bipartite and (ids.find(unknown, SOURCE + TARGET - side) != UNKNOWN).any():
        other = "source" if (side == TARGET) == (what == "query id") else "target"
        message += f" (the other side has some of them: pass --side {other})"
    if not skip:
        raise InputError(f"{message}; correct them, or pass --skip-unknown")
    log.warning("skipped %s%s", message, "; no query is left" * none_left)


def listed(ids: IdTable, labels: pa.Array, side: int, skip_unknown: bool) -> Queries:
    """An id that is listed again counts once."""
    nodes = find_nodes(ids, labels, side)
    if (unknown := nodes == UNKNOWN).any():
        report_unknown(ids, labels.filter(unknown), side, skip_unknown, bool(unknown.all()))
        nodes = nodes[~unknown]
    return Queries(nodes[np.sort(np.unique(nodes, return_index=True)[1])])


def everything(ids: IdTable, side: int) -> Queries:
    return Queries(ids.side_ranks(side))


def sampled(ids: IdTable, count: Any, side: int, seed: int) -> Queries:
    ranks = ids.side_ranks(side)
    if checked_integer("sample", count, 1) > len(ranks):
        log.warning("the sample is larger than the graph: taking all %s nodes", f"{len(ranks):,}")
    chosen = np.random.default_rng(seed).choice(len(ranks), min(count, len(ranks)), replace=False)
    return Queries(ids.nodes_at(np.sort(chosen) + ranks.start))


def paired(ids: IdTable, lefts: pa.Array, rights: pa.Array, side: int, skip: bool) -> Queries:
    """Pairs with the same first node share one query."""
    queries, nodes = find_nodes(ids, lefts, side), find_nodes(ids, rights, side)
    places = np.flatnonzero((queries != UNKNOWN) & (nodes != UNKNOWN))
    if len(places) < len(queries):
        unknown = concat_labels([lefts.filter(queries == UNKNOWN), rights.filter(nodes == UNKNOWN)])
        report_unknown(ids, unknown, side, skip, not len(places))
    places = places[np.argsort(queries[places], kind="stable")]
    queries = queries[places]
    is_first = (np.diff(queries, prepend=-1) != 0) | (np.arange(len(places)) % MOST_PAIRS == 0)
    offsets = np.append(np.flatnonzero(is_first), len(places))
    return Queries(queries[is_first], Groups(offsets, nodes[places]), places)


def known_nodes(ids: IdTable, labels: pa.Array, side: int, what: str) -> np.ndarray:
    """Of a list that may name more than the graph has. Those are UNKNOWN."""
    nodes = find_nodes(ids, labels, side)
    if (unknown := nodes == UNKNOWN).any():
        if unknown.all():
            raise InputError(f"none of the {what} is in the graph: {show_ids(labels)}")
        log.warning("%s that are not in the graph: %s", what, show_ids(labels.filter(unknown)))
    return nodes


def node_bits(ids: IdTable, labels: pa.Array, side: int, what: str) -> np.ndarray:
    nodes = known_nodes(ids, labels, side, what)
    bits, nodes = np.zeros(len(ids) // 8 + 1, np.uint8), nodes[nodes != UNKNOWN]
    np.bitwise_or.at(bits, nodes >> 3, (1 << (nodes & 7)).astype(np.uint8))
    return bits
