"""The rows that --skip-bad-rows passes over."""

from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from probesim_ray.graph.labels import as_integers
from probesim_ray.readers.options import BAD_ROW
from probesim_ray.readers.text.numbers import find_words, parse_numbers

NO_ID = ("", "\\N")
NO_NUMBER = (*NO_ID, "NA", "N/A", "#N/A", "NaN", "nan", "NULL", "null", "None")


class Sieve:
    """For one block. A row is counted once, by its first fault."""

    def __init__(self, rows: int, skipped: Counter[str]) -> None:
        self.kept, self._skipped = np.ones(rows, bool), skipped

    def _drop(self, fault: str, is_bad: np.ndarray) -> None:
        self._skipped[BAD_ROW + fault] += int((is_bad & self.kept).sum())
        self.kept &= ~is_bad

    def check_ids(self, ids: pa.Array, marks: tuple[str, ...] = NO_ID) -> None:
        if pa.types.is_dictionary(ids.type):
            ids = ids.dictionary_decode()
        is_missing = ids.is_null(nan_is_null=True)
        if ids.type in (pa.string(), pa.large_string(), pa.string_view()):
            is_missing = pc.or_(is_missing, pc.is_in(ids.cast(pa.large_string()), pa.array(marks)))
        self._drop("a missing id", is_missing.to_numpy(zero_copy_only=False))

    def check_integers(self, ids: pa.Array) -> None:
        self._drop("an id that is not an integer", as_integers(ids)[1])

    def check_weights(self, numbers: np.ndarray) -> None:
        self._drop("a missing weight", np.isnan(numbers))
        self._drop("a negative weight", numbers < 0)

    def check_written_weights(self, text: pa.Array, mark: str | None, separator: str) -> None:
        self._drop("a weight that is not a number", is_word := find_words(text, mark))
        self.check_weights(parse_numbers(pc.if_else(is_word, "", text), mark, separator))
