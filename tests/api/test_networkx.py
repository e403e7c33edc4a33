"""The backend, against NetworkX's own answers."""

import os
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest

from probesim_ray import Graph, InputError
from probesim_ray.api import networkx_backend
from tests.support import edges_of, random_edges

pytestmark = pytest.mark.filterwarnings("error:Note. conversions to backend graphs")


def both(graph, **arguments):
    theirs = nx.simrank_similarity(graph, tolerance=1e-7, **arguments)
    return nx.simrank_similarity(graph, backend="probesim", **arguments), theirs


def with_isolated_node(graph):
    graph.add_node(frozenset())
    return graph


@pytest.mark.parametrize(
    "graph",
    [
        nx.DiGraph(random_edges(0)),
        nx.MultiDiGraph(random_edges(1)),
        with_isolated_node(nx.Graph(random_edges(2))),
        nx.grid_2d_graph(3, 4),
    ],
)
def test_the_same_answers_in_the_same_shapes(graph, tolerance):
    source, target = list(graph)[1], list(graph)[3]
    ours, theirs = both(graph, source=source)
    assert list(ours) == list(theirs) and ours == pytest.approx(
        theirs, abs=min(2 * tolerance, 0.01)
    )
    ours, theirs = both(graph, source=source, target=target)
    assert type(ours) is float and ours == pytest.approx(theirs, abs=min(2 * tolerance, 0.01))
    ours, theirs = both(graph, target=target, importance_factor=0.5)
    assert ours == {
        node: pytest.approx(row, abs=min(2 * tolerance, 0.01)) for node, row in theirs.items()
    }


def test_eps_sets_the_accuracy_and_changes_are_seen():
    graph = nx.DiGraph([(0, 1), (0, 2)])
    assert nx.simrank_similarity(graph, 1, 2, backend="probesim", eps=0.1) == pytest.approx(0.9)
    graph.add_edge(3, 2)
    assert nx.simrank_similarity(graph, 1, 2, backend="probesim") == pytest.approx(0.45)
    assert both(nx.Graph()) == ({}, {})


@pytest.mark.parametrize(
    ("arguments", "error"),
    [
        ({"source": 9}, nx.NodeNotFound),
        ({"source": 0, "target": 9}, nx.NodeNotFound),
        ({"max_iterations": 10}, nx.ExceededMaxIterations),
    ],
)
def test_the_same_errors(arguments, error, tolerance):
    messages = set()
    for backend in ("networkx", "probesim"):
        with pytest.raises(error) as caught:
            nx.simrank_similarity(nx.cycle_graph(5), backend=backend, **arguments)
        messages.add(str(caught.value))
    assert len(messages) == 1


def weighted(graph, seed=0):
    rng = np.random.default_rng(seed)
    for *_, attributes in graph.edges(data=True):
        attributes["weight"] = rng.lognormal(0, 2)
    return graph


@pytest.fixture(params=["solved", "estimated"])
def tolerance(request, monkeypatch):
    """Of the backend's answers, on each of its two paths."""
    if request.param == "solved":
        return 1e-3
    monkeypatch.setattr(networkx_backend, "_EXACT_WORK", 0)
    return 0.02


@pytest.mark.parametrize(
    "graph",
    [
        nx.karate_club_graph(),
        nx.MultiGraph([(0, 1), (0, 1), (1, 2), (2, 2), (2, 0)]),
        weighted(nx.MultiDiGraph(random_edges(3) + random_edges(4))),
    ],
)
def test_weights_and_parallel_edges_count(graph, tolerance):
    ours, theirs = both(graph, source=0)
    assert ours == pytest.approx(theirs, abs=2 * tolerance)


def test_a_small_graph_is_solved_to_the_tolerance():
    graph = nx.DiGraph([(0, 1), (0, 2), (1, 0), (2, 0), (1, 1), (2, 2)])
    # By symmetry, s(1, 2) = c/4 (1 + s(1, 2) + 2x) and x = s(0, 1) = c/4 (2x + 1 + s(1, 2)).
    exact = 0.225 / (1 - 3 * 0.225)
    for tolerance in (1e-3, 1e-12):
        score = nx.simrank_similarity(graph, 1, 2, tolerance=tolerance, backend="probesim")
        assert abs(score - exact) <= 3 * tolerance  # each later change is a third smaller


def test_views_and_changed_weights_are_never_stale(tolerance):
    whole = nx.DiGraph([(0, 1), (0, 2), (3, 2), (4, 5)])
    view = whole.subgraph([0, 1, 2, 3])

    def scores():
        return [nx.simrank_similarity(g, 1, 2, backend="probesim") for g in (whole, view)]

    assert scores() == pytest.approx([0.45] * 2, abs=tolerance)
    whole[0][2]["weight"] = 3
    assert scores() == pytest.approx([0.675] * 2, abs=tolerance)
    whole.remove_edge(3, 2)
    assert scores() == pytest.approx([0.9] * 2, abs=tolerance)


def test_a_negative_weight_is_declined():
    with pytest.raises(NotImplementedError):
        nx.simrank_similarity(nx.Graph([(0, 1, {"weight": -1})]), backend="probesim")


@pytest.mark.slow
def test_the_simrank_tests_of_networkx_pass(tmp_path):
    command = [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", "-k", "simrank", "-rx"]
    command += ["--pyargs", "networkx.algorithms.tests.test_similarity"]
    variables = os.environ | {"NETWORKX_TEST_BACKEND": "probesim"}
    run = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)
    assert run.returncode == 0 and " passed" in run.stdout, run.stdout
    # Some tests are set aside for calling other functions, which no SimRank backend has.
    assert "'simrank_similarity' not implemented" not in run.stdout


def test_from_networkx():
    graph = nx.Graph([("a", "b")])
    graph.add_node("alone")
    converted = Graph.from_networkx(graph)
    assert (converted.nodes, edges_of(converted)) == (3, {("a", "b"), ("b", "a")})
    for unusable in (nx.grid_2d_graph(2, 2), nx.Graph([(1, "1")])):
        with pytest.raises(InputError, match="nodes"):
            Graph.from_networkx(unusable)
