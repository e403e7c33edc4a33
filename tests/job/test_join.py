"""Every pair that reaches a score, once."""

import logging
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from probesim_ray import Graph, InputError, join, top_k
from probesim_ray.graph.ids import TARGET
from probesim_ray.job import pilot
from probesim_ray.job.join import norms
from probesim_ray.job.workers import Workers
from probesim_ray.simrank import budget, ranker, workspace
from probesim_ray.simrank.parameters import Accuracy
from tests.kernels.test_one_step import first_term
from tests.support import (
    as_matrix,
    busy_edges,
    exact_scores,
    formula_scores,
    graph_of,
    manifest,
    parts_in,
    random_edges,
    write_edges,
)


def pairs_of(table):
    found = list(zip(table["query"].to_pylist(), table["node"].to_pylist(), strict=True))
    assert len(set(found)) == len(found) and all(a < b for a, b in found)
    return set(found)


def recall_and_precision(table, exact, lowest):
    pairs_of(table)
    assert table["score"].to_numpy().min() >= np.float32(lowest)
    true = exact[table["query"].to_numpy(), table["node"].to_numpy()]
    needed = np.sum(np.triu(exact, 1) > 1.01 * lowest)
    return np.sum(true > 1.01 * lowest) / needed, np.mean(true > 0.99 * lowest)


@cache
def sparse_graph():
    edges = set(zip(*(ends.tolist() for ends in busy_edges(2000, 2)), strict=True))
    edges = sorted(edges | {edge[::-1] for edge in edges})
    return graph_of(edges), exact_scores(edges, 0.6, rounds=20)


def measured(seed, specificity=0.0, one_step=False, weighted=False):
    edges = random_edges(seed)
    weights = np.random.default_rng(seed).lognormal(0, 2, len(edges)).astype(np.float32)
    given = weights if weighted else 1
    if one_step:
        exact = first_term(edges, 0.6, 0, specificity, given)
    else:
        exact = formula_scores(edges, 0.6, specificity, given)
    return graph_of(edges, weights=weights if weighted else None), edges, exact


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("measure", [{}, {"specificity": 0.7}, {"one_step": True}])
def test_no_pair_outscores_the_product_of_its_norms(measure, weighted):
    closest = 0.0
    for seed in range(12):
        graph, _, exact = measured(seed, **measure, weighted=weighted)
        snapshot, by_id = graph._snapshot, np.zeros(len(exact))
        labels = snapshot.ids.labels(np.arange(graph.nodes)).to_numpy()
        by_id[labels] = norms(snapshot.walkable, Accuracy(**measure), 0.01)
        assert (exact <= np.outer(by_id, by_id)).all()
        closest = max(closest, (exact / (np.outer(by_id, by_id) + 1e-30)).max())
    assert closest > 0.999


@pytest.mark.parametrize("popularity", [0, 0.5])
@pytest.mark.parametrize(
    "measure", [{}, {"specificity": 0.5}, {"one_step": True}, {"weighted": True}]
)
def test_pairs_are_within_eps(measure, popularity):
    graph, edges, exact = measured(4, **measure)
    degrees = np.bincount([b for _, b in edges], minlength=len(exact))
    boosts = np.outer(degrees, degrees) ** popularity
    options = {name: value for name, value in measure.items() if name != "weighted"}
    table = join(graph, min_score=0.06, popularity=popularity, **options)
    found, exact = as_matrix(table, exact.shape), np.triu(exact * boosts, 1)
    assert len(pairs_of(table)) > 10
    assert (found[exact > 0.06 + 0.03 * boosts] > 0).all()
    assert (np.abs(found - exact) <= 0.03 * boosts)[found > 0].all()


@pytest.mark.parametrize("asked", [{}, {"effort": 8}, {"probe": "hybrid"}, {"shards": 3}])
def test_both_ends_pass_the_filters(asked):
    edges = [("p", node) for node in "abcd"] + [("q", "c"), ("q", "d"), ("a", "b")]

    def found(**filters):
        return set(map("".join, pairs_of(join(graph_of(edges), min_score=0.1, **filters, **asked))))

    assert found() == {"ab", "ac", "ad", "bc", "bd", "cd"}
    assert found(min_degree=2) == {"bc", "bd", "cd"}
    assert found(candidates=list("abd"), exclude=["b"]) == {"ad"}
    assert found(exclude_neighbors=True) == found() - {"ab"}
    assert found(min_degree=9) == set()


