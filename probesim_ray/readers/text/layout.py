"""From a text file's first lines: what separates its fields, and what stands above its rows."""

import re
from collections import Counter
from typing import NamedTuple

from probesim_ray.readers import names as named
from probesim_ray.readers.cells import FALSE, NULLS, NULLS_OR_NAMES, TRUE
from probesim_ray.readers.options import TableOptions
from probesim_ray.readers.refusal import Doubt, Reading, typed
from probesim_ray.readers.text.numbers import NUMBER
from probesim_ray.readers.text.rows import Dialect, split

SEPARATORS = {"\t": "TSV", "\x01": "Hive text", ";": "CSV (;)", "|": "CSV (|)", "::": "list (::)"}
SEPARATORS |= {"->": "list (->)", ",": "CSV", " ": "whitespace list", "\n": "list"}
HEAD_ROWS, _MOST_TITLES = 200, 20
_VALUE = re.compile(rf"{NUMBER}|(?=..)({TRUE}|{FALSE})|\d+[-/.:]\d+[-/.:]\d.*", re.I)  # no name


def _has_integers(cells: list[str], count: int = 2) -> bool:
    filled = list(filter(None, cells))[:count]
    return len(filled) == count and all(re.fullmatch(r"[-+]?\d+", cell) for cell in filled)


def are_formed_alike(cells: list[str], others: list[str]) -> bool:
    """Whether any two are, as user17 and user204 are."""
    forms, other_forms = ({re.sub(r"\d+", "0", cell) for cell in row} for row in (cells, others))
    return any("0" in form for form in forms & other_forms)


def _recur(cells: list[str], below: list[list[str]]) -> bool:
    """Names do not, but for a whole header that is repeated."""
    return bool(set(filter(None, cells)) & {cell for row in below if row != cells for cell in row})


class Top(NamedTuple):
    """What stands above the rows."""

    header: list[str]
    lines: int
    titles: int


