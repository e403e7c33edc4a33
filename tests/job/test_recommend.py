"""Recommendations and explanations."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from probesim_ray import Graph, InputError, explain, recommend
from probesim_ray.job import work
from tests.support import (
    PROBES,
    as_matrix,
    busy_edges,
    exact_scores,
    graph_of,
    manifest,
    parts_in,
    random_edges,
    write_edges,
)

EDGES = random_edges(4)
SHOP = graph_of([(1, 1), (1, 2), (2, 1), (2, 2), (2, 3), (3, 3), (3, 4)], bipartite=True)


@pytest.mark.parametrize("probe", PROBES)
@pytest.mark.parametrize(("weighted", "popularity"), [(False, 0), (True, 0), (True, 0.5)])
def test_a_basket_scores_the_mean_of_its_members(probe, weighted, popularity):
    weights = (
        np.random.default_rng(0).lognormal(0, 1, len(EDGES)) if weighted else np.ones(len(EDGES))
    )
    graph = graph_of(EDGES, weights=weights if weighted else None)
    exact = exact_scores(EDGES, 0.6, weights=weights)
    baskets = np.zeros(exact.shape)
    baskets[tuple(zip(*EDGES, strict=True))] = weights
    shares = baskets / np.maximum(baskets.sum(axis=1, keepdims=True), 1e-9)
    boosts = (baskets > 0).sum(axis=0) ** popularity
    is_listed = (baskets == 0) & ~np.eye(len(exact), dtype=bool)
    table = recommend(graph, all=True, k=100, probe=probe, popularity=popularity, eps=0.03)
    found = as_matrix(table, exact.shape)
    assert not found[~is_listed].any()
    bounds = 0.03 * np.outer(shares @ np.maximum(boosts, 1), boosts)
    assert (np.abs(found - (shares * boosts) @ exact * boosts * is_listed) <= bounds).all()
    if popularity:
        plain = (shares @ exact)[table["query"], table["node"]]
        assert np.abs(table["simrank"].to_numpy() - plain).max() <= 0.01


def test_users_get_items_that_they_lack():
    assert recommend(SHOP, [1])["node"].to_pylist() == [3, 4]
    assert recommend(SHOP, [1], candidates=[4])["node"].to_pylist() == [4]
    assert recommend(SHOP, [4], side="target")["node"].to_pylist() == [2, 1]
    assert set(recommend(SHOP, all=True)["query"].to_pylist()) == {1, 2, 3}


def test_baskets_in_every_form(tmp_path):
    expected = recommend(SHOP, baskets=[("z", 1, 1), ("a", 4, 2), ("z", 4, 1), ("z", 4, 2)])
    assert expected["query"].to_pylist() == ["z", "z", "a", "a", "a"]
    (tmp_path / "named.csv").write_text("quantity;item;basket\n1;1;z\n2,0;4;a\n3;4;z\n")
    (tmp_path / "bare.txt").write_text("z 1 1\na 4 2\nz 4 3\n")
    frame = pd.DataFrame({"basket": ["z", "a", "z"], "node": [1, 4, 4], "weight": [1, 2, 3]})
    for baskets in (
        tmp_path / "named.csv",
        tmp_path / "bare.txt",
        frame,
        {"z": {4: 3, 1: 1}, "a": [4]},
    ):
        assert recommend(SHOP, baskets=baskets).equals(expected)
    assert recommend(SHOP, baskets={7: [1, 2, 2]})["score"].equals(recommend(SHOP, [1])["score"])


@pytest.mark.parametrize(
    ("asked", "cause"),
    [
        ({"baskets": {"a": [1, 99]}}, "unknown basket member.*99"),
        ({"baskets": {"a": [1], "b": []}}, "'b' is empty"),
        ({"baskets": [("a", 1, 0)]}, "empty baskets.*'a'"),
        ({"baskets": []}, "empty"),
        ({"baskets": [("a", 1, -1)]}, "negative"),
        ({"queries": [99]}, "unknown query"),
        ({"queries": [1], "baskets": {"a": [1]}}, "one way"),
    ],
)
def test_bad_baskets_are_refused(asked, cause):
    with pytest.raises(InputError, match=cause):
        recommend(SHOP, **asked)


def test_a_query_that_points_to_nothing_is_refused():
    graph = graph_of([("p", "a"), ("q", "a"), ("q", "b")])
    with pytest.raises(InputError, match=r"empty basket.*'a'"):
        recommend(graph, ["p", "a"])
    assert recommend(graph, ["p", "a"], skip_unknown=True).equals(recommend(graph, all=True))


@pytest.mark.parametrize(
    "options", [{"popularity": 0.5}, {"precision": 0.9}, {"shards": 2}], ids=str
)
def test_rows_do_not_depend_on_company(options):
    graph = Graph.from_edges(*busy_edges(500, 3), bipartite=True)
    queries = np.unique(busy_edges(500, 3)[0])[:20]
    alone = pa.concat_tables([recommend(graph, [query], **options) for query in queries])
    assert recommend(graph, queries, workers=1, **options).equals(alone)


def test_it_is_a_job_that_resumes(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(work, "PART_ROWS", 1)
    monkeypatch.setattr(work, "MOST_QUERIES", 5)
    graph, out = write_edges(tmp_path / "g.parquet", *busy_edges(300, 9)), tmp_path / "out"
    (baskets := tmp_path / "b.csv").write_text(
        "".join(f"cart{i % 90},{i % 100}\n" for i in range(200))
    )
    cli(*(command := ("recommend", graph, "--baskets", baskets, "-k", 3, "--out", out)))
    parts_in(out)[-1].unlink()
    assert "resuming" in cli(*command).err and manifest(out)["command"] == "recommend"
    assert pq.read_table(out).equals(recommend(Graph.read(graph), baskets=baskets, k=3))
    assert "tune" in cli("evaluate", graph, out, expect=2).err
    baskets.write_text(baskets.read_text().replace("cart1,", "other,"))
    assert "differs in queries" in cli(*command, expect=2).err


@pytest.mark.parametrize("weighted", [False, True])
def test_an_explanation_adds_up_to_the_score(weighted):
    weights = np.random.default_rng(1).lognormal(0, 1, len(EDGES)) if weighted else None
    graph = graph_of(EDGES, weights=weights)
    exact = exact_scores(EDGES, 0.8, weights=1 if weights is None else weights)
    for a, b in np.argwhere(np.triu(exact) > 0)[::40].tolist():
        table = explain(graph, a, b, decay=0.8).to_pydict()
        assert sum(table["score"]) == pytest.approx(exact[a, b], rel=0.01, abs=1e-5)
        assert sum(table["share"]) == pytest.approx(1) and table["score"] == sorted(
            table["score"], reverse=True
        )


def test_an_explanation_names_the_places(cli, tmp_path):
    (graph := tmp_path / "g.txt").write_text("p a\np b\nx a\ny b\nroot x\nroot y\n")
    rows = json.loads(cli("explain", graph, "a", "b", "--json").out)
    assert [(row["node"], row["steps"]) for row in rows] == [("p", 1), ("root", 2)]
    assert [row["score"] for row in rows] == pytest.approx([0.15, 0.09])
    assert "never meet" in cli("explain", graph, "a", "root").err
    assert "'nobody'" in cli("explain", graph, "a", "nobody", expect=2).err
    assert explain(Graph.read(graph), "a", "a")["score"].to_pylist() == [1]
