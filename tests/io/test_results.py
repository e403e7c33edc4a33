"""The command line and its result folders."""

import errno
import gc
import json
import shutil

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from probesim_ray import Graph, top_k
from probesim_ray.io import writing
from probesim_ray.io.parts import Part, TakenOverError
from probesim_ray.io.results import claim_folder
from probesim_ray.io.storage import Location
from tests.support import ROOT, busy_edges, edges_of, manifest, parts_in, write_edges

FIXTURES = ROOT / "tests" / "fixtures" / "format-1"


@pytest.fixture
def graph(tmp_path):
    return write_edges(tmp_path / "edges.parquet", *busy_edges(300, 3))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def test_the_folder_and_its_manifest(cli, graph, tmp_path):
    out = tmp_path / "deep" / "out"
    assert cli("topk", graph, "--sample", 40, "-k", 5, "--seed", 3, "--out", out).out == ""
    table, record = pq.read_table(out), manifest(out)
    assert table.equals(top_k(Graph.read(graph), sample=40, k=5, seed=3))
    assert set(contents(out)) == {*record["parts"], "_manifest.json", "_SUCCESS", "_queries.npy"}
    assert not [path for path in out.iterdir() if path.is_dir()]
    expected = {"format_version": 2, "queries": 40, "engine": "local", "rows": len(table)}
    assert record.items() >= expected.items()
    assert (
        record["parameters"].items()
        >= {"probe": "merged", "shards": 1, "k": 5, "eps": 0.05}.items()
    )
    assert record["parameters"]["walk_count"] > 1000
    assert record["graph"]["nodes"] == 300 and set(record["seconds"]) == {
        "load",
        "startup",
        "query",
    }


def test_a_job_without_rows_still_has_a_part(cli, graph, tmp_path):
    for name, flags in (
        ("a", ["--query", 1, "--min-score", 1]),
        ("b", ["--query", "x", "--skip-unknown"]),
    ):
        for _ in range(2):
            cli("topk", graph, *flags, "--out", tmp_path / name)
        assert (
            pq.read_table(tmp_path / name).shape == (0, 4) and len(parts_in(tmp_path / name)) == 1
        )


def test_pairs_from_a_file(cli, tmp_path):
    (tmp_path / "g.txt").write_text("p a\np b\n")
    (tmp_path / "pairs.csv").write_text("node,query\nb,a\np,b\na,a\n")
    command = "pairs", tmp_path / "g.txt", "--pairs", tmp_path / "pairs.csv"
    rows = [line.split() for line in cli(*command).out.splitlines()[1:]]
    assert rows == [["a", "b", "0.600000"], ["b", "p", "0.000000"], ["a", "a", "1.000000"]]
    cli(*command, "--out", tmp_path / "out")
    assert pq.read_table(tmp_path / "out").shape == (3, 3)


def test_printed_ids_cannot_steer_the_terminal(cli, tmp_path):
    (tmp_path / "g.csv").write_text('from,to\np,a\np,"\x1b[2J\nb"\n')
    assert cli("topk", tmp_path / "g.csv", "--query", "a").out.split()[-3] == r"'\x1b[2J\nb'"


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([], "--query, --queries, --sample or --all"),
        (["--query", "nobody"], "nobody"),
        (["--all", "-k", 0], "k must"),
        (["--all", "-k", "many"], "not a valid integer"),
        (["--all", "--eps", "1e-8"], "raise eps"),
        (["--queries", "missing.txt"], "missing.txt does not exist"),
        (["--all", "--encoding", "runes"], "runes"),
        (["--all", "--source-column", "nope"], "--source-column source --target-column target"),
        (["--all", "--address", "http://127.0.0.1:9"], "ray job submit"),
        (["--all", "--address", "127.0.0.1:9"], "cannot join"),
    ],
)
def test_bad_arguments_leave_nothing_behind(cli, graph, tmp_path, flags, cause):
    assert cause in cli("topk", graph, *flags, "--out", tmp_path / "out", expect=2).err
    assert not list((tmp_path / "out").glob("*"))


@pytest.mark.parametrize("name", ["notes.txt", "part-0.parquet", "_manifest.json", "_SUCCESS"])
def test_a_foreign_folder_is_never_touched(cli, graph, tmp_path, name):
    (out := tmp_path / "out").mkdir()
    (out / name).write_text("{}")
    assert name in cli("topk", graph, "--all", "--out", out, "--overwrite", expect=2).err
    assert contents(out) == {name: b"{}"}


def test_another_job_needs_overwrite_which_keeps_foreign_files(cli, graph, tmp_path):
    out, other = tmp_path / "out", write_edges(tmp_path / "other.parquet", *busy_edges(300, 4))
    cli("topk", graph, "--all", "--out", out)
    (out / "notes.txt").write_text("mine")
    before = contents(out)
    assert "already holds" in cli("topk", graph, "--all", "--out", out, "--workers", 1).err
    for arguments, difference in [
        ([graph, "--all", "--seed", 1], "in seed)"),
        ([graph, "--query", 1], "in queries)"),
        ([other, "--all"], "in graph)"),
    ]:
        assert difference in cli("topk", *arguments, "--out", out, expect=2).err
    for unusable in (["--address", "127.0.0.1:9"], ["--workers", 10**6, "--shards", 999]):
        cli("topk", graph, "--all", *unusable, "--out", out, "--overwrite", expect=2)
    assert contents(out) == before
    cli("topk", graph, "--query", 1, "--out", out, "--overwrite")
    assert (out / "notes.txt").read_text() == "mine" and len(parts_in(out)) == 1


