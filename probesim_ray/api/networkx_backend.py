"""`nx.simrank_similarity(G, ..., backend="probesim")`."""

import itertools
import math
import numbers
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pyarrow as pa

from probesim_ray.api.functions import pairs, single_source
from probesim_ray.api.graph import Graph
from probesim_ray.evaluation import dense
from probesim_ray.graph.builder import Edges, Nodes
from probesim_ray.graph.weights import as_weights
from probesim_ray.readers.options import GraphOptions
from probesim_ray.simrank.parameters import DEFAULT_EPS, Accuracy

_EXACT_WORK = 5e9  # about a second
_FINEST_TOLERANCE = 1e-15


class _Contents(NamedTuple):
    """Nodes can be any objects, so they are numbered. An undirected edge stands both ways."""

    nodes: list[Any]
    sources: np.ndarray
    targets: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, graph: Any) -> "_Contents":
        numbering = {node: number for number, node in enumerate(graph)}
        edges = (
            (numbering[a], numbering[b], w) for a, b, w in graph.edges(data="weight", default=1)
        )
        rows = np.fromiter(edges, np.dtype((np.float64, 3)))
        if not graph.is_directed():
            rows = np.concatenate([rows, rows[rows[:, 0] != rows[:, 1]][:, [1, 0, 2]]])
        sources, targets = rows.T[:2].astype(np.int64, order="C")
        return cls(list(numbering), sources, targets, rows[:, 2].copy())

    def built(self, is_multigraph: bool) -> Graph:
        weighted = is_multigraph or np.any(self.weights != 1)
        weights = as_weights(self.weights, "the graph's edges") if weighted else None
        edges = Edges(pa.array(self.sources), pa.array(self.targets), weights=weights)
        return Graph._built([edges, Nodes(pa.array(np.arange(len(self.nodes))))], GraphOptions())


class Converted:
    """Only a wrapper. Each call reads the graph, so changed weights and views are never stale."""

    __networkx_backend__ = "probesim"

    def __init__(self, original: Any) -> None:
        self.original = original

    def is_directed(self) -> bool:
        return self.original.is_directed()

    def is_multigraph(self) -> bool:
        return self.original.is_multigraph()

    def leave_cache(self) -> None:
        """NetworkX warns of staleness whenever it finds a converted graph that it has kept."""
        cache = getattr(self.original, "__networkx_cache__", None) or {}
        cache.get("backends", {}).pop(self.__networkx_backend__, None)


def _exceeded(max_iterations: int) -> Exception:
    return nx.ExceededMaxIterations(f"simrank did not converge after {max_iterations} iterations.")


def _solved(
    contents: _Contents, decay: float, max_iterations: int, tolerance: float, eps: float
) -> np.ndarray | None:
    """All pairs, if the graph is small enough. It stops by NetworkX's rule, so answers agree."""
    tolerance = max(min(tolerance, eps * (1 - decay) / decay), _FINEST_TOLERANCE)
    count, rounds = len(contents.nodes), max(math.log(tolerance) / math.log(decay), 1.0)
    if rounds * dense.round_work(count, len(contents.sources)) > _EXACT_WORK:
        return None
    relative = min(1e-5, tolerance / 10)  # NetworkX's fixed share would swamp a fine tolerance
    each_round = itertools.islice(dense.rounds(count, *contents[1:], decay), max(max_iterations, 0))
    for before, scores in itertools.pairwise(each_round):
        if np.all(scores - before <= tolerance + relative * scores):
            return scores
    raise _exceeded(max_iterations)


def _estimated(graph: Graph, sources: list[int], options: dict[str, Any]) -> np.ndarray:
    table = single_source(graph, sources, **options)
    scores = np.zeros((len(sources), graph.nodes))
    scores[range(len(sources)), sources] = 1.0
    scores[np.searchsorted(sources, table["query"]), table["node"]] = table["score"]
    return scores


class Backend:
    @staticmethod
    def convert_from_nx(graph: Any, **_: Any) -> Converted:
        return Converted(graph)

    @staticmethod
    def convert_to_nx(result: Any, **_: Any) -> Any:
        return result.original if isinstance(result, Converted) else result

    @staticmethod
    def can_run(name: str, args: tuple[Any, ...], kwargs: dict[str, Any]) -> bool | str:
        graph = Backend.convert_to_nx(args[0] if args else kwargs["G"])
        if not 0 < (args[3] if len(args) > 3 else kwargs.get("importance_factor", 0.9)) < 1:
            return "importance_factor must be above 0 and below 1"
        weights = (weight for *_, weight in graph.edges(data="weight", default=1))
        if not all(
            isinstance(w, float | numbers.Real) and 0 <= float(w) < math.inf for w in weights
        ):
            return "a weight is negative, infinite or not a number"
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
        eps: float = DEFAULT_EPS,
        delta: float = Accuracy.delta,
        seed: int = 0,
    ) -> Any:
        G.leave_cache()
        for role, node in (("Source", source), ("Target", target)):
            if node is not None and node not in G.original:
                raise nx.NodeNotFound(f"{role} node {node} not in G")
        options: dict[str, Any] = {
            "decay": importance_factor,
            "eps": eps,
            "delta": delta,
            "seed": seed,
        }
        bound, contents = Accuracy(**options).bound, _Contents.of(G.original)
        if not (nodes := contents.nodes):
            return {}
        sources = list(range(len(nodes))) if source is None else [nodes.index(source)]
        scores = _solved(contents, importance_factor, max_iterations, tolerance, bound)
        if scores is not None:
            scores = scores[sources]
        elif importance_factor**max_iterations > max(tolerance, bound):
            raise _exceeded(max_iterations)
        elif source is not None and target is not None:
            pair = sources[0], nodes.index(target)
            return pairs(contents.built(G.is_multigraph()), [pair], **options)["score"][0].as_py()
        else:
            scores = _estimated(contents.built(G.is_multigraph()), sources, options)
        rows = [dict(zip(nodes, row.tolist(), strict=True)) for row in scores]
        if source is None:
            return dict(zip(nodes, rows, strict=True))
        return rows[0] if target is None else rows[0][target]
