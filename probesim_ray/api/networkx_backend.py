"""`nx.simrank_similarity(G, ..., backend="probesim")`."""

from typing import Any

import networkx as nx
import numpy as np
import pyarrow as pa

from probesim_ray.api.functions import pairs, single_source
from probesim_ray.api.graph import Graph, has_weights
from probesim_ray.graph.builder import Edges, Nodes
from probesim_ray.readers.edges import GraphOptions
from probesim_ray.simrank.parameters import Accuracy


class Converted:
    """Nodes can be any objects, so they are numbered."""

    __networkx_backend__ = "probesim"

    def __init__(self, original: Any) -> None:
        self.original, self.nodes = original, list(original)
        self.numbers = {node: number for number, node in enumerate(self.nodes)}
        ends = np.fromiter((self.numbers[n] for edge in original.edges() for n in edge), np.int64)
        edges = Edges(pa.array(ends[0::2]), pa.array(ends[1::2]))
        options = GraphOptions(undirected=not original.is_directed())
        if self.nodes:
            self.graph = Graph._built([edges, Nodes(pa.array(np.arange(len(original))))], options)

    def is_directed(self) -> bool:
        return self.original.is_directed()

    def is_multigraph(self) -> bool:
        return self.original.is_multigraph()

    def rows(self, sources: list[int], options: dict[str, Any]) -> list[dict[Any, float]]:
        table = single_source(self.graph, sources, **options)
        scores = np.zeros((len(sources), len(self.nodes)))
        scores[range(len(sources)), sources] = 1.0
        scores[np.searchsorted(sources, table["query"]), table["node"]] = table["score"]
        return [dict(zip(self.nodes, row.tolist(), strict=True)) for row in scores]


class Backend:
    @staticmethod
    def convert_from_nx(graph: Any, **_: Any) -> Converted:
        return Converted(graph)

    @staticmethod
    def convert_to_nx(result: Any, **_: Any) -> Any:
        return result.original if isinstance(result, Converted) else result

    @staticmethod
    def can_run(name: str, args: tuple[Any, ...], kwargs: dict[str, Any]) -> bool | str:
        """NetworkX does not tell a backend that it uses weights and parallel edges, so look."""
        graph = Backend.convert_to_nx(args[0] if args else kwargs["G"])
        if not 0 < (args[3] if len(args) > 3 else kwargs.get("importance_factor", 0.9)) < 1:
            return "importance_factor must be above 0 and below 1"
        if has_weights(graph):
            return "the graph has edge weights"
        if graph.is_multigraph() and any(graph.number_of_edges(*e) > 1 for e in graph.edges()):
            return "the graph has parallel edges"
        return True

    @staticmethod
    def simrank_similarity(
        G: Converted,
        source: Any = None,
        target: Any = None,
        importance_factor: float = 0.9,
        max_iterations: int = 1000,
        tolerance: float = 1e-4,
        *,
        eps: float = Accuracy.eps,
        delta: float = Accuracy.delta,
        seed: int = 0,
    ) -> Any:
        for role, node in (("Source", source), ("Target", target)):
            if node is not None and node not in G.original:
                raise nx.NodeNotFound(f"{role} node {node} not in G")
        if importance_factor**max_iterations > max(tolerance, eps):
            message = f"simrank did not converge after {max_iterations} iterations."
            raise nx.ExceededMaxIterations(message)
        options: dict[str, Any] = {
            "decay": importance_factor,
            "eps": eps,
            "delta": delta,
            "seed": seed,
        }
        if source is None:
            rows = G.rows(list(range(len(G.nodes))), options) if G.nodes else []
            return dict(zip(G.nodes, rows, strict=True))
        if target is None:
            return G.rows([G.numbers[source]], options)[0]
        return pairs(G.graph, [(G.numbers[source], G.numbers[target])], **options)["score"][
            0
        ].as_py()
