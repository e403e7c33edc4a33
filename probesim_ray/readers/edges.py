"""From tables to the edges and nodes of a graph, held to what their formats declare."""

import itertools
import reprlib
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from probesim_ray.errors import InputError
from probesim_ray.graph.builder import Edges, Nodes, build
from probesim_ray.graph.csr import MAX_NODES
from probesim_ray.graph.labels import TEXT, is_text, text_array
from probesim_ray.graph.snapshot import Snapshot
from probesim_ray.progress import log
from probesim_ray.readers.describing.evidence import starts_with_sizes
from probesim_ray.readers.formats.matrix import check_square
from probesim_ray.readers.look_alikes import check_look_alikes
from probesim_ray.readers.options import GraphOptions
from probesim_ray.readers.parser import Block
from probesim_ray.readers.reader import Opened, Reader
from probesim_ray.readers.refusal import Doubt, Reading, Row
from probesim_ray.readers.table import Table

_FREE_NODES, _SPARSEST = 1 << 24, 64  # nodes that a file may declare, and more for each edge
_NODE_BLOCK = 1 << 22
_FEW_ROWS = 10  # among which as many nodes as edges is no surprise


def reader_for(options: GraphOptions) -> Reader:
    return Reader(replace(options.table, two_sided=options.bipartite or options.table.two_sided))


def _check_counts(table: Table, rows: int, is_told: bool) -> None:
    declared = table.declared
    line = Row(declared.line, []) if table.unit == "line" else None
    if declared.is_exact and declared.rows != rows:
        raise Doubt(
            f"it declares {declared.rows:,} edges but has {rows:,}; copy it again", row=line
        )
    nodes = max((ids.stop - ids.start for ids in declared.id_ranges or ()), default=0)
    if line and declared.rows is None and nodes == rows > _FEW_ROWS and not is_told:
        readings = [
            Reading("it counts the edges", f"--skip-lines {declared.line + 1}"),
            Reading("it counts the nodes", "--format edges"),
        ]
        raise Doubt("it could be the number of edges or of nodes", readings, line)
    if nodes > min(_FREE_NODES + _SPARSEST * rows, MAX_NODES):
        cause = f"it declares {nodes:,} nodes for {rows:,} edges, which is over the limit"
        raise Doubt(f"{cause}; correct the count", row=line)


