"""The paper's worked examples on its toy graph, at c = 0.25."""

import numpy as np
import pyarrow as pa
import pytest

from probesim_ray import single_source
from probesim_ray.kernels.paper.probe import (
    DETERMINISTIC,
    HYBRID,
    RANDOMIZED,
    Probing,
    new_path_space,
    probe,
)
from probesim_ray.kernels.paper.walk_tree import grow_walk_tree, insert_walk, new_walk_tree, walk
from probesim_ray.kernels.primitives.sums import take_queue
from probesim_ray.simrank import reference
from tests.support import PROBES, TOY_EDGES, graph_of, random_edges

TABLE = {"b": 0.0096, "c": 0.049, "d": 0.131, "e": 0.070, "f": 0.041, "g": 0.051, "h": 0.051}
TOY = graph_of(TOY_EDGES)


def nodes_of(graph, labels):
    return graph._snapshot.ids.find(pa.array(list(labels)), 0)


def in_lists(edges):
    return {v: [a for a, b in edges if b == v] for edge in edges for v in edge}


def run_probe(graph, path, method=DETERMINISTIC, prune=0.0, weight=1, factor=0.5, seed=0):
    """The scores by id, and the levels that were probed at random."""
    space = new_path_space(graph.nodes)
    probing, csr = Probing(method, factor, prune, 1 / weight), graph._snapshot.csr
    levels = probe(csr, probing, nodes_of(graph, path), weight, np.uint64(seed), space)
    nodes, amounts = take_queue(space.totals)
    scored, places = np.unique(nodes, return_inverse=True)
    scores = np.bincount(places, amounts)
    labels = graph._snapshot.ids.labels(scored).to_pylist()
    return dict(zip(labels, scores, strict=True)), levels


@pytest.mark.parametrize("method", PROBES)
def test_table_of_scores(method):
    rows = single_source(TOY, "a", decay=0.25, eps=0.003, probe=method).to_pydict()
    assert dict(zip(rows["node"], rows["score"], strict=True)) == pytest.approx(TABLE, abs=0.001)


def test_algorithm_1_gives_the_table():
    scores = reference.single_source(in_lists(TOY_EDGES), "a", 0.25, walk_count=20_000)
    assert scores == pytest.approx(TABLE, abs=0.005)


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("ab", {"c": 0.167, "d": 0.5, "e": 0.25}),
        ("aba", {"f": 0.021, "g": 0.028, "h": 0.028}),
        ("abab", {"b": 0.011, "c": 0.033, "e": 0.038, "f": 0.019}),
    ],
)
def test_probes_of_the_walk_abab(path, expected):
    assert run_probe(TOY, path)[0] == pytest.approx(expected, abs=0.001)


def test_pruning_rule_1_cuts_the_walk():
    path, seen = np.zeros(8, np.int64), set()
    path[0] = nodes_of(TOY, "a")[0]
    for point in np.linspace(0, 1, 5000, endpoint=False):
        for depth in (3, 4):
            steps = walk(TOY._snapshot.csr, 0.5, depth, point, np.uint64(0), path)
            seen.add((depth, "".join(TOY._snapshot.ids.labels(path[: steps + 1]).to_pylist())))
    assert {(4, "ababe"), (3, "abab")} <= seen
    assert max(len(labels) for depth, labels in seen if depth == 3) == 4


def test_pruning_rule_2_stops_at_c():
    # After one step c has 0.167, and two more steps leave at most 0.167 × 0.25 = 0.042.
    lists = in_lists(TOY_EDGES)
    kept = {"d": 0.5, "e": 0.25}
    for avoided in "ba":
        kept = {
            v: 0.5 * sum(kept.get(w, 0) for w in lists[v]) / len(lists[v])
            for v in lists
            if v != avoided
        }
        kept = {v: s for v, s in kept.items() if s * (0.5 if avoided == "b" else 1e9) > 0.05}
    pruned = run_probe(TOY, "abab", prune=0.05)[0]
    assert pruned == pytest.approx(kept)
    assert run_probe(TOY, "abab", prune=0.041)[0] != pruned


