"""The one front end for graphs, updates and lists: files in, blocks of ids out."""

import itertools
import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from probesim_ray.errors import InputError
from probesim_ray.graph.builder import Edges, Nodes, build
from probesim_ray.graph.csr import MAX_NODES
from probesim_ray.graph.ids import SOURCE, TARGET
from probesim_ray.graph.labels import (
    TEXT,
    are_whole_floats,
    concat_labels,
    floats_as_integers,
    text_array,
)
from probesim_ray.graph.snapshot import Snapshot
from probesim_ray.io.storage import Location
from probesim_ray.io.store import Kind
from probesim_ray.progress import log
from probesim_ray.readers.files.folders import list_files, partition_values
from probesim_ray.readers.files.streams import open_stream
from probesim_ray.readers.formats.arrow_table import ArrowFile, arrow_format
from probesim_ray.readers.formats.extent import Extent
from probesim_ray.readers.formats.shapes import read_shaped
from probesim_ray.readers.formats.text_table import TextTable
from probesim_ray.readers.guessing.columns import Chosen, check_same_table
from probesim_ray.readers.guessing.odd_ids import note_odd_ids
from probesim_ray.readers.options import Block, Findings, GraphOptions, TableOptions

_SPARSEST = 64  # declared nodes for each edge, beyond the first _FREE_NODES
_FREE_NODES = 1 << 24
_NODE_BLOCK = 1 << 22


def _tables(
    place: Location, options: TableOptions, findings: Findings
) -> Iterator[tuple[TextTable | None, Iterator[Block]]]:
    """Each file's blocks. Text files come with their table, which knows what they declare."""
    earlier: Chosen | None = None
    for file in list_files(place):
        findings.files += 1

        def blocks(file: Location = file, earlier: Chosen | None = earlier) -> Iterator:
            with open_stream(file) as stream:
                partition = partition_values(file)
                if kind := arrow_format(stream.start, partition, options):
                    columnar = ArrowFile(str(file), stream, kind, partition, findings)
                    yield None, columnar.choose(options, earlier)
                    yield from columnar
                else:
                    table = TextTable(str(file), stream, options, findings, earlier)
                    yield table, table.layout.chosen if table.layout.sample else None
                    yield from table

        table, chosen = next(rest := blocks())
        if earlier and chosen:
            check_same_table(earlier, chosen, options, str(file))
        earlier = chosen or earlier
        yield table, rest


def read_list(place: Location, options: TableOptions, may_be_empty: bool = False) -> Block:
    """The whole columns of a list of queries, candidates, pairs or baskets."""
    findings = Findings()
    blocks = [block for _, blocks in _tables(place, options, findings) for block in blocks]
    count = len(options.columns)
    columns = [concat_labels(block.columns[i] for block in blocks) for i in range(count)]
    if not len(columns[0]) and not may_be_empty:
        raise InputError(f"{place} lists no ids")
    log.info("%s: %s", place, findings.describe(f"{len(columns[0]):,} rows"))
    if all(block.weights is None for block in blocks):
        return Block(columns)
    weights = [
        np.ones(len(block.columns[0])) if block.weights is None else block.weights
        for block in blocks
    ]
    return Block(columns, None, np.concatenate(weights))


