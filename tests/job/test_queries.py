"""What the rows are, whatever their accuracy."""

import doctest
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pytest

from probesim_ray import Graph, InputError, pairs, single_source, top_k
from probesim_ray.api import functions
from tests.support import (
    PROBES,
    TOY_EDGES,
    as_matrix,
    busy_edges,
    edges_of,
    exact_scores,
    graph_of,
    random_edges,
)

BUSY = Graph.from_edges(*busy_edges(2000, 4))
QUERIES = list(range(0, 400, 10))


def rows_of(table, keep=lambda row: True):
    return [(r["query"], r["node"], r["score"]) for r in table.to_pylist() if keep(r)]


def first(rows, k):
    return [row for q in QUERIES for row in [row for row in rows if row[0] == q][:k]]


@pytest.fixture(scope="module")
def whole():
    return single_source(BUSY, QUERIES, eps=0.2)


def test_schema():
    for graph, kind in ((BUSY, pa.int64()), (graph_of(TOY_EDGES), pa.string())):
        fields = [("query", kind), ("node", kind), ("rank", pa.int32()), ("score", pa.float32())]
        assert top_k(graph, sample=2).schema == top_k(graph, []).schema == pa.schema(fields)
        assert single_source(graph, sample=1).column_names == ["query", "node", "score"]


@pytest.mark.parametrize("k", [1, 7, 50])
def test_top_k_is_the_head_of_single_source(whole, k):
    expected = sorted(rows_of(whole), key=lambda row: (row[0], -row[2], row[1]))
    assert rows_of(whole) == expected
    table = top_k(BUSY, QUERIES, k, eps=0.2)
    assert rows_of(table) == first(expected, k)
    ranks = table.filter(np.array(table["query"]) == 0)["rank"].to_pylist()
    assert ranks == list(range(1, len(ranks) + 1))
    assert all(query != node and 0 < score <= 1 for query, node, score in expected)


@pytest.mark.parametrize("k", [300, 10**12])
def test_a_longer_list_looks_further(whole, k):
    rows, known = rows_of(top_k(BUSY, QUERIES, k, eps=0.2)), rows_of(whole)
    assert rows == sorted(rows, key=lambda row: (row[0], -row[2], row[1]))
    assert len(rows) >= len(first(known, k))
    scores = {row[:2]: row[2] for row in known}
    assert max(abs(score - scores.get((a, b), 0)) for a, b, score in rows) < 0.01


@pytest.mark.parametrize("ids", [[9, -3, 10**15, 10, 2], ["b", "Z", "é", "10", "9"]])
def test_ties_go_by_rising_id(ids):
    graph = Graph.from_edges([ids[0]] * 4, ids[1:])
    assert top_k(graph, [ids[1]], 2)["node"].to_pylist() == sorted(ids[2:])[:2]


def test_many_ties_at_the_cut():
    graph = Graph.from_edges([0] * 5000, range(5000, 0, -1))
    assert top_k(graph, [2], 3)["node"].to_pylist() == [1, 3, 4]


@pytest.mark.parametrize("probe", PROBES)
@pytest.mark.parametrize("shards", [1, 3])
def test_rows_do_not_depend_on_workers_or_company(probe, shards):
    options = {"probe": probe, "shards": shards, "eps": 0.3, "seed": 5}
    together = single_source(BUSY, QUERIES, workers=1, **options)
    assert single_source(BUSY, QUERIES, workers=3, **options).equals(together)
    alone = [single_source(BUSY, [query], workers=2, **options) for query in QUERIES[::-1]]
    assert pa.concat_tables(alone[::-1]).equals(together)
    assert not single_source(BUSY, QUERIES, **options | {"seed": 6}).equals(together)