def test_lost_and_damaged_parts_are_made_again(cli, graph, tmp_path, small_parts):
    cli(*(command := ("topk", graph, "--all", "--out", (out := tmp_path / "out"))))
    expected, parts = pq.read_table(out), parts_in(out)
    parts[1].unlink()
    parts[3].write_bytes(parts[3].read_bytes()[:-9])
    stamp = parts[0].stat().st_mtime_ns
    assert "resuming" in cli(*command, "--workers", 1).err
    assert pq.read_table(out).equals(expected) and parts[0].stat().st_mtime_ns == stamp


def test_parts_that_overlap_count_once(cli, graph, tmp_path, small_parts):
    cli("topk", graph, "--all", "--out", tmp_path / "a", "--workers", 1)
    cli("topk", graph, "--all", "--out", tmp_path / "b", "--workers", 3)
    expected = pq.read_table(tmp_path / "a")
    for part in parts_in(tmp_path / "b"):
        shutil.copy(part, tmp_path / "a")
    (tmp_path / "a" / "_SUCCESS").unlink()
    assert len(pq.read_table(tmp_path / "a")) > len(expected)
    cli("topk", graph, "--all", "--out", tmp_path / "a")
    assert pq.read_table(tmp_path / "a").equals(expected)


def test_two_jobs_cannot_mix_their_parts(cli, graph, tmp_path):
    out, rows = tmp_path / "out", top_k(Graph.read(graph), [1])
    with claim_folder(Location.of(out), {"parameters": {}}, False, "0") as first:
        first.begin()
        assert (
            "another job is writing"
            in cli("topk", graph, "--all", "--out", out, "--overwrite", expect=2).err
        )
    cli("topk", graph, "--all", "--out", out, "--overwrite")
    before = contents(out)
    with pytest.raises(TakenOverError):
        first.writer.write(Part(0, 1, len(rows)), rows)
    assert contents(out) == before


def test_storage_errors_are_retried_unless_they_last(cli, graph, tmp_path, monkeypatch):
    faults, sync = [], writing._sync

    def failing_sync(path):
        if "_staging" in path and faults:
            raise faults.pop()
        sync(path)

    monkeypatch.setattr(writing, "_sync", failing_sync)
    faults += [OSError(errno.ENOSPC, "No space left on device")]
    command = "topk", graph, "--query", 1, "--out", tmp_path / "out"
    assert "No space" in cli(*command, expect=1).err
    assert not parts_in(tmp_path / "out") and not (tmp_path / "out" / "_SUCCESS").exists()
    faults += [OSError(errno.EIO, "Input/output error")] * 2
    cli(*command)
    assert not faults and pq.read_table(tmp_path / "out").equals(top_k(Graph.read(graph), [1]))


def test_written_rows_are_freed_without_the_collector(cli, graph, tmp_path, small_parts):
    """It counts objects and not bytes, so it comes too late for a long job."""
    gc.collect()
    gc.disable()
    try:
        before = pa.total_allocated_bytes()
        cli("topk", graph, "--all", "--out", tmp_path / "out")
        kept = pa.total_allocated_bytes() - before
    finally:
        gc.enable()
    assert kept < min(part.stat().st_size for part in parts_in(tmp_path / "out"))


def test_a_submitted_job_refuses_a_relative_out(cli, graph, monkeypatch):
    monkeypatch.setenv("RAY_JOB_CONFIG_JSON_ENV_VAR", "{}")
    for command in (["topk", graph, "--all"], ["import", graph]):
        assert "would be lost" in cli(*command, "--out", "results", expect=2).err


def test_format_1_still_opens(cli, tmp_path):
    shutil.copytree(FIXTURES, old := tmp_path / "old")
    assert edges_of(Graph.read(old / "store")) == {("p", "a"), ("p", "b"), ("q", "b"), ("q", "é")}
    assert edges_of(Graph.read(old / "integer-store")) == {(1, 1), (1, 2), (2, 1)}
    rows = pq.read_table(old / "results").to_pydict()
    assert (rows["node"], rows["score"]) == (["b", "a", "é"], pytest.approx([0.3] * 3))
    (report,) = json.loads(cli("evaluate", old / "store", old / "results", "--json").out)
    assert (report["queries"], report["precision"]) == (3, 1.0)
    queries = [flag for query in "abp" for flag in ("--query", query)]
    assert "already holds" in cli("topk", old / "store", *queries, "--out", old / "results").err
    (tmp_path / "add.txt").write_text("p é\n")
    cli("update", old / "store", "--add", tmp_path / "add.txt")
    assert Graph.read(old / "store").edges == 5


def test_a_result_folder_of_format_2_opens(cli, tmp_path):
    old = shutil.copytree(FIXTURES.with_name("format-3") / "results", tmp_path / "old")
    assert manifest(old)["format_version"] == 2
    rows = pq.read_table(old).to_pydict()
    assert (rows["node"], rows["score"]) == (["b", "a", "é"], pytest.approx([0.3] * 3))
    queries = [flag for query in "abp" for flag in ("--query", query)]
    assert "already holds" in cli("topk", FIXTURES / "store", *queries, "--out", old).err
