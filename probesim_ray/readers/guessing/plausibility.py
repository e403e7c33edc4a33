"""Whether a file's first rows look like edges, or like something else that has columns.

Each rule recognises one other kind of file. They apply only to a guess, since a flag that says
what the rows are always wins. A rule must let every ordinary edge list pass.
"""

import itertools
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from probesim_ray.readers.guessing.columns import is_usual_header

_NUMBER = re.compile(r"[-+]?([0-9]*[.,]?[0-9]+|[0-9]+\.)([eE][-+]?[0-9]+)?")
_TIME = re.compile(r"[0-9]{1,4}[-/.:][0-9]{1,2}([-/.:][0-9]|$)")
_STEM = 3  # letters that ids of one kind start with, as in doc:1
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


def _are_words(values: Iterable[str]) -> bool:
    """Weights and times are not."""
    return not any(is_number(value) or _TIME.match(value) for value in values)


def _are_of_one_kind(first: Sequence[str], second: Sequence[str]) -> bool:
    """Whether two columns could draw on the same ids."""
    if (these := _integers(first)) and (those := _integers(second)):
        return max(these) <= 3 * max(those) and max(those) <= 3 * max(these)
    is_shared = bool(set(first) & set(second)) or len(_common_start([*first, *second])) >= _STEM
    return is_shared and _are_words([first[0], second[0]])


def _two_long_rows(sample: Sample) -> bool:
    """PyG's edge index: all the sources, all the targets, and perhaps a header or weights."""
    is_flat = sample.is_whole and len(sample.rows) in (2, 3) and sample.width > _WIDE
    return is_flat and all(is_number(field) for row in sample.rows for field in row[1:])


def _labelled_square(sample: Sample) -> bool:
    """A matrix with labels across its top and down its side."""
    first, *below = sample.rows
    if len(below) < 2 or not all(is_number(cell or "0") for row in below for cell in row[1:]):
        return False
    side = [row[0] for row in below]
    top = first[1:] if len(first) >= max(map(len, below)) else first  # R leaves the corner out
    if first[0] == "" and len(top) >= _WIDE and not is_number(side[0]):
        return not is_usual_header(top, 2)  # oblong, as of users and items
    is_square = top == side or (not sample.is_whole and top[: len(side)] == side)
    # Two numbered columns beside an index are how pandas writes edges.
    is_large = len(top) > 2 or (first[0] == "" and side[0] != "0")
    return is_square and is_large and not is_number(first[0])


def _square_of_numbers(sample: Sample) -> bool:
    """A matrix with labels along one edge at most."""
    first, *below = sample.rows
    has_header = below and not any(map(is_number, first)) and not is_usual_header(first, 2)
    rows = below if has_header else sample.rows
    if sample.width < 3 or not all(is_number(cell) for row in rows for cell in row[1:]):
        return False
    has_labels = not all(is_number(row[0]) for row in rows)
    cells = [[float(cell.replace(",", ".")) for cell in row[has_labels:]] for row in rows]
    width = sample.width - has_labels
    if sample.is_whole and len(cells) == width > 2:
        # A few edges with weights make a small square too, but no weight of theirs is zero.
        return width >= _WIDE or cells[0][0] == cells[-1][-1] == 0
    ends = {value for row in cells for value in row[:2]}
    are_no_ids = ends <= {0, 1} or any(value % 1 for value in ends)
    return are_no_ids and width >= _WIDE and len(cells) > 3 and not has_labels


def _rows_of_every_length(sample: Sample) -> bool:
    """An adjacency list: each node once, and then all of its targets."""
    packed = [re.split(r"[\s,;:\[\]]+", " ".join(row).strip("[] ")) for row in sample.rows]
    is_numeric = bool(_integers(node for row in packed for node in row))
    rows = packed if is_numeric else sample.rows
    nodes, lengths = {row[0] for row in rows}, set(map(len, rows))
    further = [field for row in rows for field in row[2:]]
    if len(nodes) < len(rows) or not further:
        return False
    if not is_numeric:
        return len(lengths) > 2 and 2 * sum(field in nodes for field in further) > len(further)
    is_regular = len(lengths) == 1 and min(lengths) > _WIDE and len(rows) >= 10  # k nearest
    ends = [node for row in rows for node in row[:2]]
    return (len(lengths) > 2 or is_regular) and _are_of_one_kind(ends, further)


