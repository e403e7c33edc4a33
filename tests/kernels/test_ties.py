"""A precision is kept, and not overstated, on graphs full of ties."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pyarrow.parquet as pq
import pytest
import scipy.sparse as sp
from scipy.spatial import cKDTree

from probesim_ray import Graph, recommend, top_k
from probesim_ray.job import driver as job_driver
from tests.support import exact_scores, graph_of, hit_share, manifest


class Case(NamedTuple):
    graph: Graph
    queries: Any
    exact: Any  # a query's scores


def small(edges, queries, decay):
    edges = sorted(set(map(tuple, np.asarray(edges).tolist())))
    return Case(graph_of(edges), queries, exact_scores(edges, decay, 30).__getitem__)


@cache
def tags():
    rng = np.random.default_rng(0)
    edges = [(100 + article, tag) for article in range(300) for tag in rng.choice(100, 5, False)]
    return small(edges + [edge[::-1] for edge in edges], range(100, 160), 0.6)


@cache
def nearest_neighbours():
    points = np.random.default_rng(0).normal(size=(400, 16))
    nearest = cKDTree(points).query(points, 11)[1][:, 1:]
    return small(np.c_[nearest.ravel(), np.repeat(np.arange(400), 10)], range(60), 0.2)


def layered(sources, targets, decay=0.6):
    """Exact scores where no path has over two steps, so that D needs only its first two."""
    size = max(sources.max(), targets.max()) + 1
    ins = sp.csr_array((np.ones(len(sources)), (targets, sources)), shape=(size, size))
    step = sp.csr_array(sp.diags_array(1 / np.maximum(ins.sum(axis=1), 1)) @ ins)
    escapes, twice = 1 - decay * (step**2).sum(axis=1), step @ step
    return lambda query: (
        decay * step @ (step[[query]].toarray()[0] * escapes)
        + decay**2 * twice @ twice[[query]].toarray()[0]
    )


@cache
def accessories():
    """Items 40 to 49 share no buyer with a query, but all their buyers have the commonest taste."""
    rng, first_buyer, first_taste = np.random.default_rng(0), 1000, 100_000
    buyers = first_buyer + np.repeat(np.arange(30_000), 2)
    tastes = first_taste + (12 ** rng.random(len(buyers))).astype(int) - 1
    fans, rare = first_buyer + 30_000 + np.arange(3000), np.repeat(np.arange(50, 400), 6)
    sources = np.r_[tastes, fans * 0 + first_taste, fans, rng.choice(buyers, len(rare))]
    targets = np.r_[buyers, fans, 40 + fans % 10, rare]
    sources, targets = np.unique(np.c_[sources, targets], axis=0).T
    return Case(Graph.from_edges(sources, targets), range(50, 90), layered(sources, targets))


@cache
def leaves_after_an_update():
    """The first leaves in the hub's list have since got more parents, and so score less."""
    leaves = np.arange(100, 20_100)
    sources, targets = np.repeat([1, 2, 3], 4500), np.tile(leaves[:4500], 3)
    graph = Graph.from_edges(leaves * 0, leaves).update(add=np.c_[sources, targets].tolist())
    return Case(graph, leaves[-3:], layered(np.r_[leaves * 0, sources], np.r_[leaves, targets]))


def judged(case, k, folder, **options):
    """The true precision, and the estimate."""
    top_k(case.graph, case.queries, k, out=folder, overwrite=True, **options)
    true = hit_share(pq.read_table(folder), case.queries, case.exact, k)
    return true, manifest(folder)["estimated_precision"]


@pytest.mark.parametrize("method", ["sampling", "passes"])
@pytest.mark.parametrize(
    ("make", "k", "decay", "precision"),
    [
        (tags, 10, 0.6, 0.9),
        (nearest_neighbours, 50, 0.2, 0.95),
        (accessories, 10, 0.6, 0.99),
        (leaves_after_an_update, 50, 0.6, 0.99),
    ],
)
def test_ties_are_broken_rightly(make, k, decay, precision, method, use_method, tmp_path):
    use_method(method)
    true, estimate = judged(make(), k, tmp_path, decay=decay, precision=precision)
    assert true >= estimate - 0.01 and estimate >= precision