def test_a_spared_node_is_still_paired():
    # The norm of a node with six in-neighbours is too low for a pair with a twin of its own.
    edges = [(parent, "busy") for parent in "pqrstu"] + [("p", "middle"), ("q", "middle")]
    graph = graph_of([*edges, ("w", "p"), ("w", "q"), ("w", "r"), ("w", "s")])
    busy = graph._snapshot.ids.find(pa.array(["busy"], pa.large_string()), TARGET)[0]
    assert norms(graph._snapshot.walkable, Accuracy(), 0.25)[busy] ** 2 < 0.25
    assert ("busy", "middle") in pairs_of(join(graph, min_score=0.25))


def test_a_bipartite_graph_pairs_one_side():
    graph = graph_of([(1, 1), (1, 2), (2, 1), (7, 3), (8, 3)], bipartite=True)
    assert pairs_of(join(graph, min_score=0.1)) == {(1, 2)}
    assert pairs_of(join(graph, min_score=0.1, side="source")) == {(1, 2), (7, 8)}


@pytest.mark.parametrize("asked", [{}, {"effort": 4}])
def test_twins_whose_lists_outgrow_their_room_lose_no_pair(monkeypatch, asked):
    monkeypatch.setattr(ranker, "_USUAL_ROWS", 4)
    monkeypatch.setattr(ranker, "row_room", lambda shape: min(workspace.row_room(shape), 300))
    graph = graph_of([(0, leaf) for leaf in range(1, 101)]).update(add=[(0, -5)])
    assert len(pairs_of(join(graph, min_score=0.5, **asked))) == 101 * 100 // 2


def test_a_score_too_low_for_the_trees_room_still_gives_the_clear_pairs(monkeypatch, use_method):
    monkeypatch.setattr(budget, "_TREE_ROOM", 0)
    use_method("sampling")
    graph, exact = sparse_graph()
    found = join(graph, min_score=1e-4, precision=0.9, candidates=range(1900, 2000), audit=0)
    clear = np.argwhere(np.triu(exact, 1)[1900:2000, 1900:2000] > 0.02) + 1900
    assert len(clear) > 10 and pairs_of(found) >= set(map(tuple, clear.tolist()))


@pytest.mark.parametrize("precision", [0.95, 0.99])
def test_a_loss_that_all_scores_share_is_not_passed_over(precision):
    # Each pair shares one of two parents. The others lead to one ancestor, which adds 3%.
    edges, depth = [], 8
    for pair in range(20):
        for end in "ab":
            chain = [f"{end}{pair}", *(f"{end}{pair}-{i}" for i in range(depth - 1)), f"top{pair}"]
            edges += [(f"parent{pair}", chain[0]), *zip(chain[1:], chain, strict=False)]
    score, ends = (0.6 + 0.6**depth) / 4, [f"{end}{pair}" for end in "ab" for pair in range(20)]
    found = join(graph_of(edges), min_score=score / 1.012, precision=precision, candidates=ends)
    assert len(found) == 20