class EdgeStream:
    """Iterate once for the edges and the declared nodes."""

    def __init__(self, reader: Reader, tables: Iterable[Opened], options: GraphOptions) -> None:
        self._reader, self._findings, self._options = reader, reader.findings, options
        first = next(tables := iter(tables))
        self._tables = itertools.chain([first], tables)
        self.bipartite = options.bipartite or first[1].declared.bipartite
        self.undirected = options.undirected or first[1].declared.undirected
        self.first_edge, self.has_numbered_rows = "", False

    def __iter__(self) -> Iterator[Edges | Nodes]:
        options, due = self._options, {}
        for name, table, blocks in self._tables:
            due[name] = self._findings.rows + (table.declared.rows or 0)
            with self._reader.refusing(name, table):
                for item in self._items(table, blocks):
                    yield item.reversed() if options.reverse else item
        for name, rows in due.items():  # those of a file that was split go on in the next
            if rows > self._findings.rows and not options.table.format:
                cause = f"it lacks {rows - self._findings.rows:,} of the edges that it declares"
                with self._reader.refusing(name):
                    raise Doubt(cause, [Reading("its count is wrong", "--format edges")])

    def _items(self, table: Table, blocks: Iterator[Block]) -> Iterator[Edges | Nodes]:
        declared, given, before = table.declared, self._reader.options, self._findings.rows
        two_kinds = [Reading("sources and targets are two kinds of node", "--bipartite")]
        if declared.bipartite and not self.bipartite:
            raise Doubt("it is bipartite, unlike the file before it", two_kinds)
        if declared.id_ranges and not self.bipartite:
            height, width = (ids.stop - ids.start for ids in declared.id_ranges)
            check_square(height, width, given)
        for block in blocks:
            self.has_numbered_rows |= declared.numbers_rows
            if declared.numbers_rows and given.two_sided is None and not is_text(block.columns[1]):
                raise Doubt("its rows are numbered from 0, so row 5 would be item 5", two_kinds)
            yield from self._of_block(
                block, declared.both_ways or declared.undirected > self.undirected
            )
        _check_counts(table, rows := self._findings.rows - before, bool(given.format))
        if given.format is None and given.header is None and starts_with_sizes(table, rows):
            readings = [Reading("it is an edge", "--no-header")]
            raise Doubt(
                "it could be the numbers of nodes and edges", readings, table.first_rows()[0]
            )
        yield from self._nodes(table)

    def _of_block(self, block: Block, both_ways: bool) -> Iterator[Edges]:
        (sources, targets), is_mutual, weights = block
        if not self.first_edge and len(sources):
            ends = " -> ".join(reprlib.repr(ids[0].as_py()) for ids in (sources, targets))
            weight = "" if weights is None else f" of weight {weights[0]:g}"
            self.first_edge = f"first edge {ends}{weight}"
        weights = np.ones(len(sources), np.float32) if self._options.count_repeats else weights
        edges = Edges(sources, targets, both_ways, weights)
        if is_mutual is not None:
            yield edges.filter(is_mutual)._replace(both_ways=True)
            edges = edges.filter(~is_mutual)
        yield edges
        if both_ways and self.bipartite:  # the mirrored half of a symmetric matrix
            is_off_diagonal = pc.not_equal(edges.sources.cast(TEXT), edges.targets.cast(TEXT))
            yield edges.filter(is_off_diagonal.to_numpy(zero_copy_only=False)).reversed()

    def _nodes(self, table: Table) -> Iterator[Nodes]:
        numbered = (
            Nodes(pa.array(np.arange(start, min(start + _NODE_BLOCK, ids.stop))), side)
            for side, ids in enumerate((table.declared.id_ranges or ())[: 1 + self.bipartite])
            for start in ids[::_NODE_BLOCK]
        )
        for labels, side in itertools.chain(table.declared.nodes, numbered):
            yield Nodes(labels.cast(TEXT) if self._options.table.ids == "text" else labels, side)


def read_graph(
    name: str, reader: Reader, tables: Iterable[Opened], options: GraphOptions
) -> Snapshot:
    edges, findings = EdgeStream(reader, tables, options), reader.findings
    graph, repeats = build(
        edges,
        undirected=edges.undirected,
        bipartite=edges.bipartite,
        weighted=options.weighted,
        may_be_floats=lambda: not findings.has_typed_text and options.table.ids is None,
    )
    if not graph.csr.edge_count:
        needs = "each row needs a source and a target" + ", and a weight above 0" * options.weighted
        raise InputError(f"{name} has no edges; {findings.in_words(needs)}")
    if graph.ids.text is not None and options.table.ids is None:
        ids, border = text_array(graph.ids.values, graph.ids.text), graph.ids.first_target or 0
        with reader.refusing(name):
            check_look_alikes(ids[:border])
            check_look_alikes(ids[border:])
    kind = "bipartite, " if edges.bipartite else "undirected, " if graph.undirected else ""
    sizes = f"{kind}{graph.csr.node_count:,} nodes, {graph.csr.edge_count:,} edges"
    fate = f"{repeats:,} repeats {'added up' if options.weighted else 'dropped'}"
    say = log.warning if findings.has_bad_rows else log.info
    say("%s: %s", name, findings.in_words(edges.first_edge, f"{sizes}, {fate}"))
    findings.warn(sides=edges.bipartite, weights=options.weighted)
    origin = f"{name}: {findings.in_words(edges.first_edge)}"
    return replace(graph, meaning=options.meaning, header=findings.header, origin=origin)
