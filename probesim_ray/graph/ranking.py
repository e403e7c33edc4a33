"""Finding the distinct ids of spooled columns, and the rank of each occurrence."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from probesim_ray.graph.ids import check_node_count
from probesim_ray.graph.labels import TEXT, is_text, text_array, text_buffers
from probesim_ray.graph.spool import RUN_KEYS, Spool, Spooled
from probesim_ray.machine import parallel_map

_WIDEST_TABLE = 1 << 28


class Column(NamedTuple):
    """A spooled block of ids."""

    values: Spooled  # integers, or the offsets of text
    text: Spooled | None
    low: int
    high: int

    @property
    def size(self) -> int:
        return self.values.size - (self.text is not None)

    def labels(self, kind: pa.DataType) -> pa.Array:
        if self.text is None:
            return pa.array(self.values.read()).cast(kind)
        return text_array(self.values.read(), self.text.read())

    def discard(self) -> None:
        for part in filter(None, (self.values, self.text)):
            part.discard()


class SpooledEdges(NamedTuple):
    sources: Column
    targets: Column
    weights: Spooled | None


def narrowest(low: int, high: int) -> type:
    return np.int32 if low >= -(2**31) and high < 2**31 else np.int64


def spool_column(spool: Spool, labels: pa.Array) -> Column:
    if is_text(labels):
        offsets, data = text_buffers(labels)
        return Column(spool.keep(offsets - offsets[0]), spool.keep(data[offsets[0] :]), 0, 0)
    values = labels.to_numpy()
    low, high = int(values.min()), int(values.max())
    return Column(spool.keep(values.astype(narrowest(low, high))), None, low, high)


class Ranking(Protocol):
    ids: pa.Array  # distinct and sorted

    def ranks(self, columns: list[Column]) -> np.ndarray: ...


class _TableRanking:
    """Integers in a narrow range index a table."""

    def __init__(self, columns: list[Column], low: int, span: int) -> None:
        self._low = low
        present = np.zeros(span, bool)

        def mark(column: Column) -> None:
            present[self._places(column)] = True

        for _ in parallel_map(mark, columns):
            pass
        self.ids = pa.array(np.flatnonzero(present) + low)
        self._table = None if len(self.ids) == span else np.cumsum(present, dtype=np.uint32)
        if self._table is not None:
            self._table -= np.uint32(1)

    def _places(self, column: Column) -> np.ndarray:
        return np.subtract(column.values.read(), self._low, dtype=np.int64)

    def ranks(self, columns: list[Column]) -> np.ndarray:
        ranks = [
            places.astype(np.uint32) if self._table is None else self._table.take(places)
            for places in map(self._places, columns)
        ]
        return np.concatenate(ranks)


class _HashRanking:
    """Text and sparse integers are hashed."""

    def __init__(self, columns: list[Column], kind: pa.DataType) -> None:
        ids, waiting = pa.array([], kind), []
        for distinct in parallel_map(lambda column: pc.unique(column.labels(kind)), columns):
            waiting.append(distinct)
            # Merging rehashes the known ids, so it waits until there are more new ones than those.
            if sum(map(len, waiting)) > max(2 * len(ids), RUN_KEYS):
                ids, waiting = pc.unique(pa.chunked_array([ids, *waiting])), []
                check_node_count(len(ids))
        self.ids = pc.unique(pa.chunked_array([ids, *waiting])).sort()

    def ranks(self, columns: list[Column]) -> np.ndarray:
        labels = pa.chunked_array([column.labels(self.ids.type) for column in columns])
        return pc.index_in(labels, self.ids).to_numpy().astype(np.uint32)


def rank_ids(columns: list[Column], text: bool) -> Ranking:
    if text or not columns:
        return _HashRanking(columns, TEXT if text else pa.int64())
    low = min(column.low for column in columns)
    span = max(column.high for column in columns) - low + 1
    occurrences = sum(column.size for column in columns)
    if span <= min(8 * occurrences, _WIDEST_TABLE):
        return _TableRanking(columns, low, span)
    return _HashRanking(columns, pa.int64())


def batches(blocks: list[SpooledEdges], rankings: list[Ranking]) -> Iterator[list[SpooledEdges]]:
    """The blocks in runs long enough to repay hashing the ids again for each."""
    hashed = [len(ranking.ids) for ranking in rankings if isinstance(ranking, _HashRanking)]
    wanted = max([RUN_KEYS, *hashed])
    batch: list[SpooledEdges] = []
    for block in blocks:
        batch.append(block)
        if sum(edges.sources.size for edges in batch) >= wanted:
            yield batch
            batch = []
    if batch:
        yield batch
