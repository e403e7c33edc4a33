"""What every format becomes: a table, with first rows to judge it by and pieces to parse."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from probesim_ray.errors import InputError
from probesim_ray.graph.builder import Nodes
from probesim_ray.graph.labels import TEXT, as_labels, to_arrow
from probesim_ray.readers.cells import Cells
from probesim_ray.readers.names import only_number
from probesim_ray.readers.refusal import SHOWN_COLUMNS, SHOWN_ROWS, Reading, Row

EVIDENCE_ROWS = 100_000


@dataclass
class Declared:
    """What a format says of itself."""

    has_ends: bool = False  # its first two columns are the source and the target
    has_values: bool = False  # its third is a matrix's cell, and 0 is no edge
    both_ways: bool = False
    undirected: bool = False
    bipartite: bool = False
    rows: int | None = None
    is_exact: bool = False  # whether more rows are as wrong as fewer
    id_ranges: tuple[range, range] | None = None  # of the sources and the targets
    line: int = 0  # that gives those
    nodes: list[Nodes] = field(default_factory=list)  # whole once the rows are read
    numbers_rows: bool = False  # the sources are only the numbers of rows


class Piece(NamedTuple):
    """Some rows of the columns that were asked for."""

    columns: list[Any]
    length: int  # the lines, or rows, that it moves on by
    numbers: np.ndarray | None = None  # of its rows, from its start; None if they count up
    skipped: Mapping[str, int] = MappingProxyType({})
    cells_of: Callable[[int], list[str]] = lambda _: []


class Table(ABC):
    unit, separator, start, titles = "row", ",", 0, 0
    is_typed = True  # whether it tells text from numbers
    alternatives: Sequence[Reading] = ()  # other ways to split it
    may_have_header = False  # whether its first row could be names after all

    def __init__(self, kind: str, names: list[str], width: int, declared: Declared | None) -> None:
        self.kind, self.header, self.width = kind, names, width
        self.declared = declared or Declared()
        self.names = [] if only_number(names) else names
        self._cells: dict[int, Cells] = {}

    def cells(self, place: int) -> Cells:
        if place not in self._cells:
            self._cells[place] = Cells(self._sample(place))
        return self._cells[place]

    @property
    def height(self) -> int:
        """Of the first rows."""
        return len(self.cells(0).text) if self.width else 0

    def all_names(self, keys: list[str]) -> list[str]:
        """With those of the columns that folders stand for, and empty where one has none."""
        return (self.names or [""] * self.width) + keys

    @abstractmethod
    def _sample(self, place: int) -> pa.Array:
        """The first rows of a column, as text."""

    @abstractmethod
    def first_rows(self) -> list[Row]: ...

    @abstractmethod
    def pieces(self, places: list[int]) -> Iterator[Callable[[], Piece]]:
        """Once. The calls may be made on other threads."""


def _as_text(column: Any) -> pa.Array:
    try:
        array = to_arrow(column[:EVIDENCE_ROWS], "")
        array = array.flatten() if hasattr(array.type, "value_field") else array
        is_bytes = getattr(array.type, "storage_type", array.type) == pa.binary(16)
        return (as_labels(array.drop_null(), "") if is_bytes else array).cast(TEXT).fill_null("")
    except (InputError, pa.ArrowException):
        return pa.array(["(other)"] * len(column[:EVIDENCE_ROWS]), TEXT)


class TypedTable(Table):
    """Of a format that has columns. `read` gives those that are asked for, piece by piece."""

    def __init__(
        self,
        kind: str,
        names: list[str],
        read: Callable[[list[int]], Iterable[Piece]],
        declared: Declared | None = None,
    ) -> None:
        super().__init__(kind, names, len(names), declared)
        self._read = read

    @classmethod
    def of_pieces(
        cls, kind: str, names: list[str], pieces: Iterable[Piece], declared: Declared | None = None
    ) -> "TypedTable":
        """From a stream that has all the columns, and can be read only once."""
        rest = (piece for piece in pieces if piece.columns and len(piece.columns[0]))
        first = list(itertools.islice(rest, 1))

        def read(places: list[int]) -> Iterator[Piece]:
            for piece in itertools.chain(first, rest):
                yield piece._replace(columns=[piece.columns[place] for place in places])

        return cls(kind, names, read, declared)

    def _sample(self, place: int) -> pa.Array:
        pieces = itertools.islice(self._read([place]), 1)
        return next((_as_text(piece.columns[0]) for piece in pieces), pa.array([], TEXT))

    def first_rows(self) -> list[Row]:
        places = range(min(self.width, SHOWN_COLUMNS + 1))
        columns = (self.cells(place).text[:SHOWN_ROWS].to_pylist() for place in places)
        rows = itertools.starmap(Row, enumerate(map(list, zip(*columns, strict=False))))
        return [Row(-1, self.names)] * bool(self.names) + list(rows) * self.is_typed

    def pieces(self, places: list[int]) -> Iterator[Callable[[], Piece]]:
        return (partial(Piece._make, piece) for piece in self._read(places))
