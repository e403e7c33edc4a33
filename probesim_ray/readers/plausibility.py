"""Whether a file's first rows look like edges, or like something else that has columns.

Each rule names one other kind of file, and returns the refusal for it. They apply only to a guess:
a flag that says what the rows are always wins. A rule must let every ordinary edge list pass.
"""

import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from probesim_ray.readers.columns import is_usual_header

_NUMBER = re.compile(r"[-+]?([0-9]*[.,]?[0-9]+|[0-9]+\.)([eE][-+]?[0-9]+)?")
_WIDE = 5  # fields: more than the ids, a weight and a time


class Sample(NamedTuple):
    rows: list[list[str]]
    is_whole: bool  # whether the file has no more

    def column(self, place: int) -> list[str]:
        return [row[place] for row in self.rows]

    @property
    def width(self) -> int:
        """That all rows reach."""
        return min(map(len, self.rows))


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text))


def _integers(values: Iterable[str]) -> list[int] | None:
    values = list(values)
    is_plain = all(re.fullmatch("[0-9]{1,19}", value) for value in values)
    return list(map(int, values)) if is_plain and values else None


def _common_start(texts: Sequence[str]) -> str:
    pairs = itertools.takewhile(
        lambda pair: pair[0] == pair[1], zip(min(texts), max(texts), strict=False)
    )
    return "".join(letter for letter, _ in pairs)


def _are_of_one_kind(first: Sequence[str], second: Sequence[str]) -> bool:
    """Whether two columns could draw on the same ids."""
    numbers = _integers(first), _integers(second)
    if numbers[0] and numbers[1]:
        low, high = sorted(max(column or [0]) for column in numbers)
        return high <= 3 * low
    if any(map(is_number, [first[0], second[0]])):
        return False
    return bool(set(first) & set(second)) or len(_common_start([*first, *second])) >= 3


def _two_long_rows(sample: Sample) -> str | None:
    """PyG's edge index: all the sources, and then all the targets."""
    rows = sample.rows
    if sample.is_whole and len(rows) in (2, 3) and sample.width > _WIDE:  # noqa: SIM102
        if all(is_number(field) for row in rows for field in row[1:]):
            return (
                f"{len(rows)} long rows look like all sources, then all targets; "
                "pass --format edge-index"
            )
    return None


def _square_of_numbers(sample: Sample) -> str | None:
    """An adjacency matrix, with or without labels."""
    first, *below = sample.rows
    message = "it looks like a matrix with a row for each source; pass --format matrix"
    labels = [row[0] for row in below]
    if len(below) > 1 and all(is_number(cell or "0") for row in below for cell in row[1:]):
        named = first[1:] if len(first) >= max(map(len, below)) else first
        is_square = len(named) == len(labels) or not sample.is_whole
        if (
            is_square
            and named[: len(labels)] == labels
            and not is_number(first[0])
            and (len(named) > 2 or first[0] == "" != labels[0] != "0")
        ):
            return message
        if (
            first[0] == ""
            and len(named) >= _WIDE
            and not is_usual_header(named, 2)
            and not is_number(labels[0])
        ):
            return message
    has_header = below and not any(map(is_number, first)) and not is_usual_header(first, 2)
    cells = below if has_header else sample.rows
    if sample.width < 3 or not all(is_number(cell) for row in cells for cell in row[1:]):
        return None
    has_labels = not all(is_number(row[0]) for row in cells)
    values = [[float(cell.replace(",", ".")) for cell in row[has_labels:]] for row in cells]
    width = sample.width - has_labels
    # A few edges with weights make a small square too, but no weight of theirs is zero.
    is_square = sample.is_whole and len(values) == width > 2
    if is_square and (width >= _WIDE or values[-1][-1] == 0 == values[0][0]):
        return message
    ends = {value for row in values for value in row[:2]}
    are_cells = ends <= {0, 1} or any(value % 1 for value in ends)
    return message if width >= _WIDE and len(values) > 3 and are_cells and not has_labels else None