def tied_graph(rng):
    """Few distinct degrees, a few hubs, many twins, and an update that upsets the order."""
    size, degree = int(rng.integers(150, 350)), int(rng.integers(1, 6))
    targets = np.repeat(np.arange(size), degree)
    sources = (size * rng.random(len(targets)) ** rng.choice([1, 2, 4])).astype(int)
    edges = set(zip(sources.tolist(), targets.tolist(), strict=True))
    edges |= {(hub, int(t)) for hub in range(rng.integers(3)) for t in rng.choice(size, size // 2)}
    edges |= {(b, a) for a, b in edges if rng.random() < 0.5} if rng.random() < 0.5 else set()
    added = set(map(tuple, rng.integers(size, size=(size // 4, 2)).tolist())) - edges
    removed = {edge for edge in sorted(edges) if rng.random() < 0.05}
    graph = graph_of(sorted(edges)).update(add=sorted(added), remove=sorted(removed))
    return graph, sorted((edges - removed) | added | {(size, size)})


@pytest.mark.parametrize("method", ["sampling", "passes"])
@pytest.mark.parametrize("seed", range(10))
def test_the_estimate_errs_low(seed, method, use_method, tmp_path):
    use_method(method)
    rng = np.random.default_rng(seed)
    (graph, edges), decay = tied_graph(rng), float(rng.choice([0.2, 0.6, 0.8]))
    k, power = int(rng.choice([3, 10, 50])), float(rng.choice([0, 0, 0.5, 1]))
    boosts = np.bincount([target for _, target in edges]) ** power
    case = Case(graph, range(100), (exact_scores(edges, decay, 70) * boosts).__getitem__)
    reached = []
    for precision in (0.5, 0.9, 0.99):
        options = {"decay": decay, "popularity": power, "precision": precision, "seed": seed}
        true, estimate = judged(case, k, tmp_path, **options)
        assert true >= estimate - 0.01 and estimate >= precision
        reached.append(true)
    assert reached[2] >= reached[0] - 0.005


@pytest.mark.parametrize("method", ["sampling", "passes"])
def test_a_funnel_far_below_a_tie_is_not_missed(method, use_method, tmp_path):
    # 600 nodes tie after one step. The last 20 of them also share a sixth ancestor with the query,
    # which only one of its 40 paths leads to.
    edges = [(1000, node) for node in range(601)] + [(2000 + v, v) for v in range(1, 601)]
    edges += [(1001, 0), *((1100 + i, 1001) for i in range(40))]
    edges += [(1200, 1100), (1201, 1200), (1202, 1201), (1300, 1202)]
    edges += [(1400, 2000 + v) for v in range(581, 601)]
    edges += [(1401, 1400), (1402, 1401), (1403, 1402), (1300, 1403)]
    use_method(method)
    for seed in range(5):
        table = top_k(graph_of(edges), 0, 20, decay=0.9, precision=0.95, seed=seed)
        assert sorted(table["node"].to_pylist()) == list(range(581, 601))


def attempts_of(monkeypatch, ask):
    made, answer = [], job_driver.Ranker.answer

    def noted(self, *given, **named):
        made.append((rows := answer(self, *given, **named)).attempts)
        return rows

    monkeypatch.setattr(job_driver.Ranker, "answer", noted)
    ask()
    monkeypatch.undo()
    return np.concatenate(made)


def test_a_query_among_its_own_candidates_costs_no_more(monkeypatch):
    graph, sourceless = accessories().graph, 100_000

    def work(candidates):
        return attempts_of(monkeypatch, lambda: top_k(graph, 50, candidates=candidates))["spent"]

    assert work([50, sourceless, *range(40, 50)]) == work(range(40, 50))


@pytest.mark.parametrize("method", ["sampling", "passes"])
def test_weighted_scores_are_the_same_to_the_last_bit_in_any_company(method, use_method):
    use_method(method)
    rng = np.random.default_rng(1)
    graph = Graph.from_edges(*rng.integers(300, size=(2, 1500)), weights=rng.lognormal(0, 2, 1500))
    together = top_k(graph, range(40), precision=0.99, workers=1).to_pylist()
    alone = [row for q in range(40) for row in top_k(graph, q, precision=0.99).to_pylist()]
    assert alone == together


@pytest.mark.parametrize("method", ["sampling", "passes"])
def test_baskets_and_filters_keep_the_precision(method, use_method):
    use_method(method)
    graph, _, exact = tags()
    baskets = {name: [name, name + 7, name + 30] for name in range(100, 140)}
    allowed = np.arange(400) % 3 > 0
    table = recommend(
        graph, baskets=baskets, k=10, precision=0.95, candidates=np.flatnonzero(allowed)
    )

    def scores(name):
        return sum(map(exact, baskets[name])) * allowed * ~np.isin(np.arange(400), baskets[name])

    assert hit_share(table, baskets, scores, 10) >= 0.95
