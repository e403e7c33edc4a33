"""Replacing and resuming a result through kills and damage, on each kind of file system."""

import errno
import io
import itertools
import json
import secrets
import shutil

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from probesim_ray import Graph, InputError, top_k
from probesim_ray.io import parts, storage, writing
from probesim_ray.io.storage import Location
from probesim_ray.job.work import QueryWork
from tests.support import ROOT, busy_edges, edges_of, manifest, parts_in, write_edges

GRAPH = Graph.from_edges(*busy_edges(60, 3))
OLD, NEW, LATER = {"sample": 30, "k": 2}, {"all": True, "k": 3}, {"sample": 45, "k": 4}
SYSTEMS = [
    "local",
    "arrow",
    *(pytest.param(name, marks=pytest.mark.slow) for name in ("s3", "azure")),
]


@pytest.fixture(params=SYSTEMS)
def root(request, tmp_path):
    if request.param in ("local", "arrow"):
        return f"{'arrow://' * (request.param == 'arrow')}{tmp_path}"
    request.getfixturevalue(request.param).mkdir(name := f"b{secrets.token_hex(4)}")
    return f"{'s3' if request.param == 's3' else 'az'}://{name}"


class Killed(BaseException):
    pass


class Killer:
    """From its n-th change on, the file system takes no more, as if the process had died."""

    CHANGES = ("replace", "link_if_absent", "mv", "cp_file", "pipe_file", "rm_file", "attempt")

    def __init__(self, monkeypatch):
        self.left, attempt = None, Location.attempt

        def counted(place, action, *arguments, **keywords):
            if self.left is not None and action.__name__.lstrip("_") in self.CHANGES:
                self.left -= 1
                if self.left < 0:
                    if action.__name__ == "attempt":  # a write, which leaves half a file
                        attempt(place, place.fs.pipe_file, place.path, b"PAR1 half")
                    raise Killed
            return attempt(place, action, *arguments, **keywords)

        monkeypatch.setattr(Location, "attempt", counted)
        monkeypatch.setattr(storage, "_REQUESTS_AT_ONCE", 1)

    def survives(self, changes, action):
        self.left = changes
        try:
            action()
        except Killed:
            return False
        finally:
            self.left = None
        return True


def visible(out):
    """Whether a reader finds a _SUCCESS, and the rows of all that looks like data."""
    place = Location.of(out)
    place.fs.invalidate_cache()
    names = [path[len(place.path) + 1 :] for path in place.fs.find(place.path)]
    data = [name for name in names if name.endswith(".parquet") or name[0] not in "._"]
    tables = [pq.read_table(io.BytesIO((place / name).read())) for name in sorted(data)]
    return "_SUCCESS" in names, tables and pa.concat_tables(tables)


def run(out, job):
    top_k(GRAPH, **job, out=out, overwrite=True, workers=1)


@pytest.mark.parametrize("then", [NEW, LATER], ids=["the same job", "the next night's"])
def test_a_kill_at_any_step_leaves_one_whole_result_or_no_success(
    root, monkeypatch, small_parts, then
):
    killer, (old, new, last) = Killer(monkeypatch), (top_k(GRAPH, **j) for j in (OLD, NEW, then))
    seen = []
    for changes in itertools.count(0, 1 if "://" not in root or "arrow" in root else 2):
        run(out := f"{root}/{changes}", OLD)
        if killer.survives(changes, lambda out=out: run(out, NEW)):
            break
        is_finished, rows = visible(out)
        seen.append("none" if not is_finished else "old" if rows.equals(old) else "new")
        assert seen[-1] != "new" or rows.equals(new)
        run(out, then)
        assert visible(out) == (True, last)
        others = {name for name in Location.of(out).names() if not name.startswith("part-")}
        assert others - {"_queries.npy"} == {"_SUCCESS", "_manifest.json"}
    assert [state for state, _ in itertools.groupby(seen)] == ["old", "none", "new"]


def test_a_kill_at_any_step_of_a_first_job_shows_no_row_twice(root, monkeypatch, small_parts):
    killer, expected = Killer(monkeypatch), top_k(GRAPH, **NEW)
    for changes in itertools.count(0, 2):
        out = f"{root}/{changes}"
        if killer.survives(changes, lambda out=out: run(out, NEW)):
            break
        rows = visible(out)[1]
        assert not rows or rows.equals(expected[: len(rows)])
        run(out, NEW)
        assert visible(out) == (True, expected)
    assert changes > 8


def test_a_kill_at_any_step_of_an_update_leaves_a_store_that_opens(
    cli, root, monkeypatch, tmp_path
):
    killer = Killer(monkeypatch)
    (added := tmp_path / "added.txt").write_text("1 2 5\n")
    for changes in itertools.count():
        Graph.from_edges([1], [3], weights=[1]).save(store := f"{root}/{changes}")
        update = "update", store, "--add", added, "--weighted", "--batch", "a", "--single-writer"
        if killer.survives(changes, lambda update=update: cli(*update)):
            break
        assert edges_of(Graph.read(store)) in ({(1, 3)}, {(1, 2), (1, 3)})
        cli(*update)
        assert sorted(Graph.read(store)._snapshot.changes.weights) == [5]
    assert changes >= 2


def fail_from(monkeypatch, position, error):
    """Returns the spans that are run."""
    spans, run_span = [], QueryWork.run_span

    def failing(work, start, stop, seconds):
        if start >= position:
            raise error
        spans.append(start)
        return run_span(work, start, min(stop, position), seconds)

    monkeypatch.setattr(QueryWork, "run_span", failing)
    return spans


