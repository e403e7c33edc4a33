"""A large job measures the effort that its precision needs."""

import re
from functools import cache

import numpy as np
import pyarrow.parquet as pq
import pytest

from probesim_ray import Graph, recommend, top_k
from probesim_ray.job import forecast, judging, pilot, work
from probesim_ray.job.workers import Workers
from tests.kernels.test_ties import tags
from tests.support import busy_edges, edges_of, manifest, parts_in, write_edges

SIZE, K = 400, 10


@cache
def tagged(copies, easy=0):
    """Copies of articles whose ties only deeper levels break, and then plain siblings."""
    edges = np.array(sorted(edges_of(tags().graph)))
    edges = np.concatenate([edges + SIZE * copy for copy in range(copies)])
    articles = (np.arange(100, SIZE) + SIZE * np.arange(copies)[:, None]).ravel()
    siblings = 10**6 + np.arange(easy)
    graph = Graph.from_edges(
        np.r_[edges[:, 0], 2 * 10**6 + siblings // 4], np.r_[edges[:, 1], siblings]
    )
    return graph, np.r_[articles, siblings]


def true_scores(table):
    """Of the articles' rows, with the true k-th."""
    exact = np.array([tags().exact(query) for query in range(SIZE)])
    table = table.filter(table["query"].to_numpy() < 10**6)
    queries, nodes = (table[name].to_numpy() % SIZE for name in ("query", "node"))
    return exact[queries, nodes].reshape(-1, K), np.sort(exact)[queries[::K], -K]


def true_shares(table):
    scores, kth = true_scores(table)
    return np.mean(scores >= 0.99 * kth[:, None], axis=1)


def test_it_keeps_the_promise_and_spends_little_more(tmp_path):
    graph, queries = tagged(20)
    top_k(graph, queries, K, precision=0.9, out=tmp_path)
    table, record = pq.read_table(tmp_path), manifest(tmp_path)
    shares, effort = true_shares(table), record["parameters"]["effort"]
    assert shares.mean() >= 0.9 and np.mean(shares < 0.6 - 1e-9) <= 0.05
    assert record["estimated_precision"] == pytest.approx(shares.mean(), abs=0.03)
    assert true_shares(top_k(graph, queries, K, effort=effort / 4)).mean() < 0.9
    assert top_k(graph, queries, K, effort=effort, workers=1).equals(table)


def test_a_few_hard_lists_among_easy_ones_do_not_hide_in_the_mean():
    graph, queries = tagged(4, easy=8000)
    hard = 1 - 8000 / len(queries)
    lowest = true_shares(top_k(graph, queries, K, effort=pilot.EFFORTS[0]))
    assert hard * (1 - lowest.mean()) < 0.05 < hard * np.mean(lowest < 0.8 - 1e-9)
    shares = true_shares(top_k(graph, queries, K, precision=0.95))
    assert hard * np.mean(shares < 0.8 - 1e-9) <= 0.05


def test_the_audit_catches_a_pilot_that_is_fed_spoiled_lists(monkeypatch, tmp_path, caplog):
    lists = Workers.lists

    def spoiled(self, sample, accuracy, is_reference=False):
        return lists(self, sample, accuracy.at_effort(is_reference and pilot.EFFORTS[0]))

    monkeypatch.setattr(Workers, "lists", spoiled)
    graph, queries = tagged(20)
    top_k(graph, queries, K, precision=0.95, audit=1000, out=tmp_path)
    table, record = pq.read_table(tmp_path), manifest(tmp_path)
    shares, (scores, _) = true_shares(table), true_scores(table)
    assert record["estimated_precision"] == 1 and shares.mean() < 0.9
    assert "less precise" in caplog.text
    assert record["measured_precision"] == pytest.approx(shares.mean(), abs=0.02)
    assert record["measured_top_10"] == record["measured_precision"]
    assert record["measured_poor_share"] == pytest.approx(np.mean(shares < 0.8 - 1e-9), abs=0.05)
    error = np.median(np.abs(table["score"].to_numpy() / scores.ravel() - 1))
    assert record["measured_score_error"] == pytest.approx(error, rel=0.25)


def test_where_no_effort_will_do_each_list_settles_by_itself(monkeypatch, tmp_path):
    monkeypatch.setattr(pilot, "EFFORTS", pilot.EFFORTS[:2])
    graph, queries = tagged(20)
    top_k(graph, queries, K, precision=0.95, audit=0, out=tmp_path)
    assert manifest(tmp_path)["parameters"]["effort"] is None
    assert pq.read_table(tmp_path)[: 50 * K].equals(top_k(graph, queries[:50], K, precision=0.95))


@pytest.mark.parametrize("options", [{"sample": 3000}, {"all": True, "eps": 0.2}])
def test_a_small_job_or_a_bound_on_the_scores_has_no_pilot(options, tmp_path):
    top_k(Graph.from_edges(*busy_edges(6000, 2)), k=3, precision=0.9, out=tmp_path, **options)
    assert manifest(tmp_path)["parameters"]["effort"] is None


def test_it_survives_a_resume(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(work, "PART_ROWS", 1)
    monkeypatch.setattr(work, "MOST_QUERIES", 100)
    path, out = write_edges(tmp_path / "g.parquet", *busy_edges(6000, 3)), tmp_path / "out"
    command = ("topk", path, "--all", "-k", K, "--precision", 0.9, "--out", out)
    assert "in a pilot of" in cli(*command).err
    rows, first = pq.read_table(out), manifest(out)
    parts_in(out)[5].unlink()
    cli(*command, "--workers", 1)
    second = manifest(out)
    assert second["resumed_queries"] and pq.read_table(out).equals(rows)
    for key in ("parameters", "estimated_precision", "measured_precision"):
        assert second[key] == first[key] is not None
    assert "already holds" in cli(*command).err
    assert "differs in seed)" in cli(*command, "--seed", 1, expect=2).err


def test_baskets_from_a_table_have_a_pilot_too(tmp_path):
    graph, rng = tagged(20)[0], np.random.default_rng(0)
    baskets = {f"b{i}": (100 + rng.choice(300, 2, False)).tolist() for i in range(6000)}
    recommend(graph, baskets=baskets, k=K, precision=0.9, audit=200, out=tmp_path)
    record = manifest(tmp_path)
    assert record["parameters"]["effort"]
    assert record["measured_precision"] + record["measured_margin"] >= 0.9


@pytest.mark.slow
def test_both_engines_choose_the_same(tmp_path):
    graph, queries = tagged(20)
    for engine in ("local", "ray"):
        top_k(graph, queries, K, precision=0.9, engine=engine, out=tmp_path / engine)
    assert pq.read_table(tmp_path / "ray").equals(pq.read_table(tmp_path / "local"))
    for key in ("parameters", "estimated_precision", "measured_precision"):
        assert manifest(tmp_path / "ray")[key] == manifest(tmp_path / "local")[key] is not None


@pytest.mark.parametrize("count", [1, 2048, 2500, 10**5])
def test_the_audit_gets_other_queries_while_there_are_any(count):
    places = pilot.shuffled(count, 7, 1000)
    assert len(set(places)) == len(places) == min(count, pilot.MOST_LISTS + 1000)
    assert places.min() >= 0 and places.max() < count
    assert (places[: pilot.MOST_LISTS] == pilot.shuffled(count, 7, 0)).all()


@pytest.mark.parametrize(
    ("shares", "holds"),
    [
        ([1.0] * 127 + [0.7], True),
        ([1.0] * 126 + [0.7] * 2, False),
        ([1.0] * 980 + [0.7] * 20, True),
        ([1.0, 0.902] * 64, False),
        ([1.0, 0.92] * 64, True),
    ],
)
def test_the_promise_needs_two_standard_errors_to_spare(shares, holds):
    assert judging.keeps_promise(np.array(shares), 0.95) == holds


def test_a_dry_run_foresees_the_job_and_writes_nothing(cli, tmp_path):
    path, out = write_edges(tmp_path / "g.parquet", *busy_edges(6500, 3)), tmp_path / "out"
    command = ("topk", path, "--all", "--precision", 0.9, "--out", out)
    printed = cli(*command, "--dry-run").out
    assert not out.exists()
    efforts = dict(re.findall(r"^(0\.\d+) +([\d.]+) +\d\d:", printed, re.M))
    assert float(efforts["0.8"]) < float(efforts["0.95"])
    cli(*command)
    assert float(efforts["0.9"]) == manifest(out)["parameters"]["effort"]
    size = sum(part.stat().st_size for part in parts_in(out)) / 2**20
    assert float(re.search(r"about ([\d.]+) MiB of Parquet", printed)[1]) == pytest.approx(
        size, 0.2
    )


def test_a_long_job_without_a_precision_says_what_one_would_save(cli, tmp_path, monkeypatch):
    really_timed = forecast._timed

    def timed(workers, pilot, accuracy, most):
        return 600.0 if accuracy.effort else 7200.0, really_timed(workers, pilot, accuracy, most)[1]

    monkeypatch.setattr(forecast, "_timed", timed)
    path = write_edges(tmp_path / "g.parquet", *busy_edges(6000, 2))
    said = cli("topk", path, "--all", "-k", 3, "--out", tmp_path / "out").err
    assert "will take about 2:00:00" in said and re.search("--precision 0.95.* about 10:00", said)
    assert pq.read_table(tmp_path / "out").equals(top_k(Graph.read(path), all=True, k=3, eps=0.05))