def _words_between_ids(sample: Sample) -> bool:
    """Triples: a subject, one of a few relations, and an object."""
    subjects, words, objects = (sample.column(place) for place in range(3))
    if len(words) < 4 or not _are_words(words) or set(words) & {*subjects, *objects}:
        return False
    is_rating = max(_integers(objects) or [11]) <= 10 and len(set(words)) > 1
    are_ids = _are_words(subjects + objects) or (
        _are_of_one_kind(subjects, objects) and not is_rating
    )
    are_few = 2 * len(set(words)) <= len(words) and len(set(words)) < len(set(objects))
    stem = _common_start(subjects + objects)
    stand_apart = len(stem) >= _STEM and not _common_start(words).startswith(stem)
    return are_ids and (are_few or stand_apart)


def _is_tree(children: list[int], parents: list[int], is_whole: bool) -> bool:
    parent_of = dict(zip(children, parents, strict=True))
    if all(parent < child for child, parent in parent_of.items()):
        return True
    ancestors = set(children)
    for _ in range(len(children) + 1):
        ancestors = {parent_of[node] for node in ancestors if node in parent_of}
    return is_whole and not ancestors and max(parents) <= max(children) + 1


def _numbers_the_rows(sample: Sample, target: int) -> bool:
    """Whether the first column only numbers edges from the second column to this one."""
    numbers, sources, targets = _integers(sample.column(0)), sample.column(1), sample.column(target)
    if not numbers or len(set(numbers)) < max(len(numbers), 3):
        return False
    counts_up = numbers[0] in (0, 1) and numbers == list(
        range(numbers[0], numbers[0] + len(numbers))
    )
    if (parents := _integers(sources)) is None:
        are_varied = _are_words(sources + targets) and 2 * len(set(targets)) > len(set(sources)) + 2
        return _are_of_one_kind(sources, targets) or (counts_up and are_varied)
    # A tree that lists each node with its parent and a weight also counts up.
    if (
        not counts_up
        or target > 2
        or len(numbers) < 8
        or _is_tree(numbers, parents, sample.is_whole)
    ):
        return False
    are_varied = (
        bool(_integers(targets)) and len(set(sources)) < len(sources) and len(set(targets)) > 5
    )
    return are_varied and (_are_of_one_kind(sources, targets) or parents == sorted(parents))


_MATRIX = "it looks like a matrix with a row for each source; pass --format matrix"
_SHAPES = {
    _two_long_rows: "its long rows look like all sources, then all targets; "
    "pass --format edge-index",
    _labelled_square: _MATRIX,
    _square_of_numbers: _MATRIX,
    _rows_of_every_length: "a line seems to hold a node and all its targets; "
    "pass --format adjacency-list",
}
_OTHERWISE = " (or --format edges, if each row starts with one edge)"


def doubt_shape(sample: Sample) -> str | None:
    """The refusal, if any, of all the rows with their header."""
    return next((refusal + _OTHERWISE for fits, refusal in _SHAPES.items() if fits(sample)), None)


def doubt_columns(sample: Sample) -> str | None:
    """The refusal, if any, of taking the first two columns of rows without a header."""
    for target in range(2, sample.width):
        if _numbers_the_rows(sample, target):
            flags = f"--source-column 2 --target-column {target + 1}"
            return f"column 1 seems to number the rows; pass {flags}{_OTHERWISE}"
    if sample.width > 2 and _words_between_ids(sample):
        flags = "--source-column 1 --target-column 3"
        return f"column 2 looks like the names of relations; pass {flags}{_OTHERWISE}"
    return None