class EdgeReader:
    """Iterate once for the edges and the declared nodes."""

    def __init__(self, place: Location, options: GraphOptions) -> None:
        self.findings, self._place, self._options = Findings(), place, options
        self.bipartite = options.bipartite
        if not options.table.is_shaped:
            tables = _tables(place, options.table, self.findings)
            first = next(tables)
            self._tables = itertools.chain([first], tables)
            self.bipartite |= _declares_two_sides(first[0])

    def __iter__(self) -> Iterator[Edges | Nodes]:
        for item in self._of_shapes() if self._options.table.is_shaped else self._of_tables():
            if self._options.count_repeats and isinstance(item, Edges):
                item = item._replace(weights=np.ones(len(item.sources), np.float32))
            yield item.reversed() if self._options.reverse else item

    def _of_shapes(self) -> Iterator[Edges | Nodes]:
        for file in list_files(self._place):
            self.findings.files += 1
            with open_stream(file) as stream:
                if kind := arrow_format(stream.start, {}, self._options.table):
                    raise InputError(
                        f"{file} is {kind}, which is read with an edge a row; drop --format"
                    )
                for item in read_shaped(str(file), stream, self._options, self.findings):
                    self.findings.rows += len(item[0]) * isinstance(item, Edges)
                    yield item

    def _of_tables(self) -> Iterator[Edges | Nodes]:
        for table, blocks in self._tables:
            if _declares_two_sides(table) and not self.bipartite:
                raise InputError(f"{table and table.name} is bipartite; pass --bipartite")
            yield from self._of_text(table, blocks) if table else self._of_blocks(blocks)

    def _of_blocks(self, blocks: Iterator[Block], both_ways: bool = False) -> Iterator[Edges]:
        for (sources, targets), is_mutual, weights in blocks:
            self.findings.rows += len(sources)
            edges = Edges(sources, targets, both_ways, weights)
            if is_mutual is not None:
                yield edges.filter(is_mutual)._replace(both_ways=True)
                edges = edges.filter(~is_mutual)
            yield edges
            if both_ways and self.bipartite:  # the mirrored half of a symmetric matrix
                is_off_diagonal = pc.not_equal(edges.sources.cast(TEXT), edges.targets.cast(TEXT))
                yield edges.filter(is_off_diagonal.to_numpy(zero_copy_only=False)).reversed()

    def _of_text(self, table: TextTable, blocks: Iterator[Block]) -> Iterator[Edges | Nodes]:
        declared, before, extent = table.declared, self.findings.rows, Extent()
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
        given = self._options.table
        if not declared.format and given.header is None and given.format is None:
            extent.check_first_row(table, rows, self.findings)
        if declared.sizes and extent.is_inside:
            if (most := max(declared.sizes)) > _FREE_NODES + _SPARSEST * rows:
                raise InputError(f"{where}: {most:,} nodes for {rows:,} edges; correct the count")
            for side in (SOURCE, TARGET)[: 1 + (self.bipartite or is_oblong)]:
                stop = declared.first_id + declared.sizes[side]
                for start in range(declared.first_id, stop, _NODE_BLOCK):
                    yield Nodes(pa.array(np.arange(start, min(start + _NODE_BLOCK, stop))), side)


def _declares_two_sides(table: TextTable | None) -> bool:
    if table is None:
        return False
    names = " ".join(table.layout.names)
    id_spaces = set(re.findall(r":(?:START|END)_ID\((.*?)\)", names, re.I))  # Neo4j's
    return table.declared.bipartite or len(id_spaces) > 1


def read_graph(place: Location, options: GraphOptions) -> Snapshot:
    reader = EdgeReader(place, options)
    findings = reader.findings
    graph, repeats = build(
        reader,
        undirected=options.undirected,
        bipartite=reader.bipartite,
        weighted=options.weighted,
        may_be_floats=lambda: not findings.has_typed_text,
    )
    if not graph.csr.edge_count:
        raise InputError(
            f"{place} has no edges; "
            f"each row needs a source and a target{', and a weight above 0' * options.weighted}"
        )
    kind = "bipartite, " if reader.bipartite else "undirected, " if graph.undirected else ""
    sizes = f"{graph.csr.node_count:,} nodes, {graph.csr.edge_count:,} edges"
    fate = "added up" if options.weighted else "dropped"
    log.info("%s: %s", place, findings.describe(f"{kind}{sizes}, {repeats:,} repeats {fate}"))
    if graph.ids.text is None:
        findings.warnings.pop("text", None)
    else:
        note_odd_ids(text_array(graph.ids.values, graph.ids.text), findings)
    findings.warn(
        bipartite=reader.bipartite, undirected=options.undirected, weighted=options.weighted
    )
    return graph


def read_changes(place: Location, options: GraphOptions, store: Kind) -> list[Edges]:
    reader = EdgeReader(place, options)
    if reader.bipartite and not store.bipartite:
        raise InputError(f"{place} is bipartite, but the store is not")
    edges = [block for block in reader if isinstance(block, Edges)]
    blocks = [block._replace(both_ways=block.both_ways or options.undirected) for block in edges]
    may_be_floats = not store.has_text_ids and not reader.findings.has_typed_text
    if may_be_floats and all(are_whole_floats(ids) for block in blocks for ids in block[:2]):
        blocks = [
            b._replace(sources=floats_as_integers(b.sources), targets=floats_as_integers(b.targets))
            for b in blocks
        ]
        reader.findings.warnings.pop("text", None)
    log.info("%s: %s", place, reader.findings.describe(f"{reader.findings.rows:,} edges"))
    reader.findings.warn(
        bipartite=reader.bipartite, undirected=options.undirected, weighted=store.weighted
    )
    return blocks
