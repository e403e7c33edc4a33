"""Exact passes: within ε, and the same in any company and with any memory."""

import itertools

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

from probesim_ray import Graph, recommend, single_source, top_k
from probesim_ray.simrank.budget import plan_budget
from probesim_ray.simrank.graph_size import GraphSize
from probesim_ray.simrank.parameters import Accuracy
from probesim_ray.simrank.workspace import scratch_bytes
from tests.support import (
    as_matrix,
    busy_edges,
    exact_scores,
    formula_scores,
    graph_of,
    random_edges,
)


@pytest.mark.parametrize("method", ["sampling", "passes"])
@pytest.mark.parametrize("seed", range(4))
def test_either_method_is_within_eps(seed, method, use_method):
    use_method(method)
    edges, decay = random_edges(seed, nodes=80), (0.25, 0.6, 0.8, 0.9)[seed]
    weights = np.random.default_rng(seed).lognormal(0, 2, len(edges)) if seed % 2 else None
    exact = exact_scores(edges, decay, weights=1 if weights is None else weights)
    for eps in (0.2, 0.04):
        table = single_source(graph_of(edges, weights=weights), all=True, decay=decay, eps=eps)
        found = as_matrix(table, exact.shape)
        assert np.abs(found - exact).max() <= eps and not found[exact == 0].any()


@pytest.mark.parametrize("specificity", [0, 1])
@pytest.mark.parametrize("side", ["source", "target", None])
def test_levels_that_do_not_fit_are_computed_again(side, specificity, use_method):
    graph = Graph.from_edges(*busy_edges(500, 4), bipartite=bool(side))
    graph = graph.update(add=[(3, 900), (900, 5), (901, 900)])
    options = {"sample": 40, "side": side, "popularity": 0.5, "workers": 1}
    options["specificity"] = specificity
    use_method("passes")
    roomy = top_k(graph, **options)
    for arrays in (2, 3) if side else (3, 4, 5):
        use_method("passes", 64 * arrays * graph.nodes)
        assert top_k(graph, **options).equals(roomy)


@pytest.mark.parametrize(("shards", "specificity"), [(1, 0), (3, 0), (1, 1)])
def test_rows_do_not_depend_on_the_other_lanes(shards, specificity, use_method):
    use_method("passes")
    graph = Graph.from_edges(*busy_edges(500, 3), undirected=specificity > 0)
    options = {"precision": 0.95, "shards": shards, "specificity": specificity}
    alone = pa.concat_tables([top_k(graph, query, workers=2, **options) for query in range(20)])
    assert top_k(graph, range(20), workers=1, **options).equals(alone)


@pytest.mark.parametrize("one_step", [False, True])
@pytest.mark.parametrize("popularity", [0, 0.7])
@pytest.mark.parametrize(
    "filters",
    [{}, {"exclude_neighbors": True}, {"candidates": range(0, 3000, 9)}, {"keep_members": True}],
)
def test_high_scores_that_cannot_be_listed_hide_no_row(filters, popularity, one_step, use_method):
    # A basket's members and their neighbours score far above all others.
    use_method("passes")
    hubs, crowd = np.arange(3000, 3020), np.arange(40)
    sources, targets = busy_edges(3000, 3)
    sources = np.concatenate([sources, np.repeat(hubs, 40), np.zeros(20, int)])
    graph = Graph.from_edges(
        sources, np.concatenate([targets, np.tile(crowd + 2000, 20), crowd[20:] + 2000])
    )
    baskets = {"crowd": list(crowd + 2000), "few": [0, 2000], "wide": list(range(5, 1500))}
    options = {
        "baskets": baskets,
        "popularity": popularity,
        "one_step": one_step,
        "skip_unknown": True,
        **filters,
    }
    short, whole = (recommend(graph, k=k, precision=0.99, **options) for k in (10, 1100))
    heads = whole.filter(pc.field("rank") <= 10)
    assert len(short) == len(heads) == 30
    assert np.allclose(short["score"], heads["score"], rtol=1e-6 if one_step else 0.03)


@pytest.mark.parametrize("specificity", [0.25, 1])
def test_passes_do_not_end_before_weight_has_gathered_again(specificity, use_method):
    # The query's weight spreads thinly over 60 paths, which end in one hub. So do other paths.
    use_method("passes")
    paths = [[0, *range(10 + 3 * i, 13 + 3 * i), 1] for i in range(60)]
    paths += [[*range(200 + 4 * i, 204 + 4 * i), 1] for i in range(10)]
    edges = [edge for path in paths for edge in itertools.pairwise(path)]
    exact = formula_scores([*edges, *((b, a) for a, b in edges)], 0.8, specificity)
    far, options = range(200, 240), {"decay": 0.8, "specificity": specificity, "precision": 0.99}
    table = top_k(graph_of(edges, undirected=True), 0, 20, candidates=far, **options)
    assert len(table) == 20
    assert np.allclose(table["score"], np.sort(exact[0, far])[:-21:-1], rtol=0.03)


@pytest.mark.parametrize(
    ("nodes", "first_target", "has_passes"),
    [(2796202, 0, True), (2796203, 0, False), (2**22, 5, True), (2**22 + 1, 5, False)],
)
def test_passes_end_where_the_docs_say(nodes, first_target, has_passes):
    budget = plan_budget(Accuracy(), GraphSize(nodes, 10 * nodes, 100, first_target))
    assert budget.has_passes == has_passes and scratch_bytes(budget) < 900 << 20


def test_a_decay_near_1_leaves_room_for_passes():
    assert plan_budget(Accuracy(decay=0.99), GraphSize(10_000, 50_000)).has_passes
    edges = random_edges(2, nodes=15)
    exact = exact_scores(edges, 0.99, 2000)
    found = as_matrix(single_source(graph_of(edges), 3, decay=0.99, eps=0.2), exact.shape)
    assert np.abs(found - exact)[3].max() <= 0.2
