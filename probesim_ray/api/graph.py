"""The public Graph."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from probesim_ray.checks import check_choice
from probesim_ray.errors import InputError, printable
from probesim_ray.graph import update as updating
from probesim_ray.graph.builder import Edges, Nodes, build
from probesim_ray.graph.ids import SOURCE, TARGET, check_node_count
from probesim_ray.graph.labels import TEXT, as_labels
from probesim_ray.graph.snapshot import Snapshot
from probesim_ray.graph.weights import as_weights
from probesim_ray.io.storage import Location, PathLike
from probesim_ray.io.store import save_store
from probesim_ray.progress import log
from probesim_ray.readers.edges import read_graph, reader_for
from probesim_ray.readers.findings import ignored_weights
from probesim_ray.readers.formats.memory import TABLE, frame_table, rows_block
from probesim_ray.readers.graphs import open_graph
from probesim_ray.readers.options import Column, GraphOptions, TableOptions


class Graph:
    """A directed graph, with or without weights. It never changes: `update` returns another.

    Every constructor takes `undirected` (follow edges both ways) and `reverse` (turn them round).
    With `bipartite`, sources and targets are separate nodes even where their ids are equal, and
    edges are followed both ways. With weights, repeated edges add up and 0 means no edge.
    """

    _snapshot: Snapshot
    _report: updating.Report | None = None

    def __init__(self) -> None:
        raise TypeError("use Graph.read, from_edges, from_arrow, from_scipy or from_networkx")

    @classmethod
    def _of(cls, snapshot: Snapshot) -> "Graph":
        graph = cls.__new__(cls)
        graph._snapshot = snapshot
        return graph

    @classmethod
    def _built(cls, blocks: list[Edges | Nodes], options: GraphOptions) -> "Graph":
        oriented = [block.reversed() if options.reverse else block for block in blocks]
        weighted = any(isinstance(block, Edges) and block.weights is not None for block in blocks)
        snapshot = build(
            oriented, undirected=options.undirected, bipartite=options.bipartite, weighted=weighted
        ).snapshot
        if not snapshot.csr.node_count:
            raise InputError("the graph has no edges and no nodes")
        return cls._of(replace(snapshot, meaning=options.meaning))

    @classmethod
    def read(
        cls,
        path: PathLike,
        *,
        undirected: bool = False,
        reverse: bool = False,
        bipartite: bool = False,
        source_column: Column = None,
        target_column: Column = None,
        separator: str | None = None,
        header: bool | None = None,
        comment: str | None = None,
        encoding: str | None = None,
        skip_lines: int = 0,
        format: str | None = None,
        weight_column: Column = None,
        weighted: bool = False,
        count_repeats: bool = False,
        decimal: str | None = None,
        skip_bad_rows: bool = False,
        ids: str | None = None,
        target_separator: str | None = None,
        quote: str | None = None,
        escape: str | None = None,
        store_version: int | None = None,
    ) -> "Graph":
        """From an edge file, a folder or glob of them, or a store, at any fsspec URL."""
        columns = source_column, target_column
        table = TableOptions(
            columns,
            separator=separator,
            header=header,
            comment=comment,
            encoding=encoding,
            skip_lines=skip_lines,
            format=format,
            weight_column=weight_column,
            weighted=weighted,
            decimal=decimal,
            skip_bad_rows=skip_bad_rows,
            ids=ids,
            target_separator=target_separator,
            quote=quote,
            escape=escape,
        )
        meaning = undirected, reverse or None, bipartite, count_repeats
        options = GraphOptions(table, *meaning, store_version)
        return cls._of(open_graph(Location.of(path), options))

    @classmethod
    def from_edges(
        cls,
        src: Any,
        dst: Any,
        *,
        weights: Any = None,
        undirected: bool = False,
        reverse: bool = False,
        bipartite: bool = False,
    ) -> "Graph":
        """With an edge src[i] → dst[i]. Ids are integers or text."""
        edges = Edges(as_labels(src, "src"), as_labels(dst, "dst"))
        if len(edges.sources) != len(edges.targets):
            raise InputError(f"src has {len(edges.sources)} ids, but dst has {len(edges.targets)}")
        if weights is not None:
            edges = edges._replace(weights=(weights := as_weights(weights, "weights")))
            if len(weights) != len(edges.sources):
                raise InputError(
                    f"src has {len(edges.sources)} ids, but weights has {len(weights)}"
                )
        return cls._built([edges], GraphOptions(TableOptions(), undirected, reverse, bipartite))

    @classmethod
    def from_arrow(
        cls,
        table: Any,
        *,
        source_column: Column = None,
        target_column: Column = None,
        weight_column: Column = None,
        count_repeats: bool = False,
        skip_bad_rows: bool = False,
        ids: str | None = None,
        target_separator: str | None = None,
        undirected: bool = False,
        reverse: bool = False,
        bipartite: bool = False,
    ) -> "Graph":
        """From an Arrow table, a pandas or Polars frame or a Ray Dataset, an edge to a row."""
        columns = TableOptions(
            (source_column, target_column),
            weight_column=weight_column,
            skip_bad_rows=skip_bad_rows,
            ids=ids,
            target_separator=target_separator,
        )
        options = GraphOptions(columns, undirected, reverse, bipartite, count_repeats)
        reader, rows = reader_for(options), frame_table(table)
        tables = [(TABLE, rows, reader.blocks(TABLE, rows, {}))]
        return cls._of(read_graph(TABLE, reader, tables, options))

    @classmethod
    def from_scipy(
        cls,
        matrix: Any,
        *,
        weighted: bool = False,
        undirected: bool = False,
        reverse: bool = False,
        bipartite: bool = False,
    ) -> "Graph":
        """With an edge i → j for each entry that is not zero. Every row and column is a node.

        With `weighted`, the entry is the edge's weight.
        """
        if not hasattr(matrix, "tocoo") or len(matrix.shape) != 2:
            raise InputError(f"expected a SciPy sparse matrix, not {type(matrix).__name__}")
        if matrix.shape[0] != matrix.shape[1] and not bipartite:
            raise InputError(f"a matrix of shape {matrix.shape} is not square; pass bipartite=True")
        check_node_count(max(matrix.shape))
        entries = matrix.tocoo(copy=True)
        entries.sum_duplicates()
        entries.eliminate_zeros()
        if not weighted and np.any(entries.data != 1):
            log.warning("%s", ignored_weights("the value of each entry", "weighted=True"))
        weights = as_weights(entries.data, "the list of the matrix's entries") if weighted else None
        ends = as_labels(entries.row, "rows"), as_labels(entries.col, "columns")
        blocks: list[Edges | Nodes] = [Edges(*ends, weights=weights)]
        blocks += [
            Nodes(pa.array(np.arange(matrix.shape[side])), side) for side in (SOURCE, TARGET)
        ]
        return cls._built(blocks, GraphOptions(TableOptions(), undirected, reverse, bipartite))

    @classmethod
    def from_networkx(
        cls,
        graph: Any,
        *,
        weight: str | None = None,
        undirected: bool = False,
        reverse: bool = False,
    ) -> "Graph":
        """With the same nodes, which must be integers or text.

        `weight` names the attribute that holds the weights; an edge without it weighs 1.
        """
        if not hasattr(graph, "is_directed"):
            raise InputError(f"expected a NetworkX graph, not {type(graph).__name__}")
        nodes = as_labels(list(graph), "the graph's nodes")
        if len(nodes.unique()) < len(nodes):
            raise InputError("two nodes are written alike, such as 1 and '1'; relabel one")
        if weight is None and any(w != 1 for *_, w in graph.edges(data="weight", default=1)):
            log.warning("%s", ignored_weights("the attribute 'weight'", 'weight="weight"'))
        rows = graph.edges() if weight is None else graph.edges(data=weight, default=1)
        (sources, targets), _, weights = rows_block(rows, "the graph's edges")
        if weight is not None and weights is None:  # there are no edges yet
            weights = np.empty(0, np.float32)
        edges = Edges(sources, targets, weights=weights)
        options = GraphOptions(TableOptions(), undirected or not graph.is_directed(), reverse)
        return cls._built([edges, Nodes(nodes)], options)

    def update(self, add: Any = (), remove: Any = (), *, ids: str | None = None) -> "Graph":
        """The graph without the (source, target) pairs of `remove`, and then with those of `add`.

        In a graph with weights, `add` has (source, target, weight) triples, which add to what is
        there. The cost follows the lists that change. The result's `last_update` has the counts.
        Edges point as the graph's own do, and ids keep their type unless `ids` is "text".
        """
        check_choice("ids", "text" if ids is None else ids, ("text",))
        weighted = self._snapshot.weighted
        added, _, weights = rows_block(
            () if add is None else add, "add", TableOptions(weighted=weighted, rows="pairs")
        )
        if len(added[0]) and weighted and weights is None:
            raise InputError("the graph has weights, so add takes (source, target, weight) triples")
        if not weighted and weights is not None:
            raise InputError(
                "the graph has no weights, so add takes pairs; to have weights, build it with them"
            )
        removed = rows_block(() if remove is None else remove, "remove").columns
        to_text = ids == "text" and self._snapshot.ids.text is None
        base = updating.compact(self._snapshot, TEXT) if to_text else self._snapshot
        snapshot, report = updating.update(
            base, [Edges(added[0], added[1], weights=weights)], [Edges(*removed)]
        )
        log.info("%s", report)
        newer = self._of(
            updating.compact(snapshot) if updating.should_compact(snapshot) else snapshot
        )
        newer._report = report
        return newer

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a store, which `read` opens by memory map."""
        save_store(Location.of(path), self._snapshot, overwrite)

    @property
    def nodes(self) -> int:
        """Their number. `repr(graph)` has the counts too, and says how its file was read."""
        return self._snapshot.csr.node_count

    @property
    def edges(self) -> int:
        """Distinct directed edges: an undirected edge counts twice."""
        return self._snapshot.csr.edge_count

    @property
    def last_update(self) -> dict[str, int] | None:
        """added, removed, already_present, not_found and new_nodes, if `update` made this graph."""
        if self._report is None:
            return None
        return {name: n for name, n in self._report._asdict().items() if name != "heavier"}

    def __repr__(self) -> str:
        graph = self._snapshot
        kinds = {
            "bipartite": graph.ids.bipartite,
            "undirected": graph.undirected and not graph.ids.bipartite,
            "reversed": graph.meaning.reverse,
            "weighted": graph.weighted,
            "updated": self._report is not None,
            f"from {printable(graph.origin)}": bool(graph.origin),
        }
        sizes = f"Graph with {self.nodes:,} nodes and {self.edges:,} edges"
        return f"<{', '.join([sizes, *filter(kinds.get, kinds)])}>"
