"""A matrix with or without labels: a pivot table, a one-hot table, an adjacency matrix."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from probesim_ray.graph.builder import Nodes
from probesim_ray.graph.csr import span_positions
from probesim_ray.graph.ids import SOURCE, TARGET
from probesim_ray.graph.labels import TEXT, as_integers, as_labels
from probesim_ray.readers.cells import FALSE, MATRIX_CELL, TRUE, Cells
from probesim_ray.readers.describing.readings import HEADER_READINGS
from probesim_ray.readers.names import is_id_name, is_index, named_column
from probesim_ray.readers.options import TableOptions
from probesim_ray.readers.refusal import Doubt, Reading
from probesim_ray.readers.table import Declared, Piece
from probesim_ray.readers.text.numbers import matches
from probesim_ray.readers.text.rows import TextRows

_GAP = rf"|0(\.0*)?|{FALSE}|[-?]|n/?a|nan|null|none|\\N"


def check_square(height: int, width: int, options: TableOptions) -> None:
    if height != width and not options.two_sided:
        two_kinds = Reading("rows and columns are two kinds of node", "--bipartite")
        raise Doubt(f"a matrix of {height:,} by {width:,} is not square", [two_kinds])


def _has_header(rows: TextRows, options: TableOptions) -> bool:
    """Labels are all there and all differ, which cells seldom do."""
    (corner, *labels), height = rows.cells(0), len(rows.lines)
    if options.header is not None or not all(map(MATRIX_CELL.fullmatch, labels)):
        return options.header is not False
    is_full = all(labels) and len(set(labels)) == len(labels) >= rows.widths.max() - 2
    if height < 2 or not is_full or matches(pa.array(labels, TEXT), f"{TRUE}|{FALSE}").any():
        return False
    is_word_above_numbers = Cells(rows.after(1).column(0)).are_numbers > bool(
        MATRIX_CELL.fullmatch(corner)
    )
    if not corner or is_id_name(corner) or is_word_above_numbers:
        return True
    if not options.two_sided:
        return height == len(labels) + 2
    raise Doubt("its first row could be labels or cells", HEADER_READINGS, rows.head(1)[0])


def _is_title(rows: TextRows, options: TableOptions) -> bool:
    """Or a row in which pandas and Excel say what the cells hold."""
    corner, *others = rows.cells(0)
    words = set(filter(None, others)) or {corner}
    is_one_word = len(words) == 1 and not MATRIX_CELL.fullmatch(min(words))
    return is_one_word and len(rows.lines) > 2 and _has_header(rows.after(1), options)


def _without_header(rows: TextRows, options: TableOptions) -> tuple[list[str], TextRows]:
    """The labels of the columns, and the rows below them."""
    while _is_title(rows, options):
        rows = rows.after(1)
    if not _has_header(rows, options):
        return [], rows
    labels, rows = rows.cells(0), rows.after(1)
    if len(set(labels[1:])) < len(labels[1:]):
        raise Doubt("two columns have one label; pivot only one value")
    if len(rows.lines) > 1 and rows.widths[0] == 1 and is_id_name(rows.cells(0)[0]):
        rows = rows.after(1)  # pandas gives the name of the rows a line of its own
    lacks_corner = rows.widths.max(initial=0) == len(labels) + 1  # as R writes it
    return ["", *labels] if lacks_corner else labels, rows


def _label_column(labels: list[str], rows: TextRows, options: TableOptions) -> int | None:
    """The one that names the rows, if any does."""
    if (given := options.columns[0]) == "none":
        return None
    if given is not None:
        place = int(str(given)) - 1 if str(given).isdecimal() else named_column(labels, given)
        if place is None or not 0 <= place < rows.widths.max(initial=0):
            raise Doubt(f"it has no single column {given!r}")
        return place
    for place in (place for place, label in enumerate(labels) if is_id_name(label)):
        ids = Cells(rows.column(place))  # pandas' get_dummies repeats them, in the first column
        are_cells = ids.fit_a_matrix and ids.repeats and (place > 0 or len(ids.values) <= 2)
        if not (ids.has_gaps or are_cells):
            return place
    side, is_numbered = Cells(rows.column(0)), [label[:1].isdigit() for label in labels]
    has_corner = labels and (is_index(labels[0]) or is_numbered[0] < all(is_numbered[1:]))
    if has_corner or not side.fit_a_matrix:
        return 0
    if side.repeats or side.has_gaps:
        return None
    if (
        options.two_sided
        and side.count > 4
        and (np.diff(as_integers(side.text)[0].to_numpy()) > 0).all()
    ):
        return 0  # cells seldom rise from each row to the next
    if not options.two_sided:
        return 0 if rows.widths.max() == len(rows.lines) + 1 > 3 else None
    readings = [
        Reading("it names the rows", "--source-column 1"),
        Reading("it holds cells", "--source-column none"),
    ]
    raise Doubt("its first column could be labels or cells", readings, rows.head(1)[0])


def _entries(rows: TextRows, is_cell: np.ndarray) -> tuple[np.ndarray, np.ndarray, pa.Array]:
    """The row, the place among the cells and the value of each one that is no gap."""
    positions = span_positions(rows.firsts, rows.widths)
    owners = np.repeat(np.arange(len(rows.lines)), rows.widths)
    places, cells = positions - rows.firsts[owners], rows.fields.take(positions)
    cells = cells.filter(kept := is_cell[places] & ~matches(cells, _GAP))
    # Among numbers a cross may as well mark a missing value, so there it is refused.
    is_true = matches(cells, TRUE if matches(cells, r".*[1-9].*").any() else f"{TRUE}|x")
    return owners[kept], (np.cumsum(is_cell) - 1)[places[kept]], pc.if_else(is_true, "1", cells)


def matrix_entries(
    rows: TextRows, options: TableOptions, declared: Declared, first_number: int
) -> Iterator[Piece]:
    """As sources, targets and values. Rows that have no id are numbered from `first_number`."""
    labels, rows = _without_header(rows, options)
    height, width = len(rows.lines), len(labels) or int(rows.widths.max())
    for row in rows.only(rows.widths > width).head(1):
        raise Doubt(f"expected {width} cells but found {len(row.cells)}", row=row)
    side = _label_column(labels, rows, options)
    is_cell = np.array(
        [i != side and not any(map(is_index, labels[i : i + 1])) for i in range(width)]
    )
    targets = pa.array(labels, TEXT).filter(is_cell) if labels else np.arange(is_cell.sum())
    sources = first_number + np.arange(height) if side is None else rows.column(side)
    sources, targets = as_labels(sources, "the first column"), as_labels(targets, "the header")
    if not options.two_sided and (side is None or not labels):
        check_square(height, len(targets), options)
        sources = targets = targets if side is None else sources
    lasts = (str(ids[-1]).lower() for ids in (sources, targets) if len(ids))
    if options.ids != "text" and {"total", "grand total", "sum", "all"} & set(lasts):
        raise Doubt(
            "it seems to end with totals; remove them", [Reading("that is an id", "--ids text")]
        )
    declared.has_values, declared.numbers_rows = True, side is None and bool(options.two_sided)
    declared.nodes += [Nodes(sources, SOURCE), Nodes(targets, TARGET)]
    owners, places, values = _entries(rows, is_cell)
    yield Piece([sources.take(owners), targets.take(places), values], 0, rows.lines[owners])
