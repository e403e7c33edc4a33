"""A block of text as rows of fields."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from probesim_ray.graph.labels import text_array
from probesim_ray.readers.guessing.columns import Chosen
from probesim_ray.readers.text.tokenizer import SPANNED, new_fields, parse_integers, split_rows

_STAND_IN = b"\x1f"  # for separators of several bytes


class Rows(NamedTuple):
    fields: pa.Array
    firsts: np.ndarray  # each row's first field
    widths: np.ndarray
    lines: np.ndarray
    is_comment: np.ndarray
    line_count: int
    unfinished: bytes  # from a row whose quote is still open

    def column(self, rows: np.ndarray, place: int) -> pa.Array:
        """Of these rows; empty where one is too short."""
        is_there = self.widths[rows] > place
        cells = self.fields.take(np.where(is_there, self.firsts[rows] + place, 0))
        return cells if is_there.all() else pc.if_else(is_there, cells, "")

    def row(self, place: int) -> list[str]:
        return self.fields.slice(self.firsts[place], self.widths[place]).to_pylist()


@lru_cache
def _marker_table(markers: str) -> np.ndarray:
    return np.isin(np.arange(256), list(markers.encode()))


def _prepared(block: bytes, separator: str) -> tuple[np.ndarray, int]:
    mark = separator.encode()
    if len(mark) > 1:
        block, mark = block.replace(mark, _STAND_IN), _STAND_IN
    return np.frombuffer(block, np.uint8), mark[0]


def split(block: bytes, separator: str, markers: str) -> Rows:
    """`block` must be valid UTF-8 that ends a line."""
    data, mark = _prepared(block, separator)
    out = new_fields(len(data))
    count, used, line_count = split_rows(data, mark, _marker_table(markers), out)
    bounds = out.row_bounds[: count + 1]
    fields = text_array(out.field_bounds[: bounds[-1] + 1], out.text)
    unfinished = data[used:].tobytes()
    if len(separator.encode()) > 1:
        fields = pc.replace_substring(fields, _STAND_IN.decode(), separator)
    lines, is_comment = out.row_lines[:count], out.row_is_comment[:count]
    return Rows(fields, bounds[:-1], np.diff(bounds), lines, is_comment, line_count, unfinished)


def split_integers(
    block: bytes, separator: str, markers: str, chosen: Chosen
) -> list[pa.Array] | None:
    """The columns of ids, and that of weights as text, if every line is a clean row of integers."""
    if max(chosen.places) >= chosen.width or any(marker in "-0123456789" for marker in markers):
        return None
    data, mark = _prepared(block, separator)
    slots, most = np.full(chosen.width, -1), len(data) // (2 * chosen.width) + 1
    slots[chosen.places] = [*range(len(chosen.ids)), SPANNED][: len(chosen.places)]
    out, spans = np.empty((len(chosen.ids), most), np.int64), np.empty(2 * most, np.int64)
    count = parse_integers(data, mark, _marker_table(markers), slots, out, spans)
    if count <= 0:
        return None
    columns = [pa.array(values[:count]) for values in out]
    if chosen.weight is not None:
        columns.append(text_array(spans[: 2 * count], data).take(np.arange(0, 2 * count, 2)))
    return columns
