"""Text in which a line is not one edge, unfolded into a table that has an edge in each row."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from probesim_ray.graph.builder import Nodes
from probesim_ray.graph.csr import span_positions
from probesim_ray.graph.labels import integers_if_plain
from probesim_ray.readers.describing.readings import HEADER_READINGS
from probesim_ray.readers.formats.matrix import matrix_entries
from probesim_ray.readers.names import only_number
from probesim_ray.readers.options import TableOptions
from probesim_ray.readers.parser import unpacked
from probesim_ray.readers.refusal import Doubt, Reading, Row
from probesim_ray.readers.table import Declared, Piece, Table, TypedTable
from probesim_ray.readers.text.numbers import NUMBER, matches
from probesim_ray.readers.text.rows import Dialect, TextRows, split
from probesim_ray.readers.text.text import Text

_PUNCTUATION = bytes.maketrans(b",;:[]", b"     ")


def _items(rows: TextRows, left: int) -> tuple[pa.Array, np.ndarray]:
    """The fields after the first few, without gaps, and the row of each."""
    counts = np.maximum(rows.widths - left, 0)
    items = rows.fields.take(span_positions(rows.firsts + left, counts))
    is_item = pc.binary_length(items).to_numpy() > 0
    return items.filter(is_item), np.repeat(np.arange(len(counts)), counts)[is_item]


def _adjacency_list(text: Text, dialect: Dialect, declared: Declared) -> Iterator[Piece]:
    for number, block in enumerate(text.rows(dialect)):
        rows = block.after(int(not number and bool(text.options.header)))
        heads = pc.utf8_rtrim(rows.column(0), ":" if dialect.separator == " " else "")
        declared.nodes.append(Nodes(integers_if_plain(heads.filter(pc.not_equal(heads, "")))))
        targets, owners = _items(rows, 1)
        yield Piece([heads.take(owners), targets], 0, rows.lines[owners])


def _has_header(rows: TextRows, header: bool | None) -> bool:
    """Of baskets: names that count their columns, as Item 1 and Item 2 do."""
    if header is not None or len(rows.lines) < 2:
        return bool(header)
    first = rows.cells(0)
    numbers = [re.sub(r"^\D+", "", cell) for cell in first if cell]
    counted = list(map(str, range(len(numbers) + 1)))
    if len(numbers) < max(rows.widths.max() - 1, 2) or numbers not in (counted[1:], counted[:-1]):
        return False
    if first[0] == "1":
        return False
    is_an_item = first[0] == "0" or pc.index(rows.fields[len(first) :], first[0]).as_py() >= 0
    if first[0] and is_an_item:
        raise Doubt("its first row could be a header or a basket", HEADER_READINGS, rows.head(1)[0])
    return True


def _receipts(text: Text, dialect: Dialect, first_number: int) -> Iterator[Piece]:
    left = None  # the columns before the items
    for rows in text.rows(dialect):
        if left is None and len(rows.lines):
            has_header, is_packed = _has_header(rows, text.options.header), rows.widths.max() == 1
            left, rows = int(has_header and not rows.cells(0)[0]), rows.after(has_header)
        if left is not None:
            items, owners = unpacked(rows.column(0), ",") if is_packed else _items(rows, left)
            yield Piece([pa.array(first_number + owners), items], 0, rows.lines[owners])
            first_number += len(rows.lines)


def _edge_index(rows: TextRows, options: TableOptions) -> Iterator[Piece]:
    first, count = (
        rows.fields[int(rows.firsts[0]) :][: min(rows.widths[0], 100)].to_pylist(),
        len(rows.lines),
    )
    # pandas numbers the columns, and with an empty corner the rows too.
    has_header = not first[0] or (count > 2 + options.weighted and only_number(first))
    rows = rows.after(has_header if options.header is None else options.header)
    if len(rows.lines) not in (2 + options.weighted, 3) or np.ptp(rows.widths):
        wanted = "sources, targets and weights" if options.weighted else "sources, then targets"
        last = Row(int(rows.lines.max(initial=0)), [])
        raise Doubt(f"an edge index has lines of one length: {wanted}", row=last)
    are_numbers = [matches(rows.column(place)[:2], NUMBER) for place in range(2)]
    left = int(not first[0] or (are_numbers[1] > are_numbers[0]).all())  # a word before numbers
    columns = [rows.fields.slice(at + left, rows.widths[0] - left) for at in rows.firsts]
    yield Piece(columns, 0, np.full(len(columns[0]), rows.lines[0]))


def _whole(text: Text, dialect: Dialect) -> TextRows:
    text.first += b"".join(text.rest)
    for rows in list(text.rows(dialect)):
        if len(rows.lines):
            return rows
    raise Doubt("it has no edges")


def _check_no_title(text: Text, dialect: Dialect) -> None:
    """Any line could be a list, so only the one gap below them marks a few lines as titles."""
    rows = split(b"".join(text.first_lines()), dialect)
    gaps = np.flatnonzero(np.diff(rows.lines) > 1)
    if (
        len(gaps) == 1
        and text.options.header is None
        and not rows.is_comment[gaps[0]]
        and (rows.widths[: gaps[0] + 1] == 1).all()
    ):
        skip = f"--skip-lines {text.line + rows.lines[gaps[0] + 1]}"
        readings = Reading("it is", skip), Reading("it is a row like the others", "--no-header")
        raise Doubt("it could be a title", readings, rows.head(1)[0]).below(text.line)


def _dialect(text: Text) -> Dialect:
    options = text.options
    data = b"".join(line for line in text.first_lines() if line.lstrip()[:1] not in b"#%")
    if options.format == "baskets" and re.match(rb'\s*"?[\[{]', data):
        return text.head([])[0].dialect._replace(separator="\n")  # a list, as Python prints it
    is_open = options.format == "adjacency-list" and not options.separator
    if is_open and re.fullmatch(rb"[-0-9\s,;:\[\]]*", data):
        # Among integers, any punctuation can only separate, as in "1: 2, 3" or "1<tab>[2, 3]".
        text.rewrite(lambda block: block.translate(_PUNCTUATION))
        return text.head([])[0].dialect._replace(separator=" ")
    return text.head([])[0].dialect


def shaped_table(text: Text, first_number: int) -> Table:
    """Rows that have no id are numbered from `first_number`."""
    options, declared, dialect = text.options, Declared(has_ends=True), _dialect(text)
    if options.format in ("baskets", "adjacency-list"):
        _check_no_title(text, dialect)
    if options.format == "matrix":
        pieces = matrix_entries(_whole(text, dialect), options, declared, first_number)
    elif options.format == "edge-index":
        pieces, declared.has_values = _edge_index(_whole(text, dialect), options), options.weighted
    elif options.weighted:
        raise Doubt(f"--format {options.format} has no weights; for repeats, see --count-repeats")
    elif options.format == "baskets":
        pieces, declared.numbers_rows = _receipts(text, dialect, first_number), True
    else:
        pieces = _adjacency_list(text, dialect, declared)
    names = ["source", "target", "value"][: 2 + (options.format == "matrix" or options.weighted)]
    table = TypedTable.of_pieces(
        ", ".join([str(options.format), *text.details]), names, pieces, declared
    )
    table.unit, table.is_typed, table.separator, table.names = "line", False, dialect.separator, []
    return table
