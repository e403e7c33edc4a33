"""Delimited text as a table."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from probesim_ray.readers.describing.readings import (
    ESCAPE_READING,
    SKIP_READING,
    pair_reading,
    shape_readings,
)
from probesim_ray.readers.refusal import SHOWN_ROWS, Doubt, Reading, Row
from probesim_ray.readers.table import Declared, Piece, Table
from probesim_ray.readers.text.declarations import read_declarations
from probesim_ray.readers.text.layout import SEPARATORS, Head, Top, are_formed_alike
from probesim_ray.readers.text.rows import TextRows, split, split_integers
from probesim_ray.readers.text.text import Text

_EVIDENCE_BYTES = 1 << 20
_FOOTER = re.compile(r"[-=+:|]{3,}|\(\d+( rows?\))?|(grand )?totals?:?|sum(me)?:?", re.I)
_NAME = re.compile(r"|(?!(.*\d){3})[^\W\d][\w .()-]*")


def _declarations(text: Text) -> tuple[str | None, Declared]:
    """The format, if it declares one. The text is left at what follows."""
    lines = [] if text.options.is_list else [line.decode().strip() for line in text.first_lines()]
    kind, declared, above = read_declarations("".join(f"{line}\n" for line in lines))
    declared.line += text.line
    text.skip(above)
    if declared.is_exact:
        text.options = replace(text.options, header=False)
    if not any(re.fullmatch(r"\S+ \S+ \{('.*)?\}", line) for line in lines):
        return kind, declared
    # NetworkX ends each row with a dict. Its weight, if one is wanted, becomes a third column.
    text.options = replace(text.options, separator=" ", header=False)
    if has_weights := text.options.has_weights:
        name = re.escape(next(iter(text.options.named_columns), "weight"))
        weight = re.compile(rf"\{{(?:.*?, )?'{name}': (?:np\.\w+\()?([^,)}}]*)[^\r\n]*".encode())
        text.rewrite(partial(weight.sub, rb"\1"))
    return "NetworkX", Declared(has_ends=True, has_values=has_weights)


def _names(top: Top, head: Head) -> list[str]:
    """R gives its numbers for the rows no name."""
    below = [(cells[0], len(cells)) for number, cells in head.rows if number >= top.lines]
    numbered = [(str(row + 1), len(top.header) + 1) for row in range(len(below))]
    is_from_r = top.header and below and below == numbered and head.dialect.separator in " \t"
    return ["", *top.header] if is_from_r else top.header


class TextTable(Table):
    unit, is_typed = "line", False

    def __init__(self, text: Text, keys: list[str]) -> None:
        kind, declared = _declarations(text)
        head, self.alternatives = text.head(keys)
        names, self.separator = _names(top := head.top(), head), head.dialect.separator
        shown = head.rows[top.titles :][:SHOWN_ROWS]
        self._shown = [Row(number + text.line, cells) for number, cells in shown]
        text.skip(top.lines)
        self._text, self._dialect, self._options = text, head.dialect, text.options
        self._header, self.titles, self.start = top.header, top.titles, text.line
        width = len(names) or max(head.width, 2 + declared.has_values if declared.has_ends else 1)
        if self._options.rows == "names" and self.separator == " " and width > 2:
            raise Doubt("a name has blanks; put a tab or a comma after each id")
        id_spaces = set(re.findall(r":(?:START|END)_ID\((.*?)\)", " ".join(names), re.I))  # Neo4j's
        declared.bipartite |= len(id_spaces) > 1
        kind = ", ".join([kind or SEPARATORS.get(self.separator, "delimited text"), *text.details])
        super().__init__(kind, names, width, declared)

    @cached_property
    def _evidence(self) -> TextRows:
        block = self._text.first
        rows = split(block[: block.find(b"\n", _EVIDENCE_BYTES) + 1] or block, self._dialect)
        return rows.only(~rows.is_comment & ~self._is_header(rows))

    def _sample(self, place: int) -> pa.Array:
        return self._evidence.column(place)

    def first_rows(self) -> list[Row]:
        return self._shown

    @cached_property
    def may_have_header(self) -> bool:  # type: ignore[override]
        """Only an id that another row has too, or that is formed like one, rules that out."""
        options = self._options
        is_told = options.header is not None or options.usual_header == () or options.is_list
        if is_told or self.header or self.declared.has_ends or self.height < 2:
            return False
        first, second = (row.cells for row in self._evidence.head(2))
        if first == list(map(str, range(len(first)))) and self.separator != " ":
            first = first[: 1 if len(first) > 2 else 2]  # as pandas names the nameless
        elif not all(map(_NAME.fullmatch, first)) or are_formed_alike(first, second):
            return False
        columns = list(map(self.cells, range(min(self.width, 3))))
        return all(
            sum(cells.times_of(cell) for cells in columns) <= 1 for cell in first[:3] if cell
        )

    def _is_header(self, rows: TextRows) -> np.ndarray:
        """Files that were joined repeat it."""
        is_same = rows.widths == (len(self._header) if len(self._header) > 1 else -1)
        for place, name in enumerate(self._header if is_same.any() else ()):
            is_same[is_same] = pc.equal(rows.only(is_same).column(place), name).to_numpy(False)
        return is_same

    def _check_comments(self, rows: TextRows) -> None:
        """Among integers, only a spreadsheet's error such as #N/A could be a row."""
        if self._options.comment is not None or not rows.is_comment.any():
            return
        pattern = r"#N/A|#[A-Z/0]+[!?]" if self.cells(0).are_integers else r"[#%][^\s#%=-]"
        for row in rows.only(rows.is_comment & (rows.widths == self.width)).head(1000):
            if re.match(pattern, first := row.cells[0]):
                readings = (
                    Reading("it is a comment", f"--comment '{first[0]}'"),
                    Reading("it is an id", "--comment none"),
                )
                raise Doubt(f"{first!r} could start a comment or be an id", readings, row)

    def _without_footer(self, rows: TextRows) -> TextRows:
        for last in rows.after(-1).head(1) if self._options.ids != "text" else ():
            if _FOOTER.fullmatch(last.cells[0]) and self.cells(0).times_of(last.cells[0]) <= 1:
                if self._options.skip_bad_rows:
                    return rows.only(slice(-1))
                readings = SKIP_READING, Reading("it is a row, and all ids are text", "--ids text")
                raise Doubt("it seems to be a footer", readings, last)
        return rows

    def _check_widths(self, rows: TextRows, ends: list[int]) -> None:
        options = self._options
        if (
            options.format
            or self.declared.has_ends
            or all(str(c).isdigit() for c in options.columns)
        ):
            return
        is_odd, lacks_id = rows.widths > self.width, rows.widths <= max(ends)
        if self.separator == " " and not self.cells(self.width - 1).has_gaps:
            is_odd |= (rows.widths < self.width) & ~lacks_id  # as a gap would shift the row
        if not self.header and not options.skip_bad_rows:
            is_odd |= lacks_id
        for row in rows.only(is_odd).head(1):
            # Only columns that are given as numbers allow rows of any length.
            mend = pair_reading(self, [], ends) if len(row.cells) > max(ends) else SKIP_READING
            readings = [*self.alternatives, *shape_readings(self, options, is_ragged=True), mend]
            if options.escape is None and any("\\" in cell for cell in row.cells):
                readings.insert(0, ESCAPE_READING)
            raise Doubt(f"expected {self.width} fields but found {len(row.cells)}", readings, row)

    def _piece(self, block: bytes | TextRows, places: list[int]) -> Piece:
        if isinstance(block, bytes):
            whole = partial(split, block, self._dialect)
            has_ids = self.separator != "\n" and self._options.rows != "names"
            has_ids &= not _FOOTER.match(block[-200:].decode(errors="replace").splitlines()[-1])
            if has_ids and (columns := split_integers(block, self._dialect, self.width, places)):
                return Piece(columns, len(columns[0]), cells_of=lambda row: whole().cells(row))
        rows = whole() if isinstance(block, bytes) else block
        is_header = self._is_header(rows)
        self._check_comments(rows)
        data = self._without_footer(whole_rows := rows.only(~rows.is_comment & ~is_header))
        self._check_widths(data, places[: len(self._options.columns)])
        skipped = {"comment": int(rows.is_comment.sum()), "repeated header": int(is_header.sum())}
        skipped["footer"] = len(whole_rows.lines) - len(data.lines)
        columns = list(map(data.column, places))
        return Piece(columns, rows.line_count, data.lines, skipped, data.cells)

    def pieces(self, places: list[int]) -> Iterator[Callable[[], Piece]]:
        return (partial(self._piece, block, places) for block in self._text.blocks(self._dialect))