def test_pruning_can_lose_more_than_its_threshold():
    lists = [[1], [6], [3, 4], [2, 3, 4, 6], [3, 6], [2], [5], [0, 2, 4]]
    graph = graph_of([(w, v) for v, sources in enumerate(lists) for w in sources])
    path, threshold = [0, 1, 6, 5, 2, 3, 3], 0.0282
    whole, pruned = (run_probe(graph, path, prune=p, factor=0.6**0.5)[0] for p in (0.0, threshold))
    loss = max(whole[v] - pruned.get(v, 0) for v in whole)
    assert threshold < loss <= threshold * (len(path) - 2)


def test_weights_of_the_tree():
    tree, size = new_walk_tree(10, 3), 0
    for labels in ("abc", "aba", "aca"):
        size = insert_walk(tree, size, nodes_of(TOY, labels), 2)
    labels = TOY._snapshot.ids.labels(tree.nodes[:size]).to_pylist()
    entries = list(zip(labels, tree.levels[:size], tree.weights[:size], strict=True))
    assert entries == [("a", 0, 3), ("b", 1, 2), ("c", 2, 1), ("a", 2, 1), ("c", 1, 1), ("a", 2, 1)]


def test_walks_share_their_prefixes():
    tree, path, query = new_walk_tree(5000, 2), np.zeros(3, np.int64), int(nodes_of(TOY, "a")[0])
    size = grow_walk_tree(TOY._snapshot.csr, query, 0.5, 2, 2000, np.uint64(1), path, tree)
    assert size == 1 + 2 + 5  # a; b and c; their in-neighbours
    assert tree.weights[:size][tree.levels[:size] == 1] == pytest.approx([500, 500], abs=1)


def random_path(edges, seed):
    rng, lists = np.random.default_rng(seed), in_lists(edges)
    path = [0]
    while len(path) < 5 and lists[path[-1]]:
        path.append(int(rng.choice(lists[path[-1]])))
    return path


@pytest.mark.parametrize("seed", range(10))
def test_deterministic_probe_equals_the_reference(seed):
    edges = random_edges(seed)
    path = random_path(edges, seed)
    assert run_probe(graph_of(edges), path)[0] == pytest.approx(
        reference.probe(in_lists(edges), path, 0.25)
    )


@pytest.mark.parametrize("seed", range(4))
def test_randomized_probe_is_unbiased(seed):
    edges = random_edges(seed) + [(a, b) for a in range(12) for b in range(12)] * (seed % 2)
    graph, path, runs = graph_of(edges), random_path(edges, seed), 100_000
    exact = run_probe(graph, path, factor=0.9)[0]
    sampled, levels = run_probe(graph, path, RANDOMIZED, weight=runs, factor=0.9)
    assert levels == len(path) - 1
    assert sampled != exact and set(sampled) <= set(exact)
    for node, score in exact.items():
        assert abs(sampled.get(node, 0) - score) <= 5 * (score / runs) ** 0.5 + 1 / runs


def test_hybrid_switches_in_mid_probe_and_stays_unbiased():
    rng = np.random.default_rng(0)
    edges = [(a, b) for a in range(60) for b in range(60) if rng.random() < 0.4]
    graph, path = graph_of(edges), random_path(edges, 0)
    exact = run_probe(graph, path, factor=1.0)[0]
    runs = [run_probe(graph, path, HYBRID, factor=1.0, seed=seed) for seed in range(2000)]
    assert all(0 < levels < len(path) - 1 for _, levels in runs)
    for node, score in exact.items():
        assert np.mean([run.get(node, 0) for run, _ in runs]) == pytest.approx(score, abs=0.015)
    assert run_probe(graph, path, HYBRID, weight=1000, factor=1.0) == (pytest.approx(exact), 0)