def _rows_of_every_length(sample: Sample) -> str | None:
    """An adjacency list: a node, then all of its targets."""
    rows, message = (
        sample.rows,
        "a line seems to hold a node and all its targets; pass --format adjacency-list",
    )
    packed = [re.split(r"[\s,;:\[\]]+", " ".join(row).strip("[] ")) for row in rows]
    nodes = [row[0] for row in packed]
    if len(set(nodes)) < len(nodes) or len(rows) < 3:
        return None
    lengths, further = {len(row) for row in packed}, [node for row in packed for node in row[2:]]
    if _integers(node for row in packed for node in row):
        is_even = len(lengths) == 1 and min(lengths) > _WIDE and len(rows) >= 10
        seconds = [node for row in packed for node in row[:2]]
        is_alike = bool(further) and _are_of_one_kind(seconds, further)
        return message if is_alike and (len(lengths) > 2 or is_even) else None
    further = [field for row in rows for field in row[2:]]
    is_alike = 2 * len([field for field in further if field in nodes]) > len(further)
    return message if is_alike and len(set(map(len, rows))) > 2 else None


def _columns_advice(first: int, second: int) -> str:
    return f"pass --source-column {first + 1} --target-column {second + 1}"


def _words_between_ids(sample: Sample) -> str | None:
    """Triples: a subject, one of a few relations, and an object."""
    if sample.width < 3 or len(sample.rows) < 4:
        return None
    subjects, words, objects = (sample.column(place) for place in range(3))
    if any(map(is_number, words)) or set(words) & {*subjects, *objects}:
        return None
    is_text = not any(map(is_number, subjects + objects))
    are_few = 2 * len(set(words)) <= len(words) and len(set(words)) < len(set(objects))
    stem = _common_start(subjects + objects)
    stand_apart = len(stem) >= 3 and not _common_start(words).startswith(stem)
    is_rating = max(_integers(objects) or [11]) <= 10 and len(set(words)) > 1
    are_ids = is_text or (_are_of_one_kind(subjects, objects) and not is_rating)
    if are_ids and (are_few or stand_apart):
        return (
            "column 2 looks like the names of relations between columns 1 and 3; "
            f"{_columns_advice(0, 2)}"
        )
    return None


def _is_forest(children: list[int], parents: list[int]) -> bool:
    parent_of = dict(zip(children, parents, strict=True))
    for node in children:
        for _ in range(len(children) + 1):
            node = parent_of.get(node, -1)
        if node != -1:
            return False
    return True


def _row_numbers(sample: Sample) -> str | None:
    """A first column that numbers the edges, before two that look more like a pair."""
    numbers = _integers(sample.column(0))
    if sample.width < 3 or not numbers or len(set(numbers)) < len(numbers) or len(numbers) < 3:
        return None
    sources, counts_up = (
        sample.column(1),
        numbers == list(range(numbers[0], numbers[0] + len(numbers))),
    )
    for place in range(2, sample.width):
        targets, parents = sample.column(place), _integers(sources)
        if parents is None:
            are_words = (
                not any(map(is_number, sources + targets))
                and 2 * len(set(targets)) > len(set(sources)) + 2
            )
            are_ids = _are_of_one_kind(sources, targets) or (
                counts_up and numbers[0] < 2 and are_words
            )
        else:
            # A tree that lists each node with its parent also counts up, and may have weights.
            is_ordered = all(parent < child for parent, child in zip(parents, numbers, strict=True))
            is_tree = is_ordered or (
                sample.is_whole
                and max(parents) <= max(numbers) + 1
                and _is_forest(numbers, parents)
            )
            are_ids = (
                counts_up and numbers[0] < 2 and place == 2 and not is_tree and len(numbers) >= 8
            )
            are_ids = (
                are_ids
                and bool(_integers(targets))
                and len(set(sources)) < len(sources)
                and len(set(targets)) > 5
            )
            are_ids = are_ids and (_are_of_one_kind(sources, targets) or parents == sorted(parents))
        if are_ids:
            return f"column 1 seems to number the rows; {_columns_advice(1, place)}"
    return None


def _first_refusal(rules: Iterable[Callable[[Sample], str | None]], sample: Sample) -> str | None:
    refusal = next(filter(None, (rule(sample) for rule in rules)), None) if sample.rows else None
    return refusal and f"{refusal} (or --format edges, if each row starts with one edge)"


def doubt_shape(sample: Sample) -> str | None:
    """Of all the rows, a header included."""
    return _first_refusal((_two_long_rows, _square_of_numbers, _rows_of_every_length), sample)


def doubt_columns(sample: Sample) -> str | None:
    """Of rows without a header, whose first two columns were taken."""
    return _first_refusal((_row_numbers, _words_between_ids), sample)
