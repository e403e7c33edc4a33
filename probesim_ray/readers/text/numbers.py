"""Numbers in text, written with either decimal mark."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from probesim_ray.graph.weights import find_bad_weight
from probesim_ray.readers.options import LineError

_EITHER = r"^[1-9][0-9]{0,2}[.,][0-9]{3}$"  # a fraction, or thousands
_MISSING = r"^(|NA|N/A|NULL|None|\\N|NaN)$"


def _pattern(mark: str) -> str:
    group = r"[, '’\x{a0}\x{202f}]" if mark == "." else r"[. '’\x{a0}\x{202f}]"
    whole = rf"([0-9]+|[1-9][0-9]{{0,2}}({group}[0-9]{{3}})+)"
    return rf"^[-+]?(({whole}([{mark}][0-9]*)?|[{mark}][0-9]+)(e[-+]?[0-9]+)?|inf|infinity)$"


def _matches(text: pa.Array, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(text, pattern, ignore_case=True).to_numpy(zero_copy_only=False)


def evident_mark(text: pa.Array) -> str | None:
    """The decimal mark of the first number that can be read in one way only."""
    as_point, as_comma = (_matches(text, _pattern(mark)) for mark in ".,")
    telling = np.flatnonzero(as_point != as_comma)
    return None if not len(telling) else "." if as_point[telling[0]] else ","


def find_words(text: pa.Array, mark: str | None = None) -> np.ndarray:
    """Which values are neither numbers nor missing."""
    text = pc.utf8_trim_whitespace(text)
    patterns = _MISSING, *map(_pattern, mark or evident_mark(text) or ".,")
    return ~np.any([_matches(text, pattern) for pattern in patterns], axis=0)


def parse_numbers(
    text: pa.Array, mark: str | None, separator: str, or_skip: str = ""
) -> np.ndarray:
    """NaN for what is missing. A fault is a LineError at the place of its value."""
    # Semicolons are what spreadsheets use where the decimal mark is a comma.
    if mark == "." or (mark is None and separator != ";"):
        try:
            return text.cast(pa.float64()).to_numpy()
        except pa.ArrowInvalid:
            pass
    text = pc.utf8_trim_whitespace(text)
    mark = mark or evident_mark(text)
    ambiguous = _EITHER if separator == ";" else _EITHER.replace(".,", ",")
    if mark is None and (either := _matches(text, ambiguous)).any():
        place = int(either.argmax())
        raise LineError(
            place,
            f"{text[place].as_py()!r} could be a fraction or thousands; "
            "name the decimal mark with --decimal . or --decimal ,",
        )
    is_missing = _matches(text, _MISSING)
    if not (is_good := is_missing | _matches(text, _pattern(mark or "."))).all():
        place = int(is_good.argmin())
        with_mark = f" with the decimal mark {mark!r} (see --decimal)" * bool(mark)
        raise LineError(
            place,
            f"{text[place].as_py()[:40]!r} is not a number{with_mark}; mend the row{or_skip}",
        )
    digits = pc.replace_substring_regex(text, rf"[^-+0-9a-zA-Z{mark or '.'}]", "")
    return (
        pc.if_else(is_missing, "nan", pc.replace_substring(digits, ",", "."))
        .cast(pa.float64())
        .to_numpy()
    )


def parse_weights(text: pa.Array, mark: str | None, separator: str, or_skip: str) -> np.ndarray:
    if bad := find_bad_weight(numbers := parse_numbers(text, mark, separator, or_skip)):
        raise LineError(bad[0], f"the weight {bad[1]}{'' if numbers[bad[0]] > 0 else or_skip}")
    return numbers.astype(np.float32)
