"""Metrics, references, and the evaluate command."""

import json
import subprocess
import sys
from math import log2

import numpy as np
import pyarrow as pa
import pytest

from benchmarks.competitors import COMPETITORS, MonteCarlo, TopSim, Tsf
from benchmarks.speed import time_at
from probesim_ray import Graph, pairs, single_source, top_k
from probesim_ray.evaluation.metrics import Truth, kendall_tau, ndcg, precision
from probesim_ray.evaluation.pooling import Judge
from probesim_ray.evaluation.power import power_method
from tests.support import busy_edges, exact_scores, graph_of, random_edges, write_edges


def known(*scores, margin=0.0):
    return Truth(np.array(scores, float), np.full(len(scores), margin))


def test_precision():
    best = known(0.5, 0.4, 0.3, 0.3, 0.1, 0).best(3)
    assert precision(known(0.5, 0.1, 0.4), best) == 2 / 3
    assert precision(known(0.3, 0.3, 0.5), best) == 1  # either of the tied nodes will do
    assert precision(known(0.5), best) == 1 / 3
    assert precision(known(0.2, 0, 0), known(0.2, 0, 0).best(3)) == 1
    assert precision(known(0.29, 0.2, margin=0.02), known(0.4, 0.3, margin=0.02)) == 1 / 2


def test_ndcg():
    assert ndcg(known(1, 0.5), known(1, 0.5)) == 1
    gain = 2**0.5 - 1
    assert ndcg(known(0.5, 1), known(1, 0.5)) == pytest.approx(
        (gain + 1 / log2(3)) / (1 + gain / log2(3))
    )
    assert ndcg(known(), known(1)) == 0


def test_kendall_tau():
    assert kendall_tau(known(4, 3, 2, 1)) == 1
    assert kendall_tau(known(1, 2, 3)) == -1
    assert kendall_tau(known(4, 2, 3, 1)) == (5 - 1) / 6
    assert kendall_tau(known(2, 2, 3, 1)) == (3 - 2) / 5  # the tied pair counts for neither
    assert (kendall_tau(known(1, 1)), kendall_tau(known())) == (1, 0)


def by_id(graph, scores):
    nodes = graph._snapshot.ids.node_of_rank
    return scores[np.ix_(nodes, nodes)] if scores.ndim == 2 else scores[nodes]


@pytest.fixture(scope="module")
def case():
    edges = random_edges(2, nodes=100) + [(i, i + 1) for i in range(100)]
    graph = graph_of(edges)
    return graph, edges, graph._snapshot.ids.find(pa.array([20]), 0)[0]


def test_the_power_method(case):
    graph, edges, _ = case
    found = by_id(graph, power_method(graph._snapshot.csr, 0.7)) - np.eye(graph.nodes)
    assert found == pytest.approx(exact_scores(edges, 0.7), abs=1e-6)


def test_the_judge_is_within_its_margins(case):
    graph, edges, query = case
    nodes = np.delete(graph._snapshot.ids.node_of_rank, 20)
    truth = Judge(tolerance=0.005).scores(graph._snapshot.csr, 0.6, int(query), nodes)
    assert (
        np.abs(truth.scores - np.delete(exact_scores(edges, 0.6)[20], 20)) <= truth.margins
    ).all()
    assert np.median(truth.margins) <= 0.005 and len(set(truth.margins)) > 5


def test_topsim_equals_rounds_of_the_power_method(case):
    graph, edges, query = case
    for steps in (1, 3):
        found = by_id(graph, TopSim(graph._snapshot.csr, 0.6, steps)(query))
        assert found == pytest.approx(exact_scores(edges, 0.6, rounds=steps)[20], abs=1e-12)


def test_trun_and_prio_only_leave_walks_out():
    csr = Graph.from_edges(*busy_edges(600, 10))._snapshot.csr
    whole = TopSim(csr, 0.6)(550)
    for name in ("Trun-TopSim", "Prio-TopSim"):
        partial = COMPETITORS[name](csr, 0.6)(550)
        assert (partial <= whole + 1e-12).all() and 0.3 * whole.sum() < partial.sum() < whole.sum()


def test_monte_carlo_converges(case):
    graph, edges, query = case
    found = by_id(graph, MonteCarlo(graph._snapshot.csr, 0.6, walks=20_000)(query))
    found[20] = 0
    assert found == pytest.approx(exact_scores(edges, 0.6)[20], abs=0.01)


