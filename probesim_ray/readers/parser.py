"""The one parser: from the described columns of any table to checked ids and weights."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from probesim_ray.graph.labels import (
    MAX_ID_BYTES,
    TEXT,
    as_integers,
    as_labels,
    concat_labels,
    integers_if_plain,
    is_text,
    plain_values,
)
from probesim_ray.graph.weights import find_bad_weight
from probesim_ray.readers.cells import are_whole
from probesim_ray.readers.describing.description import Description, IdColumn
from probesim_ray.readers.describing.readings import ESCAPE_READING, SKIP_READING
from probesim_ray.readers.options import TableOptions
from probesim_ray.readers.refusal import Doubt, Reading, Row
from probesim_ray.readers.table import Piece, Table
from probesim_ray.readers.text.numbers import matches, parse_numbers

BAD_ROW = "row{s} with "  # and then its fault, as a key of the counts of what was skipped
_AS_TEXT = Reading("it is an id, and so all ids are text", "--ids text")
_ROUNDED = r"\d([.,]\d+)?((?-i:E)\+(1[1-9]|[2-9]\d)|e\+(1[6-9]|[2-9]\d))"


class Block(NamedTuple):
    """Some rows of a table."""

    columns: list[pa.Array]  # of ids
    both_ways: np.ndarray | None = None
    weights: np.ndarray | None = None


class Parsed(NamedTuple):
    block: Block
    length: int  # of its piece
    rows: int  # those that were skipped too
    skipped: Counter[str]
    has_unused_values: bool  # among the cells of a matrix


def joined(blocks: list[Block], width: int) -> Block:
    """Where only some have weights, the rows of the others weigh 1."""
    columns = [concat_labels(block.columns[i] for block in blocks) for i in range(width)]
    if all(block.weights is None for block in blocks):
        return Block(columns)
    weights = [np.ones(len(b.columns[0])) if b.weights is None else b.weights for b in blocks]
    return Block(columns, None, np.concatenate(weights, dtype=np.float32))


def _numpy(array: pa.Array) -> np.ndarray:
    return array.to_numpy(zero_copy_only=False)


def unpacked(cells: pa.Array, mark: str) -> tuple[pa.Array, np.ndarray]:
    """The ids in cells such as 'a; b' or "['a', 'b']", and the cell of each."""
    bare = pc.replace_substring_regex(cells.fill_null(""), r"^\s*[\[{](.*)[\]}]\s*$", r"\1")
    lists = pc.split_pattern(bare, mark)
    ids = pc.utf8_trim_whitespace(lists.flatten())
    ids = pc.replace_substring_regex(ids, "^(?:'(.*)'|\"(.*)\")$", r"\1\2")
    is_id = _numpy(pc.binary_length(ids)) > 0
    return ids.filter(is_id), _numpy(pc.list_parent_indices(lists))[is_id]


class Parser:
    """For one piece. A row is refused, or skipped and counted, by its first fault."""

    def __init__(
        self, piece: Piece, table: Table, told: Description, options: TableOptions
    ) -> None:
        self._piece, self._table, self._told, self._options = piece, table, told, options
        self._names = [f"column {told.shown(place)}" for place in told.places]
        self._columns = list(map(plain_values, piece.columns, self._names))
        self._origins: np.ndarray | None = None  # the piece's row for each, once lists are unfolded
        self._has_unused_values = False
        self._unfold_lists()
        self._kept, self._skipped = np.ones(len(self._columns[0]), bool), Counter(piece.skipped)

    def _unfold_lists(self) -> None:
        """A row with several targets stands for a row with each."""
        columns, mark = self._columns, self._options.target_separator
        if len(self._told.ids) > 1 and hasattr(columns[1].type, "value_field"):
            targets, rows = columns[1].flatten(), _numpy(pc.list_parent_indices(columns[1]))
        elif mark not in (None, "\n"):
            targets, rows = unpacked(columns[1].cast(TEXT), str(mark))
        else:
            return
        others = [
            c.flatten() if hasattr(c.type, "value_field") else c.take(rows) for c in columns[2:]
        ]
        if any(len(column) != len(rows) for column in others):
            raise Doubt("a row has more ids than weights, or fewer; mend it")
        self._columns = [columns[0].take(rows), plain_values(targets, self._names[1]), *others]
        self._origins = rows

    def _refuse(self, is_bad: np.ndarray, cause: Callable[[int], str], *readings: Reading) -> None:
        for place in np.flatnonzero(is_bad & self._kept)[:1].tolist():
            row = place if self._origins is None else int(self._origins[place])
            number = row if self._piece.numbers is None else int(self._piece.numbers[row])
            raise Doubt(cause(place), readings, Row(number, self._piece.cells_of(row)))

    def _skip(
        self, is_bad: np.ndarray, kind: str, cause: Callable[[int], str], *readings: Reading
    ) -> None:
        if not self._options.skip_bad_rows:
            self._refuse(is_bad, cause, SKIP_READING, *readings)
        self._skipped[BAD_ROW + kind] += int((is_bad & self._kept).sum())
        self._kept &= ~is_bad

    def _check_text(self, ids: pa.Array, column: IdColumn, name: str) -> None:
        options, lengths = self._options, _numpy(pc.binary_length(ids))

        def saying(words: str) -> Callable[[int], str]:
            return lambda row: f"{ids[row].as_py()[:40]!r} in {name} {words}"

        others = self._table.alternatives
        self._skip(lengths == 0, "a missing id", lambda _: f"the id in {name} is missing", *others)
        self._refuse(lengths > MAX_ID_BYTES, saying(f"is over {MAX_ID_BYTES} bytes long"))
        is_null = _numpy(pc.is_in(ids, pa.array(column.nulls, TEXT)))
        self._skip(is_null, "a missing id", saying("seems to stand for a missing id"), _AS_TEXT)
        if options.ids == "integer":
            self._skip(
                as_integers(ids)[1],
                "an id that is not an integer",
                saying("is not an integer"),
                _AS_TEXT,
            )
        elif column.are_integers:
            skip = Reading(SKIP_READING.when, "--ids integer --skip-bad-rows")
            self._refuse(~are_whole(ids), saying("stands among integers"), skip, _AS_TEXT)
            rounded = saying("is a long id that a spreadsheet has rounded; export the ids as text")
            self._refuse(matches(ids, _ROUNDED), rounded)
        if options.escape is None and not self._table.is_typed:
            readings = ESCAPE_READING, Reading("it is part of the id", "--escape none")
            self._refuse(
                _numpy(pc.match_substring(ids, '\\"')),
                saying("has a backslash before a quote"),
                *readings,
            )

    def _ids(self, values: pa.Array, column: IdColumn, name: str) -> pa.Array:
        if is_text(values):
            values = integers_if_plain(values.fill_null(""))
        if is_text(values):
            self._check_text(values, column, name)
        elif pa.types.is_temporal(values.type):
            raise Doubt(f"{name} holds times, not ids; choose other columns")
        elif values.null_count or pa.types.is_floating(values.type):
            is_missing = _numpy(values.is_null(nan_is_null=True))
            self._skip(is_missing, "a missing id", lambda _: f"the id in {name} is missing")
        return values

    def _check_range(self, ids: pa.Array, allowed: range) -> None:
        numbers, is_text = as_integers(ids)
        is_outside = is_text | (_numpy(numbers) < allowed.start) | (_numpy(numbers) >= allowed.stop)
        line = self._table.declared.line + 1
        fault = f"is not among {allowed.start} to {allowed.stop - 1}, which line {line} declares"
        self._refuse(
            is_outside,
            lambda row: f"the id {ids[row]} {fault}",
            Reading("it does not", f"--skip-lines {line}"),
        )

    def _numbers(self, values: pa.Array, name: str) -> np.ndarray:
        if not is_text(values):
            try:
                return _numpy(values.cast(pa.float64(), safe=False))
            except pa.ArrowException:
                raise Doubt(f"{name} holds {values.type}, not weights") from None
        numbers = parse_numbers(values.fill_null(""), self._told.decimal, self._table.separator)
        marks = [Reading(f"the decimal mark is {mark}", f"--decimal {mark}") for mark in ".,"]
        self._refuse(
            numbers.is_ambiguous,
            lambda row: f"{values[row]} could be a fraction or thousands",
            *marks,
        )
        kind, fault = "a weight that is not a number", f"in {name} is not a number"
        self._skip(
            numbers.is_word,
            kind,
            lambda row: f"{values[row].as_py()[:40]!r} {fault}",
            *marks * bool(self._told.decimal),
        )
        return numbers.values

    def _weights(self, values: pa.Array, name: str) -> np.ndarray | None:
        numbers = self._numbers(values, name)
        if self._table.declared.has_values and not self._options.has_weights:
            self._has_unused_values = not np.isin(numbers, (0, 1)).all()
            self._kept &= numbers != 0
            return None
        self._skip(
            np.isnan(numbers), "a missing weight", lambda _: f"the weight in {name} is missing"
        )
        self._skip(
            numbers < 0,
            "a negative weight",
            lambda row: f"the weight {numbers[row]:g} in {name} is negative",
        )
        if bad := find_bad_weight(np.where(self._kept, numbers, 0)):
            self._refuse(
                np.arange(len(numbers)) == bad[0], lambda _: f"the weight in {name} {bad[1]}"
            )
        self._skipped["row{s} of weight 0"] += int((numbers[self._kept] == 0).sum())
        return numbers[self._kept].astype(np.float32)

    def parse(self) -> Parsed:
        told, options, ranges = self._told, self._options, self._table.declared.id_ranges
        count = 1 if options.rows == "names" else len(told.ids)
        ids = list(map(self._ids, self._columns[:count], told.ids, self._names))
        for column, allowed in zip(ids, ranges or (), strict=False):
            self._check_range(column, allowed)
        rest: Sequence[Any] = self._columns[len(told.ids) :]
        weights = None if told.weight is None else self._weights(rest[0], self._names[2])
        is_all_kept, both_ways = self._kept.all(), None
        ids = [column if is_all_kept else column.filter(self._kept) for column in ids]
        ids = [
            c if is_text(c) and is_all_kept else as_labels(c, n)
            for c, n in zip(ids, self._names, strict=False)
        ]
        if options.ids is not None:
            ids = [c.cast(TEXT) if options.ids == "text" else as_integers(c)[0] for c in ids]
        if options.rows == "names":
            ids.append(self._columns[1].cast(TEXT).fill_null(""))
        if told.direction is not None:
            both_ways = matches(rest[-1].cast(TEXT).fill_null(""), "undirected|mutual")[self._kept]
        counts = self._piece.length, len(self._kept), self._skipped
        return Parsed(Block(ids, both_ways, weights), *counts, self._has_unused_values)
