"""The public functions: thin, checked wrappers over a job."""

import os
from collections.abc import Iterable
from typing import Any, TypedDict, Unpack

import pyarrow as pa

from probesim_ray.api.graph import Graph
from probesim_ray.checks import checked_integer
from probesim_ray.errors import InputError
from probesim_ray.evaluation import tuning
from probesim_ray.graph.snapshot import Snapshot
from probesim_ray.io.storage import PathLike
from probesim_ray.job.explanation import Explanation
from probesim_ray.job.request import Request
from probesim_ray.readers.formats.memory import baskets_block, pair_columns
from probesim_ray.simrank.parameters import Accuracy

Id = int | str


class JobOptions(TypedDict, total=False):
    """Keywords that every query function takes. They mean what the flags of the same name do."""

    decay: float
    eps: float | None
    popularity: float
    specificity: float
    one_step: bool
    delta: float
    seed: int
    probe: str
    shards: int | None
    engine: str
    address: str | None
    workers: int | None
    side: str | None
    out: PathLike | None
    overwrite: bool


class FilterOptions(TypedDict, total=False):
    min_degree: int
    candidates: Iterable[Id] | PathLike | None
    exclude: Iterable[Id] | PathLike | None
    exclude_neighbors: bool


class PrecisionOptions(TypedDict, total=False):
    precision: float | None
    effort: float | None
    audit: int | None


class PairOptions(JobOptions, total=False):
    skip_unknown: bool


class Options(PairOptions, FilterOptions, total=False):
    sample: int | None
    all: bool
    min_score: float


class ListOptions(Options, PrecisionOptions):
    pass


class JoinOptions(JobOptions, FilterOptions, PrecisionOptions):
    pass


class BasketOptions(ListOptions, total=False):
    member_popularity: float | None
    keep_members: bool
    list_format: str | None


def _snapshot_of(graph: Graph) -> Snapshot:
    if not isinstance(graph, Graph):
        raise InputError(f"expected a Graph, not {type(graph).__name__}; see Graph.read")
    return graph._snapshot


def _answer(graph: Graph, known: frozenset[str], options: Any, **asked: Any) -> Any:
    if unknown := options.keys() - known:
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    snapshot, wanted = _snapshot_of(graph), Request(**options, **asked)
    job = wanted.driver(snapshot)
    return job.table() if wanted.folder is None else job.write(wanted.folder, wanted.overwrite)


def top_k(
    graph: Graph,
    queries: Iterable[Id] | Id | None = None,
    k: int = 50,
    **options: Unpack[ListOptions],
) -> pa.Table:
    """The k nodes most like each query, as the columns query, node, rank and score.

    With probability 1 - delta, all the scores of a query are within eps of SimRank. With
    `precision`, the lists get the work that this share of right rows needs, or with `effort` what
    an earlier job found that to be. With `out`, the rows go to a result folder instead and nothing
    is returned.

    >>> graph = Graph.from_edges(["p", "p"], ["a", "b"])
    >>> top_k(graph, ["a"], k=3, decay=0.5).to_pylist()
    [{'query': 'a', 'node': 'b', 'rank': 1, 'score': 0.5}]
    """
    k = checked_integer("k", k, 1)
    return _answer(graph, ListOptions.__optional_keys__, options, queries=queries, k=k)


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


def join(graph: Graph, *, min_score: float, **options: Unpack[JoinOptions]) -> pa.Table:
    """Every pair that scores `min_score` or more, once, as the columns query, node and score.

    The query has the lower id. By default, eps is the smaller of 0.05 and half of `min_score`. With
    `precision`, that share of the pairs is found, and that share of the rows is right.

    >>> graph = Graph.from_edges(["p", "p", "p", "q"], ["a", "b", "c", "c"])
    >>> join(graph, min_score=0.4, decay=0.5).to_pylist()
    [{'query': 'a', 'node': 'b', 'score': 0.5}]
    """
    return _answer(graph, JoinOptions.__optional_keys__, options, joins=True, min_score=min_score)


def recommend(
    graph: Graph,
    queries: Iterable[Id] | Id | None = None,
    k: int = 50,
    *,
    baskets: Any = None,
    **options: Unpack[BasketOptions],
) -> pa.Table:
    """The k nodes most like what each query points to, by their mean score with that basket.

    In place of queries, `baskets` gives rows of basket name, node and perhaps weight, as a path, a
    table or a list. A mapping or a pandas Series gives each name's nodes. The columns are those
    of `top_k`.

    >>> shop = Graph.from_edges(["ann", "bo", "bo"], ["tea", "tea", "jam"], bipartite=True)
    >>> recommend(shop, ["ann"])["node"].to_pylist()
    ['jam']
    """
    if baskets is not None and not isinstance(baskets, str | os.PathLike):
        baskets = baskets_block(baskets)
    asked = {"queries": queries, "k": checked_integer("k", k, 1), "baskets": baskets}
    return _answer(graph, BasketOptions.__optional_keys__, options, recommends=True, **asked)


def explain(
    graph: Graph,
    a: Id,
    b: Id,
    *,
    decay: float = Accuracy.decay,
    seed: int = 0,
    side: str | None = None,
    popularity: float = 0.0,
    specificity: float = 0.0,
    one_step: bool = False,
    basket: bool = False,
    member_popularity: float | None = None,
) -> pa.Table:
    """Why two nodes are alike: where their walks meet, as the columns node, steps, score and share.

    The scores add up to the pair's, and the largest comes first. With `basket`, they add up to the
    score that `recommend` gives b for a, in a row of node, score and share for each member.

    >>> graph = Graph.from_edges(["p", "p"], ["a", "b"])
    >>> explain(graph, "a", "b", decay=0.5).to_pylist()
    [{'node': 'p', 'steps': 1, 'score': 0.5, 'share': 1.0}]
    """
    powers = {"popularity": popularity, "member_popularity": member_popularity}
    measure = {"decay": decay, "specificity": specificity, "one_step": one_step, **powers}
    asked = Explanation(side, basket, seed=seed, **measure)
    return asked.table(_snapshot_of(graph), a, b)


def tune(
    graph: Graph,
    *,
    k: int = 20,
    sample: int | None = None,
    seed: int = 0,
    workers: int | None = None,
) -> dict[str, Any]:
    """The settings that best find edges hidden from the graph, as `probesim tune --json` has them.

    The key `options` has the keywords for `recommend`. For an undirected graph that is not
    bipartite, they are for `top_k` with `exclude_neighbors=True`.
    """
    return tuning.tune(_snapshot_of(graph), k, sample, seed, workers)