def test_a_hubs_d_is_fine_enough_for_the_crowd_that_it_moves():
    # Half of the pairs of walks from the hub meet two steps on. Its children score 0.6.
    edges = [(parent, 0) for parent in range(1, 41)] + [(41 + i % 2, i) for i in range(1, 41)]
    edges += [(0, child) for child in range(100, 400)]
    for seed in range(12):
        options = {"effort": 8, "seed": seed, "candidates": range(100, 400)}
        found = [len(join(graph_of(edges), min_score=score, **options)) for score in (0.58, 0.62)]
        assert found == [300 * 299 // 2, 0]


@pytest.mark.parametrize("precision", [0.9, 0.95])
def test_a_pilot_keeps_the_precision_and_the_audit_measures_it(tmp_path, precision):
    graph, exact = sparse_graph()
    join(graph, min_score=0.03, precision=precision, audit=400, out=tmp_path)
    (recall, right), said = (
        recall_and_precision(pq.read_table(tmp_path), exact, 0.03),
        manifest(tmp_path),
    )
    assert said["command"] == "join" and said["parameters"]["effort"]
    assert min(recall, right) >= precision
    assert abs(said["measured_recall"] - recall) < 0.02 > abs(said["measured_precision"] - right)
    again = join(graph, min_score=0.03, effort=said["parameters"]["effort"], workers=1)
    assert again.equals(pq.read_table(tmp_path))


def test_pairs_that_few_nodes_have_get_a_pilot_too(tmp_path):
    # All nodes have a parent of their own, but for one in twenty, which shares it with another.
    nodes = np.arange(400_000)
    graph = Graph.from_edges(-1 - nodes + (nodes % 40 == 1), nodes)
    join(graph, min_score=0.5, precision=0.95, out=tmp_path)
    said = manifest(tmp_path)
    assert said["rows"] == 10_000 and said["parameters"]["effort"]
    assert said["measured_recall"] == 1


def test_the_audit_catches_a_pilot_that_was_fed_spoiled_lists(monkeypatch, caplog):
    lists, (graph, exact) = Workers.lists, sparse_graph()

    def spoiled(self, sample, accuracy, is_reference=False):
        return lists(self, sample, accuracy.at_effort(is_reference and pilot.EFFORTS[0]))

    monkeypatch.setattr(Workers, "lists", spoiled)
    table = join(graph, min_score=0.03, precision=0.95, audit=600)
    assert recall_and_precision(table, exact, 0.03)[0] < 0.94
    assert "less precise than the 0.95" in caplog.text


def test_an_audit_of_a_few_pairs_has_a_wide_margin(tmp_path):
    graph = graph_of([(-1 - node // 2, node) for node in range(20)])
    join(graph, min_score=0.5, precision=0.95, audit=20, out=tmp_path)
    assert (
        manifest(tmp_path)["measured_recall"] == 1 and manifest(tmp_path)["measured_margin"] > 0.1
    )


def test_it_says_early_how_many_pairs_a_rare_crowd_of_twins_makes(caplog):
    count = 60_000
    sources = np.append(np.arange(count) // 2 + 2 * count, np.full(200, -1))
    caplog.set_level(logging.INFO, "probesim_ray")
    table = join(Graph.from_edges(sources, np.arange(count + 200)), min_score=0.5, effort=1)
    expected = int(caplog.text.partition("expect about ")[2].split()[0].replace(",", ""))
    assert len(table) == 30_000 + 19_900 and abs(expected / len(table) - 1) < 0.2


def test_a_sample_without_pairs_says_how_many_it_could_have_missed(caplog):
    nodes = np.arange(25_600)
    caplog.set_level(logging.INFO, "probesim_ray")
    assert not len(join(Graph.from_edges(-1 - nodes, nodes), min_score=0.5, effort=1))
    assert "expect fewer than 300 pairs" in caplog.text


def test_it_resumes(cli, tmp_path, small_parts):
    graph = write_edges(tmp_path / "edges.parquet", *busy_edges(600, 3))
    command = "join", graph, "--min-score", 0.1, "--out", (out := tmp_path / "out")
    cli(*command)
    whole = pq.read_table(out)
    assert manifest(out)["parameters"]["eps"] == 0.05 and len(whole) > 100
    parts_in(out)[1].unlink()
    assert "resuming" in cli(*command).err and pq.read_table(out).equals(whole)
    assert "holds a join" in cli("evaluate", graph, out, expect=2).err
    cli(*command, "--min-degree", 9999, "--precision", 0.9, "--overwrite")
    assert pq.read_table(out).equals(whole.slice(0, 0))


@pytest.mark.parametrize("score", [0, -1, 2, float("nan"), "high"])
def test_a_bad_score_is_refused(score):
    with pytest.raises(InputError, match="min_score"):
        join(graph_of([(0, 1)]), min_score=score)


def test_topk_says_when_k_and_not_the_score_ended_its_lists(caplog):
    graph = graph_of([(0, leaf) for leaf in range(1, 6)])
    top_k(graph, [1], k=5, min_score=0.5)
    assert not caplog.text
    top_k(graph, [1, 2], k=2, min_score=0.5)
    assert "ended 2 of the lists" in caplog.text and "probesim join" in caplog.text