def test_a_full_disk_keeps_the_earlier_result_and_the_new_work(tmp_path, monkeypatch, small_parts):
    run(tmp_path, OLD)
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        fail_from(patch, 40, OSError(errno.ENOSPC, "No space left on device"))
        run(tmp_path, NEW)
    old = top_k(GRAPH, **OLD)
    assert visible(tmp_path) == (True, old) and pq.read_table(tmp_path).equals(old)
    assert duckdb.sql(f"SELECT count(*) FROM '{tmp_path}/**/*.parquet'").fetchall() == [(len(old),)]
    top_k(GRAPH, **OLD, out=tmp_path)  # which has nothing to do, and harms nothing
    with pytest.raises(InputError, match="--overwrite"):
        top_k(GRAPH, **NEW, out=tmp_path)
    run(tmp_path, NEW)
    assert manifest(tmp_path)["resumed_queries"] == 40
    assert visible(tmp_path) == (True, top_k(GRAPH, **NEW))


def test_a_change_over_needs_no_room(tmp_path, monkeypatch):
    run(tmp_path, OLD)
    sync = writing._sync

    def filling_up(path):
        if (tmp_path / "_next/_SUCCESS.new").exists() and ".draft" in path:
            raise OSError(errno.ENOSPC, "No space left on device")
        sync(path)

    monkeypatch.setattr(writing, "_sync", filling_up)
    run(tmp_path, NEW)
    assert visible(tmp_path) == (True, top_k(GRAPH, **NEW))


def flip(path, share):
    data = bytearray(path.read_bytes())
    data[int(share * (len(data) - 1))] ^= 4
    path.write_bytes(data)


@pytest.mark.parametrize("has_begun", [False, True])
def test_a_waiting_part_that_is_damaged_is_made_again(tmp_path, monkeypatch, has_begun):
    run(tmp_path, OLD)
    with monkeypatch.context() as patch:
        patch.setattr("probesim_ray.io.results.change_over", lambda *_: None)
        run(tmp_path, NEW)
    flip(min(tmp_path.glob("_next/part-*")), 0.3)
    if has_begun:
        (tmp_path / "_SUCCESS").unlink()
    run(tmp_path, NEW)
    assert visible(tmp_path) == (True, top_k(GRAPH, **NEW))


@pytest.mark.parametrize("name", ["part-*", "_queries.npy"])
@pytest.mark.parametrize("share", [0, 0.3, 0.6, 0.9, 1])
def test_a_flipped_bit_is_refused_by_evaluate_and_mended_by_the_job(cli, tmp_path, name, share):
    graph, out = write_edges(tmp_path / "edges.parquet", *busy_edges(60, 3)), tmp_path / "out"
    cli(*(job := ("topk", graph, "--sample", 30, "--out", out)))
    expected = pq.read_table(out)
    flip(damaged := min(out.glob(name)), share)
    assert damaged.name in cli("evaluate", graph, out, expect=2).err
    cli(*job)
    assert pq.read_table(out).equals(expected) and cli("evaluate", graph, out)


def test_a_damaged_manifest_does_not_block_the_next_night(tmp_path):
    run(tmp_path, OLD)
    (tmp_path / "_manifest.json").write_text("{")
    with pytest.raises(InputError, match="lost or damaged; pass --overwrite"):
        top_k(GRAPH, **OLD, out=tmp_path)
    run(tmp_path, NEW)
    assert visible(tmp_path) == (True, top_k(GRAPH, **NEW))


def test_a_result_of_format_1_is_replaced_with_what_a_kill_left_in_it(tmp_path):
    out = shutil.copytree(ROOT / "tests/fixtures/format-1/results", tmp_path / "out")
    shutil.copy(part := parts_in(out)[0], f"{part}.tmp.0123456789ab")
    run(out, NEW)
    assert visible(out) == (True, top_k(GRAPH, **NEW))


def test_an_unfinished_job_goes_on_with_its_version_of_the_store(cli, tmp_path, monkeypatch):
    GRAPH.save(store := tmp_path / "store")
    job = "topk", store, "--all", "-k", 3, "--workers", 1, "--out", (out := tmp_path / "out")
    with monkeypatch.context() as patch:
        fail_from(patch, 40, OSError("cut off"))
        cli(*job, expect=1)
    for node in (1, 2, 3):
        (tmp_path / "new.txt").write_text(f"{node} 58\n{node} 59\n")
        cli("update", store, "--add", tmp_path / "new.txt")
    assert "began with version 1" in cli(*job).err
    assert pq.read_table(out).equals(top_k(GRAPH, **NEW)) and manifest(out)["resumed_queries"] == 40
    assert "--store-version 1" in cli("evaluate", store, out, expect=2).err
    cli("evaluate", store, out, "--store-version", 1)
    cli(*job, "--overwrite")
    assert json.loads((out / "_manifest.json").read_text())["graph"]["store_version"] == 4


def test_each_run_has_its_own_manifest_and_each_part_its_checksum(tmp_path):
    runs = set()
    for _ in range(2):
        run(tmp_path, NEW)
        runs.add(manifest(tmp_path)["run"])
    assert len(runs) == 2
    assert all(part.stem.endswith(parts.checksum(part.read_bytes())) for part in parts_in(tmp_path))
