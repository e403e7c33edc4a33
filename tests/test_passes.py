"""Exact passes: within ε, and the same in any company and with any memory."""

import numpy as np
import pyarrow as pa
import pytest

from probesim_ray import Graph, single_source, top_k
from probesim_ray.simrank.budget import plan_budget
from probesim_ray.simrank.parameters import Accuracy
from probesim_ray.simrank.size import Size
from probesim_ray.simrank.workspace import scratch_bytes
from tests.support import as_matrix, busy_edges, exact_scores, graph_of, random_edges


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


@pytest.mark.parametrize("side", ["source", "target", None])
def test_levels_that_do_not_fit_are_computed_again(side, use_method):
    graph = Graph.from_edges(*busy_edges(500, 4), bipartite=bool(side))
    graph = graph.update(add=[(3, 900), (900, 5), (901, 900)])
    options = {"sample": 40, "side": side, "popularity": 0.5, "workers": 1}
    use_method("passes")
    roomy = top_k(graph, **options)
    for arrays in (2, 3) if side else (3, 4, 5):
        use_method("passes", 64 * arrays * graph.nodes)
        assert top_k(graph, **options).equals(roomy)


@pytest.mark.parametrize("shards", [1, 3])
def test_rows_do_not_depend_on_the_other_lanes(shards, use_method):
    use_method("passes")
    graph, options = Graph.from_edges(*busy_edges(500, 3)), {"precision": 0.95, "shards": shards}
    alone = pa.concat_tables([top_k(graph, query, workers=2, **options) for query in range(20)])
    assert top_k(graph, range(20), workers=1, **options).equals(alone)


@pytest.mark.parametrize(
    ("nodes", "first_target", "has_passes"),
    [(2796202, 0, True), (2796203, 0, False), (2**22, 5, True), (2**22 + 1, 5, False)],
)
def test_passes_end_where_the_docs_say(nodes, first_target, has_passes):
    budget = plan_budget(Accuracy(), Size(nodes, 10 * nodes, 100, first_target))
    assert budget.has_passes == has_passes and scratch_bytes(budget) < 900 << 20
