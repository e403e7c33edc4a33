"""A text file as a stream of rows, in the dialect that flags and its first lines settle."""

import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow.compute as pc

from probesim_ray.readers.files.streams import Stream
from probesim_ray.readers.options import TableOptions
from probesim_ray.readers.refusal import Doubt, Reading, Row
from probesim_ray.readers.text.layout import HEAD_ROWS, Head, best_head
from probesim_ray.readers.text.rows import Dialect, TextRows, split
from probesim_ray.readers.text.text_blocks import (
    LINE,
    LONGEST_LINE,
    encoding_of,
    skip_lines,
    text_blocks,
)

_SEPARATOR_HINT = re.compile(rb'"?sep=([ -~\t])"?[,;\t]*[\r\n]')  # Excel's
_UNQUOTED = Reading("quotes are characters like any other", "--quote none")


class Text:
    """To be read once. `line` counts the lines before `first`, the block that comes next."""

    def __init__(self, stream: Stream, options: TableOptions) -> None:
        encoding = encoding_of(stream.start, options)
        self.details = stream.layers + [encoding] * (encoding != "UTF-8")
        self.options, self.line, self.rest = options, 0, text_blocks(stream.file, encoding, options)
        self.first = next(self.rest, b"").removeprefix("\ufeff".encode())
        self.skip(options.skip_lines)
        if self.first.startswith(b"```"):  # as copied from Markdown
            self.rewrite(partial(re.compile(rb"^```\w*", re.M).sub, b""))
        if hint := _SEPARATOR_HINT.match(self.first):
            self.options = replace(options, separator=options.separator or hint[1].decode())
            self.skip(1)

    def skip(self, count: int) -> None:
        self.first, skipped = skip_lines(self.first, self.rest, count)
        self.line += skipped

    def rewrite(self, change: Callable[[bytes], bytes]) -> None:
        """Every block from here on."""
        self.first, self.rest = change(self.first), map(change, self.rest)

    def first_lines(self) -> list[bytes]:
        """Up to enough that are neither blank nor comments."""
        lines, wanted = [], HEAD_ROWS
        for line in LINE.finditer(self.first):
            lines.append(line[0])
            if not (wanted := wanted - (line[0].lstrip()[:1] not in b"#%")):
                break
        return lines

    def head(self, keys: list[str]) -> tuple[Head, list[Reading]]:
        try:
            return best_head(b"".join(self.first_lines()), self.options, keys)
        except Doubt as doubt:
            raise doubt.below(self.line) from None

    def _check_long_cells(self, rows: TextRows, separator: str) -> None:
        """A stray quote swallows whole rows, where a true one holds a few lines of prose."""
        spans = np.diff(rows.lines, append=rows.line_count)
        inside = np.add.reduceat(pc.count_substring(rows.fields, separator).to_numpy(), rows.firsts)
        breaks = np.add.reduceat(
            pc.count_substring_regex(rows.fields, r"\r\n|\r|\n").to_numpy(), rows.firsts
        )
        long = np.flatnonzero((spans > 1) & (breaks > 0))
        if len(long) and (inside == breaks * (rows.widths - 1))[long].all() and inside[long].all():
            readings = [_UNQUOTED, Reading("the cell has several lines", "--quote '\"'")]
            row = Row(int(rows.lines[long[0]]), rows.cells(long[0]))
            raise Doubt(
                "a quote opens here, and the lines up to its end look like rows", readings, row
            )

    def blocks(self, dialect: Dialect) -> Iterator[bytes | TextRows]:
        """Those with quotes come split, in order, as a quoted field can span blocks."""
        open_row = b""
        for block in itertools.chain([self.first] * bool(self.first), self.rest):
            if not open_row and not (dialect.quote and dialect.quote.encode() in block):
                yield block
                continue
            rows = split(open_row + block, dialect)
            if self.options.quote is None and rows.line_count > len(rows.lines) > 0:
                self._check_long_cells(rows, dialect.separator)
            yield rows
            if len(open_row := rows.unfinished) > LONGEST_LINE:
                break
        if open_row:
            raise Doubt("a quote opens here and never closes", [_UNQUOTED], Row(0, []))

    def rows(self, dialect: Dialect) -> Iterator[TextRows]:
        """Without comments, and with their lines counted from the top of the file."""
        try:
            for block in self.blocks(dialect):
                rows = split(block, dialect) if isinstance(block, bytes) else block
                yield rows._replace(lines=rows.lines + self.line).only(~rows.is_comment)
                self.line += rows.line_count
        except Doubt as doubt:
            raise doubt.below(self.line) from None
