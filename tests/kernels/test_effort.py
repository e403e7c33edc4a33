"""Lists at a given effort: they tend to the right ones, whatever else the job holds."""

import numpy as np
import pyarrow.parquet as pq
import pytest

from probesim_ray import Graph, InputError, recommend, top_k
from probesim_ray.kernels.merged import policy
from probesim_ray.simrank.ranker import Ranker
from tests.kernels.test_ties import accessories, leaves_after_an_update, tags, tied_graph
from tests.support import (
    as_matrix,
    busy_edges,
    exact_scores,
    formula_scores,
    graph_of,
    hit_share,
    parts_in,
    random_edges,
)

EDGES = random_edges(1, 120)
SIZE = max(map(max, EDGES)) + 1
NODES = sorted({node for edge in EDGES for node in edge})


@pytest.fixture
def left_over(monkeypatch, use_method):
    """For each query, whether it was left to settle by itself."""
    use_method("sampling")
    found, at_effort = [], Ranker._at_effort

    def watched(*given):
        found.extend(is_left := at_effort(*given))
        return is_left

    monkeypatch.setattr(Ranker, "_at_effort", watched)
    return found


def worst_error(table, exact):
    """Of a listed score, relative to it."""
    listed = as_matrix(table, exact.shape)
    return np.max(np.abs(listed[listed > 0] / exact[listed > 0] - 1))


@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize(("popularity", "specificity"), [(0, 0), (0.5, 0), (0.5, 1), (1, 0.5)])
def test_scores_tend_to_those_of_every_measure(is_weighted, popularity, specificity, left_over):
    weights = np.random.default_rng(0).integers(1, 9, len(EDGES)) if is_weighted else None
    boosts = np.bincount([b for _, b in EDGES], minlength=SIZE) ** popularity
    exact = formula_scores(EDGES, 0.6, specificity, 1 if weights is None else weights)
    exact *= np.outer(boosts, boosts)
    measure = {"popularity": popularity, "specificity": specificity}
    table = top_k(graph_of(EDGES, weights=weights), NODES, 10, effort=1024, **measure)
    assert left_over and not any(left_over)
    assert hit_share(table, NODES, exact.__getitem__, 10) > 0.995
    assert worst_error(table, exact) < 0.03


def test_the_error_falls_as_the_effort_rises(left_over):
    graph, exact = graph_of(EDGES), exact_scores(EDGES, 0.6)
    errors = [worst_error(top_k(graph, NODES, 10, effort=e), exact) for e in (4, 64, 1024)]
    assert errors[0] > 2 * errors[1] > 4 * errors[2] and not any(left_over)


@pytest.mark.parametrize("make", [tags, accessories, leaves_after_an_update])
def test_what_has_fooled_shortcuts_yields_to_effort(make, left_over):
    graph, queries, exact = make()
    assert hit_share(top_k(graph, queries, 10, effort=256), queries, exact, 10) > 0.98
    assert not any(left_over)


@pytest.mark.parametrize("seed", range(4))
def test_an_updated_graph(seed, left_over):
    graph, edges = tied_graph(np.random.default_rng(seed))
    exact, queries = exact_scores(edges, 0.6, 40), sorted({b for _, b in edges[:-1]})[:60]
    assert hit_share(top_k(graph, queries, 10, effort=256), queries, exact.__getitem__, 10) > 0.98


def test_a_short_list_is_whole_at_the_lowest_effort(left_over):
    chains = [(i, i + 1) for i in range(12)] + [(0, 20), *((i, i + 1) for i in range(20, 31))]
    table = top_k(graph_of(chains), [12], 5, effort=0.25, decay=0.3)
    assert table["node"].to_pylist() == [31]
    assert table["score"][0].as_py() == pytest.approx(0.3**12, rel=1e-3)


@pytest.mark.parametrize(
    "filters",
    [
        {"exclude_neighbors": True},
        {"candidates": NODES[::9]},
        {"exclude": NODES[::2]},
        {"min_score": 0.05},
    ],
)
def test_filters_come_before_the_cut(filters, left_over):
    exact, allowed = exact_scores(EDGES, 0.6), np.zeros((SIZE, SIZE), bool)
    allowed[:, filters.get("candidates", NODES)] = True
    allowed[:, filters.get("exclude", [])] = False
    for a, b in EDGES * filters.get("exclude_neighbors", 0):
        allowed[a, b] = allowed[b, a] = False
    table = top_k(graph_of(EDGES), NODES, 8, effort=1024, **filters)
    listed, lowest = as_matrix(table, exact.shape), filters.get("min_score", 0)
    assert not listed[~allowed].any() and listed[listed > 0].min() >= lowest
    wanted = exact * allowed * (exact > 1.02 * lowest)
    assert hit_share(table, NODES, wanted.__getitem__, 8) > 0.99


@pytest.mark.parametrize("options", [{}, {"keep_members": True}, {"popularity": 0.5}])
def test_recommendations_agree_with_those_that_settle(options, left_over):
    graph = graph_of(EDGES)
    quick = recommend(graph, all=True, k=5, effort=1024, **options)
    assert left_over and not any(left_over)
    fine = recommend(graph, all=True, k=SIZE, eps=0.002, **options)
    exact = as_matrix(fine, (SIZE, SIZE))
    assert hit_share(quick, NODES, exact.__getitem__, 5) > 0.99 and quick.schema == fine.schema
    assert worst_error(quick, exact) < 0.05


