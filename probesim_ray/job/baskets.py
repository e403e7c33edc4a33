"""The queries of a recommendation: each is a basket of nodes."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from probesim_ray.errors import InputError
from probesim_ray.graph.csr import degrees, edge_weights, edges_at, pack, unpack
from probesim_ray.graph.ids import UNKNOWN, IdTable
from probesim_ray.graph.labels import TEXT, text_buffers
from probesim_ray.graph.snapshot import Snapshot, checksum
from probesim_ray.graph.spool import sorted_piece
from probesim_ray.graph.weights import summed
from probesim_ray.job.queries import Queries, find_nodes, report_unknown, show_ids
from probesim_ray.kernels.primitives.batch import NO_NODE, Batch
from probesim_ray.progress import log
from probesim_ray.readers.parser import Block
from probesim_ray.simrank.batches import Groups, new_batch


class OwnBaskets(Queries):
    """Each query's basket is its out-neighbours."""

    command = "recommend"

    def batch(self, graph: Snapshot, start: int, stop: int, popularity: float) -> Batch:
        csr, nodes = graph.csr, self.nodes(graph.ids, start, stop)
        owners, members = edges_at(csr, nodes, inward=False)
        offsets = np.append(0, np.cumsum(degrees(csr, nodes, inward=False)))
        weights = edge_weights(csr, members, owners) if graph.weighted else None
        return new_batch(csr, nodes, Groups(offsets, members, weights), None, popularity)


@dataclass(frozen=True, eq=False, kw_only=True)
class NamedBaskets(Queries):
    names: pa.Array
    contents: Groups
    command = "recommend"

    def batch(self, graph: Snapshot, start: int, stop: int, popularity: float) -> Batch:
        nobody = np.full(stop - start, NO_NODE)
        return new_batch(graph.csr, nobody, self.contents.span(start, stop), None, popularity)

    def take(self, ids: IdTable, places: np.ndarray) -> "NamedBaskets":
        names, contents = self.names.take(places), self.contents.take(places)
        return NamedBaskets(range(len(places)), names=names, contents=contents)

    def labels(self, ids: IdTable, start: int, stop: int) -> pa.Array:
        return self.names[start:stop]

    def digest(self) -> str:
        arrays = [*text_buffers(self.names.cast(TEXT)), *self.contents]
        return checksum(
            np.frombuffer("".join(checksum(a) for a in arrays if a is not None).encode(), np.uint8)
        )

    def ranks(self, ids: IdTable) -> None:
        return None


def _refuse_or_skip(fault: str, remedy: str, skip: bool) -> None:
    if not skip:
        raise InputError(f"{fault}; {remedy}, or pass --skip-unknown")
    log.warning("skipped %s", fault)


def own_baskets(graph: Snapshot, queries: Queries, is_listed: bool, skip: bool) -> OwnBaskets:
    """Among all nodes, or a sample, an empty basket only gets no rows."""
    nodes = queries.members
    if is_listed and (is_empty := degrees(graph.csr, np.asarray(nodes), inward=False) == 0).any():
        message = (
            "empty baskets, as nothing is pointed to by "
            f"{show_ids(graph.ids.labels(np.asarray(nodes)[is_empty]))}"
        )
        _refuse_or_skip(message, "see --reverse", skip)
        nodes = np.asarray(nodes)[~is_empty]
    return OwnBaskets(nodes)


def named_baskets(ids: IdTable, rows: Block, side: int, skip: bool) -> NamedBaskets:
    """In the order that they first appear. A repeated member counts once, or adds its weights."""
    (owners, labels), _, weights = rows
    if not len(owners):
        raise InputError("baskets is empty; give a row for each member of each basket")
    nodes, names = find_nodes(ids, labels, side), pc.unique(owners)
    if (is_unknown := nodes == UNKNOWN).any():
        report_unknown(
            ids, labels.filter(is_unknown), side, skip, bool(is_unknown.all()), "basket member"
        )
    given = np.ones(len(nodes), np.float32) if weights is None else weights.astype(np.float32)
    kept = ~is_unknown & (given > 0)
    keys = pack(pc.index_in(owners, names).to_numpy()[kept], nodes[kept])
    keys, sums = summed(sorted_piece(keys, given[kept]))
    places, members = unpack(keys)
    sizes = np.bincount(places, minlength=len(names))
    if not sizes.all():
        message = (
            "empty baskets, with no known member of a weight above 0: "
            f"{show_ids(names.filter(sizes == 0))}"
        )
        _refuse_or_skip(message, "leave them out", skip)
    contents = Groups(
        np.append(0, np.cumsum(sizes[sizes > 0])), members.copy(), None if weights is None else sums
    )
    return NamedBaskets(
        range(len(contents.offsets) - 1), names=names.filter(sizes > 0), contents=contents
    )
