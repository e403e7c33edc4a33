"""Splitting UTF-8 text into rows and fields, with a fast path for clean rows of integers."""

from typing import NamedTuple

import numpy as np

from probesim_ray.jit.compiler import inline, kernel, signed

BLANKS, WHOLE_LINE = ord(" "), ord("\n")  # separators with a meaning of their own
SPANNED = -2
_TAB, _LF, _CR, _SPACE, _MINUS, _ZERO, _NINE, _BRACE = b"\t\n\r -09{"


class Fields(NamedTuple):
    text: np.ndarray  # every field, unquoted, end to end
    field_bounds: np.ndarray
    row_bounds: np.ndarray  # in fields
    row_lines: np.ndarray
    row_is_comment: np.ndarray


def new_fields(size: int) -> Fields:
    kinds = (np.uint8, np.int64, np.int64, np.int64, np.bool_)
    return Fields(*(np.empty(size + 2, kind) for kind in kinds))


@inline
def _ends_line(byte: int) -> bool:
    return (byte == _LF) | (byte == _CR)


@inline
def _separates(byte: int, separator: int) -> bool:
    return (byte == separator) | ((separator == BLANKS) & (byte == _TAB))


@inline
def _padding(data: np.ndarray, at: int, separator: int) -> int:
    """The length of the blank, no-break space or byte-order mark at this place, or 0."""
    byte = data[at]
    if byte == _SPACE or (byte == _TAB and separator != _TAB):
        return 1
    if byte == 0xC2 and data[at + 1] == 0xA0:
        return 2
    return 3 if byte == 0xEF and data[at + 1] == 0xBB and data[at + 2] == 0xBF else 0


@inline
def _skip_padding(data: np.ndarray, at: int, separator: int) -> int:
    while _padding(data, at, separator) > 0:
        at += _padding(data, at, separator)
    return at


@inline
def _closing_quote(data: np.ndarray, at: int, separator: int, quote: int) -> int:
    """Where the quote at `at` closes: -1 if it is only a character, the data's end if nowhere."""
    at += 1
    while at < len(data):
        if data[at] == quote:
            if data[at + 1] != quote:
                after = at + 1 if separator == BLANKS else _skip_padding(data, at + 1, separator)
                return at if _ends_line(data[after]) or _separates(data[after], separator) else -1
            at += 1
        elif _ends_line(data[at]) and separator == BLANKS:
            return -1
        at += 1
    return at


@inline
def _line_end(data: np.ndarray, at: int) -> int:
    while not _ends_line(data[at]):
        at += 1
    return at


@inline
def _next_line(data: np.ndarray, at: int) -> int:
    return at + 2 if data[at] == _CR and at + 1 < len(data) and data[at + 1] == _LF else at + 1


@inline
def _copy_plain(
    data: np.ndarray, at: int, separator: int, text: np.ndarray, used: int
) -> tuple[int, int]:
    """Copy an unquoted field without its trailing padding. Returns both new positions."""
    kept = used
    while not (_ends_line(data[at]) or _separates(data[at], separator)):
        padding = _padding(data, at, separator)
        for _ in range(max(padding, 1)):
            text[used] = data[at]
            at, used = at + 1, used + 1
        kept = kept if padding else used
    return at, kept


@kernel
def split_rows(
    data: np.ndarray, separator: int, quote: int, is_marker: np.ndarray, out: Fields
) -> tuple[int, int, int]:
    """Split valid UTF-8 that ends a line, leaving out blank rows and trailing empty fields.

    Returns the rows, bytes and lines that it got through: it stops before a quote that stays open.
    """
    at = rows = fields = used = line = signed(0)
    out.field_bounds[0] = out.row_bounds[0] = 0
    while at < len(data):
        row_start, out.row_lines[rows], first = at, line, fields
        comment, filled = is_marker[data[_skip_padding(data, at, separator)]], fields
        while True:
            at = _skip_padding(data, at, separator)
            if separator == BLANKS and fields - first >= 2 and not comment:  # noqa: SIM102
                if data[at] == _BRACE or is_marker[data[at]]:  # NetworkX's attributes, or a remark
                    at = _line_end(data, at)
            close = _closing_quote(data, at, separator, quote) if data[at] == quote else -1
            if close < 0 or comment:
                at, used = _copy_plain(data, at, separator, out.text, used)
            elif close == len(data):
                return rows, row_start, out.row_lines[rows]
            else:
                at += 1
                while at < close:
                    line += data[at] == _LF or (data[at] == _CR and data[at + 1] != _LF)
                    out.text[used] = data[at]
                    at, used = at + 1 + (data[at] == quote), used + 1
                at = close + 1 if separator == BLANKS else _skip_padding(data, close + 1, separator)
            fields += 1
            out.field_bounds[fields] = used
            filled = fields if used > out.field_bounds[fields - 1] else filled
            if _ends_line(data[at]):
                break
            at += 1
        at, line, fields = _next_line(data, at), line + 1, filled
        if fields > first:
            out.row_is_comment[rows] = comment
            rows += 1
            out.row_bounds[rows] = fields
    return rows, at, line


@kernel
def parse_integers(
    data: np.ndarray,
    separator: int,
    quote: int,
    is_marker: np.ndarray,
    slots: np.ndarray,
    out: np.ndarray,
    spans: np.ndarray,
) -> int:
    """Read lines of exactly len(slots) fields, with field i a plain integer for out[slots[i]].

    Fields whose slot is negative are passed over, and the ends of one whose slot is SPANNED go to
    `spans`. Returns the number of rows, or -1 on meeting anything that `split_rows` might read
    another way.
    """
    one, at, row, last = np.uint64(1), np.uint64(0), np.uint64(0), len(slots) - 1
    while at < np.uint64(len(data)):
        for field in range(len(slots)):
            if slots[field] >= 0:
                negative = data[at] == _MINUS
                at += np.uint64(negative)
                start, value = at, np.uint64(0)
                while _ZERO <= data[at] <= _NINE:
                    value = value * np.uint64(10) + np.uint64(data[at] - _ZERO)
                    at += one
                if at - start - one > np.uint64(18) or signed(value) < 0:
                    return -1
                if data[start] == _ZERO and (negative or at - start > one):
                    return -1
                out[np.uint64(slots[field]), row] = signed(value) * (-1 if negative else 1)
            else:
                start = at
                while not (_ends_line(data[at]) or _separates(data[at], separator)):
                    if data[at] == quote or data[at] == _BRACE or is_marker[data[at]]:
                        return -1
                    at += one
                if at == start or _padding(data, signed(start), separator):
                    return -1
                if slots[field] == SPANNED:
                    spans[row + row], spans[row + row + one] = start, at
            if not (_ends_line(data[at]) if field == last else _separates(data[at], separator)):
                return -1
            at = np.uint64(_next_line(data, signed(at)))
        row += one
    return signed(row)
