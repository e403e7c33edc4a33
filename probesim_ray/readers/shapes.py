"""Text in which a line is not one edge: adjacency lists, matrices and edge indexes."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from probesim_ray.errors import InputError
from probesim_ray.graph.builder import Edges, Nodes
from probesim_ray.graph.csr import span_positions
from probesim_ray.graph.ids import SOURCE, TARGET
from probesim_ray.graph.labels import MAX_ID_BYTES, TEXT, integers_if_plain
from probesim_ray.readers.columns import note_weights
from probesim_ray.readers.numbers import checked_weights, evident_mark, parse_numbers
from probesim_ray.readers.options import Findings, GraphOptions, LineError
from probesim_ray.readers.plausibility import is_number
from probesim_ray.readers.rows import split
from probesim_ray.readers.streams import Stream
from probesim_ray.readers.text_blocks import SEPARATOR_HINT, TextBlocks, count_lines, skip_lines

_TOTALS = ("total", "grand total", "sum", "all")
_PUNCTUATION = bytes.maketrans(b",;:[]", b"     ")


class _Lines(NamedTuple):
    """Rows of any length, without the comments."""

    fields: pa.Array
    firsts: np.ndarray
    widths: np.ndarray
    numbers: np.ndarray  # of the lines, from 0

    def row(self, place: int) -> pa.Array:
        return self.fields.slice(self.firsts[place], self.widths[place])

    def after(self, count: int) -> "_Lines":
        return _Lines(self.fields, self.firsts[count:], self.widths[count:], self.numbers[count:])


def _ids(text: pa.Array, lines: np.ndarray | int) -> pa.Array:
    lengths = pc.binary_length(text).to_numpy()
    if (is_bad := (lengths == 0) | (lengths > MAX_ID_BYTES)).any():
        line = np.broadcast_to(lines, len(text))[is_bad.argmax()]
        raise LineError(line, f"an id is missing, or over {MAX_ID_BYTES} bytes long; mend the row")
    return integers_if_plain(text)


def _counts_up(texts: list[str]) -> bool:
    return texts == list(map(str, range(len(texts))))


def _likeliest_separator(rows: bytes) -> str:
    """The first that most lines have. A comma comes last, as it can be a decimal mark."""
    lines = rows.splitlines()
    shares = {mark: sum(mark.encode() in line for line in lines) for mark in "\t;,"}
    most = max(shares.values())
    return next(mark for mark in shares if 3 * shares[mark] >= 2 * most) if most else " "


class ShapedText:
    """Iterate once for the edges and the nodes."""

    def __init__(
        self, name: str, stream: Stream, options: GraphOptions, findings: Findings
    ) -> None:
        self._name, self._options, self._findings, self._line = name, options, findings, 0
        self._source, self._layers = (
            TextBlocks(stream.file, stream.start, options.table),
            stream.layers,
        )
        self._blocks = iter(self._source)
        self._separator = " "

    def __iter__(self) -> Iterator[Edges | Nodes]:
        readers = {
            "adjacency-list": self._adjacency,
            "matrix": self._matrix,
            "edge-index": self._edge_index,
        }
        try:
            yield from readers[kind := str(self._options.table.format)]()
            self._findings.formats[", ".join([kind, *self._layers, *self._source.details])] = None
        except LineError as error:
            raise InputError(
                f"{self._name}, line {self._line + error.line + 1}: {error.message}"
            ) from None

    def _text(self) -> Iterator[bytes]:
        table = self._options.table
        first = next(self._blocks, b"").removeprefix("\ufeff".encode())
        first, self._line = skip_lines(first, self._blocks, table.skip_lines)
        if hint := SEPARATOR_HINT.match(first):
            table = replace(table, separator=table.separator or hint[1].decode())
            first, self._line = skip_lines(first, self._blocks, 1)[0], self._line + 1
        markers = table.markers.encode()
        rows = b"\n".join(
            line for line in first.splitlines()[:200] if line.strip()[:1] not in markers
        )
        is_list = table.format == "adjacency-list" and not table.separator
        # Among integers, any punctuation can only separate, as in "1: 2, 3" or "1<tab>[2, 3]".
        is_punctuated = is_list and re.fullmatch(rb"[-0-9\s,;:\[\]]*", rows)
        self._separator = table.separator or (" " if is_punctuated else _likeliest_separator(rows))
        for block in itertools.chain([first] * bool(first), self._blocks):
            yield block.translate(_PUNCTUATION) if is_punctuated else block

    def _split(self, block: bytes) -> _Lines:
        rows = split(block, self._separator, self._options.table.markers)
        if rows.unfinished:
            raise LineError(
                rows.line_count, "a quote opens here and never closes; close or double it"
            )
        kept = ~rows.is_comment
        return _Lines(rows.fields, rows.firsts[kept], rows.widths[kept], rows.lines[kept])

    def _whole(self) -> _Lines:
        lines = self._split(b"".join(self._text()) + b"\n")
        if not len(lines.firsts):
            raise InputError(f"{self._name} has no edges")
        return lines

    def _numbers(self, text: pa.Array, lines: np.ndarray | int) -> np.ndarray:
        """Checked as weights, if they are to be."""
        table = self._options.table
        try:
            if table.weighted:
                return checked_weights(parse_numbers(text, table.decimal, self._separator))
            # Whether a cell is zero does not depend on the decimal mark.
            numbers = parse_numbers(
                text, table.decimal or evident_mark(text) or ".", self._separator
            )
            if np.isnan(numbers).any():
                raise LineError(
                    int(np.isnan(numbers).argmax()), "a cell is missing; write 0 for no edge"
                )
            return numbers
        except LineError as error:
            raise LineError(np.broadcast_to(lines, len(text))[error.line], error.message) from None

    def _adjacency(self) -> Iterator[Edges | Nodes]:
        if self._options.table.weighted:
            raise InputError(
                "an adjacency list has no weights; drop --weighted, or pass --count-repeats"
            )
        skipped = int(bool(self._options.table.header))
        for block in self._text():
            lines, skipped = self._split(block).after(skipped), 0
            heads = (
                pc.utf8_rtrim(lines.fields.take(lines.firsts), ":")
                if self._separator == " "
                else lines.fields.take(lines.firsts)
            )
            sources, counts = _ids(heads, lines.numbers), lines.widths - 1
            targets = lines.fields.take(span_positions(lines.firsts + 1, counts))
            yield Nodes(sources)
            yield Edges(
                sources.take(np.repeat(np.arange(len(counts)), counts)),
                _ids(targets, np.repeat(lines.numbers, counts)),
            )
            self._line += count_lines(block)

    def _edge_index(self) -> Iterator[Edges]:
        lines, weighted = self._whole(), self._options.table.weighted
        first = lines.row(0)[:100].to_pylist()
        # pandas numbers the columns, and with an empty corner the rows too.
        has_corner = first[0] == ""
        has_header = has_corner or (len(lines.firsts) > 2 + weighted and _counts_up(first))
        lines = lines.after(
            has_header if self._options.table.header is None else self._options.table.header
        )
        if len(lines.firsts) not in (2 + weighted, 3) or lines.widths.min() != lines.widths.max():
            wanted = (
                "three lines of one length: sources, targets and weights"
                if weighted
                else "two lines of one length: sources, then targets"
            )
            raise LineError(
                lines.numbers[-1] if len(lines.numbers) else 0, f"an edge index has {wanted}"
            )
        starts = [lines.row(i)[:2].to_pylist() for i in range(2)]
        has_labels = has_corner or all(not is_number(s[0]) and is_number(s[-1]) for s in starts)
        rows = [
            (lines.row(i)[int(has_labels) :], int(lines.numbers[i]))
            for i in range(len(lines.firsts))
        ]
        if len(rows) == 3:
            note_weights("the third line", "--weighted", self._findings)
        yield Edges(
            _ids(*rows[0]), _ids(*rows[1]), weights=self._numbers(*rows[2]) if weighted else None
        )

    def _matrix_labels(self, lines: _Lines) -> tuple[list[str] | None, bool]:
        """Those of the columns, if the first row has them, and whether rows start with theirs."""
        first, header = lines.row(0).to_pylist(), self._options.table.header
        below = lines.row(1).to_pylist() if len(lines.firsts) > 1 else [""]
        if header is None:
            are_words = not all(is_number(cell or "0") for cell in first[1:])
            is_numbered = _counts_up(first) and len(lines.firsts) == len(first) + 1
            has_corner = (
                not is_number(first[0])
                and (first[1:2] == below[:1] or first[0] == "" != below[0])
                and all(first[1:])
            )
            header = are_words or is_numbered or has_corner
        if not header:
            return None, not is_number(first[0] or "0")
        if lines.widths[1:].max(initial=0) == len(first) + 1:  # R leaves the corner out
            return first, True
        has_labels = (
            first[0] == ""
            or not is_number(below[0] or "0")
            or first[1:2] == below[:1]
            or (not is_number(first[0]) and all(map(is_number, first[1:])))
        )
        return first[has_labels:], has_labels

    def _matrix(self) -> Iterator[Edges | Nodes]:
        lines = self._whole()
        labels, has_labels = self._matrix_labels(lines)
        header_line, lines = int(lines.numbers[0]), lines.after(labels is not None)
        counts, height = lines.widths - has_labels, len(lines.firsts)
        width = int(counts.max(initial=0)) if labels is None else len(labels)
        # Empty cells are zeros, but only a separator can mark them.
        if (is_bad := counts != width if self._separator == " " else counts > width).any():
            place = is_bad.argmax()
            raise LineError(
                lines.numbers[place],
                f"expected {width} cells but found {counts[place]}; mend the row",
            )
        is_square = not self._options.bipartite and (labels is None or not has_labels)
        if is_square and width != height:
            raise LineError(
                header_line,
                f"a matrix of {height} by {width} is not square; "
                "if rows and columns are two kinds of node, pass --bipartite",
            )
        sources = _ids(lines.fields.take(lines.firsts), lines.numbers) if has_labels else None
        targets = None if labels is None else _ids(pa.array(labels, TEXT), header_line)
        if is_square:
            sources = targets = targets if sources is None else sources
        sources, targets = (
            pa.array(np.arange(size)) if ids is None else ids
            for ids, size in ((sources, height), (targets, width))
        )
        if any(str(ids[-1]).lower() in _TOTALS for ids in (sources, targets) if len(ids)):
            self._findings.warnings["totals"] = (
                f"{self._name} seems to end with totals, which are read as a node; remove them"
            )
        positions = span_positions(lines.firsts + has_labels, counts)
        rows, cells = np.repeat(np.arange(height), counts), lines.fields.take(positions)
        values = self._numbers(pc.if_else(pc.equal(cells, ""), "0", cells), lines.numbers[rows])
        if not np.isin(values, (0, 1)).all():
            note_weights("the value of each cell", "--weighted", self._findings)
        rows, columns = (
            rows[values != 0],
            (positions - lines.firsts[rows] - has_labels)[values != 0],
        )
        yield from (Nodes(sources, SOURCE), Nodes(targets, TARGET))
        yield Edges(
            sources.take(rows),
            targets.take(columns),
            weights=values[values != 0] if self._options.table.weighted else None,
        )
