"""The backend, against NetworkX's own answers."""

import networkx as nx
import pytest

from probesim_ray import Graph, InputError
from tests.support import edges_of, random_edges

pytestmark = pytest.mark.filterwarnings("ignore:Note. conversions to backend graphs")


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
def test_the_same_answers_in_the_same_shapes(graph):
    source, target = list(graph)[1], list(graph)[3]
    ours, theirs = both(graph, source=source)
    assert list(ours) == list(theirs) and ours == pytest.approx(theirs, abs=0.01)
    ours, theirs = both(graph, source=source, target=target)
    assert type(ours) is float and ours == pytest.approx(theirs, abs=0.01)
    ours, theirs = both(graph, target=target, importance_factor=0.5)
    assert ours == {node: pytest.approx(row, abs=0.01) for node, row in theirs.items()}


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
def test_the_same_errors(arguments, error):
    messages = set()
    for backend in ("networkx", "probesim"):
        with pytest.raises(error) as caught:
            nx.simrank_similarity(nx.cycle_graph(5), backend=backend, **arguments)
        messages.add(str(caught.value))
    assert len(messages) == 1


@pytest.mark.parametrize("graph", [nx.karate_club_graph(), nx.MultiGraph([(0, 1), (0, 1), (1, 2)])])
def test_weights_and_parallel_edges_are_declined(graph):
    with pytest.raises(NotImplementedError):
        nx.simrank_similarity(graph, source=0, backend="probesim")


def test_from_networkx():
    graph = nx.Graph([("a", "b")])
    graph.add_node("alone")
    converted = Graph.from_networkx(graph)
    assert (converted.nodes, edges_of(converted)) == (3, {("a", "b"), ("b", "a")})
    for unusable in (nx.grid_2d_graph(2, 2), nx.Graph([(1, "1")])):
        with pytest.raises(InputError, match="nodes"):
            Graph.from_networkx(unusable)