class Head:
    """The first rows as one dialect splits them. `keys` are the columns that folders stand for."""

    def __init__(
        self, text: bytes, dialect: Dialect, options: TableOptions, keys: list[str]
    ) -> None:
        self.dialect, self._options, self._keys = dialect, options, keys
        rows = split(text, dialect)
        self.rows, self._comments = (
            rows.only(rows.is_comment == c).head(HEAD_ROWS) for c in (0, 1)
        )
        self.cells = [row.cells for row in self.rows]
        widths = Counter(map(len, self.cells))
        self.width = max(widths, key=lambda width: (width > 1, widths[width], width), default=0)
        self._has_integers = 2 * sum(map(_has_integers, self.cells)) >= max(len(self.rows), 1)
        places = range(min(len(self.rows), _MOST_TITLES) * (options.header is not False))
        self._named = next(filter(self._is_named_header, places), None)

    def _are_usual_names(self, cells: list[str]) -> bool:
        options, names = self._options, cells + self._keys
        if wanted := options.named_columns:
            return all(named.named_column(names, name) is not None for name in wanted)
        is_usual = named.usual_columns(cells, options.rows) or tuple(cells) == options.usual_header
        return bool(is_usual or (options.rows != "ids" and named.pairs(names)))

    def _is_named_header(self, place: int) -> bool:
        """Short or numbered names could be ids, and so could any below the first row."""
        (cells, *below), is_known = self.cells[place:], self._options.is_known
        if self.dialect.separator == " " and below and len(cells) > max(map(len, below)):
            return False  # a sentence
        if not self._are_usual_names(cells) or (is_known and all(map(is_known, cells[:2]))):
            return False
        is_clear = not place and not any(re.fullmatch(r".|.*\d", cell) for cell in cells[:2])
        is_unlike = not (_recur(cells, below) or (below and are_formed_alike(cells, below[0])))
        return is_clear or is_unlike or bool(self._options.named_columns)

    def _stands_out(self, place: int) -> bool:
        """Whether a row of unusual names is unlike the rows below it."""
        (cells, *below), options = self.cells[place:], self._options
        if cells[:3] == ["", "0", "1"]:
            return all(row[0] for row in below)  # pandas', above its numbers for the rows
        is_known = options.is_known and options.is_known(cells[0])
        if is_known or any(
            _VALUE.fullmatch(cell) or cell in NULLS + NULLS_OR_NAMES for cell in cells
        ):
            return False
        if not below:
            return options.ids == "integer"
        if len(cells) < self.width or (self.dialect.separator == " " and len(cells) > self.width):
            return False
        is_above_values = any(map(_VALUE.fullmatch, below[0])) and any(
            2 * sum(bool(_VALUE.fullmatch("".join(row[i : i + 1]))) for row in below) > len(below)
            for i in range(min(len(cells), 50))
        )
        are_names = named.only_number(cells) or all(map(named.is_id_name, cells[:2]))
        is_unlike = is_above_values or (are_names and not are_formed_alike(cells, below[0]))
        return is_unlike and not _recur(cells[:1], below)

    def merit(self) -> tuple[object, ...]:
        """Each item outweighs all that follow it."""
        separator, options, rows = (
            self.dialect.separator,
            self._options,
            self.cells[self._named or 0 :],
        )
        share = sum(len(row) > 1 for row in rows) / max(len(rows), 1)
        splits = share >= 0.5 or (share > 0 and options.is_shaped)
        if options.is_known and options.rows == "ids":
            known = sum(any(map(options.is_known, row[:5])) for row in rows[:20])
            is_fit = separator != " " or all(_has_integers(row, 1) for row in rows[1:])
            return is_fit, known, splits and self._named is not None, separator == "\n"
        is_even = sum(len(row) == self.width for row in rows) > 0.9 * len(rows)
        return (
            splits or separator == "\n",
            splits and self._named is not None,
            not any(re.match(r'"[^"]*(""[^"]*)*$', cell) for row in rows for cell in row),  # is cut
            self._has_integers
            and (separator != "\t" or share == 1),  # tabs and blanks may be mixed
            separator not in (" ", "\n", options.target_separator),
            separator in "\t\x01",
            share,
            is_even,
            self.width,
        )

    def _is_title(self, place: int, header: int) -> bool:
        """It has no integers, nothing that the rows have, and rows or another width below it."""
        cells, others = self.cells[place], self.cells[:place] + self.cells[place + 1 :]
        is_apart = header + 1 < len(self.cells) or len(cells) != len(self.cells[header])
        is_repeated = len(cells) > 1 and _recur(cells[:1], others)
        return is_apart and not _has_integers(cells) and not is_repeated

    def _commented_header(self) -> Top | None:
        for number, (first, *rest) in reversed(self._comments):
            names = [*filter(None, [first.lstrip(self.dialect.markers + " ")]), *rest]
            is_above = number < self.rows[0].number and len(names) == self.width
            if is_above and max(map(len, names)) > 1 and self._are_usual_names(names):
                return Top(names, number + 1, 0)
        return None

    def top(self) -> Top:
        rows, cells, header = self.rows, self.cells, self._options.header
        places = range(min(len(rows), _MOST_TITLES) * (header is not False))
        place = next(filter(self._stands_out, places), None) if self._named is None else self._named
        if place and not all(self._is_title(above, place) for above in range(place)):
            place = None
        if place is not None or (header and rows):
            place = place or 0
            is_ruled = re.fullmatch(r"[-=+:| ]{3,}", "".join(next(iter(cells[place + 1 :]), [])))
            return Top(cells[place], rows[place + bool(is_ruled)].number + 1, place)
        titles = 0
        while (
            self._has_integers
            and cells[titles][0][:1].isalpha()
            and len(cells[titles]) != self.width
        ):
            titles += 1
        commented = self._commented_header() if rows and header is None else None
        return commented or Top([], rows[titles - 1].number + 1 if titles else 0, titles)


def _dialects(text: bytes, options: TableOptions) -> list[Dialect]:
    markers = {None: "#%", "none": ""}.get(options.comment, options.comment or "")
    starts = re.findall(r"^[#%][^\s,;]+", text.decode(), re.M)[:20]
    if options.is_known and options.comment is None and any(map(options.is_known, starts)):
        markers = ""
    quote, escape = (
        mark.replace("none", "") for mark in (options.quote or '"', options.escape or "")
    )
    found = (mark for mark in SEPARATORS if mark in " \n" or mark.encode() in text)
    return [
        Dialect(mark, markers, quote, escape)
        for mark in ([options.separator] if options.separator else found)
    ]


def best_head(text: bytes, options: TableOptions, keys: list[str]) -> tuple[Head, list[Reading]]:
    """And the readings by other separators that split the rows evenly."""
    heads = (Head(text, dialect, options, keys) for dialect in _dialects(text, options))
    best, *others = sorted(heads, key=Head.merit, reverse=True)
    others = [
        head
        for head in others
        if head.cells != best.cells and all(len(row) == head.width > 1 for row in head.cells[-9:])
    ]
    readings = [
        Reading(f"a row is split as {row[:4]}", f"--separator {typed(head.dialect.separator)}")
        for head in (best, *others)
        for row in head.cells[-1:]
    ]
    mark = best.dialect.separator
    for head in others if mark not in " \n\t" and options.rows != "ids" else ():
        is_in_ids = (
            mark not in ",;"
            and head.width == 2
            and all(mark in cell and '"' not in cell for row in head.cells for cell in row)
        )
        if is_in_ids or (head.merit() == best.merit() and head.dialect.separator in ",;|"):
            raise Doubt("it can be split in more than one way", readings, best.rows[0])
    return best, readings[1:]
