"""The (ε, δ) promise, against an independent power method."""

import math

import numpy as np
import pytest

from benchmarks.cases import Case, quality
from probesim_ray import Graph, single_source
from probesim_ray.simrank import budget
from probesim_ray.simrank.graph_size import GraphSize
from probesim_ray.simrank.parameters import Accuracy
from probesim_ray.simrank.promise import SAMPLED_ATTEMPTS, Coarseness, sampled_exponent
from tests.support import PROBES, as_matrix, exact_scores, graph_of, random_edges


def errors(graph, exact, queries=None, **options):
    queries = np.flatnonzero(exact.any(axis=1)) if queries is None else queries
    found = as_matrix(single_source(graph, queries, **options), exact.shape)[queries]
    assert not found[exact[queries] == 0].any(), "an unrelated node scored"
    return found - exact[queries]


def in_a_large_graph(edges):
    """Among enough other nodes that scores are hashed, and passes cost more than sampling."""
    others = np.arange(1 << 19) + 10**6
    sources, targets = np.array(edges).T
    return Graph.from_edges(np.append(sources, others), np.append(targets, others + 1))


@pytest.mark.parametrize("probe", PROBES)
@pytest.mark.parametrize("seed", range(8))
def test_every_probe_is_within_eps(probe, seed):
    edges, decay = random_edges(seed), (0.25, 0.6, 0.8, 0.9)[seed % 4]
    eps, shards = (0.05, None) if seed < 4 else (0.1, 3)
    options = {"decay": decay, "eps": eps, "probe": probe, "seed": seed, "shards": shards}
    assert np.abs(errors(graph_of(edges), exact_scores(edges, decay), **options)).max() <= eps


@pytest.mark.parametrize("seed", range(4))
def test_the_sampled_push_is_within_eps(seed):
    edges, decay = random_edges(seed, nodes=150), (0.25, 0.6, 0.8, 0.9)[seed]
    graph, exact = in_a_large_graph(edges), exact_scores(edges, decay)
    for eps, probe in ((0.3, "merged"), (0.02, "merged"), (0.2, "hybrid")):
        found = errors(graph, exact, np.arange(10), decay=decay, eps=eps, probe=probe)
        assert np.abs(found).max() <= eps


@pytest.mark.parametrize(
    ("method", "decay", "eps", "measured"),
    [
        ("sampling", 0.25, 0.05, 0.00085),
        ("sampling", 0.6, 0.05, 0.00053),
        ("sampling", 0.8, 0.2, 0.002),
        ("passes", 0.25, 0.05, 0.00008),
        ("passes", 0.6, 0.05, 0.00025),
        ("passes", 0.8, 0.2, 0.0024),
    ],
)
def test_each_route_stays_near_its_measured_error(method, decay, eps, measured, use_method):
    """Which is so far below ε that a test of ε would not notice it growing."""
    use_method(method)
    largest = []
    for seed in range(4):
        edges = random_edges(seed, 300)
        queries, exact = np.unique([b for _, b in edges])[:40], exact_scores(edges, decay, 70)
        found = errors(graph_of(edges), exact, queries, decay=decay, eps=eps, seed=seed)
        largest.append(np.abs(found).max(axis=1))
    assert np.mean(largest) <= 1.5 * measured


def gathering_edges(width):
    """Queries 0 and 1 each reach node 2 along `width` paths of three steps."""
    edges = []
    for query in (0, 1):
        for near in range(3 + 2 * query * width, 3 + 2 * (query + 1) * width, 2):
            edges += [(near, query), (near + 1, near), (2, near + 1)]
    return edges


@pytest.mark.parametrize("build", [graph_of, in_a_large_graph])
def test_light_paths_that_gather_at_a_hub(build):
    graph = build(gathering_edges(60_000))
    for seed in range(3):
        rows = single_source(graph, 0, decay=0.8, eps=0.2, seed=seed).to_pydict()
        assert (rows["node"], rows["score"]) == ([1], [pytest.approx(0.8**3, abs=0.03)])


def test_the_merged_probe_has_little_bias():
    edges = random_edges(1, nodes=300)
    graph, exact = in_a_large_graph(edges), exact_scores(edges, 0.6, 40)
    runs = [errors(graph, exact, np.arange(5), eps=0.1, seed=seed) for seed in range(40)]
    assert np.std(runs, axis=0).max() > 0
    assert np.abs(np.mean(runs, axis=0)).max() < 0.002


@pytest.mark.parametrize("decay", [0.05, 0.6, 0.95])
@pytest.mark.parametrize("eps", [0.001, 0.05, 0.99])
@pytest.mark.parametrize("shards", [None, 64])
def test_the_budget_meets_its_inequality(decay, eps, shards):
    nodes, delta = 10**6, 0.01
    plan = budget.plan_budget(Accuracy(decay, eps, delta, shards=shards), GraphSize(nodes, 10**7))
    settings, count = plan.settings, 2 * plan.settings.shards
    tree, push, drop_bar = settings.promised
    most = Coarseness(push / count, tree / count, drop_bar, 1 / (count * settings.promised_pairs))

    def failure(share):
        finer = Coarseness(*(share * value for value in most[:3]), most.pair_weight)
        return 2 * nodes * math.exp(-sampled_exponent(decay, eps, count, finer))

    assert failure(1) <= delta / 3
    assert SAMPLED_ATTEMPTS * max(failure(1 / 1.25**j / 2) for j in range(120)) <= delta / 3
    asked = Accuracy(decay, eps, delta, probe="hybrid", shards=shards)
    paper = budget.plan_budget(asked, GraphSize(nodes, 1))
    settings = paper.settings
    slack = eps - decay ** (settings.depth + 1) - settings.prune * (decay / (1 - decay)) ** 2
    assert 2 * nodes * math.exp(-paper.walk_count * slack**2 / (4 * decay**2 + 2 * slack)) <= delta


@pytest.mark.slow
@pytest.mark.parametrize("name", ["wiki-Vote", "ca-HepTh", "as-caida", "cit-HepPh"])
@pytest.mark.parametrize("probe", ["merged", "hybrid"])
def test_default_precision_on_real_graphs(reference_folder, name, probe):
    case = Case(reference_folder / "graphs" / f"{name}.txt.gz")
    answers = case.by_query(single_source(case.graph, case.queries, probe=probe))
    measured = quality(answers, case.reference(), case.graph.nodes)
    assert measured.worst_error <= 0.05
    assert measured.precision >= 0.95


def test_a_push_of_millions_of_amounts_loses_none(use_method):
    """They pass the queue's batch several times, and are merged on the way."""
    use_method("sampling")
    sources, targets = np.divmod(np.arange(3_600_000), 1200)
    table = single_source(Graph.from_edges(sources + 1200, targets), 0, eps=0.002, shards=1)
    assert len(table) == 1199 and np.allclose(table["score"], 0.6 / 3000, rtol=1e-6)
