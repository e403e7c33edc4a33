"""Streaming the id columns of a text file, on all cores."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from probesim_ray.errors import InputError
from probesim_ray.graph.labels import MAX_ID_BYTES, integers_if_plain, is_text, plain_integers
from probesim_ray.machine import parallel_map
from probesim_ray.readers import columns as named
from probesim_ray.readers.declarations import Declared, read_declarations
from probesim_ray.readers.layout import SEPARATORS, Head, find_layout
from probesim_ray.readers.numbers import checked_weights, evident_mark, parse_numbers
from probesim_ray.readers.options import Block, Findings, LineError, TableOptions
from probesim_ray.readers.plausibility import is_number
from probesim_ray.readers.rows import Rows, split, split_integers
from probesim_ray.readers.streams import Stream
from probesim_ray.readers.text_blocks import (
    BLOCK_BYTES,
    LINE,
    LONGEST_LINE,
    SEPARATOR_HINT,
    TextBlocks,
    skip_lines,
)

_HEAD_LINES = 200


@dataclass
class _Parsed:
    block: Block
    line_count: int
    lines: np.ndarray | None = None  # of the rows; None if every line is one
    comments: int = 0
    headers: int = 0
    suspect: LineError | None = None  # a comment that has the shape of a row

    def line_of(self, row: int) -> int:
        return row if self.lines is None else int(self.lines[row])


def _head(block: bytes, markers: str) -> list[bytes]:
    """The first lines, up to enough that are neither blank nor comments."""
    lines, wanted = [], _HEAD_LINES
    for match in LINE.finditer(block):
        lines.append(match[0])
        wanted -= match[0].lstrip()[:1] not in markers.encode()
        if not wanted:
            break
    return lines


class TextTable:
    """Iterate once for the blocks. `layout` and `declared` are known from the start."""

    def __init__(
        self,
        name: str,
        stream: Stream,
        options: TableOptions,
        findings: Findings,
        earlier: named.Chosen | None,
    ) -> None:
        self.name, self._options, self._findings, self._stream = name, options, findings, stream
        self._text = TextBlocks(stream.file, stream.start, options)
        self._blocks, self._line = iter(self._text), 0  # the lines before the current block
        self._suspect: InputError | None = None
        self._parsed: _Parsed | None = None
        try:
            self._settle(earlier)
        except LineError as error:
            raise self.refusal(error) from None

    def refusal(self, error: LineError) -> InputError:
        return InputError(f"{self.name}, line {self._line + error.line + 1}: {error.message}")

    def refuse_row(self, row: int, message: str) -> InputError:
        """For a row of the block that was yielded last."""
        return self.refusal(LineError(self._parsed.line_of(row) if self._parsed else 0, message))

    def _skip(self, block: bytes, count: int) -> bytes:
        block, skipped = skip_lines(block, self._blocks, count)
        self._line += skipped
        return block

    def _settle(self, earlier: named.Chosen | None) -> None:
        options, skipped = self._options, self._findings.skipped
        block = next(self._blocks, b"").removeprefix("\ufeff".encode())
        block = self._skip(block, options.skip_lines)
        skipped["first line"] += self._line
        if hint := SEPARATOR_HINT.match(block):
            options = replace(options, separator=options.separator or hint[1].decode())
            block = self._skip(block, 1)
        lines = _head(block, options.markers)
        self.declared = Declared()
        if not options.is_list:
            stripped = [line.decode().strip() for line in lines]
            self.declared = read_declarations(stripped, self._findings)
            self.declared.line += self._line
            block = self._skip(block, self.declared.lines)
            if any(re.fullmatch(r"\S+ \S+ \{'.*\}", line) for line in stripped):  # NetworkX's
                block, options = self._with_attribute(block, options)
            lines = _head(block, options.markers)
        if self.declared.is_strict:
            options = replace(options, header=False)
        if self.declared.format in ("KONECT", "Matrix Market"):
            options = replace(options, format="edges")
        head = Head(b"".join(lines), sum(map(len, lines)) == len(block) < BLOCK_BYTES // 2)
        self.layout = layout = find_layout(head, options, earlier, self.name)
        self._decimal = options.decimal
        if layout.weight is not None and not self._decimal:
            cells = [
                cell
                for row in layout.sample
                for cell in row.fields[layout.weight : layout.weight + 1]
            ]
            self._decimal = evident_mark(pa.array(cells, pa.string()))
        above = split(b"".join(lines[: layout.first_line]), layout.separator, layout.markers)
        skipped["title line"] += layout.titles
        skipped["comment"] += int(above.is_comment.sum())
        if (suspect := self._suspect_comment(above)) and not layout.names:
            self._suspect = self.refusal(suspect)
        block = self._skip(block, layout.first_line)
        self.first_line = self._line
        self._blocks = itertools.chain([block] * bool(block), self._blocks)

    def _with_attribute(self, block: bytes, options: TableOptions) -> tuple[bytes, TableOptions]:
        """Make a third column of the attribute that holds the weights, if any are wanted."""
        if not options.has_weights:
            if b"'weight':" in block:
                named.note_weights(
                    "the attribute 'weight'", "--weight-column weight", self._findings
                )
            return block, options
        name = re.escape(
            options.weight_column
            if isinstance(options.weight_column, str) and not options.weight_column.isdigit()
            else "weight"
        )
        attribute = re.compile(rf"\{{(?:.*?, )?'{name}': (?:np\.\w+\()?([^,)}}]*)[^\r\n]*".encode())
        self._blocks = (attribute.sub(rb"\1", later) for later in self._blocks)
        return attribute.sub(rb"\1", block), replace(
            options, weight_column=3, separator=" ", format="edges"
        )

    def _suspect_comment(self, rows: Rows) -> LineError | None:
        if self._options.comment is not None:
            return None
        layout = self.layout
        fits = rows.widths > max(layout.columns) if layout.header else rows.widths == layout.width
        for place in np.flatnonzero(rows.is_comment & fits).tolist():
            if re.match(r"[#%][^\s#%=-]", first := rows.row(place)[0]):
                flag = self._options.flag("comment")
                message = (
                    f"{first!r} could start a comment or be an id; "
                    f"pass {flag} '{first[0]}' or {flag} none"
                )
                return LineError(rows.lines[place], message)
        return None

    def _check_widths(self, rows: Rows, data: np.ndarray) -> None:
        layout, widths = self.layout, rows.widths[data]
        needed = max(layout.columns) + 1
        short = widths < needed
        odd = widths != layout.width
        if layout.separator not in " \n" and layout.names:
            odd = widths > layout.width
        bad = np.flatnonzero(short | (odd & (not layout.is_ragged)))
        for place in data[bad]:
            fields = rows.row(place)
            has_remark = len(fields) > 2 and layout.columns == [0, 1] and not fields[2].isdigit()
            is_split_number = layout.weight is not None and len(fields) > layout.width
            if has_remark and fields[0].isdigit() and fields[1].isdigit() and not is_split_number:
                continue
            if layout.weight is not None and needed <= len(fields) <= layout.weight:
                continue  # to be refused as a missing weight
            raise LineError(rows.lines[place], self._width_fault(fields))

    def _width_fault(self, fields: list[str]) -> str:
        layout, options = self.layout, self._options
        if layout.names and len(fields) <= max(layout.columns):
            lacking = next(column for column in layout.columns if column >= len(fields))
            return (
                f"the id in column {layout.chosen.shown(lacking)} is missing; "
                "mend or remove the row"
            )
        remedies = [f"mend the row, or check {options.flag('separator')}"]
        if not options.is_list and not layout.names:
            if fields == layout.sample[0].fields and all(map(str.isdigit, fields)):
                remedies.append(
                    f"if it gives the sizes of the graph, pass --skip-lines {self.first_line + 1}"
                )
            remedies.append(
                "if a line holds a node and all its targets, pass --format adjacency-list"
            )
        if len(fields) > max(layout.columns):
            remedies.append(
                f"if further fields are not ids, give {options.column_flags} as numbers"
            )
        expected = layout.width if len(fields) > max(layout.columns) else max(layout.columns) + 1
        return (
            f"expected {expected} fields but found {len(fields)} in {str(fields)[:120]}; "
            f"{'; '.join(remedies)}"
        )

    def _weights(self, text: pa.Array, lines: np.ndarray | None) -> np.ndarray:
        try:
            return checked_weights(parse_numbers(text, self._decimal, self.layout.separator))
        except LineError as error:
            raise LineError(
                error.line if lines is None else lines[error.line], error.message
            ) from None

    def _repeated_headers(self, rows: Rows) -> np.ndarray:
        header = self.layout.header
        repeated = rows.widths == (len(header) if len(header) > 1 else -1)
        for column, name in enumerate(header):
            same = pc.equal(rows.fields.take(rows.firsts[repeated] + column), name)
            repeated[repeated] = same.to_numpy(zero_copy_only=False)
        return repeated

    def _select(self, rows: Rows) -> _Parsed:
        repeated = self._repeated_headers(rows)
        data = np.flatnonzero(~rows.is_comment & ~repeated)
        self._check_widths(rows, data)
        firsts, lines, columns = rows.firsts[data], rows.lines[data], []
        for column in self.layout.columns:
            ids = rows.fields.take(firsts + column)
            lengths = pc.binary_length(ids).to_numpy()
            if len(bad := np.flatnonzero((lengths == 0) | (lengths > MAX_ID_BYTES))):
                fault = f"over {MAX_ID_BYTES} bytes long" if lengths[bad[0]] else "missing"
                message = (
                    f"the id in column {self.layout.chosen.shown(column)} is {fault}; "
                    "mend or remove the row"
                )
                raise LineError(lines[bad[0]], message)
            columns.append(integers_if_plain(ids))
        both_ways = None
        if (direction := self.layout.direction_column) is not None:
            both_ways = rows.widths[data] > direction
            kinds = pc.utf8_lower(rows.fields.take(firsts[both_ways] + direction))
            is_mutual = pc.is_in(kinds, pa.array(["undirected", "mutual"]))
            both_ways[both_ways] = is_mutual.to_numpy(zero_copy_only=False)
        counts = int(rows.is_comment.sum()), int(repeated.sum())
        suspect = self._suspect_comment(rows)
        place = self.layout.weight
        weights = None if place is None else self._weights(rows.column(data, place), lines)
        return _Parsed(Block(columns, both_ways, weights), rows.line_count, lines, *counts, suspect)

    def _pieces(self) -> Iterator[bytes | Rows | LineError]:
        """Blocks with quotes are split here, in order, as a quoted field can span blocks."""
        layout, open_row = self.layout, b""
        try:
            for block in self._blocks:
                if not open_row and b'"' not in block:
                    yield block
                    continue
                rows = split(open_row + block, layout.separator, layout.markers)
                yield rows
                open_row = rows.unfinished
                if len(open_row) > LONGEST_LINE:
                    break
            if open_row:
                raise LineError(0, "a quote opens here and never closes; close or double it")
        except LineError as error:
            yield error  # to be raised in order, once the lines before it are counted

    def _parse(self, piece: bytes | Rows | LineError) -> _Parsed | LineError:
        layout = self.layout
        try:
            if isinstance(piece, bytes):
                if layout.direction_column is None and layout.separator != "\n":  # noqa: SIM102
                    if found := split_integers(
                        piece, layout.separator, layout.markers, layout.chosen
                    ):
                        weights = (
                            None if layout.weight is None else self._weights(found.pop(), None)
                        )
                        return _Parsed(Block(found, None, weights), len(found[0]))
                piece = split(piece, layout.separator, layout.markers)
            return piece if isinstance(piece, LineError) else self._select(piece)
        except LineError as error:
            return error

    def __iter__(self) -> Iterator[Block]:
        findings, has_text = self._findings, False
        for parsed in parallel_map(self._parse, self._pieces()):
            if isinstance(parsed, LineError):
                raise self.refusal(parsed)
            self._parsed = parsed
            if parsed.suspect and not self._suspect:
                self._suspect = self.refusal(parsed.suspect)
            text = [column for column in parsed.block.columns if is_text(column)]
            if text and not has_text:
                has_text = True
                self._note_first_text(text, parsed)
            if self._suspect and has_text:
                raise self._suspect
            findings.skipped["comment"] += parsed.comments
            findings.skipped["repeated header"] += parsed.headers
            yield parsed.block
            self._line += parsed.line_count
        if self._suspect and not self.layout.sample:
            raise self._suspect
        self._note_format()

    def _note_first_text(self, text: list[pa.Array], parsed: _Parsed) -> None:
        row, place = min((int(plain_integers(ids).argmin()), i) for i, ids in enumerate(text))
        line, value = self._line + parsed.line_of(row) + 1, text[place][row].as_py()
        note = (
            f"all ids are text, as written, because of {value[:40]!r} in {self.name}, line {line}"
        )
        if self._findings.has_text:
            return
        self._findings.has_text = True
        # Only text among numbers is a surprise: 1 and 1.0 are then two nodes.
        if self._findings.rows or is_number(value) or plain_integers(text[place]).mean() >= 0.5:
            self._findings.warnings["text"] = note

    def _note_format(self) -> None:
        layout, findings = self.layout, self._findings
        name = self.declared.format or SEPARATORS.get(layout.separator, "delimited text")
        findings.formats[", ".join([name, *self._stream.layers, *self._text.details])] = None
        if not layout.sample:
            return
        named.note_columns(layout.chosen, findings)
        fields = layout.sample[0].fields
        further = range(max(layout.columns) + 1, len(fields))
        number = next((place + 1 for place in further if is_number(fields[place])), None)
        if not layout.names and number:
            named.note_weights(f"column {number}", f"--weight-column {number}", findings)
