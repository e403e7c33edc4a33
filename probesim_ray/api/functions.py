"""The public functions: thin, checked wrappers over a job."""

import os
from collections.abc import Iterable
from typing import Any, TypedDict, Unpack

import pyarrow as pa

from probesim_ray.api.graph import Graph, pair_columns
from probesim_ray.checks import checked_integer
from probesim_ray.errors import InputError
from probesim_ray.io.storage import PathLike
from probesim_ray.job.request import Request

Id = int | str


class PairOptions(TypedDict, total=False):
    """Keywords that every query function takes. They mean what the flags of the same name do."""

    decay: float
    eps: float
    delta: float
    seed: int
    probe: str
    shards: int | None
    engine: str
    address: str | None
    workers: int | None
    side: str | None
    skip_unknown: bool
    out: PathLike | None
    overwrite: bool


class Options(PairOptions, total=False):
    sample: int | None
    all: bool
    min_score: float
    candidates: Iterable[Id] | PathLike | None
    exclude_neighbors: bool


def _answer(graph: Graph, known: frozenset[str], options: Any, **asked: Any) -> Any:
    if unknown := options.keys() - known:
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    if not isinstance(graph, Graph):
        raise InputError(f"expected a Graph, not {type(graph).__name__}; see Graph.read")
    wanted = Request(**options, **asked)
    job = wanted.job(graph._snapshot)
    return job.table() if wanted.folder is None else job.write(wanted.folder, wanted.overwrite)


def top_k(
    graph: Graph, queries: Iterable[Id] | Id | None = None, k: int = 50, **options: Unpack[Options]
) -> pa.Table:
    """The k nodes most like each query, as the columns query, node, rank and score.

    With probability 1 - delta, all the scores of a query are within eps of SimRank. With `out`,
    the rows go to a result folder instead and nothing is returned.

    >>> graph = Graph.from_edges(["p", "p"], ["a", "b"])
    >>> top_k(graph, ["a"], k=3, decay=0.5).to_pylist()
    [{'query': 'a', 'node': 'b', 'rank': 1, 'score': 0.5}]
    """
    k = checked_integer("k", k, 1)
    return _answer(graph, Options.__optional_keys__, options, queries=queries, k=k)


def single_source(
    graph: Graph, queries: Iterable[Id] | Id | None = None, **options: Unpack[Options]
) -> pa.Table:
    """Every node that scores above zero for each query, as the columns query, node and score."""
    return _answer(graph, Options.__optional_keys__, options, queries=queries)


def pairs(graph: Graph, pairs: Any, **options: Unpack[PairOptions]) -> pa.Table:
    """One row for each (query, node) pair, in the order asked, zeros included.

    >>> graph = Graph.from_edges(["p", "p"], ["a", "b"])
    >>> pairs(graph, [("a", "b"), ("a", "p")], decay=0.5)["score"].to_pylist()
    [0.5, 0.0]
    """
    asked = pairs if isinstance(pairs, str | os.PathLike) else pair_columns(pairs, "pairs")
    return _answer(graph, PairOptions.__optional_keys__, options, pairs=asked)
