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
from probesim_ray.readers.formats.bad_rows import Sieve
from probesim_ray.readers.options import Findings, LineError, TableOptions
from probesim_ray.readers.text.numbers import evident_mark, parse_numbers, parse_weights
from probesim_ray.readers.text.rows import split
from probesim_ray.readers.text.text_blocks import SEPARATOR_HINT, TextBlocks, skip_lines

_PUNCTUATION = bytes.maketrans(b",;:[]", b"     ")


class Lines(NamedTuple):
    """Rows of any length, without the comments."""

    fields: pa.Array
    firsts: np.ndarray
    widths: np.ndarray
    numbers: np.ndarray  # of the lines, from 0
    comments: int = 0

    def column(self, place: int) -> pa.Array:
        """Empty where a row is too short."""
        is_there = self.widths > place
        return pc.if_else(is_there, self.fields.take(self.firsts + place * is_there), "")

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


def _likeliest_separator(rows: bytes, marks: str) -> str:
    """The first that most lines have. A comma comes last, as it can be a decimal mark."""
    bare = re.sub(rb'"[^"]*"', b"", rows)
    lines = (bare if any(mark.encode() in bare for mark in marks) else rows).splitlines()
    shares = {mark: sum(mark.encode() in line for line in lines) for mark in marks}
    most = max(shares.values())
    return next(mark for mark in shares if 3 * shares[mark] >= 2 * most) if most else " "


class ShapedText:
    """One file, to be read once. `line` counts the lines before the current block."""

    def __init__(
        self, name: str, stream: Stream, options: TableOptions, findings: Findings
    ) -> None:
        self.name, self.options, self.findings, self.line = name, options, findings, 0
        self.source = TextBlocks(stream.file, stream.start, options)
        self._blocks = iter(self.source)
        self.separator = " "

    def blocks(self) -> Iterator[bytes]:
        table = self.options
        first = next(self._blocks, b"").removeprefix("\ufeff".encode())
        first, self.line = skip_lines(first, self._blocks, table.skip_lines)
        if hint := SEPARATOR_HINT.match(first):
            table = replace(table, separator=table.separator or hint[1].decode())
            first, self.line = skip_lines(first, self._blocks, 1)[0], self.line + 1
        markers = table.markers.encode()
        rows = b"\n".join(
            line for line in first.splitlines()[:200] if line.strip()[:1] not in markers
        )
        is_list = table.format in ("adjacency-list", "baskets") and not table.separator
        is_list &= table.format != "baskets" or b"[" in rows
        marks = "\t;|," if table.format == "baskets" else "\t;,"
        # Among integers, any punctuation can only separate, as in "1: 2, 3" or "1<tab>[2, 3]".
        is_punctuated = is_list and re.fullmatch(rb"[-0-9\s,;:\[\]]*", rows)
        self.separator = table.separator or (
            " " if is_punctuated else _likeliest_separator(rows, marks)
        )
        for block in itertools.chain([first] * bool(first), self._blocks):
            yield block.translate(_PUNCTUATION) if is_punctuated else block

    def split(self, block: bytes) -> Lines:
        rows = split(block, self.separator, self.options.markers)
        if rows.unfinished:
            raise LineError(
                rows.line_count, "a quote opens here and never closes; close or double it"
            )
        kept = ~rows.is_comment
        comments = int(rows.is_comment.sum())
        return Lines(rows.fields, rows.firsts[kept], rows.widths[kept], rows.lines[kept], comments)

    def refuse_weights(self) -> None:
        if self.options.weighted:
            raise InputError(
                f"--format {self.options.format} has no weights; "
                "drop --weighted, or pass --count-repeats"
            )

    def whole(self) -> Lines:
        lines = self.split(b"".join(self.blocks()) + b"\n")
        if not len(lines.firsts):
            raise InputError(f"{self.name} has no edges")
        return lines

    def numbers(self, text: pa.Array, lines: np.ndarray | int) -> tuple[np.ndarray, np.ndarray]:
        """Checked as weights, if they are to be; and which of the values were kept."""
        options, sieve = self.options, Sieve(len(text), self.findings.skipped)
        lines = np.broadcast_to(lines, len(text))
        try:
            if not options.weighted:
                # Whether a cell is zero does not depend on the decimal mark.
                mark = options.decimal or evident_mark(text) or "."
                return parse_numbers(text, mark, self.separator), sieve.kept
            if options.skip_bad_rows:
                sieve.check_written_weights(text, options.decimal, self.separator)
                text, lines = text.filter(sieve.kept), lines[sieve.kept]
            return parse_weights(text, options.decimal, self.separator, options.or_skip), sieve.kept
        except LineError as error:
            raise LineError(lines[error.line], error.message) from None
