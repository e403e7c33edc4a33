"""Where the labels of a matrix are: in a pivot table, a one-hot table or an adjacency matrix."""

from typing import NamedTuple

from probesim_ray.readers.guessing.columns import is_id_name, is_usual_header, might_be_header
from probesim_ray.readers.guessing.sample import (
    OTHERWISE,
    are_distinct,
    counts_up,
    integers,
    is_number,
)

TRUTHS = ("true", "t", "yes", "y", "x", "wahr", "vrai")
FALSEHOODS = ("false", "f", "no", "n", "falsch", "faux")
BLANKS = ("", "na", "n/a", "nan", "null", "none", "\\n", "?", "-")
FIRST_ROWS, _FIRST_COLUMNS = 60, 200  # enough to tell
PIVOT_ADVICE = (
    f"it looks like a pivot table, with a column for each target; pass --format matrix{OTHERWISE}"
)
Rows = list[list[str]]


class Margins(NamedTuple):
    labels: int | None  # the row that names the columns
    top: int  # rows above the cells
    left: int  # columns before the cells; the last of them names the rows


def _is_flag(text: str) -> bool:
    return text.lower() in TRUTHS + FALSEHOODS


def _is_cell(text: str) -> bool:
    return is_number(text) or _is_flag(text) or text.lower() in BLANKS


def _is_gap(text: str) -> bool:
    return (is_number(text) and not _value(text)) or text.lower() in FALSEHOODS + BLANKS


def _columns(rows: Rows, start: int, stop: int) -> Rows:
    """With the blanks that a row's end leaves out."""
    places = range(start, min(stop, _FIRST_COLUMNS))
    return [[row[i] if i < len(row) else "" for row in rows] for i in places]


def _gap_share(cells: list[str]) -> float:
    return sum(map(_is_gap, cells)) / max(len(cells), 1)


def _are_words(side: list[str]) -> bool:
    return bool(side) and not is_number(side[0] or "0") and not all(map(_is_cell, side))


def _titles(rows: Rows) -> int:
    """Rows that only say what the cells hold, as pandas and Excel put above the labels."""
    for count, row in enumerate(rows[:-2]):
        words = set(filter(None, row[1:])) or {row[0]}
        if len(words) > 1 or _is_cell(min(words)):
            return count if len(row) > 2 and all(row[1:]) and are_distinct(row[1:]) else 0
    return 0


def _value(cell: str) -> float:
    return float(cell.replace(",", ".")) if is_number(cell) else 0


