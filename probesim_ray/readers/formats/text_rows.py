"""From one block of a text table to its checked ids and weights."""

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from probesim_ray.graph.labels import MAX_ID_BYTES, as_integers, integers_if_plain, not_an_integer
from probesim_ray.readers.formats.bad_rows import NO_ID, NO_NUMBER, Sieve
from probesim_ray.readers.guessing.columns import ONE_FILE_EACH
from probesim_ray.readers.guessing.layout import Layout
from probesim_ray.readers.guessing.sample import is_number
from probesim_ray.readers.options import Block, LineError, TableOptions
from probesim_ray.readers.text.numbers import parse_weights
from probesim_ray.readers.text.rows import Rows, split, split_integers


@dataclass
class Parsed:
    block: Block
    line_count: int
    lines: np.ndarray | None = None  # of the rows; None if every line is one
    skipped: Counter[str] = field(default_factory=Counter)
    suspect: LineError | None = None  # a comment that has the shape of a row

    def line_of(self, row: int) -> int:
        return row if self.lines is None else int(self.lines[row])


@dataclass(frozen=True)
class RowParser:
    layout: Layout
    options: TableOptions
    decimal: str | None
    skipped: int  # lines, before those that the layout counts
    has_values: bool = False  # after the ids; a row of zeros is no edge

    def suspect_comment(self, rows: Rows) -> LineError | None:
        if self.options.comment is not None:
            return None
        layout = self.layout
        fits = rows.widths > max(layout.columns) if layout.header else rows.widths == layout.width
        for place in np.flatnonzero(rows.is_comment & fits).tolist():
            if re.match(r"[#%][^\s#%=-]", first := rows.row(place)[0]):
                flag = self.options.flag("comment")
                message = (
                    f"{first!r} could start a comment or be an id; "
                    f"pass {flag} '{first[0]}' or {flag} none"
                )
                return LineError(rows.lines[place], message)
        return None

    def _check_widths(self, rows: Rows, data: np.ndarray) -> None:
        layout, widths = self.layout, rows.widths[data]
        needed = max(layout.columns[: 1 if self.options.is_names else None]) + 1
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

    def _lacks_id(self, column: int) -> str:
        shown = self.layout.chosen.shown(column)
        return f"the id in column {shown} is missing; mend or remove the row{self.options.or_skip}"

    def _width_fault(self, fields: list[str]) -> str:
        layout, options = self.layout, self.options
        if layout.names and len(fields) <= max(layout.columns):
            lacking = next(column for column in layout.columns if column >= len(fields))
            return self._lacks_id(lacking)
        is_one_column = all(len(row.fields) == 1 for row in layout.sample)
        if is_one_column and not options.is_list and not re.search(r"[,;|]", fields[0]):
            return f"a line has only one id; check --separator. {ONE_FILE_EACH}"
        remedies = [f"mend the row, or check {options.flag('separator')}"]
        if not options.is_list and not layout.names:
            is_first = any(fields == row.fields for row in layout.sample[:1])
            if is_first and all(map(str.isdigit, fields)):
                remedies.append(
                    "if it gives the sizes of the graph, "
                    f"pass --skip-lines {self.skipped + layout.first_line + 1}"
                )
            shapes = [
                "if a line holds a node and all its targets, pass --format adjacency-list",
                "if a line holds the items of one basket, pass --format baskets",
            ]
            remedies += shapes[::-1] if options.two_sided and not fields[0].isdigit() else shapes
        if options.is_baskets and not layout.names:
            remedies.append("if a line holds the items of one basket, pass --list-format baskets")
        if len(fields) <= max(layout.columns) and options.or_skip:
            remedies.append("if the row lacks an id, pass --skip-bad-rows")
        if len(fields) > max(layout.columns):
            remedies.append(
                f"if further fields are not ids, give {options.column_flags} as numbers"
            )
        expected = layout.width if len(fields) > max(layout.columns) else max(layout.columns) + 1
        return (
            f"expected {expected} fields but found {len(fields)} in {str(fields)[:120]}; "
            f"{'; '.join(remedies)}"
        )

    def _weights(self, text: pa.Array, lines: np.ndarray) -> np.ndarray:
        try:
            return parse_weights(text, self.decimal, self.layout.separator, self.options.or_skip)
        except LineError as error:
            raise LineError(lines[error.line], error.message) from None

    def _repeated_headers(self, rows: Rows) -> np.ndarray:
        header = self.layout.header
        repeated = rows.widths == (len(header) if len(header) > 1 else -1)
        for column, name in enumerate(header):
            same = pc.equal(rows.fields.take(rows.firsts[repeated] + column), name)
            repeated[repeated] = same.to_numpy(zero_copy_only=False)
        return repeated

    def _good_rows(self, rows: Rows, data: np.ndarray, skipped: Counter[str]) -> np.ndarray:
        layout, sieve = self.layout, Sieve(len(data), skipped)
        for column in layout.columns:
            # Among text ids, NA could be one.
            seen = {row.fields[column] for row in layout.sample if column < len(row.fields)}
            are_numbers = all(map(is_number, seen - set(NO_NUMBER)))
            sieve.check_ids(rows.column(data, column), NO_NUMBER if are_numbers else NO_ID)
            if self.options.ids == "integer":
                sieve.check_integers(rows.column(data, column))
        if layout.weight is not None:
            try:
                weights = rows.column(data, layout.weight)
                sieve.check_written_weights(weights, self.decimal, layout.separator)
            except LineError as error:
                raise LineError(rows.lines[data[error.line]], error.message) from None
        return data[sieve.kept]

    def _select(self, rows: Rows) -> Parsed:
        repeated = self._repeated_headers(rows)
        data = np.flatnonzero(~rows.is_comment & ~repeated)
        skipped = Counter(
            {"comment": int(rows.is_comment.sum()), "repeated header": int(repeated.sum())}
        )
        data = self._good_rows(rows, data, skipped) if self.options.skip_bad_rows else data
        self._check_widths(rows, data)
        firsts, lines, columns = rows.firsts[data], rows.lines[data], []
        for column in self.layout.columns[: 1 if self.options.is_names else None]:
            ids = rows.fields.take(firsts + column)
            lengths = pc.binary_length(ids).to_numpy()
            if len(bad := np.flatnonzero((lengths == 0) | (lengths > MAX_ID_BYTES))):
                too_long = f"an id is over {MAX_ID_BYTES} bytes long; mend or remove the row"
                message = too_long if lengths[bad[0]] else self._lacks_id(column)
                raise LineError(lines[bad[0]], message)
            columns.append(integers_if_plain(ids))
            if self.options.ids == "integer":
                columns[-1], is_stray = as_integers(columns[-1])
                for row in np.flatnonzero(is_stray)[:1]:
                    fault = not_an_integer(ids[row].as_py())
                    raise LineError(lines[row], fault + self.options.or_skip)
        if self.options.is_names:
            columns.append(rows.column(data, self.layout.columns[1]))
        both_ways = None
        if (direction := self.layout.direction_column) is not None:
            both_ways = rows.widths[data] > direction
            kinds = pc.utf8_lower(rows.fields.take(firsts[both_ways] + direction))
            is_mutual = pc.is_in(kinds, pa.array(["undirected", "mutual"]))
            both_ways[both_ways] = is_mutual.to_numpy(zero_copy_only=False)
        suspect = self.suspect_comment(rows)
        place = self.layout.weight
        weights = None if place is None else self._weights(rows.column(data, place), lines)
        if weights is None and self.has_values:
            values = pc.binary_join_element_wise(
                *(rows.column(data, i) for i in (2, 3)), pa.scalar("", pa.large_string())
            )
            is_zero = pc.match_substring_regex(values, r"^([-+]?[0.]+([eE][-+]?\d+)?)+$")
            weights = 1 - is_zero.to_numpy(zero_copy_only=False).astype(np.float32)
        return Parsed(Block(columns, both_ways, weights), rows.line_count, lines, skipped, suspect)

    def _integers(self, block: bytes) -> Parsed | None:
        """The quick way, for a block in which every line is a row of plain integer ids."""
        layout = self.layout
        if layout.direction_column is not None or layout.separator == "\n":
            return None
        if self.has_values and layout.weight is None:
            return None
        if not (found := split_integers(block, layout.separator, layout.markers, layout.chosen)):
            return None
        count = len(found[0])
        try:
            weights = (
                None if layout.weight is None else self._weights(found.pop(), np.arange(count))
            )
        except LineError:
            return None  # the other way names the row, or skips it
        return Parsed(Block(found, None, weights), count)

    def parse(self, piece: bytes | Rows | LineError) -> Parsed | LineError:
        try:
            if isinstance(piece, bytes):
                if parsed := self._integers(piece):
                    return parsed
                piece = split(piece, self.layout.separator, self.layout.markers)
            return piece if isinstance(piece, LineError) else self._select(piece)
        except LineError as error:
            return error
