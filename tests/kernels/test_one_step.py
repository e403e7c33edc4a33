"""`--one-step`, against its formula and against the textbook's cosine and RP3beta."""

import numpy as np
import pytest

from probesim_ray import Graph, InputError, explain, pairs, recommend, single_source, top_k
from probesim_ray.kernels.merged import policy
from tests.support import as_matrix, busy_edges, graph_of, hit_share, manifest, random_edges


def first_term(edges, decay, popularity=0.0, specificity=0.0, weights=1):
    count = max(map(max, edges)) + 1
    step = np.zeros((count, count))
    step[tuple(zip(*edges, strict=True))] = weights
    out, into = np.maximum((step > 0).sum(axis=1), 1.0), (step > 0).sum(axis=0)
    step /= np.maximum(step.sum(axis=0), 1e-300)
    scores = decay * (step.T * out**-specificity @ step) * np.outer(into, into) ** popularity
    return scores - np.diag(scores.diagonal())


def purchases(seed=0):
    table = np.random.default_rng(seed).random((60, 25)) < np.linspace(0.05, 0.5, 25)
    return Graph.from_edges(*np.nonzero(table), bipartite=True), table.astype(float)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("powers", [{}, {"popularity": 0.5, "specificity": 0.75}])
@pytest.mark.parametrize("method", ["sampling", "passes"])
def test_scores_are_the_sums_first_term(use_method, method, powers, weighted):
    use_method(method)
    edges = random_edges(3)
    weights = np.random.default_rng(0).lognormal(size=len(edges)).astype(np.float32)
    graph = graph_of(edges, weights=weights if weighted else None)
    exact = first_term(edges, 0.7, **powers, weights=weights if weighted else 1)
    table = single_source(graph, all=True, decay=0.7, one_step=True, **powers)
    assert table.column_names == ["query", "node", "score"]
    assert np.allclose(as_matrix(table, exact.shape), exact, rtol=1e-5, atol=0)


def test_half_popularity_is_cosine():
    graph, table = purchases()
    lengths = np.linalg.norm(table, axis=0)
    cosine = table.T @ table / np.outer(lengths, lengths) - np.eye(25)
    found = top_k(graph, all=True, one_step=True, popularity=0.5, decay=0.5)
    assert np.allclose(as_matrix(found, cosine.shape), 0.5 * cosine, atol=1e-6)


@pytest.mark.parametrize("method", ["sampling", "passes"])
def test_recommendations_are_rp3betas(use_method, method):
    use_method(method)
    (graph, table), beta = purchases(), 0.4
    there, back = table / table.sum(axis=1)[:, None], table.T / table.sum(axis=0)[:, None]
    rp3beta = there @ back @ there / table.sum(axis=0) ** beta * (table == 0)
    measure = {"popularity": 1 - beta, "specificity": 1, "member_popularity": 0}
    found = recommend(graph, all=True, one_step=True, decay=0.5, **measure)
    assert np.allclose(as_matrix(found, table.shape), 0.5 * rp3beta, atol=1e-6)


def test_pairs_explanations_and_kept_members_take_one_step_too():
    edges = random_edges(5)
    graph, exact = graph_of(edges), first_term(edges, 0.6)
    a, b = map(int, np.unravel_index(exact.argmax(), exact.shape))
    assert pairs(graph, [(a, b)], one_step=True)["score"][0].as_py() == pytest.approx(exact[a, b])
    why = explain(graph, a, b, one_step=True)
    assert set(why["steps"].to_pylist()) == {1}
    assert why["score"].to_numpy().sum() == pytest.approx(exact[a, b])
    kept = recommend(graph, baskets={"x": [a, b]}, keep_members=True, one_step=True).to_pydict()
    assert kept["score"][kept["node"].index(a)] == pytest.approx(exact[a, b])


@pytest.mark.parametrize("asked", [{}, {"precision": 0.95}, {"effort": 16}])
def test_lists_that_are_too_costly_to_take_exactly_are_sampled_well(use_method, asked):
    use_method("sampling")
    sources, targets = busy_edges(1500, 150)
    edges = sorted(set(zip(sources.tolist(), targets.tolist(), strict=True)))
    exact, queries = first_term(edges, 0.6, 0.5, 0.5), range(20)
    assert np.sum(targets == 19) * 140 > policy.EXACT_WORK[0]
    found = top_k(graph_of(edges), queries, one_step=True, popularity=0.5, specificity=0.5, **asked)
    assert hit_share(found, queries, exact.__getitem__) >= 0.95


def test_its_folders_are_told_from_simranks(cli, tmp_path):
    (graph := graph_of(random_edges(0))).save(store := tmp_path / "store")
    cli("topk", store, "--all", "--one-step", "--out", out := tmp_path / "out")
    assert manifest(out)["parameters"]["one_step"] and manifest(out)["parameters"]["depth"] == 1
    assert "one_step" in cli("topk", store, "--all", "--out", out, expect=2).err
    assert "--one-step" in cli("evaluate", store, out, expect=2).err
    with pytest.raises(InputError, match="merged probe"):
        top_k(graph, [0], one_step=True, probe="hybrid")
