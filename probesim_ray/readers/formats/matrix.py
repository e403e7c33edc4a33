"""A matrix in text, with or without labels: a pivot table, a one-hot table, an adjacency matrix."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from probesim_ray.graph.builder import Edges, Nodes
from probesim_ray.graph.csr import span_positions
from probesim_ray.graph.ids import SOURCE, TARGET
from probesim_ray.graph.labels import TEXT
from probesim_ray.readers.formats.shaped_text import Lines, ShapedText, checked_ids
from probesim_ray.readers.guessing.columns import is_id_name, note_weights
from probesim_ray.readers.guessing.pivots import (
    BLANKS,
    FALSEHOODS,
    FIRST_ROWS,
    TRUTHS,
    find_margins,
)
from probesim_ray.readers.guessing.sample import are_distinct
from probesim_ray.readers.options import Findings, LineError

_TOTALS = ("total", "grand total", "sum", "all")


def not_square(height: int, width: int) -> str:
    return (
        f"a matrix of {height:,} by {width:,} is not square; "
        "if rows and columns are two kinds of node, pass --bipartite"
    )


def note_totals(name: str, sides: tuple[pa.Array, pa.Array], findings: Findings) -> None:
    if any(str(ids[-1]).lower() in _TOTALS for ids in sides if len(ids)):
        findings.warnings["totals"] = (
            f"{name} seems to end with totals, which are read as a node; remove them"
        )


def _without_labels(text: ShapedText, lines: Lines) -> tuple[list[str] | None, int, Lines]:
    """The labels of the columns, the fields before a row's cells, and the rows."""
    head = [lines.row(i).to_pylist() for i in range(min(len(lines.firsts), FIRST_ROWS))]
    options = text.options
    place, top, left = find_margins(head, len(lines.firsts), options.header, options.two_sided)
    rows = lines.after(top)
    if place is None:
        return None, left, rows
    if not are_distinct(labels := head[place]) and [*map(len, head[top + 1 : top + 2])] == [1]:
        message = "the table has several values for each row and column; pivot only one of them"
        raise LineError(lines.numbers[place], message)
    if options.two_sided and not left and len(rows.firsts) > 2:
        for place_of_ids, label in enumerate(labels):
            if is_id_name(label) and are_distinct(rows.column(place_of_ids).to_pylist()):
                message = f"the column {label!r} seems to name the rows; make it the first column"
                raise LineError(lines.numbers[place], message)
    has_corner = rows.widths.max(initial=0) != len(labels) + 1  # R leaves it out
    return labels[left * has_corner :], left, rows


def _as_numerals(cells: pa.Array) -> pa.Array:
    words = pc.ascii_lower(cells)
    truths = list(TRUTHS)
    # Among numbers a cross may as well mark a missing value, so there it is refused.
    has_cross = pc.any(pc.equal(words, "x")).as_py()
    if has_cross and pc.any(pc.match_substring_regex(cells, "[1-9]")).as_py():
        truths.remove("x")
    cells = pc.if_else(pc.is_in(words, pa.array(BLANKS + FALSEHOODS)), "0", cells)
    return pc.if_else(pc.is_in(words, pa.array(truths)), "1", cells)


def read_matrix(text: ShapedText) -> Iterator[Edges | Nodes]:
    whole = text.whole()
    labels, left, lines = _without_labels(text, whole)
    header_line, height = int(whole.numbers[0]), len(lines.firsts)
    counts = np.maximum(lines.widths - left, 0)
    width = int(counts.max(initial=0)) if labels is None else len(labels)
    # Empty cells are zeros, but only a separator can mark them.
    if (is_bad := counts != width if text.separator == " " else counts > width).any():
        place = is_bad.argmax()
        raise LineError(
            lines.numbers[place],
            f"expected {width} cells but found {counts[place]}; mend the row",
        )
    is_square = not text.options.two_sided and (labels is None or not left)
    if is_square and width != height:
        raise LineError(header_line, not_square(height, width))
    sources = checked_ids(lines.column(left - 1), lines.numbers) if left else None
    targets = None if labels is None else checked_ids(pa.array(labels, TEXT), header_line)
    if is_square:
        sources = targets = targets if sources is None else sources
    sources = text.findings.row_numbers(height) if sources is None else sources
    targets = pa.array(np.arange(width)) if targets is None else targets
    note_totals(text.name, (sources, targets), text.findings)
    positions, rows = (
        span_positions(lines.firsts + left, counts),
        np.repeat(np.arange(height), counts),
    )
    values, kept = text.numbers(_as_numerals(lines.fields.take(positions)), lines.numbers[rows])
    if not np.isin(values, (0, 1)).all():
        note_weights("the value of each cell", "--weighted", text.findings)
    positions, rows = (cells[kept][values != 0] for cells in (positions, rows))
    yield from (Nodes(sources, SOURCE), Nodes(targets, TARGET))
    yield Edges(
        sources.take(rows),
        targets.take(positions - lines.firsts[rows] - left),
        weights=values[values != 0] if text.options.weighted else None,
    )
