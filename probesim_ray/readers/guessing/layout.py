"""Settling, from a file's first lines, its separator, its header and where its rows begin."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import pyarrow as pa

from probesim_ray.readers.guessing import columns as named
from probesim_ray.readers.guessing.other_columns import doubt_columns
from probesim_ray.readers.guessing.other_shapes import doubt_shape, doubt_wide_table
from probesim_ray.readers.guessing.sample import Sample, is_number
from probesim_ray.readers.options import LineError, TableOptions
from probesim_ray.readers.text.numbers import find_words
from probesim_ray.readers.text.rows import split

SEPARATORS = {"\t": "TSV", ";": "CSV (;)", "|": "CSV (|)", "::": "list (::)", "->": "list (->)"}
SEPARATORS |= {"\x01": "Hive text", ",": "CSV", " ": "whitespace list", "\n": "list"}
_MOST_TITLES = 20
_INTEGER = re.compile(r"[-+]?[0-9]+")


class Head(NamedTuple):
    text: bytes
    is_whole: bool


class Row(NamedTuple):
    line: int
    fields: list[str]


@dataclass
class Layout:
    separator: str
    markers: str
    first_line: int = 0  # of the data
    titles: int = 0
    header: list[str] = field(default_factory=list)  # as it would be repeated further down
    names: list[str] = field(default_factory=list)
    columns: list[int] = field(default_factory=list)
    weight: int | None = None
    width: int = 0
    is_ragged: bool = False  # whether rows may have any number of further fields
    direction_column: int | None = None  # Gephi's Type
    sample: list[Row] = field(default_factory=list)

    @property
    def chosen(self) -> named.Chosen:
        return named.Chosen(self.names, self.width, self.columns, self.weight)

    def has_numbers(self, column: int) -> bool:
        """Whether the first rows have at least as many of them there as words."""
        cells = [cell for row in self.sample for cell in row.fields[column : column + 1] if cell]
        return 2 * find_words(pa.array(cells, pa.string())).sum() <= len(cells)


def _has_integers(row: Row, count: int) -> bool:
    return len(row.fields) >= count and all(map(_INTEGER.fullmatch, row.fields[:count]))


class _Reading:
    """The first lines as one separator splits them."""

    def __init__(
        self, head: bytes, separator: str, markers: str, options: TableOptions, narrowest: int = 2
    ) -> None:
        table, self.separator, self.options = split(head, separator, markers), separator, options
        self.count = len(options.columns)
        self.rows: list[Row] = []
        self.comments: list[Row] = []
        for place, line in enumerate(table.lines.tolist()):
            kind = self.comments if table.is_comment[place] else self.rows
            kind.append(Row(line, table.row(place)))
        widths = Counter(len(row.fields) for row in self.rows)
        usable = [width for width in widths if width >= narrowest]
        self.width = max(usable, key=widths.__getitem__, default=0)
        total = max(len(self.rows), 1)
        self.share = sum(widths[width] for width in usable) / total
        # Rows lose their trailing empty cells, which their separators still show.
        counts = {line.count(separator.encode()) for line in head.splitlines() if line.strip()}
        is_padded = separator in ",;|" and len(counts) == 1 and 0 not in counts and self.width > 0
        self.evenness = 1.0 if is_padded else widths[self.width] / total
        self.integers = sum(_has_integers(row, self.count) for row in self.rows) / total
        self.header = next((i for i in range(_MOST_TITLES) if self._is_named_header(i)), None)

    def _is_named_header(self, place: int) -> bool:
        if place >= len(self.rows) or self.options.header is False:
            return False
        fields, is_known = self.rows[place].fields, self.options.is_known
        if is_known and all(map(is_known, fields[: 1 if self.options.is_names else self.count])):
            return False
        if self.separator == " " and place + 1 < len(self.rows) and len(fields) > self.width:
            return False  # a sentence
        if wanted := self.options.named_columns:
            return all(named.named_column(fields, name) is not None for name in wanted)
        if self.options.is_names:
            return place == 0 and named.name_columns(fields) is not None
        if self.options.is_baskets and named.basket_columns(fields):
            return True
        return named.is_usual_header(fields, self.count)

    def known_share(self) -> float:
        """Of the first rows of a list, those that start with an id of the graph."""
        is_known, rows = self.options.is_known or bool, self.rows[:20]
        return sum(is_known(row.fields[0]) for row in rows) / max(len(rows), 1)

    def merit(self) -> tuple[object, ...]:
        is_delimited = self.separator not in " \n" and self.share >= 0.5
        return (
            self.width > 0,
            self.header is not None and self.width > 1 and self.share >= 0.5,
            self.integers if self.integers >= 0.5 else 0,
            is_delimited or self.separator == "\n",
            self.separator == "\t" and self.share == 1,
            self.evenness,
        )


def _has_empty_cells(head: bytes, markers: str) -> bool:
    """Whether tabs make even columns with gaps in them, which runs of blanks would close."""
    lines = [line for line in head.splitlines() if line.strip()[:1] not in markers.encode()]
    rows = [line.split(b"\t") for line in lines]
    width = max(Counter(map(len, rows)).items(), key=lambda item: item[1], default=(0, 0))[0]
    even = [[bool(cell.strip()) for cell in row] for row in rows if len(row) == width]
    has_gaps = any(any(column) and not all(column) for column in list(zip(*even, strict=True))[:-1])
    return has_gaps and len(even) >= 0.9 * len(rows) - 1


def _best_reading(head: bytes, markers: str, options: TableOptions) -> _Reading:
    if options.separator:
        return _Reading(head, options.separator, markers, options, len(options.columns))
    if re.match(rb"([#%].*\s+)*\S+ \S+ \{.*\}\s*$", head[:4096], re.M):
        return _Reading(head, " ", markers, options)
    is_single = len(options.columns) == 1
    for separator in "\n,;" if is_single and options.is_known else "":  # or it trails each id
        reading = _Reading(head, separator, markers, options, narrowest=1)
        if reading.width == 1 and reading.known_share() >= 0.5:
            return reading
    usable = [s for s in SEPARATORS if (is_single if s == "\n" else s == " " or s.encode() in head)]
    readings = [_Reading(head, s, markers, options, 1 if s == "\n" else 2) for s in usable]
    # In a list, blanks are part of an id unless they follow a number.
    readings = [r for r in readings if not is_single or r.separator != " " or r.integers >= 0.5]
    if _has_empty_cells(head, markers):
        readings = [reading for reading in readings if reading.separator != " "]
    best = max(readings, key=_Reading.merit)
    rivals = [r.separator for r in readings if r.merit() == best.merit() and r.separator in ",;|"]
    if len(rivals) > 1 and best.width and best.separator in rivals:
        choice = " or ".join(map(repr, rivals))
        message = f"the separator could be {choice}; choose with {options.flag('separator')}"
        raise LineError(best.rows[0].line, message)
    return best


def _stands_out(reading: _Reading, place: int) -> bool:
    """Whether a row of words heads columns of numbers."""
    row, below = reading.rows[place], reading.rows[place + 1 :]
    if not below or len(row.fields) < reading.width or any(map(is_number, row.fields)):
        return False
    if reading.separator == " " and len(row.fields) > reading.width:
        return False
    # A column of labels may repeat its own name in every row.
    ids = [
        name
        for i, name in enumerate(row.fields)
        if any(other.fields[i : i + 1] != [name] for other in below)
    ]
    if any(name in other.fields for other in below for name in ids if name):
        return False
    full = [other for other in below if len(other.fields) >= reading.width]
    return any(
        full and all(is_number(other.fields[column]) for other in full)
        for column in range(reading.width)
    )


def _is_title(reading: _Reading, place: int, header: int) -> bool:
    row, rows = reading.rows[place], reading.rows
    if _has_integers(row, 2):
        return False
    set_apart = rows[header].line > rows[header - 1].line + 1
    over_integers = header + 1 < len(rows) and _has_integers(rows[header + 1], reading.count)
    return sum(map(bool, row.fields)) != reading.width or set_apart or over_integers


def _find_header(
    reading: _Reading, options: TableOptions, earlier: named.Chosen | None
) -> int | None:
    rows, place = reading.rows, reading.header
    if options.header is False:
        return None
    if place is not None and all(_is_title(reading, i, place) for i in range(place)):
        return place
    is_indexed = rows[0].fields[:3] == ["", "0", "1"] and all(
        row.fields[0] for row in rows[1:]
    )  # pandas
    if (
        options.header
        or is_indexed
        or (earlier and earlier.names and set(earlier.names) == set(rows[0].fields))
    ):
        return 0
    if options.is_known and any(map(options.is_known, rows[0].fields[: reading.count])):
        return None
    if place is not None and place <= 3 and not _has_integers(rows[0], reading.count):
        flags = f"{options.flag('skip-lines')} {rows[place].line} or {options.flag('no-header')}"
        raise LineError(rows[place].line, f"this looks like a header below rows; pass {flags}")
    for place in range(min(len(rows), _MOST_TITLES)):
        if _stands_out(reading, place) and all(_is_title(reading, i, place) for i in range(place)):
            return place
    first, others = rows[0].fields[: reading.count], [row.fields for row in rows[1:]]
    is_new = not any(name in fields for fields in others for name in first)
    if len(first) == 2 and len(rows[0].fields) <= reading.width and is_new:
        has_digits = [[bool(re.search("[0-9]", f)) for f in row[:2]] for row in (first, *others)]
        is_odd = len(others) > 2 and not any(has_digits[0]) and all(map(all, has_digits[1:]))
        if named.might_be_header(rows[0].fields) and (is_odd or min(map(len, first)) > 1):
            return 0
        if is_odd or (others and named.might_be_header(rows[0].fields)):
            message = f"{first} could be a header or a row; choose with {options.header_flags}"
            raise LineError(rows[0].line, message)
    return None


def _commented_names(reading: _Reading, markers: str) -> list[str]:
    for row in reversed([row for row in reading.comments if row.line < reading.rows[0].line]):
        names = [row.fields[0].lstrip(markers + " "), *row.fields[1:]]
        names = names if names[0] else names[1:]
        wanted = reading.options.named_columns
        is_usual = named.usual_columns(names, reading.count, short=False)
        if len(names) == reading.width and (is_usual or (wanted and set(wanted) <= set(names))):
            return names
    return []


def _place_data(layout: Layout, reading: _Reading, header: int | None) -> None:
    rows = reading.rows
    if header is not None:
        layout.header = layout.names = rows[header].fields
        layout.titles, layout.sample = header, rows[header + 1 :]
        layout.first_line = layout.sample[0].line if layout.sample else rows[header].line + 1
        numbered = all(row.fields[0] == str(i + 1) for i, row in enumerate(layout.sample))
        if numbered and {len(row.fields) for row in layout.sample} == {len(layout.names) + 1}:
            layout.names = ["", *layout.names]  # R leaves its column of row numbers unnamed
        layout.width = len(layout.names)
        return
    first, wanted = rows[0], reading.count
    is_title = first.line == 0 and not any(map(is_number, first.fields[:1])) and len(rows) > 1
    is_title = is_title and reading.options.header is None and not reading.options.is_list
    is_title = is_title and len(first.fields) != len(rows[1].fields)
    layout.titles = int(is_title and all(_has_integers(row, wanted) for row in rows[1:]))
    layout.sample = rows[layout.titles :]
    layout.first_line = layout.sample[0].line
    widths = Counter(len(row.fields) for row in layout.sample if len(row.fields) >= wanted)
    layout.width = max(widths, key=widths.__getitem__, default=wanted)
    layout.names = _commented_names(reading, layout.markers)


def _refuse(
    doubt: Callable[[Sample], str | None], rows: list[Row], head: Head, options: TableOptions
) -> None:
    if refusal := doubt(Sample([row.fields for row in rows], head.is_whole, options.two_sided)):
        raise LineError(rows[0].line, refusal)


def _refuse_receipts(layout: Layout, is_known: Callable[[str], bool]) -> None:
    further = [f for row in layout.sample[:20] for f in row.fields[2:] if not is_number(f)]
    if 2 * sum(map(is_known, further)) > len(further):
        message = "a line seems to hold the items of one basket; pass --list-format baskets"
        raise LineError(layout.first_line, message)


def find_layout(
    head: Head, options: TableOptions, earlier: named.Chosen | None, where: str
) -> Layout:
    """`earlier` is of the shard before, which a shard without a header continues."""
    markers = options.markers
    if options.is_known and options.comment is None:
        starts = re.findall(r"^[#%][^\s,;]+", head.text.decode(), re.M)
        markers = "" if any(map(options.is_known, starts[:20])) else markers
    reading = _best_reading(head.text, markers, options)
    layout = Layout(reading.separator, markers, columns=list(range(reading.count)))
    if not reading.rows:
        return replace(layout, width=reading.count)
    if options.is_names and reading.separator == " " and not options.separator:
        for row in (row for row in reading.rows if len(row.fields) > 2):
            raise LineError(row.line, "a name has blanks; put a tab or a comma after each id")
    if options.is_guessed:
        doubt = doubt_shape if reading.header is None else doubt_wide_table
        _refuse(doubt, reading.rows[reading.header or 0 :], head, options)
    _place_data(layout, reading, _find_header(reading, options, earlier))
    if earlier and not layout.names and earlier.width == layout.width:
        layout.names = list(earlier.names)
    margin = 0
    if not layout.names and not any(options.columns):
        margin = min(next(i for i, f in enumerate(row.fields) if f) for row in layout.sample)
        if options.is_guessed:
            _refuse(doubt_columns, layout.sample, head, options)
        if options.is_baskets and options.is_known:
            _refuse_receipts(layout, options.is_known)
        if reading.count == len(layout.sample) == 1 and layout.width > margin + 1:
            raise LineError(layout.first_line, "it has several fields; put one id on each line")
    given = (
        replace(options, columns=tuple(range(margin + 1, margin + 1 + reading.count)))
        if margin
        else options
    )
    *_, layout.columns, layout.weight = named.choose_columns(
        layout.names, layout.width, given, where, earlier, has_numbers=layout.has_numbers
    )
    # Only a third integer could be an adjacency list, and only text could be a split name.
    has_attributes = any(
        _has_integers(row, 2) and len(row.fields) > 2 and not _has_integers(row, 3)
        for row in layout.sample
    )
    by_number = (
        all(str(column).isdigit() for column in options.columns) or options.format == "edges"
    )
    layout.is_ragged = by_number or (has_attributes and layout.columns == [0, 1])
    for place, name in enumerate(layout.names):
        values = {row.fields[place].lower() for row in layout.sample if len(row.fields) > place}
        is_type = name.lower() == "type" and place not in layout.columns and not options.is_list
        if is_type and values <= {"directed", "undirected", "mutual", ""}:
            layout.direction_column = place
    return layout
