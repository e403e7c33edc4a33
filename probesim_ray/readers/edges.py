"""The one front end for graphs, updates and lists: files in, blocks of ids out."""

import itertools
import re
import reprlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import cast

import numpy as np
import pyarrow.compute as pc

from probesim_ray.errors import InputError
from probesim_ray.graph.builder import Edges, Nodes, build
from probesim_ray.graph.csr import MAX_NODES
from probesim_ray.graph.ids import SOURCE, TARGET
from probesim_ray.graph.labels import (
    TEXT,
    concat_labels,
    text_array,
)
from probesim_ray.graph.snapshot import Snapshot
from probesim_ray.io.storage import Location
from probesim_ray.progress import log
from probesim_ray.readers.files.folders import Shard, list_shards
from probesim_ray.readers.formats.extent import Extent, declared_nodes, too_many_nodes
from probesim_ray.readers.formats.sources import Source, open_source
from probesim_ray.readers.formats.text_table import TextTable
from probesim_ray.readers.guessing.columns import Chosen, check_same_table
from probesim_ray.readers.guessing.item_files import ItemFiles
from probesim_ray.readers.guessing.odd_ids import note_odd_ids
from probesim_ray.readers.options import Block, Findings, GraphOptions, TableOptions, joined


def _sources(place: Location, options: TableOptions, findings: Findings) -> Iterator[Source]:
    earlier: Chosen | None = None
    for shard in list_shards(place):
        findings.files += 1

        def opened(shard: Shard = shard, earlier: Chosen | None = earlier) -> Iterator:
            """The items are read inside the context, which names the file in their errors."""
            with open_source(shard, options, findings, earlier) as source:
                yield source
                yield from source.items

        source = next(items := opened())
        if earlier and source.chosen:
            check_same_table(earlier, source.chosen, options, str(shard.file))
        earlier = source.chosen or earlier
        yield source._replace(items=items)


def read_list(place: Location, options: TableOptions, may_be_empty: bool = False) -> Block:
    """The whole columns of a list of queries, candidates, pairs or baskets."""
    findings = Findings()
    items = [item for source in _sources(place, options, findings) for item in source.items]
    blocks = [i if isinstance(i, Block) else Block(list(i[:2])) for i in items]
    whole = joined([Block([concat_labels([]) for _ in options.columns]), *blocks])
    if not (count := len(whole.columns[0])) and not may_be_empty:
        raise InputError(f"{place} lists no ids")
    log.info("%s: %s", place, findings.describe(f"{count:,} rows"))
    findings.warn_of("amounts")
    return whole