def hub_edges(size):
    """Node 0 points to the query 50, and to targets of ever higher in-degree. The last of them is
    the most like the query, by the nodes 1 to 7 and by that edge."""
    targets = range(100, 100 + size)
    edges = [(source, end) for source in range(8) for end in (50, targets[-1])]
    edges += [(0, target) for target in targets[:-1]]
    return edges + [(8 + i, t) for t in targets for i in range(9 + 30 * (t - 100) // size)]


@pytest.mark.parametrize("kind", ["plain", "weighted", "updated"])
@pytest.mark.parametrize(
    "options", [{}, {"popularity": 1}, {"candidates": range(300, 400)}, {"exclude_neighbors": True}]
)
def test_the_far_end_of_a_hubs_list_still_counts(kind, options, left_over):
    edges = hub_edges(300) + [(50, target) for target in range(100, 250)]
    weights = np.random.default_rng(0).uniform(1, 1.5, len(edges)) if kind == "weighted" else None
    graph = graph_of(edges, weights=weights)
    if kind == "updated":  # targets from the middle become the best
        gone = [(a, b) for a, b in edges if b in range(301, 305) and a > 8]
        graph, edges = graph.update(remove=gone), sorted({*edges} - {*gone})
    exact = formula_scores(edges, 0.6, 0, 1 if weights is None else weights)
    boosts = np.bincount([b for _, b in edges]) ** options.get("popularity", 0)
    exact *= np.outer(boosts, boosts)
    exact[:, : 300 if "candidates" in options else 250 * ("exclude_neighbors" in options)] = 0
    table = top_k(graph, [50], 10, effort=64, **options)
    assert hit_share(table, [50], exact.__getitem__, 10) == 1 and not any(left_over)
    assert 399 in table["node"].to_pylist() and worst_error(table, exact) < 0.01


def test_a_hub_costs_less_than_its_list(tmp_path, left_over):
    top_k(graph_of(hub_edges(20_000)), [50], 10, effort=4, out=tmp_path / "out")
    [part] = parts_in(tmp_path / "out")
    assert 0 < int(pq.read_metadata(part).metadata[b"probesim.work"]) < 20_000


def test_nodes_with_the_same_in_edges_list_each_other():
    edges = [*EDGES, *((source, twin) for source in (1, 2, 30) for twin in (500, 501, 502))]
    table = top_k(graph_of(edges), [500, 501, 502], 20, effort=64)
    lists = table["node"].to_numpy().reshape(3, 20)
    assert lists[lists >= 500].tolist() == [501, 502, 500, 502, 500, 501]
    others = lists[lists < 500].reshape(3, 18)
    assert (others == others[0]).all()


def test_equal_sources_with_other_weights_are_no_twins():
    edges = [(0, 2), (1, 2), (0, 3), (1, 3), (0, 4), (1, 5)]
    table = top_k(graph_of(edges, weights=[9, 1, 1, 9, 1, 1]), [2, 3], 1, effort=64)
    assert table["node"].to_pylist() == [4, 5]


def test_rows_do_not_depend_on_company():
    """The large job has D for every node, and keeps lists for twins."""
    graph = Graph.from_edges(*busy_edges(3000, 2))
    whole = top_k(graph, all=True, k=10, effort=2, workers=2)
    for query in np.unique(whole["query"])[::150].tolist():
        assert top_k(graph, query, 10, effort=2).equals(
            whole.filter(whole["query"].to_numpy() == query)
        )


def test_a_query_that_needs_too_much_settles_by_itself(monkeypatch, left_over):
    monkeypatch.setattr(policy, "MOST_WORK", 4000.0)
    table = top_k(graph_of(EDGES), NODES, 10, effort=64)
    assert any(left_over) and not all(left_over)
    assert hit_share(table, NODES, exact_scores(EDGES, 0.6).__getitem__, 10) > 0.97


@pytest.mark.parametrize(
    "options",
    [{"effort": 0}, {"effort": 1e9}, {"effort": "4"}]
    + [{"effort": 4} | more for more in ({"eps": 0.1}, {"precision": 0.9}, {"probe": "hybrid"})],
)
def test_a_bad_effort_is_refused(options):
    with pytest.raises(InputError, match="effort"):
        top_k(graph_of(EDGES), 1, **options)


def test_a_thinned_tree_still_sees_weight_gather(left_over):
    """The query's walks part over 20,000 paths, and come together after five steps in two hubs."""
    firsts = 100 + 4 * np.arange(20_002)
    hubs, ends = np.r_[np.arange(20_000) % 10 < 3, 0, 1] + 1, np.r_[np.zeros(20_000, int), 3, 4]
    paths = np.column_stack([hubs, *(firsts + step for step in range(4)), ends])
    graph = Graph.from_edges(paths[:, :-1].ravel(), paths[:, 1:].ravel())
    table = top_k(graph, 0, 2, effort=256)
    assert table["node"].to_pylist() == [3, 4] and not any(left_over)
    assert np.allclose(table["score"], [0.7 * 0.6**5, 0.3 * 0.6**5], rtol=0.1)