def test_tsf_counts_every_meeting():
    graph = graph_of([(0, 1), (1, 2), (1, 3), (4, 3)])
    query, other = graph._snapshot.ids.find(pa.array([2, 3]), 0)
    scores = Tsf(graph._snapshot.csr, 0.6, graphs=4000, reuses=1)(query)
    assert scores[other] == pytest.approx((0.6 + 0.36) / 2, abs=0.03)  # SimRank is 0.6 / 2


def test_time_at_equal_error():
    curve = [{"abs_error": 0.01, "ms": 1.0}, {"abs_error": 0.0001, "ms": 100.0}]
    assert [time_at(curve, "abs_error", t) for t in (0.1, 0.001, 1e-5)] == [
        1.0,
        pytest.approx(10),
        None,
    ]


@pytest.fixture
def folders(tmp_path):
    path = write_edges(tmp_path / "edges.parquet", *busy_edges(150, 2))
    graph = Graph.read(path)
    top_k(graph, range(12), k=8, eps=0.01, out=tmp_path / "fine")
    top_k(graph, range(12), k=8, eps=0.9, probe="randomized", out=tmp_path / "coarse")
    return path, tmp_path / "fine", tmp_path / "coarse"


def test_pooling_agrees_with_the_power_method(cli, folders):
    exact = json.loads(cli("evaluate", *folders, "--json").out)
    run = cli("evaluate", *folders, "--json", "--reference", "pool")
    assert "every folder missed" in run.err
    assert exact[0]["precision"] > 0.97 > exact[1]["precision"]
    for by_power, pooled in zip(exact, json.loads(run.out), strict=True):
        assert (by_power["reference"], pooled["reference"]) == ("power", "pool")
        assert pooled["abs_error"] == pytest.approx(by_power["abs_error"], abs=0.003)
        for measure in ("precision", "ndcg", "kendall_tau"):
            assert pooled[measure] == pytest.approx(by_power[measure], abs=0.06)
        assert pooled["strict_precision"] <= pooled["precision"] and pooled["unresolved"] >= 0


def test_other_kinds_of_folder(cli, folders, tmp_path):
    graph = Graph.read(folders[0])
    single_source(graph, all=True, decay=0.8, out=tmp_path / "whole")
    top_k(graph, [1], exclude_neighbors=True, out=tmp_path / "filtered")
    pairs(graph, [(1, 2), (1, 1)], out=tmp_path / "pairs")
    names = [tmp_path / name for name in ("whole", "filtered", "pairs")]
    reports = json.loads(cli("evaluate", folders[0], *names, "--json", "--sample", 30).out)
    assert [(r["queries"], r["precision"] is None) for r in reports] == [
        (30, False),
        (1, True),
        (1, True),
    ]
    assert all(report["abs_error"] < 0.01 for report in reports)
    assert "kendall_tau" in cli("evaluate", *folders).out


def test_refusals(cli, folders):
    assert "another graph" in cli("evaluate", *folders, "--reverse", expect=2).err
    (folders[2] / "_SUCCESS").unlink()
    assert "not a finished" in cli("evaluate", *folders, expect=2).err


@pytest.mark.slow
def test_agreement_with_an_independent_scorer(cli, reference_folder, tmp_path):
    base = reference_folder / "graphs" / "wiki-Vote"
    options = (
        "--queries",
        f"{base}.queries.txt",
        "--eps",
        0.5,
        "--probe",
        "hybrid",
        "--out",
        tmp_path,
    )
    cli("single-source", f"{base}.txt.gz", *options)
    (ours,) = json.loads(cli("evaluate", f"{base}.txt.gz", tmp_path, "--json").out)
    scorer = [
        sys.executable,
        reference_folder / "checks" / "score.py",
        f"{base}.truth.parquet",
        tmp_path,
    ]
    theirs = json.loads(subprocess.run(scorer, capture_output=True, check=True).stdout)
    # The scorer's table ends at 2,000 nodes a query.
    assert ours["abs_error"] == pytest.approx(theirs["abs_error"], rel=0.005)
    assert ours["precision"] == pytest.approx(theirs["precision_at_50"], abs=0.001)
