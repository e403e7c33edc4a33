"""What the first rows of one column plainly are."""

import re
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from probesim_ray.graph.labels import TEXT, as_integers
from probesim_ray.readers.text.numbers import NUMBER, matches

TRUE, FALSE = "true|t|yes|y|wahr|vrai", "false|f|no|n|falsch|faux"
NULLS = ("\\N", "\\\\N", "NULL", "#N/A", "(null)", "<NA>")
NULLS_OR_NAMES = ("NA", "N/A", "n/a", "NaN", "nan", "null", "Null", "None")  # NA is Namibia too
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = (
    r"\[?((19|20)\d\d[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](19|20)\d\d|\d\d?/\d\d?/\d\d"
    rf"|(\w{{3}},? )?(\d\d?[- /]{_MONTH}[- /]\d{{2,4}}|{_MONTH} \d\d?,?( \d{{4}})?))([T :_]\d.*)?"
    r"|\d\d?:\d\d:\d\d\S*"
)
# Ids can look like these: a count since 1970, for 1995 to 2036; a bare date; a month; an hour.
_TIME_OR_ID = (
    r"([89]|1\d|20)\d{8}((\d{3}){0,3}|\.\d+)|1\.\d+e\+0?9|[89]\.\d+e\+0?8"
    r"|(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d{6})?|(19|20)\d\d-(0[1-9]|1[0-2])|[0-2]?\d:[0-5]\d"
)
_LONG_OR_PADDED = r"-?\d+(\.0*)?|\d([.,]\d+)?e\+\d+"
MATRIX_CELL = re.compile(rf"{NUMBER}|{TRUE}|{FALSE}|x|[-?]?|n/?a|nan|null|none|\\N", re.I)
_MOST_STRAYS = 3  # different values, or one in a hundred


def are_whole(text: pa.Array) -> np.ndarray:
    """Which are whole numbers, however they are written."""
    is_whole = matches(text, _LONG_OR_PADDED)
    is_whole[~is_whole] = ~as_integers(text.filter(~is_whole))[1]
    return is_whole


class Cells:
    """Gaps and words for null say nothing of a column's kind, and a few strays don't change it."""

    def __init__(self, text: pa.Array) -> None:
        gaps = pa.array(["", *NULLS, *NULLS_OR_NAMES], TEXT)
        filled = text.filter(pc.invert(pc.is_in(text, gaps)))
        self.text, self.count, self.has_gaps = text, len(filled), len(filled) < len(text)
        self.values, counts = pc.value_counts(filled).flatten()  # each once
        self._counts, self.repeats = counts.to_numpy(), len(self.values) < self.count

    def are(self, pattern: str, share: float = 0.8) -> bool:
        return bool(self._counts[matches(self.values, pattern)].sum() >= share * self.count > 0)

    def has(self, mark: str) -> bool:
        return pc.any(pc.match_substring(self.values, mark), min_count=0).as_py()

    def first_with(self, mark: str) -> str:
        """Or the first value, if none has it."""
        return self.values[
            int(pc.match_substring(self.values, mark).to_numpy(False).argmax())
        ].as_py()

    @property
    def is_empty(self) -> bool:
        return self.times_of("") == len(self.text)

    def times_of(self, value: str) -> int:
        return pc.sum(pc.equal(self.text, value), min_count=0).as_py()

    def shares(self, other: "Cells") -> float:
        """The part of its values that the other has too."""
        return pc.mean(pc.is_in(self.values, other.values)).as_py() or 0.0

    @cached_property
    def are_dates(self) -> bool:
        return self.are(_DATE)

    @cached_property
    def may_be_times(self) -> bool:
        return self.are(f"{_DATE}|{_TIME_OR_ID}")

    @cached_property
    def are_numbers(self) -> bool:
        return self.are(NUMBER, 0.5)

    @property
    def are_flags(self) -> bool:
        return self.are(f"{TRUE}|{FALSE}", 1) and not self.are(".")

    @property
    def fit_a_matrix(self) -> bool:
        return 2 * int(matches(self.text, MATRIX_CELL.pattern).sum()) > len(self.text)

    @cached_property
    def _is_whole(self) -> np.ndarray:
        return are_whole(self.values)

    @property
    def are_integers(self) -> bool:
        is_stray = ~self._is_whole
        is_rare = is_stray.sum() <= max(_MOST_STRAYS, len(is_stray) / 100)
        is_numeric = is_rare and 2 * self._counts[is_stray].sum() < self.count
        return bool(is_numeric) and not self.are(r"0\d.*", 0.5)  # which are codes

    @property
    def are_fractions(self) -> bool:
        return self.are_numbers and bool(matches(self.values.filter(~self._is_whole), NUMBER).any())

    @cached_property
    def highest(self) -> int:
        """Of its whole numbers."""
        return int(as_integers(self.values)[0].to_numpy().max(initial=0))

    @property
    def are_ratings(self) -> bool:
        """Or other small numbers, that are too few to be the ids of a graph."""
        return self.are_numbers and self.highest <= 10 and self.repeats and not self.are(r"\d{3}.*")

    def is_like(self, other: "Cells") -> bool:
        """Whether the two could draw on the same ids."""
        if not (self.are_integers and other.are_integers):
            return self.shares(other) > 0
        return self.highest <= 3 * other.highest and other.highest <= 3 * self.highest
