"""The one front end for graphs, updates and lists: files in, blocks of ids out."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from probesim_ray.errors import InputError
from probesim_ray.graph.builder import Edges, Nodes, build
from probesim_ray.graph.csr import MAX_NODES
from probesim_ray.graph.ids import SOURCE, TARGET
from probesim_ray.graph.labels import concat_labels, is_text, plain_integers
from probesim_ray.graph.snapshot import Snapshot
from probesim_ray.io.storage import Location
from probesim_ray.progress import log
from probesim_ray.readers.arrow_table import arrow_format, file_blocks
from probesim_ray.readers.columns import is_usual_header
from probesim_ray.readers.layout import Layout
from probesim_ray.readers.options import Findings, TableOptions
from probesim_ray.readers.streams import list_files, open_stream
from probesim_ray.readers.text_table import Block, TextTable

_SPARSEST = 64  # declared nodes for each edge, beyond the first _FREE_NODES
_FREE_NODES = 1 << 24
_NODE_BLOCK = 1 << 22


@dataclass(frozen=True)
class GraphOptions:
    table: TableOptions = field(default_factory=TableOptions)
    undirected: bool = False
    reverse: bool = False
    bipartite: bool = False


def _tables(
    place: Location, options: TableOptions, findings: Findings
) -> Iterator[tuple[TextTable | None, Iterator[Block]]]:
    """Each file's blocks. Text files come with their table, which knows what they declare."""
    earlier: Layout | None = None
    for file in list_files(place):
        findings.files += 1

        def blocks(file: Location = file, earlier: Layout | None = earlier) -> Iterator:
            with open_stream(file) as stream:
                if kind := arrow_format(stream.start):
                    yield None
                    yield from file_blocks(str(file), stream, kind, options, findings)
                else:
                    yield (table := TextTable(str(file), stream, options, findings, earlier))
                    yield from table

        table = next(rest := blocks())
        if table and table.layout.sample:
            _check_same_table(earlier, table)
            earlier = table.layout
        yield table, rest


def _check_same_table(earlier: Layout | None, table: TextTable) -> None:
    if earlier and earlier.names and table.layout.names:
        before, now = ([lay.names[i] for i in lay.columns] for lay in (earlier, table.layout))
        if before != now and not all(is_usual_header(n, len(n)) for n in (before, now)):
            raise InputError(
                f"{table.name} has the columns {now}, but the file before it has {before}; "
                "name the files of one table with a glob"
            )


def read_list(place: Location, options: TableOptions) -> list[pa.Array]:
    """The whole columns of a list of queries, candidates or pairs."""
    findings = Findings()
    blocks = [block for _, blocks in _tables(place, options, findings) for block in blocks]
    count = len(options.columns)
    columns = [concat_labels(block.columns[i] for block in blocks) for i in range(count)]
    if not len(columns[0]):
        raise InputError(f"{place} lists no ids")
    log.info("%s: %s", place, findings.describe(f"{len(columns[0]):,} rows"))
    return columns


class EdgeReader:
    """Iterate once for the edges and the declared nodes."""

    def __init__(self, place: Location, options: GraphOptions) -> None:
        self.findings, self._options = Findings(), options
        self._tables = _tables(place, options.table, self.findings)
        self._first = next(self._tables)
        self.bipartite = options.bipartite or _declares_two_sides(self._first[0])

    def __iter__(self) -> Iterator[Edges | Nodes]:
        table, blocks = self._first
        while blocks is not None:
            if _declares_two_sides(table) and not self.bipartite:
                raise InputError(f"{table and table.name} is bipartite; pass --bipartite")
            for item in self._of_text(table, blocks) if table else self._of_blocks(blocks):
                yield item.reversed() if self._options.reverse else item
            table, blocks = next(self._tables, (None, None))  # type: ignore[assignment]

    def _of_blocks(self, blocks: Iterator[Block], both_ways: bool = False) -> Iterator[Edges]:
        for (sources, targets), is_mutual in blocks:
            self.findings.rows += len(sources)
            if is_mutual is not None:
                yield Edges(sources.filter(is_mutual), targets.filter(is_mutual), True)
                sources, targets = sources.filter(~is_mutual), targets.filter(~is_mutual)
            yield Edges(sources, targets, both_ways)
            if both_ways and self.bipartite:  # the mirrored half of a symmetric matrix
                yield Edges(targets, sources)

    def _of_text(self, table: TextTable, blocks: Iterator[Block]) -> Iterator[Edges | Nodes]:
        declared, before, extent = table.declared, self.findings.rows, _Extent()
        where = f"{table.name}, line {declared.line + 1}"
        if declared.sizes and max(declared.sizes) > MAX_NODES:
            raise InputError(f"{where}: it declares more nodes than the limit of {MAX_NODES:,}")
        is_oblong = declared.sizes is not None and declared.sizes[0] != declared.sizes[1]
        if is_oblong and declared.is_strict and not self.bipartite:
            raise InputError(f"{where}: the matrix is not square; pass --bipartite")
        yield from self._of_blocks((extent.check(b, table) for b in blocks), declared.both_ways)
        rows = self.findings.rows - before
        if declared.rows is not None and declared.rows != rows:
            mismatch = f"it declares {declared.rows:,} edges but has {rows:,}"
            if declared.is_strict:
                raise InputError(f"{where}: {mismatch}; copy it again or correct the count")
            if rows < declared.rows:
                self.findings.warnings["rows"] = f"{table.name} may be cut short: {mismatch}"
        if not declared.format and self._options.table.header is None:
            _check_for_size_line(table, rows, extent)
        if declared.sizes and extent.is_inside:
            if (most := max(declared.sizes)) > _FREE_NODES + _SPARSEST * rows:
                raise InputError(f"{where}: {most:,} nodes for {rows:,} edges; correct the count")
            for side in (SOURCE, TARGET)[: 1 + (self.bipartite or is_oblong)]:
                stop = declared.first_id + declared.sizes[side]
                for start in range(declared.first_id, stop, _NODE_BLOCK):
                    yield Nodes(pa.array(np.arange(start, min(start + _NODE_BLOCK, stop))), side)


