"""The public Graph."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa

from probesim_ray.errors import InputError
from probesim_ray.graph import update as updating
from probesim_ray.graph.builder import Edges, Nodes, build
from probesim_ray.graph.ids import SOURCE, TARGET, check_node_count
from probesim_ray.graph.labels import as_labels, concat_labels
from probesim_ray.graph.snapshot import Snapshot
from probesim_ray.io.storage import Location, PathLike
from probesim_ray.io.store import save_store
from probesim_ray.progress import log
from probesim_ray.readers.arrow_table import id_columns, table_blocks
from probesim_ray.readers.columns import ignored_weights
from probesim_ray.readers.edges import GraphOptions
from probesim_ray.readers.graphs import open_graph
from probesim_ray.readers.options import Column, Findings, TableOptions


def _frame_columns(frame: Any, columns: tuple[Column, ...], findings: Findings) -> list[pa.Array]:
    if hasattr(frame, "iloc"):  # pandas: by column, as other columns may hold what Arrow cannot
        names = list(map(str, frame.columns))
        chosen = id_columns(names, TableOptions(columns), "the table", findings)
        return [as_labels(frame.iloc[:, i], f"column {names[i]!r}") for i in chosen]
    try:
        table = pa.table(frame)
    except (TypeError, ValueError) as error:
        raise InputError(f"expected an Arrow table or a data frame: {error}") from None
    chosen = id_columns(table.column_names, TableOptions(columns), "the table", findings)
    blocks = list(table_blocks(table.to_batches(), chosen, "the table"))
    return [concat_labels(block.columns[i] for block in blocks) for i in range(2)]


def has_weights(graph: Any) -> bool:
    """Of a NetworkX graph."""
    return any(weight != 1 for *_, weight in graph.edges(data="weight", default=1))


def pair_columns(pairs: Any, name: str) -> list[pa.Array]:
    """The two columns of a table, an array of shape (n, 2), or an iterable of pairs."""
    if hasattr(pairs, "iloc") or hasattr(pairs, "__arrow_c_stream__"):
        return _frame_columns(pairs, (None, None), Findings())
    if isinstance(pairs, np.ndarray) and pairs.ndim == 2 and pairs.shape[1] == 2:
        return [as_labels(pairs[:, i], name) for i in range(2)]
    if isinstance(pairs, str | bytes) or not isinstance(pairs, Iterable):
        raise InputError(f"{name} must be a list of pairs of ids, not {pairs!r}")
    rows = list(pairs)
    for row in rows:
        if not isinstance(row, tuple | list | np.ndarray) or len(row) != 2:
            raise InputError(f"{name} must hold pairs of ids, not {row!r}")
    return [as_labels([row[i] for row in rows], name) for i in range(2)]


class Graph:
    """A directed graph without weights. It never changes: `update` returns another.

    Every constructor takes `undirected` (follow edges both ways) and `reverse` (turn them round).
    With `bipartite`, sources and targets are separate nodes even where their ids are equal, and
    edges are followed both ways.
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
        snapshot = build(
            oriented, undirected=options.undirected, bipartite=options.bipartite
        ).snapshot
        if not snapshot.csr.node_count:
            raise InputError("the graph has no edges and no nodes")
        return cls._of(snapshot)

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
    ) -> "Graph":
        """From an edge file, a folder or glob of them, or a store, at any fsspec URL."""
        columns = source_column, target_column
        table = TableOptions(columns, separator, header, comment, encoding, skip_lines)
        options = GraphOptions(table, undirected, reverse, bipartite)
        return cls._of(open_graph(Location.of(path), options))

    @classmethod
    def from_edges(
        cls,
        src: Any,
        dst: Any,
        *,
        undirected: bool = False,
        reverse: bool = False,
        bipartite: bool = False,
    ) -> "Graph":
        """With an edge src[i] → dst[i]. Ids are integers or text."""
        edges = Edges(as_labels(src, "src"), as_labels(dst, "dst"))
        if len(edges.sources) != len(edges.targets):
            raise InputError(f"src has {len(edges.sources)} ids, but dst has {len(edges.targets)}")
        return cls._built([edges], GraphOptions(TableOptions(), undirected, reverse, bipartite))

    @classmethod
    def from_arrow(
        cls,
        table: Any,
        *,
        source_column: Column = None,
        target_column: Column = None,
        undirected: bool = False,
        reverse: bool = False,
        bipartite: bool = False,
    ) -> "Graph":
        """From an Arrow table, or a pandas or Polars frame, with a row for each edge."""
        findings = Findings()
        ends = _frame_columns(table, (source_column, target_column), findings)
        findings.warn(bipartite=bipartite, undirected=undirected)
        return cls.from_edges(*ends, undirected=undirected, reverse=reverse, bipartite=bipartite)

    @classmethod
    def from_scipy(
        cls,
        matrix: Any,
        *,
        undirected: bool = False,
        reverse: bool = False,
        bipartite: bool = False,
    ) -> "Graph":
        """With an edge i → j for each entry that is not zero. Every row and column is a node."""
        if not hasattr(matrix, "tocoo") or len(matrix.shape) != 2:
            raise InputError(f"expected a SciPy sparse matrix, not {type(matrix).__name__}")
        if matrix.shape[0] != matrix.shape[1] and not bipartite:
            raise InputError(f"a matrix of shape {matrix.shape} is not square; pass bipartite=True")
        check_node_count(max(matrix.shape))
        entries = matrix.tocoo(copy=True)
        entries.sum_duplicates()
        entries.eliminate_zeros()
        if np.any(entries.data != 1):
            log.warning(ignored_weights("the value of each entry"))
        blocks: list[Edges | Nodes] = [
            Edges(as_labels(entries.row, "rows"), as_labels(entries.col, "columns"))
        ]
        blocks += [
            Nodes(pa.array(np.arange(matrix.shape[side])), side) for side in (SOURCE, TARGET)
        ]
        return cls._built(blocks, GraphOptions(TableOptions(), undirected, reverse, bipartite))

    @classmethod
    def from_networkx(
        cls, graph: Any, *, undirected: bool = False, reverse: bool = False
    ) -> "Graph":
        """With the same nodes, which must be integers or text. Parallel edges count once."""
        if not hasattr(graph, "is_directed"):
            raise InputError(f"expected a NetworkX graph, not {type(graph).__name__}")
        nodes = as_labels(list(graph), "the graph's nodes")
        if len(nodes.unique()) < len(nodes):
            raise InputError("two nodes are written alike, such as 1 and '1'; relabel one")
        if has_weights(graph):
            log.warning(ignored_weights("the attribute 'weight'"))
        edges = Edges(*pair_columns(graph.edges(), "the graph's edges"))
        options = GraphOptions(TableOptions(), undirected or not graph.is_directed(), reverse)
        return cls._built([edges, Nodes(nodes)], options)

    def update(self, add: Any = (), remove: Any = ()) -> "Graph":
        """The graph without the (source, target) pairs of `remove`, and then with those of `add`.

        The cost follows the lists that change. The result's `last_update` has the counts.
        """
        changes = (
            [Edges(*pair_columns(() if edges is None else edges, name))]
            for edges, name in ((add, "add"), (remove, "remove"))
        )
        snapshot, report = updating.update(self._snapshot, *changes)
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
        return self._snapshot.csr.node_count

    @property
    def edges(self) -> int:
        """Distinct directed edges: an undirected edge counts twice."""
        return self._snapshot.csr.edge_count

    @property
    def last_update(self) -> dict[str, int] | None:
        """added, removed, already_present, not_found and new_nodes, if `update` made this graph."""
        return self._report._asdict() if self._report else None

    def __repr__(self) -> str:
        return f"<Graph with {self.nodes:,} nodes and {self.edges:,} edges>"
