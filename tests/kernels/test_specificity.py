"""Specificity, member popularity and kept members, against a dense version of their formula."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from probesim_ray import Graph, InputError, explain, pairs, recommend, single_source, top_k
from probesim_ray.simrank import members
from tests.support import (
    PROBES,
    as_matrix,
    busy_edges,
    exact_scores,
    formula_scores,
    graph_of,
    hit_share,
    manifest,
    parts_in,
    random_edges,
    write_edges,
)

KINDS = ["directed", "undirected", "weighted", "updated"]
METHODS = ["sampling", "passes"]


class Case(NamedTuple):
    graph: Graph
    edges: list
    weights: np.ndarray

    @property
    def table(self):
        table = np.zeros((max(map(max, self.edges)) + 1,) * 2)
        table[tuple(zip(*self.edges, strict=True))] = self.weights
        return table

    def boosts(self, power):
        return np.maximum((self.table > 0).sum(axis=0), 1) ** power

    def scores(self, decay, specificity, popularity=0.0, member_popularity=None):
        left = self.boosts(popularity if member_popularity is None else member_popularity)
        sums = formula_scores(self.edges, decay, specificity, self.weights)
        return sums * np.outer(left, self.boosts(popularity))

    def recommendations(self, scores, keep_members):
        """A node's own weight is left out of the mean."""
        baskets = self.table
        rest = baskets.sum(axis=1, keepdims=True) - baskets
        means = baskets @ scores / np.where(rest > 1e-12, rest, np.inf)
        return means * ((baskets == 0) | keep_members) * (1 - np.eye(len(baskets)))


@cache
def case_of(kind, nodes=40, seed=4):
    edges = random_edges(seed, nodes)
    if kind == "undirected":
        both = sorted({*edges, *((b, a) for a, b in edges)})
        return Case(graph_of(edges, undirected=True), both, np.ones(len(both)))
    if kind == "weighted":
        weights = np.random.default_rng(0).lognormal(0, 1, len(edges))
        return Case(graph_of(edges, weights=weights), edges, weights)
    graph = graph_of(edges)
    if kind == "updated":
        extra = sorted({(8, node) for node in range(nodes)} - set(edges))
        graph = graph_of(edges[::2] + extra).update(add=edges[1::2], remove=extra)
    return Case(graph, edges, np.ones(len(edges)))


def test_the_formula_is_simrank_without_specificity():
    edges = random_edges(4)
    assert np.allclose(formula_scores(edges, 0.6, 0), exact_scores(edges, 0.6), atol=1e-12)


def test_a_shared_neighbour_is_divided_by_its_out_degree():
    graph = graph_of([("p", "a"), ("p", "b"), ("p", "c"), ("p", "d")])
    table = top_k(graph, "a", 1, specificity=0.5, popularity=1)
    assert table.to_pylist() == [{"query": "a", "node": "b", "rank": 1, "score": np.float32(0.3)}]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("specificity", "popularity"), [(0.5, 0), (1, 0.5), (0.25, 1)])
def test_scores_follow_the_formula(kind, specificity, popularity, method, use_method):
    use_method(method)
    case, options = case_of(kind), {"specificity": specificity, "popularity": popularity}
    exact = case.scores(0.6, **options)
    # Far inside eps, since these scores are small.
    bounds = 0.002 * np.outer(*[case.boosts(popularity)] * 2)
    table = single_source(case.graph, all=True, eps=0.01, **options)
    found = as_matrix(table, exact.shape)
    assert table.column_names == ["query", "node", "score"] and not found[exact == 0].any()
    assert (np.abs(found - exact) <= bounds).all()
    asked = np.argwhere(exact > 0)[::7]
    found = pairs(case.graph, asked.tolist(), eps=0.01, **options)["score"].to_numpy()
    assert (np.abs(found - exact[*asked.T]) <= bounds[*asked.T]).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("keep_members", [False, True])
@pytest.mark.parametrize("powers", [(1, 0.75, 0.25), (0, 0, 1), (0, 0.5, 0), (0, 0, 0)], ids=str)
def test_recommendations_follow_the_formula(kind, keep_members, powers, method, use_method):
    use_method(method)
    case, names = case_of(kind), ("specificity", "popularity", "member_popularity")
    options = dict(zip(names, powers, strict=True))
    exact = case.recommendations(case.scores(0.4, **options), keep_members)
    table = recommend(
        case.graph, all=True, k=99, decay=0.4, eps=0.004, keep_members=keep_members, **options
    )
    found = as_matrix(table, exact.shape)
    assert not found[exact == 0].any() and found[exact > 1e-6].all()
    assert np.allclose(found, exact, rtol=0.03, atol=0.002 * exact.max())
    assert ("simrank" in table.column_names) == (powers[0] == 0 < max(powers))
    if "simrank" in table.column_names:
        plain = case.recommendations(case.scores(0.4, 0), keep_members)
        assert np.abs(table["simrank"] - plain[table["query"], table["node"]]).max() < 0.01


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("decay", [0.1, 0.6])
def test_lists_keep_their_precision(kind, decay, method, use_method, tmp_path):
    use_method(method)
    case, options = case_of(kind, 400, 1), {"specificity": 1, "popularity": 0.75}
    scores, queries = case.scores(decay, **options), range(60)
    options |= {"k": 10, "decay": decay, "precision": 0.95, "out": tmp_path, "overwrite": True}
    for ask, more, exact in (
        (top_k, {}, scores),
        (recommend, {}, case.recommendations(scores, False)),
        (recommend, {"keep_members": True}, case.recommendations(scores, True)),
    ):
        ask(case.graph, queries, skip_unknown=True, audit=20, **options, **more)
        true, said = (
            hit_share(pq.read_table(tmp_path), queries, exact.__getitem__, 10),
            manifest(tmp_path),
        )
        assert true >= said["estimated_precision"] - 0.015 >= 0.935
        assert said["measured_precision"] >= 0.93