class _Extent:
    """The range of a file's ids, held against what it declares."""

    def __init__(self) -> None:
        self.is_inside = True
        self.highest: float = -1  # after the first row; infinite for text
        self._skip = 1

    def check(self, block: Block, table: TextTable) -> Block:
        declared = table.declared
        for ids in block.columns:
            highest = np.inf if is_text(ids) else pc.max(ids[self._skip :]).as_py()
            self.highest = max(self.highest, highest or 0)
        strays = []
        for ids, size in zip(block.columns, declared.sizes or (), strict=False):
            low, high = declared.first_id, declared.first_id + size - 1
            values = None if is_text(ids) else ids.to_numpy()
            outside = ~plain_integers(ids) if values is None else (values < low) | (values > high)
            if outside.any():
                row = int(outside.argmax())
                strays.append((row, f"the id {ids[row]} is not among {low} to {high}"))
        self.is_inside &= not strays
        if strays and declared.is_strict:
            (row, fault), line = min(strays), declared.line + 1
            remedy = f"correct it, or pass --skip-lines {line}"
            raise table.refuse_row(row, f"{fault}, which line {line} declares; {remedy}")
        self._skip = 0
        return block


def _check_for_size_line(table: TextTable, rows: int, extent: _Extent) -> None:
    layout = table.layout
    first = layout.sample[0].fields if layout.sample and not layout.names else []
    if rows > 5 and len(first) > 1 and all(re.fullmatch("[0-9]{1,19}", f) for f in first):
        nodes, edges = int(first[0]), int(first[-1])
        counts_fit = edges == rows - 1 and nodes - extent.highest in (0, 1)
        if counts_fit and max(nodes, edges) > extent.highest:
            raise InputError(
                f"{table.name}, line {table.first_line + 1}: {' '.join(first)} could be the "
                "numbers of nodes and edges, or an edge; pass --header to skip it, or --no-header"
            )


def _declares_two_sides(table: TextTable | None) -> bool:
    if table is None:
        return False
    names = " ".join(table.layout.names)
    id_spaces = set(re.findall(r":(?:START|END)_ID\((.*?)\)", names, re.I))  # Neo4j's
    return table.declared.bipartite or len(id_spaces) > 1


def read_graph(place: Location, options: GraphOptions) -> Snapshot:
    reader = EdgeReader(place, options)
    graph, repeats = build(reader, undirected=options.undirected, bipartite=reader.bipartite)
    if not graph.csr.edge_count:
        raise InputError(f"{place} has no edges; each row needs a source and a target")
    kind = "bipartite, " if reader.bipartite else "undirected, " if graph.undirected else ""
    sizes = f"{graph.csr.node_count:,} nodes, {graph.csr.edge_count:,} edges"
    log.info(
        "%s: %s", place, reader.findings.describe(f"{kind}{sizes}, {repeats:,} repeats dropped")
    )
    reader.findings.warn(bipartite=reader.bipartite, undirected=options.undirected)
    return graph


def read_changes(place: Location, options: GraphOptions) -> list[Edges]:
    reader = EdgeReader(place, options)
    if reader.bipartite and not options.bipartite:
        raise InputError(f"{place} is bipartite, but the store is not")
    edges = [block for block in reader if isinstance(block, Edges)]
    blocks = [block._replace(both_ways=block.both_ways or options.undirected) for block in edges]
    log.info("%s: %s", place, reader.findings.describe(f"{reader.findings.rows:,} edges"))
    reader.findings.warn(bipartite=reader.bipartite, undirected=options.undirected)
    return blocks
