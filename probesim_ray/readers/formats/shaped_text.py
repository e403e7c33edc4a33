"""Text as rows of any length, for the shapes in which a line is not one edge."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from probesim_ray.errors import InputError
from probesim_ray.graph.labels import MAX_ID_BYTES, integers_if_plain
from probesim_ray.readers.files.streams import Stream
from probesim_ray.readers.options import Findings, GraphOptions, LineError
from probesim_ray.readers.text.numbers import checked_weights, evident_mark, parse_numbers
from probesim_ray.readers.text.rows import split
from probesim_ray.readers.text.text_blocks import SEPARATOR_HINT, TextBlocks, skip_lines

_PUNCTUATION = bytes.maketrans(b",;:[]", b"     ")


class Lines(NamedTuple):
    """Rows of any length, without the comments."""

    fields: pa.Array
    firsts: np.ndarray
    widths: np.ndarray
    numbers: np.ndarray  # of the lines, from 0

    def row(self, place: int) -> pa.Array:
        return self.fields.slice(self.firsts[place], self.widths[place])

    def after(self, count: int) -> "Lines":
        return Lines(self.fields, self.firsts[count:], self.widths[count:], self.numbers[count:])


def checked_ids(text: pa.Array, lines: np.ndarray | int) -> pa.Array:
    lengths = pc.binary_length(text).to_numpy()
    if (is_bad := (lengths == 0) | (lengths > MAX_ID_BYTES)).any():
        line = np.broadcast_to(lines, len(text))[is_bad.argmax()]
        raise LineError(line, f"an id is missing, or over {MAX_ID_BYTES} bytes long; mend the row")
    return integers_if_plain(text)


def counts_up(texts: list[str]) -> bool:
    return texts == list(map(str, range(len(texts))))


def _likeliest_separator(rows: bytes) -> str:
    """The first that most lines have. A comma comes last, as it can be a decimal mark."""
    lines = rows.splitlines()
    shares = {mark: sum(mark.encode() in line for line in lines) for mark in "\t;,"}
    most = max(shares.values())
    return next(mark for mark in shares if 3 * shares[mark] >= 2 * most) if most else " "


class ShapedText:
    """One file, to be read once. `line` counts the lines before the current block."""

    def __init__(
        self, name: str, stream: Stream, options: GraphOptions, findings: Findings
    ) -> None:
        self.name, self.options, self.findings, self.line = name, options, findings, 0
        self.source = TextBlocks(stream.file, stream.start, options.table)
        self._blocks = iter(self.source)
        self.separator = " "

    def blocks(self) -> Iterator[bytes]:
        table = self.options.table
        first = next(self._blocks, b"").removeprefix("\ufeff".encode())
        first, self.line = skip_lines(first, self._blocks, table.skip_lines)
        if hint := SEPARATOR_HINT.match(first):
            table = replace(table, separator=table.separator or hint[1].decode())
            first, self.line = skip_lines(first, self._blocks, 1)[0], self.line + 1
        markers = table.markers.encode()
        rows = b"\n".join(
            line for line in first.splitlines()[:200] if line.strip()[:1] not in markers
        )
        is_list = table.format == "adjacency-list" and not table.separator
        # Among integers, any punctuation can only separate, as in "1: 2, 3" or "1<tab>[2, 3]".
        is_punctuated = is_list and re.fullmatch(rb"[-0-9\s,;:\[\]]*", rows)
        self.separator = table.separator or (" " if is_punctuated else _likeliest_separator(rows))
        for block in itertools.chain([first] * bool(first), self._blocks):
            yield block.translate(_PUNCTUATION) if is_punctuated else block

    def split(self, block: bytes) -> Lines:
        rows = split(block, self.separator, self.options.table.markers)
        if rows.unfinished:
            raise LineError(
                rows.line_count, "a quote opens here and never closes; close or double it"
            )
        kept = ~rows.is_comment
        return Lines(rows.fields, rows.firsts[kept], rows.widths[kept], rows.lines[kept])

    def whole(self) -> Lines:
        lines = self.split(b"".join(self.blocks()) + b"\n")
        if not len(lines.firsts):
            raise InputError(f"{self.name} has no edges")
        return lines

    def numbers(self, text: pa.Array, lines: np.ndarray | int) -> np.ndarray:
        """Checked as weights, if they are to be."""
        table = self.options.table
        try:
            if table.weighted:
                return checked_weights(parse_numbers(text, table.decimal, self.separator))
            # Whether a cell is zero does not depend on the decimal mark.
            numbers = parse_numbers(
                text, table.decimal or evident_mark(text) or ".", self.separator
            )
            if np.isnan(numbers).any():
                raise LineError(
                    int(np.isnan(numbers).argmax()), "a cell is missing; write 0 for no edge"
                )
            return numbers
        except LineError as error:
            raise LineError(np.broadcast_to(lines, len(text))[error.line], error.message) from None
