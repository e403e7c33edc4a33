"""An adjacency matrix in text, with or without labels."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from probesim_ray.graph.builder import Edges, Nodes
from probesim_ray.graph.csr import span_positions
from probesim_ray.graph.ids import SOURCE, TARGET
from probesim_ray.graph.labels import TEXT
from probesim_ray.readers.formats.shaped_text import Lines, ShapedText, checked_ids, counts_up
from probesim_ray.readers.guessing.columns import note_weights
from probesim_ray.readers.guessing.plausibility import is_number
from probesim_ray.readers.options import LineError

_TOTALS = ("total", "grand total", "sum", "all")


def _labels(text: ShapedText, lines: Lines) -> tuple[list[str] | None, bool]:
    """Those of the columns, if the first row has them, and whether rows start with theirs."""
    first, header = lines.row(0).to_pylist(), text.options.table.header
    below = lines.row(1).to_pylist() if len(lines.firsts) > 1 else [""]
    if header is None:
        are_words = not all(is_number(cell or "0") for cell in first[1:])
        is_numbered = counts_up(first) and len(lines.firsts) == len(first) + 1
        has_corner = (
            not is_number(first[0])
            and (first[1:2] == below[:1] or first[0] == "" != below[0])
            and all(first[1:])
        )
        header = are_words or is_numbered or has_corner
    if not header:
        return None, not is_number(first[0] or "0")
    if lines.widths[1:].max(initial=0) == len(first) + 1:  # R leaves the corner out
        return first, True
    has_labels = (
        first[0] == ""
        or not is_number(below[0] or "0")
        or first[1:2] == below[:1]
        or (not is_number(first[0]) and all(map(is_number, first[1:])))
    )
    return first[has_labels:], has_labels


def read_matrix(text: ShapedText) -> Iterator[Edges | Nodes]:
    lines = text.whole()
    labels, has_labels = _labels(text, lines)
    header_line, lines = int(lines.numbers[0]), lines.after(labels is not None)
    counts, height = lines.widths - has_labels, len(lines.firsts)
    width = int(counts.max(initial=0)) if labels is None else len(labels)
    # Empty cells are zeros, but only a separator can mark them.
    if (is_bad := counts != width if text.separator == " " else counts > width).any():
        place = is_bad.argmax()
        raise LineError(
            lines.numbers[place],
            f"expected {width} cells but found {counts[place]}; mend the row",
        )
    is_square = not text.options.bipartite and (labels is None or not has_labels)
    if is_square and width != height:
        raise LineError(
            header_line,
            f"a matrix of {height} by {width} is not square; "
            "if rows and columns are two kinds of node, pass --bipartite",
        )
    sources = checked_ids(lines.fields.take(lines.firsts), lines.numbers) if has_labels else None
    targets = None if labels is None else checked_ids(pa.array(labels, TEXT), header_line)
    if is_square:
        sources = targets = targets if sources is None else sources
    sources, targets = (
        pa.array(np.arange(size)) if ids is None else ids
        for ids, size in ((sources, height), (targets, width))
    )
    if any(str(ids[-1]).lower() in _TOTALS for ids in (sources, targets) if len(ids)):
        text.findings.warnings["totals"] = (
            f"{text.name} seems to end with totals, which are read as a node; remove them"
        )
    positions = span_positions(lines.firsts + has_labels, counts)
    rows, cells = np.repeat(np.arange(height), counts), lines.fields.take(positions)
    values = text.numbers(pc.if_else(pc.equal(cells, ""), "0", cells), lines.numbers[rows])
    if not np.isin(values, (0, 1)).all():
        note_weights("the value of each cell", "--weighted", text.findings)
    rows, columns = (
        rows[values != 0],
        (positions - lines.firsts[rows] - has_labels)[values != 0],
    )
    yield from (Nodes(sources, SOURCE), Nodes(targets, TARGET))
    yield Edges(
        sources.take(rows),
        targets.take(columns),
        weights=values[values != 0] if text.options.table.weighted else None,
    )
