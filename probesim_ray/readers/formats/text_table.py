"""Streaming the id columns of a text file, on all cores."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import replace

import pyarrow as pa

from probesim_ray.errors import InputError
from probesim_ray.graph.labels import is_text, plain_integers
from probesim_ray.machine import parallel_map
from probesim_ray.readers.files.streams import Stream
from probesim_ray.readers.formats.text_rows import Parsed, RowParser
from probesim_ray.readers.guessing import columns as named
from probesim_ray.readers.guessing.declarations import Declared, read_declarations
from probesim_ray.readers.guessing.layout import SEPARATORS, Head, Layout, find_layout
from probesim_ray.readers.guessing.other_columns import note_times
from probesim_ray.readers.guessing.sample import Sample, is_number
from probesim_ray.readers.options import Block, Findings, LineError, TableOptions
from probesim_ray.readers.text.numbers import evident_mark
from probesim_ray.readers.text.rows import Rows, split
from probesim_ray.readers.text.text_blocks import (
    BLOCK_BYTES,
    LINE,
    LONGEST_LINE,
    SEPARATOR_HINT,
    TextBlocks,
    skip_lines,
)

_HEAD_LINES = 200


def _head(block: bytes, markers: str) -> list[bytes]:
    """The first lines, up to enough that are neither blank nor comments."""
    lines, wanted = [], _HEAD_LINES
    for match in LINE.finditer(block):
        lines.append(match[0])
        wanted -= match[0].lstrip()[:1] not in markers.encode()
        if not wanted:
            break
    return lines


def _decimal_mark(layout: Layout) -> str | None:
    if (place := layout.weight) is None:
        return None
    cells = [row.fields[place] for row in layout.sample if place < len(row.fields)]
    return evident_mark(pa.array(cells, pa.string()))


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
        self._parsed: Parsed | None = None
        try:
            self._settle(earlier)
        except LineError as error:
            raise self.refusal(error) from None

    @property
    def guessed_sample(self) -> Sample | None:
        """The first rows, if neither a flag nor the file says which columns hold the ids."""
        layout = self.layout
        is_told = not self._options.is_guessed or layout.names or self.declared.format
        rows = [row.fields for row in layout.sample]
        return None if is_told or not rows else Sample(rows, False)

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
        decimal = options.decimal or _decimal_mark(layout)
        self._parser = RowParser(
            layout, self._options, decimal, self._line, self.declared.has_values
        )
        above = split(b"".join(lines[: layout.first_line]), layout.separator, layout.markers)
        skipped["title line"] += layout.titles
        skipped["comment"] += int(above.is_comment.sum())
        if (suspect := self._parser.suspect_comment(above)) and not layout.names:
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

    def __iter__(self) -> Iterator[Block]:
        findings, has_text = self._findings, False
        for parsed in parallel_map(self._parser.parse, self._pieces()):
            if isinstance(parsed, LineError):
                raise self.refusal(parsed)
            self._parsed = parsed
            if parsed.suspect and not self._suspect:
                self._suspect = self.refusal(parsed.suspect)
            text = [column for column in parsed.block.columns if is_text(column)]
            if text and len(text[0]) and not has_text:
                has_text = True
                self._note_first_text(text, parsed)
            if self._suspect and has_text:
                raise self._suspect
            findings.skipped.update(parsed.skipped)
            yield parsed.block
            self._line += parsed.line_count
        if self._suspect and not self.layout.sample:
            raise self._suspect
        self._note_format()

    def _note_first_text(self, text: list[pa.Array], parsed: Parsed) -> None:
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
        named.note_columns(layout.chosen, self._options, findings)
        if sample := self.guessed_sample:
            note_times(sample, self.name, findings)
        fields = layout.sample[0].fields
        further = range(max(layout.columns) + 1, len(fields))
        number = next((place + 1 for place in further if is_number(fields[place])), None)
        if not layout.names and number:
            named.note_weights(f"column {number}", f"--weight-column {number}", findings)