def test_rows_do_not_depend_on_company_when_only_some_queries_are_swept():
    sources, targets = busy_edges(30_000, 8)
    chain = np.arange(30_000, 30_100)
    graph = Graph.from_edges(np.append(sources, chain // 2 + 15_000), np.append(targets, chain))
    queries = np.random.default_rng(0).permutation([*range(0, 20_000, 500), *chain[:40]])
    alone = pa.concat_tables([top_k(graph, [query], eps=0.15) for query in queries])
    assert top_k(graph, queries, eps=0.15, workers=1).equals(alone)


def test_rows_do_not_depend_on_the_order_of_edges():
    edges = random_edges(3)
    assert top_k(graph_of(edges), all=True).equals(top_k(graph_of(edges[::-1] * 2), all=True))


def test_filters_apply_before_the_cut(whole):
    edges, candidates = edges_of(BUSY), set(range(0, 2000, 3))
    conditions = [
        ({"min_score": 0.004}, lambda r: r["score"] >= 0.004),
        ({"candidates": candidates}, lambda r: r["node"] in candidates),
        (
            {"exclude_neighbors": True},
            lambda r: not {(r["query"], r["node"]), (r["node"], r["query"])} & edges,
        ),
    ]
    for option, keep in conditions:
        assert len(rows_of(whole, keep)) < len(whole)
        rows = rows_of(table := single_source(BUSY, QUERIES, eps=0.2, **option))
        assert rows == rows_of(table, keep)
        assert rows_of(top_k(BUSY, QUERIES, 5, eps=0.2, **option)) == first(rows, 5)


@pytest.mark.parametrize("option", [{"min_score": 0.01}, {"candidates": range(0, 40, 3)}])
def test_a_filter_changes_the_work_but_scores_stay_within_eps(option):
    exact = exact_scores(edges := random_edges(5), 0.6)
    found = as_matrix(single_source(graph_of(edges), range(10), eps=0.005, **option), exact.shape)
    is_wanted = (exact > 0.015) & np.isin(range(len(exact)), option.get("candidates", range(99)))
    assert is_wanted[:10].any()
    assert np.abs(found - exact)[:10][is_wanted[:10]].max() <= 0.005


@pytest.mark.parametrize("shards", [1, 2])
def test_pairs_come_back_as_asked(shards, caplog):
    exact = exact_scores(edges := [*random_edges(5), (60, 0)], 0.6) + np.eye(61)
    graph, asked = graph_of(edges), [(9, 3), (2, 12), (9, 1), (0, 60), (10, 10), (2, 12), (0, 60)]
    found = rows_of(pairs(graph, asked, eps=0.003, shards=shards))
    assert [row[:2] for row in found] == asked and min(exact[pair] for pair in asked[:3]) > 0.006
    assert [row[2] for row in found] == pytest.approx([exact[pair] for pair in asked], abs=0.003)
    assert len(pairs(graph, [])) == 0
    caplog.clear()
    assert len(pairs(graph, [(60, 0)])) == 1 and "no rows" not in caplog.text


def test_unknown_ids_are_listed_together_or_skipped():
    graph = graph_of(TOY_EDGES)
    with pytest.raises(InputError, match=r"'x', 'y'.*--skip-unknown"):
        top_k(graph, ["x", "a", "y"])
    assert top_k(graph, ["x", "a", "a"], skip_unknown=True).equals(top_k(graph, "a"))
    assert len(pairs(graph, [("a", "x"), ("a", "b")], skip_unknown=True)) == 1
    with pytest.raises(InputError, match="'007'"):
        top_k(BUSY, ["7", "007"])


def test_a_query_may_compose_its_accents_another_way():
    composed, decomposed = "K\u00f6ln", "Ko\u0308ln"
    for stored, asked in ((composed, decomposed), (decomposed, composed)):
        assert top_k(graph_of([("p", stored), ("p", "b")]), asked)["query"].to_pylist() == [stored]
    both = graph_of([("p", composed), ("p", decomposed)])
    assert top_k(both, decomposed)["node"].to_pylist() == [composed]


def test_a_query_without_rows_says_why(caplog):
    graph = graph_of([("root", "only"), ("p", "a"), ("p", "b")])
    for query, options, reason in [
        ("root", {}, "try --reverse"),
        ("only", {}, "also leads to another node"),
        ("a", {"min_score": 0.9}, "filters removed"),
    ]:
        caplog.clear()
        assert len(top_k(graph, [query], **options)) == 0
        assert query in caplog.text and reason in caplog.text


def test_bipartite_sides_stay_apart():
    graph = graph_of([(1, 1), (1, 2), (2, 1), (2, 2), (2, 3), (7, 3)], bipartite=True)
    assert (graph.nodes, graph.edges) == (6, 12)
    assert top_k(graph, [1])["node"].to_pylist() == [2, 3]
    assert top_k(graph, [1], side="source")["node"].to_pylist() == [2, 7]
    assert set(top_k(graph, all=True, side="source")["query"].to_pylist()) == {1, 2, 7}
    with pytest.raises(InputError, match="--side source"):
        top_k(graph, [7])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        *(({"k": k}, "k must") for k in (0, 1.5, True, None)),
        *(({"eps": eps}, "eps") for eps in (0, 1, float("nan"), "0.1", 1e-9, 1e-300)),
        ({"eps": 1e-6, "probe": "hybrid"}, "raise eps"),
        ({"eps": 3e-5, "probe": "hybrid", "shards": 1}, "memory.*--eps"),
        ({"decay": 1}, "decay"),
        ({"decay": 0.99999}, "lower the decay"),
        ({"delta": 0}, "delta"),
        ({"seed": -1}, "seed"),
        ({"probe": "fast"}, "one of auto"),
        ({"shards": 0}, "shards"),
        ({"workers": 0}, "workers"),
        ({"engine": "gpu"}, "engine"),
        ({"min_score": 2}, "min_score"),
        ({"side": "source"}, "bipartite"),
        ({"all": True}, "one way"),
        ({"candidates": [-1]}, "none of the candidates"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        top_k(BUSY, [0], **options)


def test_an_unknown_keyword_is_a_type_error():
    with pytest.raises(TypeError, match="epsilon"):
        top_k(BUSY, [0], epsilon=0.1)


def test_the_docstring_examples():
    failed, tried = doctest.testmod(functions)
    assert tried and not failed


@pytest.mark.slow
def test_a_local_query_does_not_import_ray():
    script = "from probesim_ray import *; import sys; top_k(Graph.from_edges([0], [1]), 1)\n"
    subprocess.run([sys.executable, "-c", script + "assert 'ray' not in sys.modules"], check=True)


@pytest.mark.parametrize("asked", [{}, {"effort": 64}])
def test_min_degree_filters_before_the_cut_and_follows_updates(asked):
    edges = [(p, "query") for p in "abc"] + [("a", "rare"), ("a", "known"), ("x", "known")]
    graph = graph_of(edges)

    def best(graph, least):
        return top_k(graph, "query", 1, min_degree=least, **asked)["node"].to_pylist()

    assert [best(graph, least) for least in (1, 2, 3, 99)] == [["rare"], ["known"], [], []]
    changed = graph.update(add=[("a", "new"), ("b", "new")], remove=[("x", "known")])
    assert best(changed, 2) == ["new"]
    assert best(changed.update(remove=[("b", "new")]), 2) == []
    with pytest.raises(InputError, match="min_degree"):
        best(graph, -1)
