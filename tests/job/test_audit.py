"""A job measures its own precision."""

from dataclasses import replace

import numpy as np
import pyarrow.parquet as pq
import pytest

from probesim_ray import Graph, InputError, progress, recommend, top_k
from probesim_ray.job import audit, driver, work
from tests.kernels.test_ties import tags
from tests.support import hit_share, manifest, parts_in, write_edges

MEASURED = ("measured_precision", "measured_margin", "measured_queries")


def measured(folder):
    return [manifest(folder)[key] for key in MEASURED]


def test_it_catches_spoiled_lists(monkeypatch, use_method, tmp_path, caplog):
    (graph, _, exact), queries, plan = tags(), range(100, 400), driver.plan_budget
    use_method("sampling")
    top_k(graph, queries, 10, precision=0.95, audit=300, out=tmp_path / "sound")
    assert measured(tmp_path / "sound")[0] >= 0.95 and "less precise" not in caplog.text

    def careless(*given):  # any first attempt will do, and it is a coarse one
        budget = plan(*given)
        return replace(budget, settings=budget.settings._replace(misses=1.0, usual_scale=0.5))

    monkeypatch.setattr(driver, "plan_budget", careless)
    top_k(graph, queries, 10, precision=0.95, audit=300, out=tmp_path / "spoiled")
    true = hit_share(pq.read_table(tmp_path / "spoiled"), queries, exact, 10)
    assert true < 0.9 and measured(tmp_path / "spoiled")[0] == pytest.approx(true, abs=0.02)
    assert "less precise" in caplog.text and "higher --precision" in caplog.text


def test_it_changes_no_row_and_survives_a_resume(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(work, "PART_ROWS", 1)
    monkeypatch.setattr(work, "MOST_QUERIES", 100)
    monkeypatch.setattr(audit, "SHARE", 1.0)  # so that a small job can afford one
    rng, out = np.random.default_rng(0), tmp_path / "out"
    path = write_edges(tmp_path / "g.parquet", *rng.integers(1500, size=(2, 5000)))
    command = ("topk", path, "--all", "-k", 10, "--precision", 0.9, "--out", out)
    closing, first = cli(*command).err, measured(out)
    assert audit.FEWEST_LISTS <= first[2] < 1000
    assert f"measured precision {first[0]:.3f} ± {first[1]:.3f} on {first[2]} lists" in closing
    unaudited = top_k(Graph.read(path), all=True, k=10, precision=0.9, audit=0)
    assert pq.read_table(out).equals(unaudited)
    parts_in(out)[1].unlink()
    cli(*command)
    assert manifest(out)["resumed_queries"] and measured(out) == first


@pytest.mark.parametrize(
    ("cost", "lists"), [(1, range(900, 1001)), (20, range(200, 251)), (400, ())]
)
def test_by_default_it_takes_a_twentieth_of_the_work_or_is_left_out(cost, lists):
    made = []

    def run(start, stop):
        made.extend(range(start, stop))
        return [audit.ListCheck(1.0, cost)] * (stop - start)

    found = audit.in_rounds(0, 1000, 100_000, run)
    assert len(made) * cost <= 5000
    assert len(found) in lists if lists else not found


def test_a_small_job_has_none_unless_it_asks(tmp_path):
    graph, queries, _ = tags()
    top_k(graph, queries, precision=0.9, out=tmp_path / "plain")
    assert measured(tmp_path / "plain") == [None] * 3
    recommend(graph, queries, 5, popularity=0.5, audit=1000, out=tmp_path / "asked")
    precision, _, count = measured(tmp_path / "asked")
    assert count == len(queries) and precision >= 0.95
    with pytest.raises(InputError, match="audit"):
        top_k(graph, queries, audit=-1)


@pytest.mark.slow
def test_both_engines_measure_the_same(tmp_path):
    graph, queries, _ = tags()
    for engine in ("local", "ray"):
        top_k(graph, queries, 10, precision=0.3, audit=40, engine=engine, out=tmp_path / engine)
    assert measured(tmp_path / "ray") == measured(tmp_path / "local") != [None] * 3


def test_the_log_gives_the_rate_and_the_time_left(monkeypatch, caplog):
    caplog.set_level("INFO", "probesim_ray")
    monkeypatch.setattr(progress.Progress, "seconds", 20.0)
    (counted := progress.Progress("querying", "queries", 10_000, done=1000)).advance(3000)
    counted.report()
    assert "4,000 of 10,000 queries, 150 a second, 00:40 left" in caplog.text


@pytest.mark.parametrize(
    ("seconds", "shown"), [(1e-6, "0.001 s"), (12.34, "12.3 s"), (4323.7, "4,324 s")]
)
def test_the_closing_line_spells_a_time_without_an_exponent(seconds, shown):
    assert progress.show_seconds(seconds) == shown
