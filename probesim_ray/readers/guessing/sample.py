"""A file's first rows, and what kind of values they hold."""

import itertools
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

_NUMBER = re.compile(r"[-+]?([0-9]*[.,]?[0-9]+|[0-9]+\.)([eE][-+]?[0-9]+)?")
_LIKE_A_TIME = re.compile(r"[0-9]{1,4}[-/.:][0-9]{1,2}([-/.:][0-9]|$)")
STEM = 3  # letters that ids of one kind start with, as in doc:1
OTHERWISE = " (or --format edges, if each row starts with one edge)"


class Sample(NamedTuple):
    rows: list[list[str]]
    is_whole: bool  # whether the file has no more
    two_sided: bool = False  # whether --bipartite was given

    def column(self, place: int) -> list[str]:
        return [row[place] for row in self.rows]

    @property
    def width(self) -> int:
        """That all rows reach."""
        return min(map(len, self.rows))


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text))


def integers(values: Iterable[str]) -> list[int] | None:
    values = list(values)
    is_plain = all(re.fullmatch("[0-9]{1,19}", value) for value in values)
    return list(map(int, values)) if is_plain and values else None


def counts_up(texts: Sequence[str], first: int = 0) -> bool:
    return list(texts) == list(map(str, range(first, first + len(texts))))


def numbers_places(names: Sequence[str]) -> bool:
    """As 'Item 1' and 'Item 2' do, or pandas' 0 and 1."""
    found = [match for name in names if (match := re.fullmatch(r"(\D*)([0-9]+)", name))]
    numbers = [match[2] for match in found]
    is_series = counts_up(numbers) or counts_up(numbers, 1)
    return len(found) == len(names) > 1 and len({match[1] for match in found}) == 1 and is_series


def are_distinct(values: Sequence[str]) -> bool:
    return len(set(values)) == len(values)


def common_start(texts: Sequence[str]) -> str:
    pairs = itertools.takewhile(
        lambda pair: pair[0] == pair[1], zip(min(texts), max(texts), strict=False)
    )
    return "".join(letter for letter, _ in pairs)


def are_words(values: Iterable[str]) -> bool:
    """Weights and times are not."""
    return not any(is_number(value) or _LIKE_A_TIME.match(value) for value in values)


def are_of_one_kind(first: Sequence[str], second: Sequence[str]) -> bool:
    """Whether two columns could draw on the same ids."""
    if (these := integers(first)) and (those := integers(second)):
        return max(these) <= 3 * max(those) and max(those) <= 3 * max(these)
    is_shared = bool(set(first) & set(second)) or len(common_start([*first, *second])) >= STEM
    return is_shared and are_words([first[0], second[0]])
