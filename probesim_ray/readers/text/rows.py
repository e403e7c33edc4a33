"""A block of text as rows of fields."""

import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from probesim_ray.graph.labels import text_array
from probesim_ray.readers.refusal import Row
from probesim_ray.readers.text.tokenizer import SPANNED, new_fields, parse_integers, split_rows

_STAND_INS = "\x1c\x1d\x1e\x1f"  # for what is escaped, and for a separator of several bytes


class Dialect(NamedTuple):
    separator: str
    markers: str  # that start a comment
    quote: str  # or empty
    escape: str  # likewise


class TextRows(NamedTuple):
    fields: pa.Array
    firsts: np.ndarray  # each row's first field
    widths: np.ndarray  # without the empty fields at its end
    lines: np.ndarray
    is_comment: np.ndarray
    line_count: int = 0
    unfinished: bytes = b""  # from a row whose quote is still open

    def only(self, rows: np.ndarray | slice) -> "TextRows":
        firsts, widths, lines = self.firsts[rows], self.widths[rows], self.lines[rows]
        return TextRows(self.fields, firsts, widths, lines, self.is_comment[rows])

    def after(self, count: int) -> "TextRows":
        return self.only(slice(count, None))

    def column(self, place: int) -> pa.Array:
        """Empty where a row is too short."""
        is_there = self.widths > place
        cells = self.fields.take(np.where(is_there, self.firsts + place, 0))
        return cells if is_there.all() else pc.if_else(is_there, cells, "")

    def cells(self, row: int) -> list[str]:
        return self.fields.slice(self.firsts[row], self.widths[row]).to_pylist()

    def head(self, count: int) -> list[Row]:
        return [Row(line, self.cells(row)) for row, line in enumerate(self.lines[:count].tolist())]


@lru_cache
def _marker_table(markers: str) -> np.ndarray:
    return np.isin(np.arange(256), list(markers.encode()))


def _prepared(block: bytes, dialect: Dialect) -> tuple[np.ndarray, int, int, np.ndarray]:
    """The arguments that both kernels start with."""
    separator = dialect.separator.encode()
    if escape := dialect.escape.encode():
        marks = zip((dialect.quote.encode(), separator, b"\n"), _STAND_INS, strict=False)
        meant = {mark: stand_in.encode() for mark, stand_in in marks if mark} | {escape: escape}
        pattern = re.escape(escape) + b"(%s)" % b"|".join(map(re.escape, meant))
        block = re.sub(pattern, lambda found: meant[found[1]], block)
        block += b"\n" * (not block.endswith((b"\n", b"\r")))
    if len(separator) > 1:
        block, separator = block.replace(separator, last := _STAND_INS[-1].encode()), last
    quote = ord(dialect.quote) if dialect.quote else -1
    return np.frombuffer(block, np.uint8), separator[0], quote, _marker_table(dialect.markers)


def split(block: bytes, dialect: Dialect) -> TextRows:
    """`block` must be valid UTF-8 that ends a line."""
    data, *marks = _prepared(block, dialect)
    count, used, line_count = split_rows(data, *marks, out := new_fields(len(data)))
    bounds = out.row_bounds[: count + 1]
    fields = text_array(out.field_bounds[: bounds[-1] + 1], out.text)
    if dialect.escape or len(dialect.separator.encode()) > 1:
        meant = dialect.quote, dialect.separator, "\n", dialect.separator
        for stand_in, mark in zip(_STAND_INS, meant, strict=True):
            fields = pc.replace_substring(fields, stand_in, mark)
    about_rows = bounds[:-1], np.diff(bounds), out.row_lines[:count], out.row_is_comment[:count]
    return TextRows(fields, *about_rows, line_count, data[used:].tobytes())


def split_integers(
    block: bytes, dialect: Dialect, width: int, places: list[int]
) -> list[pa.Array] | None:
    """Two columns of ids and perhaps a third as text, if every line is a clean row of integers."""
    if len(places) not in (2, 3) or dialect.escape or re.search(r"[-\d]", dialect.markers):
        return None
    data, *marks = _prepared(block, dialect)
    slots, most = np.full(width, -1), len(data) // (2 * width) + 1
    slots[places] = [0, 1, SPANNED][: len(places)]
    out, spans = np.empty((2, most), np.int64), np.empty(2 * most, np.int64)
    if (count := parse_integers(data, *marks, slots, out, spans)) <= 0:
        return None
    columns = [pa.array(values[:count]) for values in out]
    if len(places) == 3:
        columns.append(text_array(spans[: 2 * count], data).take(np.arange(0, 2 * count, 2)))
    return columns