class EdgeReader:
    """Iterate once for the edges and the declared nodes."""

    def __init__(self, place: Location, options: GraphOptions) -> None:
        self.findings, self._place, self._options = Findings(), place, options
        self._item_files = ItemFiles(str(place), self.findings)
        sources = _sources(
            place, replace(options.table, two_sided=options.bipartite), self.findings
        )
        self._sources = itertools.chain([first := next(sources)], sources)
        self.bipartite = options.bipartite or _declares_two_sides(first.text)

    def __iter__(self) -> Iterator[Edges | Nodes]:
        for item in itertools.chain.from_iterable(map(self._of_source, self._sources)):
            if self._options.count_repeats and isinstance(item, Edges):
                item = item._replace(weights=np.ones(len(item.sources), np.float32))
            if self._options.table.ids == "text":
                item = item.as_text()
            yield item.reversed() if self._options.reverse else item
        self._item_files.conclude()

    def _of_source(self, source: Source) -> Iterator[Edges | Nodes]:
        if not source.text or source.text.layout.sample:
            self._item_files.add(source.text.guessed_sample if source.text else None)
        if source.text:
            if _declares_two_sides(source.text) and not self.bipartite:
                raise InputError(f"{source.text.name} is bipartite; pass --bipartite")
            yield from self._of_text(source.text, cast(Iterator[Block], source.items))
            return
        for item in source.items:
            if isinstance(item, Block):
                yield from self._of_blocks([item])
            else:
                yield self._counted(item) if isinstance(item, Edges) else item

    def _counted(self, edges: Edges) -> Edges:
        findings, (sources, targets, _, weights) = self.findings, edges
        findings.rows += len(sources)
        if weights is not None:
            findings.skipped["row{s} of weight 0"] += int((weights == 0).sum())
        if findings.first_edge is None and len(sources):
            ends = (reprlib.repr(ids[0].as_py()) for ids in (sources, targets))
            weight = "" if weights is None else f" of weight {weights[0]:g}"
            findings.first_edge = f"first edge {' -> '.join(ends)}{weight}"
        return edges

    def _of_blocks(self, blocks: Iterable[Block], both_ways: bool = False) -> Iterator[Edges]:
        for (sources, targets), is_mutual, weights in blocks:
            edges = self._counted(Edges(sources, targets, both_ways, weights))
            if weights is not None and not self._options.table.has_weights:
                edges = edges.filter(weights > 0)._replace(weights=None)
            if is_mutual is not None:
                yield edges.filter(is_mutual)._replace(both_ways=True)
                edges = edges.filter(~is_mutual)
            yield edges
            if both_ways and self.bipartite:  # the mirrored half of a symmetric matrix
                is_off_diagonal = pc.not_equal(edges.sources.cast(TEXT), edges.targets.cast(TEXT))
                yield edges.filter(is_off_diagonal.to_numpy(zero_copy_only=False)).reversed()

    def _of_text(self, table: TextTable, blocks: Iterator[Block]) -> Iterator[Edges | Nodes]:
        declared, before, extent = (
            table.declared,
            self.findings.rows + self.findings.bad_rows,
            Extent(),
        )
        where = f"{table.name}, line {declared.line + 1}"
        if declared.sizes and max(declared.sizes) > MAX_NODES:
            raise InputError(f"{where}: it declares more nodes than the limit of {MAX_NODES:,}")
        is_oblong = declared.sizes is not None and declared.sizes[0] != declared.sizes[1]
        if is_oblong and declared.is_strict and not self.bipartite:
            raise InputError(f"{where}: the matrix is not square; pass --bipartite")
        yield from self._of_blocks((extent.check(b, table) for b in blocks), declared.both_ways)
        rows = self.findings.rows + self.findings.bad_rows - before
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
            if fault := too_many_nodes(max(declared.sizes), rows):
                raise InputError(f"{where}: {fault}")
            for side in (SOURCE, TARGET)[: 1 + (self.bipartite or is_oblong)]:
                yield from declared_nodes(declared.first_id, declared.sizes[side], side)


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
        may_be_floats=lambda: not findings.has_typed_text and options.table.ids is None,
    )
    if not graph.csr.edge_count:
        skipped = findings.describe_skipped()
        raise InputError(
            f"{place} has no edges{f' ({skipped})' * bool(findings.bad_rows)}; "
            f"each row needs a source and a target{', and a weight above 0' * options.weighted}"
        )
    kind = "bipartite, " if reader.bipartite else "undirected, " if graph.undirected else ""
    sizes = f"{graph.csr.node_count:,} nodes, {graph.csr.edge_count:,} edges"
    fate = "added up" if options.weighted else "dropped"
    log.info("%s: %s", place, findings.describe(f"{kind}{sizes}, {repeats:,} repeats {fate}"))
    graph = replace(graph, meaning=options.meaning, origin=f"{place}: {findings.describe('')}")
    if graph.ids.text is None or options.table.ids:
        findings.warnings.pop("text", None)
    else:
        ids, border = text_array(graph.ids.values, graph.ids.text), graph.ids.first_target or 0
        for side in (ids[:border], ids[border:]):
            note_odd_ids(side, findings)
    findings.warn(
        bipartite=reader.bipartite, undirected=options.undirected, weighted=options.weighted
    )
    return graph
