"""Text with a line for each basket, which has no name but its number among the rows."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from probesim_ray.graph.builder import Edges
from probesim_ray.graph.csr import span_positions
from probesim_ray.readers.formats.shaped_text import Lines, ShapedText, checked_ids
from probesim_ray.readers.guessing.sample import numbers_places
from probesim_ray.readers.options import LineError
from probesim_ray.readers.text.text_blocks import LINE, count_lines

_BRACKETED = re.compile(rb'\s*("?[\[{].*[\]}]"?\s*)+')


def _margins(text: ShapedText, lines: Lines, block: bytes) -> tuple[int, int]:
    """The rows above the baskets, and the columns before their items."""
    first, header = lines.row(0).to_pylist(), text.options.header
    left = int(not numbers_places(first) and numbers_places(first[1:]))
    if header is not None:
        return int(header), left * header
    if text.separator == " " or not numbers_places(first[left:]):
        return 0, 0
    if len(lines.firsts) == 1 or len(first) < lines.widths.max():
        return 0, 0
    is_padded = re.search(re.escape(text.separator.encode()) + rb"[\r\n]", block)
    is_new = not pc.any(pc.is_in(lines.fields[int(lines.firsts[1]) :], lines.row(0))).as_py()
    if is_padded or first[0] == "" or (is_new and not first[-1].isdigit()):
        return 1, left
    message = f"{first[:3]} could be a header or a basket; choose with {text.options.header_flags}"
    raise LineError(lines.numbers[0], message)


def _are_one_field_each(text: ShapedText, block: bytes) -> bool:
    """A spreadsheet quotes a whole basket that it holds in one cell."""
    lines = text.split(block)
    has_separator = pc.any(pc.match_substring(lines.fields, text.separator)).as_py()
    return bool(has_separator and lines.widths.max(initial=0) == 1)


def read_receipts(text: ShapedText) -> Iterator[Edges]:
    text.refuse_weights()
    top = left = None
    for block in text.blocks():
        if top is None:
            is_quoted = _are_one_field_each(text, block)
            is_bracketed = bool(_BRACKETED.fullmatch(b"".join(LINE.findall(block[:4096])[:1])))
        lines = text.split(block.replace(b'"', b"") if is_quoted else block)
        text.findings.skipped["comment"] += lines.comments
        if top is None and len(lines.firsts):
            top, left = _margins(text, lines, block)
            text.findings.skipped["header"] += top
            lines = lines.after(top)
        counts = np.maximum(lines.widths - (left or 0), 0)
        rows = np.repeat(np.arange(len(counts)), counts)
        items = lines.fields.take(span_positions(lines.firsts + (left or 0), counts))
        items = pc.utf8_trim(items, "[]{}'\"") if is_bracketed else items
        is_item = pc.not_equal(items, pa.scalar("", items.type)).to_numpy(zero_copy_only=False)
        rows = rows[is_item]
        targets = checked_ids(items.filter(is_item), lines.numbers[rows])
        yield Edges(text.findings.row_numbers(len(counts)).take(rows), targets)
        text.line += count_lines(block)
    if not text.options.two_sided:
        text.findings.warnings["sides"] = (
            "baskets are numbered from 0, so basket 5 and item 5 are one node; "
            "--bipartite keeps their ids apart and follows edges both ways"
        )
