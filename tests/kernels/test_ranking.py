"""Lists that are right on graphs that are hard to rank, by default and with a precision."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.sparse as sp

from probesim_ray import Graph, InputError, pairs, single_source, top_k
from probesim_ray.job import work
from probesim_ray.kernels.merged import policy
from tests.support import (
    busy_edges,
    exact_scores,
    graph_of,
    hit_share,
    manifest,
    parts_in,
    random_edges,
    write_edges,
)


class Case(NamedTuple):
    graph: Graph
    queries: Any
    exact: Any
    in_degrees: np.ndarray


def steps(sources, targets, weights):
    """The chance of each step from a target to a source."""
    matrix = sp.csr_array(
        (np.ones(len(sources)) if weights is None else weights, (targets, sources))
    )
    return sp.csr_array(matrix / np.maximum(matrix.sum(axis=1), 1e-300)[:, None])


@cache
def fans(weighted=False):
    """Followers whom nobody follows. The first account has 60,000, so its scores are tiny."""
    rng, accounts = np.random.default_rng(0), 400
    follows = np.column_stack(
        [
            rng.integers(150_000, size=500_000) + accounts,
            (accounts ** rng.random(500_000)).astype(int) - 1,
        ]
    )
    sources, targets = np.unique(follows, axis=0).T
    weights = rng.lognormal(0, 1, len(sources)) if weighted else None
    step = steps(sources, targets, weights)
    exact = 0.6 * (step @ step.T).toarray()
    return Case(
        Graph.from_edges(sources, targets, weights=weights),
        [0, 1, 2, 30, 390],
        exact.__getitem__,
        np.bincount(targets),
    )


@cache
def towns(weighted=False):
    """A street grid with gaps, among too many other nodes for passes to pay."""
    rng, grid = np.random.default_rng(0), np.arange(400).reshape(20, 20)
    streets = [
        *zip(grid[:-1].flat, grid[1:].flat, strict=True),
        *zip(grid.T[:-1].flat, grid.T[1:].flat, strict=True),
    ]
    streets = np.array(streets)[rng.random(len(streets)) < 0.65]
    weights = rng.lognormal(0, 1, len(streets)) if weighted else np.ones(len(streets))
    exact = exact_scores([*streets, *streets[:, ::-1]], 0.6, 60, np.tile(weights, 2))
    edges = np.concatenate([streets, 1000 + np.arange(1 << 17).reshape(-1, 2)])
    weights = np.append(weights, np.ones(1 << 16)) if weighted else None
    graph = Graph.from_edges(*edges.T, undirected=True, weights=weights)
    return Case(graph, np.unique(streets)[::6], exact.__getitem__, np.bincount(streets.ravel()))


@pytest.mark.parametrize("make", [fans, towns])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"precision": 0.9},
        {"precision": 0.99},
        {"precision": 0.95, "eps": 0.1},
        {"precision": 0.95, "shards": 3},
    ],
    ids=str,
)
def test_hard_lists_are_whole_and_right(make, options):
    graph, queries, exact, _ = make()
    assert hit_share(top_k(graph, queries, **options), queries, exact) >= options.get(
        "precision", 0.97
    )


@pytest.mark.parametrize("make", [fans, towns])
@pytest.mark.parametrize("options", [{}, {"precision": 0.95}], ids=str)
@pytest.mark.parametrize(("weighted", "popularity"), [(True, 0), (False, 0.5), (True, 1)])
def test_weights_and_popularity_are_ranked_as_well(make, options, weighted, popularity):
    graph, queries, exact, degrees = make(weighted)
    table = top_k(graph, queries, popularity=popularity, **options)
    assert hit_share(table, queries, lambda query: exact(query) * degrees**popularity) >= 0.95


@pytest.mark.parametrize("k", [1, 5, 120])
def test_the_precision_holds_for_any_k(k):
    graph, queries, exact, _ = towns()
    assert hit_share(top_k(graph, queries, k, precision=0.95), queries, exact, k) >= 0.93


def test_candidates_far_down_the_list_are_ranked():
    graph, queries, exact, degrees = towns()
    allowed = (np.arange(len(degrees)) % 7 == 0) & (degrees > 0)
    table = top_k(graph, queries, 10, candidates=np.flatnonzero(allowed))
    assert hit_share(table, queries, lambda query: exact(query) * allowed, 10) >= 0.97


@cache
def best_sellers():
    """Each rare item has one buyer, who also buys some of 12 popular ones, as most buyers do."""
    rng, buyers = np.random.default_rng(0), 140_000
    bought = rng.random((buyers, 12)) < 0.8 / np.arange(1, 13)
    users, items = np.nonzero(bought)
    rare = np.arange(1500)
    return np.append(users, rare), np.append(items, rare + 12)


def best_seller_scores(query):
    """To the second step: the graph is directed so that later steps lead nowhere."""
    users, items = best_sellers()
    to_users = steps(users, items, None)
    to_items = steps(items[items < 12], users[items < 12], None)
    twice = (to_users[:, : to_items.shape[0]] @ to_items).toarray()
    escapes = 1 - 0.6 * np.append(
        (to_items**2).sum(axis=1), np.zeros(to_users.shape[1] - to_items.shape[0])
    )
    return 0.6 * to_users @ (to_users[[query]].toarray()[0] * escapes) + 0.36 * twice @ twice[query]


@cache
def best_seller_graph():
    """Tastes point to users, and users to items."""
    users, items = best_sellers()
    popular, first_user, first_taste = items < 12, 10_000, 200_000
    return Graph.from_edges(
        np.append(users + first_user, items[popular] + first_taste),
        np.append(items, users[popular] + first_user),
    )


def test_popular_nodes_get_the_small_shares_of_hubs_without_bias(use_method):
    use_method("sampling")
    degrees = np.bincount(best_sellers()[1])
    exact = (best_seller_scores(12) * degrees**0.5)[:12]
    estimates = []
    for seed in range(1000):  # one errs by up to a quarter, so 3% is four standard errors
        table = top_k(best_seller_graph(), 12, 12, precision=0.5, popularity=0.5, seed=seed)
        estimates.append(table.sort_by("node")["score"].to_numpy())
    assert np.std(estimates, axis=0).all()  # they were sampled
    assert np.mean(estimates, axis=0) == pytest.approx(exact, rel=0.03)


def test_lists_behind_best_sellers_are_right_in_any_company():
    graph, queries = best_seller_graph(), list(range(12, 24))
    table = top_k(graph, queries, precision=0.95, candidates=range(1512))
    assert hit_share(table, queries, best_seller_scores) >= 0.95
    alone = [top_k(graph, query, precision=0.95, candidates=range(1512)) for query in queries]
    assert pa.concat_tables(alone).equals(table)


def test_the_tail_of_a_hub_still_lifts_nodes_that_score_otherwise():
    # Node 1 shares the hub with 140,000 nodes. The last of them, with most in-edges, shares more.
    hub, others = 0, np.arange(10, 140_010)
    sources = [np.full(len(others) + 2, hub), others + 10**6, [3, 3, 4, 4, 5]]
    graph = Graph.from_edges(
        np.concatenate(sources), np.concatenate([[1, 2], others, others, [1, 2, 1, 2, 2]])
    )
    table = top_k(graph, [1], 3, precision=0.95)
    assert table["node"][0].as_py() == 2 and table["score"].to_pylist() == pytest.approx(
        [0.15, 0.1, 0.1]
    )


def test_ties_do_not_go_on_for_ever(caplog):
    graph = Graph.from_edges([0] * 20_000, range(1, 20_001))
    assert top_k(graph, [7], precision=0.999)["score"].to_pylist() == pytest.approx([0.6] * 50)
    assert not caplog.text


@pytest.mark.parametrize(
    "options", [{}, {"precision": 0.95}, {"precision": 0.9, "shards": 2}], ids=str
)
def test_refined_rows_do_not_depend_on_company(options):
    graph, queries, *_ = towns()
    alone = pa.concat_tables(
        [top_k(graph, [query], workers=2, **options) for query in queries[:12]]
    )
    assert top_k(graph, queries[:12], workers=1, **options).equals(alone)


def test_with_eps_both_hold():
    edges = random_edges(2, nodes=150)
    table = top_k(graph_of(edges), all=True, precision=0.5, eps=0.01)
    exact = exact_scores(edges, 0.6)[table["query"], table["node"]]
    assert np.abs(table["score"].to_numpy() - exact).max() <= 0.01


def test_the_estimate_is_honest_and_survives_resuming(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(work, "PART_ROWS", 1)
    monkeypatch.setattr(work, "MOST_QUERIES", 50)
    ends, out = busy_edges(600, 4), tmp_path / "out"
    command = (
        "topk",
        write_edges(tmp_path / "g.parquet", *ends),
        "--all",
        "--precision",
        0.9,
        "--out",
        out,
    )
    closing, estimate = cli(*command).err, manifest(out)["estimated_precision"]
    assert (
        f"estimated precision {estimate:.3f}" in closing
        and manifest(out)["parameters"]["eps"] is None
    )
    exact = exact_scores(set(zip(*ends, strict=True)), 0.6, 40)
    measured = hit_share(pq.read_table(out), range(600), exact.__getitem__)
    assert 0.9 <= estimate < 1 and estimate - 0.01 <= measured
    # It errs low on purpose, but it still says something.
    assert 1 - measured >= (1 - estimate) / 10
    parts_in(out)[1].unlink()
    cli(*command)
    assert manifest(out)["resumed_queries"] and manifest(out)["estimated_precision"] == estimate
    assert "differs in precision" in cli(*command, "--precision", 0.8, expect=2).err


def test_a_list_that_work_ran_out_for_says_so(monkeypatch, use_method, caplog):
    graph, queries, *_ = towns()
    top_k(graph, queries)
    assert "may be short" not in caplog.text
    top_k(graph, queries, probe="hybrid", eps=0.3)
    assert "may be short" in caplog.text and "--probe merged" in caplog.text
    monkeypatch.setattr(policy, "MOST_WORK", 0.0)
    use_method("sampling")
    top_k(graph, queries)
    assert "limit of work" in caplog.text


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        *(({"precision": value}, "precision") for value in (0, 1, "0.9")),
        ({"precision": 0.9, "probe": "hybrid"}, "merged"),
        *(({"popularity": value}, "from 0 to 1") for value in (-0.1, 1.5, float("nan"))),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        top_k(graph_of([(0, 1)]), [1], **options)


@pytest.mark.parametrize("followers", [300, 1000, 3000, 10_000, 30_000])
def test_a_hub_and_a_node_with_one_of_its_followers_are_a_related_pair(followers):
    graph = graph_of([(10**6 + i, node) for i in range(followers) for node in (1, 100 + i)])
    scores = pairs(graph, [(1, 100 + i) for i in range(followers)])["score"].to_numpy()
    assert scores.mean() == pytest.approx(0.6 / followers, rel=0.05)


def test_popularity_finds_a_node_that_plain_simrank_buries():
    # Node 1 shares ten followers with a hub, and one each with 3,000 nodes that have no others.
    edges = [(10_000 + i, 1) for i in range(3000)] + [(10_000 + i, 100 + i) for i in range(3000)]
    graph = graph_of(edges + [(12_990 + i, 2) for i in range(5000)])
    assert single_source(graph, 1)["node"].to_pylist()[-1] == 2
    (row,) = top_k(graph, 1, k=1, popularity=1).to_pylist()
    assert (row["node"], row["score"]) == (2, pytest.approx(6))
    assert row["simrank"] == pytest.approx(6 / 3000 / 5000)
    assert top_k(graph, 1, popularity=1, min_score=2)["node"].to_pylist() == [2]
    (pair,) = pairs(graph, [(1, 100)], popularity=0.5).to_pylist()
    assert (pair["score"], pair["simrank"]) == pytest.approx((0.6 / 3000**0.5, 0.6 / 3000))


def test_lists_of_obscure_items_get_advice_once(caplog):
    users, items = np.nonzero(np.ones((30, 3)))
    graph = Graph.from_edges([*users, *range(30)], [*items, *range(10, 40)], bipartite=True)
    top_k(graph, [0, 1, 2], 20)
    assert caplog.text.count("--popularity") == 1
    top_k(graph, [0, 1, 2], 20, popularity=0.5)
    assert caplog.text.count("--popularity") == 1