@pytest.mark.parametrize("method", METHODS)
def test_members_that_nearly_tie_are_told_apart(method, use_method):
    # The list without members has two rows, far apart, and so is settled at once.
    use_method(method)
    rng = np.random.default_rng(0)
    edges = {(100 + int(tag), item) for item in range(60) for tag in rng.choice(150, 40, False)}
    edges |= {(300 + int(tag), 100 + i) for i in range(150) for tag in rng.choice(20, 2, False)}
    edges = sorted(edges | {(100, 60), (100, 61), (99, 61), *((98, item) for item in range(60))})
    case = Case(graph_of(edges), edges, np.ones(len(edges)))
    exact = case.recommendations(case.scores(0.8, 0), True)
    options = {"decay": 0.8, "precision": 0.99, "keep_members": True, "candidates": range(62)}
    for seed in range(3):
        table = recommend(case.graph, 98, 20, seed=seed, **options)
        assert hit_share(table, [98], exact.__getitem__, 20) >= 0.95


@pytest.mark.parametrize("method", METHODS)
def test_kept_members_do_not_depend_on_company(method, use_method, monkeypatch):
    use_method(method)
    graph = Graph.from_edges(*busy_edges(300, 5), bipartite=True)
    queries = np.unique(busy_edges(300, 5)[0])[:20]
    options = {"k": 5, "keep_members": True, "popularity": 0.5, "precision": 0.99}
    alone = pa.concat_tables([recommend(graph, [query], **options) for query in queries])
    monkeypatch.setattr(members, "_MOST_ROOTS", 7)
    assert recommend(graph, queries, workers=1, **options).equals(alone)


@pytest.mark.parametrize("kind", KINDS)
def test_explanations_add_up(kind):
    case, options = case_of(kind), {"decay": 0.6, "specificity": 0.75, "popularity": 0.5}
    exact = case.scores(**options)
    for a, b in np.argwhere(np.triu(exact) > 0)[::60].tolist():
        table = explain(case.graph, a, b, **options)
        assert sum(table["score"].to_pylist()) == pytest.approx(exact[a, b], rel=0.01, abs=1e-5)
    scores = case.scores(member_popularity=0.25, **options)
    means = case.recommendations(scores, keep_members=True)
    for owner, node in [*np.argwhere(means > 0)[::90].tolist(), (8, 10)]:
        table = explain(case.graph, owner, node, basket=True, member_popularity=0.25, **options)
        assert table.column_names == ["node", "score", "share"]
        weights = case.table[owner] * (np.arange(len(scores)) != node)
        nodes, parts = table["node"].to_numpy(), table["score"].to_numpy()
        assert sorted(nodes) == np.flatnonzero(weights).tolist() and (np.diff(parts) <= 0).all()
        assert np.allclose(parts, (weights * scores[:, node])[nodes] / weights.sum(), 0.02, 1e-5)
        assert parts.sum() == pytest.approx(means[owner, node], rel=0.01, abs=1e-5)


def test_an_explanation_finds_the_one_buyer_that_a_best_seller_shares():
    buyers = np.arange(10, 1_000_000)
    graph = Graph.from_edges(np.append(buyers, 77), np.append(buyers * 0, 1))
    table = explain(graph, 0, 1, decay=0.1, specificity=1)
    assert table["node"].to_pylist() == [77]
    assert table["score"][0].as_py() == pytest.approx(0.05 / len(buyers))


@pytest.mark.parametrize("probe", PROBES[1:])
@pytest.mark.parametrize("option", ["specificity", "keep_members"])
def test_the_papers_probes_say_what_they_cannot_take(probe, option):
    with pytest.raises(InputError, match=f"{option} needs the merged probe"):
        recommend(case_of("directed").graph, 8, probe=probe, **{option: 1})


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"specificity": 1.5}, "specificity"),
        ({"member_popularity": -1}, "member_popularity"),
        ({"keep_members": True, "exclude_neighbors": True}, "would undo"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        recommend(case_of("directed").graph, 8, **options)


@pytest.mark.parametrize(
    "change",
    [("--specificity", 0.5), ("--member-popularity", 0), ("--keep-members",), ("--exclude", "x")],
    ids=lambda change: change[0],
)
def test_a_job_resumes_only_with_the_same_options(change, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "x").write_text("1\n2\n")
    graph, out = write_edges(tmp_path / "g.parquet", *busy_edges(100, 4)), tmp_path / "out"
    command = "recommend", graph, "--all", "-k", 3, "--popularity", 0.5, "--out", out
    name = change[0][2:].replace("-", "_")
    cli(*command)
    before = manifest(out)["parameters"]
    assert before["member_popularity"] == 0.5 and before["specificity"] == 0
    assert "already holds" in cli(*command, "--member-popularity", 0.5).err
    assert f"differs in {name}" in cli(*command, *change, expect=2).err
    cli(*command, *change, "--overwrite")
    rows = pq.read_table(out)
    assert manifest(out)["parameters"][name] != before[name]
    parts_in(out)[-1].unlink()
    assert f"differs in {name}" in cli(*command, expect=2).err
    cli(*command, *change)
    assert pq.read_table(out).equals(rows)


def test_evaluate_refuses_scores_that_are_not_simrank(cli, tmp_path):
    graph = write_edges(tmp_path / "g.parquet", *busy_edges(100, 4))
    cli("topk", graph, "--all", "--specificity", 1, "--out", tmp_path / "out")
    assert "--audit" in cli("evaluate", graph, tmp_path / "out", expect=2).err
