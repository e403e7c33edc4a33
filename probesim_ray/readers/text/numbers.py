"""Numbers in text, written with either decimal mark."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_EITHER = r"[1-9][0-9]{0,2}[.,][0-9]{3}"  # a fraction, or thousands
_MISSING = r"|NA|N/A|NULL|None|\\N|NaN"


def _pattern(mark: str) -> str:
    group = f"[{',' if mark == '.' else '.'} '’\u00a0\u202f]"
    whole = rf"([0-9]+|[1-9][0-9]{{0,2}}({group}[0-9]{{3}})+)"
    return rf"[-+]?(({whole}([{mark}][0-9]*)?|[{mark}][0-9]+)(e[-+]?[0-9]+)?|inf|infinity)"


NUMBER = f"{_pattern('.')}|{_pattern(',')}"


def matches(text: pa.Array, pattern: str) -> np.ndarray:
    """Which values do, from start to end, in either letter case."""
    found = pc.match_substring_regex(text, f"(?s)^(?:{pattern})$", ignore_case=True)
    return found.to_numpy(zero_copy_only=False, writable=True)


def evident_mark(text: pa.Array) -> str | None:
    """The decimal mark of the first number that can be read in one way only."""
    as_point, as_comma = (matches(text, _pattern(mark)) for mark in ".,")
    telling = np.flatnonzero(as_point != as_comma)
    return None if not len(telling) else "." if as_point[telling[0]] else ","


class Numbers(NamedTuple):
    values: np.ndarray  # NaN where there is none
    is_word: np.ndarray
    is_ambiguous: np.ndarray


def parse_numbers(text: pa.Array, mark: str | None, separator: str) -> Numbers:
    # Semicolons are what spreadsheets use where the decimal mark is a comma.
    if mark == "." or (mark is None and separator != ";"):
        try:
            return Numbers(text.cast(pa.float64()).to_numpy(), *np.zeros((2, len(text)), bool))
        except pa.ArrowInvalid:
            pass
    text = pc.utf8_trim_whitespace(text)
    mark = mark or evident_mark(text)
    is_ambiguous = matches(text, _EITHER if separator == ";" else _EITHER.replace(".,", ","))
    is_number = matches(text, _pattern(mark or "."))
    digits = pc.replace_substring_regex(text, rf"[^-+0-9a-zA-Z{mark or '.'}]", "")
    values = pc.if_else(is_number, pc.replace_substring(digits, ",", "."), "nan").cast(pa.float64())
    return Numbers(
        values.to_numpy(), ~is_number & ~matches(text, _MISSING), is_ambiguous & (not mark)
    )
