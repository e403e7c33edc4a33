"""Whether a file's first rows look like something other than an edge on each line.

Each rule recognises one other kind of file. They apply only to a guess, since a flag that says
what the rows are always wins. A rule must let every ordinary edge list pass.
"""

import re

from probesim_ray.readers.guessing.columns import is_usual_header
from probesim_ray.readers.guessing.pivots import PIVOT_ADVICE, looks_like_pivot
from probesim_ray.readers.guessing.sample import (
    OTHERWISE,
    Sample,
    are_distinct,
    are_of_one_kind,
    are_words,
    counts_up,
    integers,
    is_number,
    numbers_places,
)

_WIDE = 5  # fields: more than the ids, a weight and a time


def _two_long_rows(sample: Sample) -> bool:
    """PyG's edge index: all the sources, all the targets, and perhaps a header or weights."""
    is_flat = sample.is_whole and len(sample.rows) in (2, 3) and sample.width > _WIDE
    if not is_flat or not all(is_number(field) for row in sample.rows for field in row[1:]):
        return False
    is_from_pandas = counts_up(sample.rows[0]) or counts_up(sample.rows[0][1:])
    has_ids = max(integers(sample.rows[-1][1:]) or [0]) > 1
    return (is_from_pandas and has_ids) or not looks_like_pivot(sample.rows)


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
    rows = [[cell or "0" for cell in row] for row in rows]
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


def _unpacked(sample: Sample) -> list[list[str]]:
    """Among integers, any punctuation can only separate."""
    packed = [re.split(r"[\s,;:\[\]]+", " ".join(row).strip("[] ")) for row in sample.rows]
    return packed if integers(node for row in packed for node in row) else sample.rows


def _lists_of_ids(sample: Sample) -> bool:
    """Whether a row's further fields are ids like its first two."""
    rows = _unpacked(sample)
    ends, further = ([f for row in rows for f in row[part]] for part in (slice(2), slice(2, None)))
    lengths = set(map(len, rows))
    if not further:
        return False
    if not integers(ends + further):
        known, items = set(ends), [field for field in further if are_words([field])]
        are_mixed = bool({row[0] for row in rows} & {field for row in rows for field in row[1:2]})
        is_varied = len(lengths) > 2 or (len(rows) > 3 and len(set(items)) > 1 and are_mixed)
        return is_varied and 2 * sum(field in known for field in items) > len(further)
    is_regular = len(lengths) == 1 and min(lengths) > _WIDE and len(rows) >= 10  # k nearest
    is_regular = is_regular and are_distinct(sample.column(0))
    return (len(lengths) > 2 or is_regular) and are_of_one_kind(ends, further)


def _kind_of_lists(sample: Sample) -> str:
    """An adjacency list has each node first just once, and often in order."""
    heads = [row[0] for row in _unpacked(sample)]
    numbers = integers(heads)
    is_ordered = (numbers == sorted(numbers)) if numbers else heads == sorted(heads)
    if are_distinct(heads) and (is_ordered or not sample.two_sided):
        return (
            "a line seems to hold a node and all its targets; pass --format adjacency-list, "
            "or if it holds only the items of one basket, --format baskets"
        )
    return (
        "a line seems to hold the items of one basket; pass --format baskets, "
        "or if it starts with the name of its buyer, --format adjacency-list"
    )


def _heads_its_rows(sample: Sample) -> bool:
    """An id and a colon, above rows that are about that id."""
    first, *below = sample.rows
    is_heading = len(first) == 1 and re.fullmatch("[0-9]+:", first[0])
    return bool(is_heading and below and len(below[0]) > 1 and ":" not in below[0][0])


def _receipts_with_header(sample: Sample) -> bool:
    """Columns such as Item 1, Item 2 and Item 3, which each row fills from the left."""
    first, *below = sample.rows
    left = int(not numbers_places(first))
    names, rows = first[left:], [row[left:] for row in below]
    if len(names) < 3 or not numbers_places(names):
        return False
    is_packed = all(all(row) and are_distinct(row) for row in rows)
    is_varied = len(set(map(len, rows))) > 2 and max(map(len, rows)) <= len(names)
    are_items = re.match("item|product|article|sku", names[0], re.I) and not set(names) & {
        field for row in rows for field in row
    }
    return is_packed and bool(are_items or (is_varied and first[0] != "0"))


def doubt_wide_table(sample: Sample) -> str | None:
    """The refusal, if any, of rows whose header would pass for an edge list's."""
    if _receipts_with_header(sample):
        flags = "--format baskets --header"
        return f"a line seems to hold the items of one basket; pass {flags}{OTHERWISE}"
    return PIVOT_ADVICE if looks_like_pivot(sample.rows) else None


def doubt_shape(sample: Sample) -> str | None:
    """The refusal, if any, of all the rows with their header."""
    if _heads_its_rows(sample):
        return (
            f"{sample.rows[0][0]!r} seems to be the id that the rows below it are about; "
            "put that id in every row as a column of its own, and remove the line"
        )
    if _two_long_rows(sample):
        refusal = "its long rows look like all sources, then all targets; pass --format edge-index"
    elif _labelled_square(sample) or _square_of_numbers(sample):
        refusal = "it looks like a matrix with a row for each source; pass --format matrix"
    else:
        lists = _kind_of_lists(sample) if _lists_of_ids(sample) else ""
        refusal = doubt_wide_table(sample) or lists
    return refusal.removesuffix(OTHERWISE) + OTHERWISE if refusal else None
