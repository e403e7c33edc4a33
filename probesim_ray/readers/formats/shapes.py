"""Text in which a line is not one edge: adjacency lists, edge indexes, matrices, baskets."""

from collections.abc import Iterator

import numpy as np
import pyarrow.compute as pc

from probesim_ray.errors import InputError
from probesim_ray.graph.builder import Edges, Nodes
from probesim_ray.graph.csr import span_positions
from probesim_ray.readers.files.streams import Stream
from probesim_ray.readers.formats.matrix import read_matrix
from probesim_ray.readers.formats.receipts import read_receipts
from probesim_ray.readers.formats.shaped_text import ShapedText, checked_ids
from probesim_ray.readers.guessing.columns import note_weights
from probesim_ray.readers.guessing.sample import counts_up, is_number
from probesim_ray.readers.options import Findings, LineError, TableOptions
from probesim_ray.readers.text.text_blocks import count_lines


def _adjacency_list(text: ShapedText) -> Iterator[Edges | Nodes]:
    text.refuse_weights()
    skipped = int(bool(text.options.header))
    for block in text.blocks():
        lines, skipped = text.split(block).after(skipped), 0
        heads = (
            pc.utf8_rtrim(lines.fields.take(lines.firsts), ":")
            if text.separator == " "
            else lines.fields.take(lines.firsts)
        )
        sources, counts = checked_ids(heads, lines.numbers), lines.widths - 1
        targets = lines.fields.take(span_positions(lines.firsts + 1, counts))
        yield Nodes(sources)
        yield Edges(
            sources.take(np.repeat(np.arange(len(counts)), counts)),
            checked_ids(targets, np.repeat(lines.numbers, counts)),
        )
        text.line += count_lines(block)


def _edge_index(text: ShapedText) -> Iterator[Edges]:
    lines, weighted = text.whole(), text.options.weighted
    first = lines.row(0)[:100].to_pylist()
    # pandas numbers the columns, and with an empty corner the rows too.
    has_corner = first[0] == ""
    has_header = has_corner or (len(lines.firsts) > 2 + weighted and counts_up(first))
    lines = lines.after(has_header if text.options.header is None else text.options.header)
    if len(lines.firsts) not in (2 + weighted, 3) or lines.widths.min() != lines.widths.max():
        wanted = (
            "three lines of one length: sources, targets and weights"
            if weighted
            else "two lines of one length: sources, then targets"
        )
        raise LineError(
            lines.numbers[-1] if len(lines.numbers) else 0, f"an edge index has {wanted}"
        )
    starts = [lines.row(i)[:2].to_pylist() for i in range(2)]
    has_labels = has_corner or all(not is_number(s[0]) and is_number(s[-1]) for s in starts)
    rows = [
        (lines.row(i)[int(has_labels) :], int(lines.numbers[i])) for i in range(len(lines.firsts))
    ]
    if len(rows) == 3:
        note_weights("the third line", "--weighted", text.findings)
    edges = Edges(checked_ids(*rows[0]), checked_ids(*rows[1]))
    if weighted:
        weights, kept = text.numbers(*rows[2])
        edges = edges.filter(kept)._replace(weights=weights)
    yield edges


_READERS = {
    "adjacency-list": _adjacency_list,
    "matrix": read_matrix,
    "edge-index": _edge_index,
    "baskets": read_receipts,
}


def read_shaped(
    name: str, stream: Stream, options: TableOptions, findings: Findings
) -> Iterator[Edges | Nodes]:
    text, shape = ShapedText(name, stream, options, findings), str(options.format)
    try:
        yield from _READERS[shape](text)
    except LineError as error:
        raise InputError(f"{name}, line {text.line + error.line + 1}: {error.message}") from None
    findings.formats[", ".join([shape, *stream.layers, *text.source.details])] = None
