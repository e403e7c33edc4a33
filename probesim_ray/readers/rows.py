"""A block of text as rows of fields."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from probesim_ray.graph.labels import text_array
from probesim_ray.readers.tokenizer import new_fields, parse_integers, split_rows

_STAND_IN = b"\x1f"  # for separators of several bytes


class Rows(NamedTuple):
    fields: pa.Array
    firsts: np.ndarray  # each row's first field
    widths: np.ndarray
    lines: np.ndarray
    is_comment: np.ndarray
    line_count: int
    unfinished: bytes  # from a row whose quote is still open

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
    block: bytes, separator: str, markers: str, columns: list[int], width: int
) -> list[pa.Array] | None:
    """The columns, if every line is a clean row of `width` fields with integers in them."""
    if max(columns) >= width or any(marker in "-0123456789" for marker in markers):
        return None
    data, mark = _prepared(block, separator)
    slots = np.full(width, -1)
    slots[columns] = range(len(columns))
    out = np.empty((len(columns), len(data) // (2 * width) + 1), np.int64)
    count = parse_integers(data, mark, _marker_table(markers), slots, out)
    return None if count < 0 else [pa.array(values[:count]) for values in out]