def _numbers_its_columns(first: list[str], below: Rows) -> bool:
    """Whether a first row of numbers has ids: rising above gaps, or far above all cells."""
    labels = integers(first)
    if not labels or len(labels) < 3 or not are_distinct(first):
        return False
    columns = _columns(below, 0, len(first))
    highest = max((_value(cell) for column in columns for cell in column), default=0)
    if len(labels) > 4 and len(below) > 3 and 2 * highest < sorted(labels)[len(labels) // 2]:
        return True
    is_sparse = 2 * sum(_gap_share(column) >= 0.1 for column in columns) > len(columns)
    is_rising = labels == sorted(labels)
    return is_sparse and is_rising and highest < labels[-1] * (len(labels) > 3 or not highest)


def _numbers_its_rows(rows: Rows) -> bool:
    """Whether a first column of numbers rises, beside cells with gaps or decimal marks."""
    ids = integers(row[0] for row in rows)
    if not ids or len(ids) < 5 or ids != sorted(set(ids)):
        return False
    cells = [cell for column in _columns(rows, 1, max(map(len, rows))) for cell in column]
    return _gap_share(cells) >= 1 / 4 or not integers(cells)


def _is_header(first: list[str], below: Rows, height: int, two_sided: bool) -> bool:
    side, (corner, *labels) = [row[0] for row in below], first
    if not all(map(_is_cell, labels)):
        return True
    heads_cells = _numbers_its_columns(labels, [row[1:] for row in below])
    if is_number(corner):
        is_square = height == len(first) + 1
        is_numbered = (is_square or two_sided) and _numbers_its_columns(first, below)
        has_corner = two_sided and heads_cells and _numbers_its_rows(below)
        return is_numbered or has_corner or (is_square and counts_up(first))
    if not side or not all(labels) or _is_flag(corner):
        return False
    heads_ids = not _is_cell(corner) and (
        is_id_name(corner) or all(map(is_number, side)) or heads_cells
    )
    return labels[:1] == side[:1] or corner == "" != side[0] or (heads_ids and are_distinct(labels))


def _is_yes_or_no(text: str) -> bool:
    return _is_flag(text) or _is_gap(text) or _value(text) == 1


def _names_the_rows(first: list[str], below: Rows, place: int) -> bool:
    """Whether a column holds ids, unlike the cells to its right."""
    ((*side,), *others) = _columns(below, place, max(len(first), place + 1))
    cells = [cell for column in others for cell in column]
    if not side or _is_flag(side[0]):
        return False
    if not are_distinct(side):  # as pandas' get_dummies leaves them
        return (
            all(map(_is_yes_or_no, cells))
            and not all(map(_is_yes_or_no, side))
            and (is_id_name(first[place]) or any(map(_is_flag, cells)))
        )
    if is_id_name(first[place]) and (len(side) > 2 or not set(side) <= {"0", "1"}):
        return True
    if not (ids := integers(side)) or len(ids) < 3:
        return False
    are_unlike = _gap_share(cells) >= 1 / 4 or not integers(cells)
    return are_unlike or (len(ids) > 5 and ids == sorted(ids))


def find_margins(rows: Rows, height: int, header: bool | None, two_sided: bool) -> Margins:
    """From the first rows of a matrix that has `height` lines."""
    above = 0 if header is False else _titles(rows)
    first, *below = rows[above:]
    if not (_is_header(first, below, height - above, two_sided) if header is None else header):
        has_ids = _are_words([row[0] for row in rows]) or (two_sided and _numbers_its_rows(rows))
        return Margins(None, 0, int(has_ids))
    # pandas gives the name of the row labels a line of its own.
    is_apart = len(below) > 1 and len(below[0]) == 1 and not _is_cell(below[0][0])
    top = above + 1 + (is_apart and (above > 0 or is_number(below[1][0])))
    side = [row[0] for row in rows[top:]]
    below, is_square = rows[top:], not two_sided and height - top == len(first)
    if first[0] == "" and len(first) > 3 and (counts_up(side) or counts_up(side, 1)):
        second = _columns(below, 1, 2)[0]
        if _are_words(second) or (is_id_name(first[1]) and _names_the_rows(first, below, 1)):
            return Margins(above, top, 2)  # row numbers, and then the ids
    has_labels = (
        first[0] == ""
        or max(map(len, below), default=0) == len(first) + 1  # R leaves the corner out
        or _are_words(side)
        or (first[1:2] == side[:1] and not integers(first))
        or (two_sided and _numbers_its_rows(below))
        or (not is_number(first[0]) and all(map(is_number, first[1:])))
        or (not is_square and not integers(first) and _names_the_rows(first, below, 0))
    )
    return Margins(above, top, int(has_labels or (first[1:2] == side[:1] and not two_sided)))


def looks_like_pivot(rows: Rows) -> bool:
    """A column of an edge list is seldom full of gaps, and three of them never are."""
    labels, top, left = find_margins(rows := rows[:FIRST_ROWS], -1, None, True)
    first, body = rows[labels or 0], rows[top:]
    columns = _columns(body, left, max(map(len, rows)))
    cells = [cell for column in columns for cell in column]
    if len(body) < 2 or len(columns) < 2 or not all(map(_is_cell, cells)):
        return False
    are_flags = all(_is_flag(cell) or not cell for cell in cells)
    side = [row[left - 1] for row in body if len(row) >= left]
    if left and not are_distinct(side) and not (are_flags and labels is not None):
        return False
    if are_flags:
        return any(len(cell) > 1 for cell in cells) or len(columns) > 2
    has_gaps = [_gap_share(column) >= 0.1 for column in columns]
    is_sparse = sum(has_gaps) >= max(3, len(columns) / 2)
    if labels is None:
        if left and not is_number(first[0]):
            return is_sparse and has_gaps[0] and len(columns) > 3
        lack_ids = left or all("" in column for column in columns[:2])
        return bool(lack_ids) and is_sparse and all(has_gaps[:2]) and len(columns) > 5
    if is_usual_header(first, 2) or might_be_header(first):
        is_one_hot = all(_is_gap(cell) or cell == "1" for cell in cells)
        return is_sparse and len(body) > 3 and (is_one_hot or (all(has_gaps) and len(columns) > 3))
    is_numbered = all(map(is_number, first[1:])) and (first[0] or not counts_up(first[1:]))
    if is_numbered and (len(columns) > 2 or is_id_name(first[0])):
        return True
    return is_sparse or (left > 0 and all("" in column for column in columns) and bool(first[0]))
