"""Graph stores: complete or absent, checked on opening, and updated atomically."""

import gc
import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest

from probesim_ray import Graph, InputError, machine, top_k
from probesim_ray.graph.snapshot import checksum
from probesim_ray.io.storage import Location
from probesim_ray.io.store_format import encode_record
from probesim_ray.io.store_update import Change, update_store
from tests.support import (
    TOY_EDGES,
    assert_concurrent_updates_all_land,
    busy_edges,
    edges_of,
    graph_of,
    manifest,
    write_edges,
)

# Runs the command line, and dies without warning at the given call that makes a file durable.
DYING = """
import os, signal, sys
from probesim_ray.cli.app import run
calls = iter(range(int(sys.argv[1]) - 1, -1, -1))
os.fsync = lambda _: next(calls) or os.kill(os.getpid(), signal.SIGKILL)
run(sys.argv[2:])
"""


def text_file(path, edges):
    path.write_text("".join(f"{a} {b}\n" for a, b in edges))
    return path


@pytest.fixture
def store(cli, tmp_path):
    cli("import", text_file(tmp_path / "toy.txt", TOY_EDGES), "--out", tmp_path / "store")
    return tmp_path / "store"


def test_a_store_gives_the_rows_of_its_file(store, tmp_path):
    opened = Graph.read(store)
    assert top_k(opened, all=True).equals(top_k(Graph.read(tmp_path / "toy.txt"), all=True))
    assert not opened._snapshot.csr.in_neighbors.flags.owndata


def test_import_overwrites_nothing_unasked(cli, store, tmp_path):
    other = text_file(tmp_path / "other.txt", [(1, 2)])
    assert "--overwrite" in cli("import", other, "--out", store, expect=2).err
    assert "other files" in cli("import", other, "--out", tmp_path, "--overwrite", expect=2).err
    assert "is a file" in cli("import", other, "--out", other, expect=2).err
    assert "do not apply" in cli("info", store, "--reverse", expect=2).err
    cli("import", other, "--out", store, "--overwrite")
    assert edges_of(Graph.read(store)) == {(1, 2)}


@pytest.mark.parametrize("harm", ["truncate", "flip", "header", "delete"])
def test_every_damaged_file_is_refused_by_name(cli, store, tmp_path, harm):
    cli("update", store, "--add", text_file(tmp_path / "add.txt", [("a", "z")]))
    files = [*store.glob("base-*/*"), *store.glob("changes-*")]
    for file in files + [store / "versions/00000002.json"] * (harm != "delete"):
        whole = file.read_bytes()
        place = {"flip": -3, "header": 22}.get(harm, 0)
        flipped = whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :]
        file.unlink()
        if harm != "delete":
            file.write_bytes(whole[:-2] if harm == "truncate" else flipped)
        with pytest.raises(InputError, match=f"damaged.*{file.name}|{file.name} has format"):
            Graph.read(store)
        file.write_bytes(whole)
    assert len(files) == 10


def test_indices_are_checked_even_if_the_checksums_agree(store):
    record = json.loads((place := store / "versions/00000001.json").read_text())
    neighbors = np.load(file := store / record["base"] / "in_neighbors.npy")
    neighbors[3] = 8
    np.save(file, neighbors)
    record["arrays"]["in_neighbors"]["checksum"] = checksum(neighbors)
    del record["checksum"]
    place.write_bytes(encode_record(record))
    with pytest.raises(InputError, match="points outside"):
        Graph.read(store)


def test_a_newer_format_is_refused(store):
    (store / "versions/00000002.json").write_text('{"format_version": 4}')
    with pytest.raises(InputError, match=r"format version 4.*upgrade"):
        Graph.read(store)


@pytest.mark.parametrize("record", ['{"format_version": 4}', "torn"])
def test_a_failed_write_keeps_the_data_of_a_version_it_cannot_read(store, record):
    (store / "versions/00000001.json").write_text(record)
    before = sorted(store.rglob("*"))
    with pytest.raises(InputError):
        update_store(Location.of(store), Change())
    assert sorted(store.rglob("*")) == before


def test_updates_are_versions(cli, store, tmp_path):
    opened = Graph.read(store)
    add = text_file(tmp_path / "add.txt", [("a", "b"), ("new", "a")])
    remove = text_file(tmp_path / "remove.txt", [("h", "f"), ("f", "h")])
    report = cli("update", store, "--add", add, "--remove", remove).err
    assert (
        "1 edges added, 1 removed, 1 new nodes; 1 to add were already present, 1 to remove"
        in report
    )
    changed = opened.update([("new", "a")], [("h", "f")])
    assert top_k(Graph.read(store), all=True).equals(top_k(changed, all=True))
    cli("topk", store, "--all", "--out", tmp_path / "out")
    assert manifest(tmp_path / "out")["graph"]["store_version"] == 2
    for step in range(3):
        cli("update", store, "--add", text_file(add, [("a", f"x{step}")]), "--compact")
    # The last two versions, and the one that is still open.
    assert len(list(store.glob("base-*"))) == 3 and not list(store.glob("changes-*"))
    assert edges_of(Graph.read(store)) == edges_of(changed) | {("a", f"x{i}") for i in range(3)}
    assert edges_of(opened) == set(TOY_EDGES)


def test_updates_at_once_lose_nothing(store):
    assert_concurrent_updates_all_land(store)


def die_at(call, *arguments):
    status = subprocess.run(
        [sys.executable, "-c", DYING, str(call), *map(str, arguments)]
    ).returncode
    assert status == -signal.SIGKILL


@pytest.mark.slow
@pytest.mark.parametrize("call", [4, 10])
def test_a_killed_import_leaves_no_store_or_the_earlier_one(cli, store, tmp_path, call):
    edges = write_edges(tmp_path / "edges.parquet", *busy_edges(100, 3))
    die_at(call, "import", edges, "--out", tmp_path / "fresh")
    assert "incomplete" in cli("info", tmp_path / "fresh", expect=2).err
    os.utime(next((tmp_path / "fresh").glob("base-*")), (0, 0))  # until old, it could be in use
    cli("import", edges, "--out", tmp_path / "fresh")
    assert len(list((tmp_path / "fresh").glob("base-*"))) == 1
    die_at(call, "import", edges, "--out", store, "--overwrite")
    assert edges_of(Graph.read(store)) == set(TOY_EDGES)


@pytest.mark.slow
@pytest.mark.parametrize(("call", "flags"), [(1, []), (2, []), (5, ["--compact"])])
def test_a_killed_update_leaves_the_earlier_version(cli, store, tmp_path, call, flags):
    update = "update", store, "--add", text_file(tmp_path / "add.txt", [("a", "z")]), *flags
    die_at(call, *update)
    assert edges_of(Graph.read(store)) == set(TOY_EDGES)
    cli(*update)
    assert edges_of(Graph.read(store)) == {*TOY_EDGES, ("a", "z")}


@pytest.mark.slow
def test_a_disk_that_takes_no_more_leaves_no_store(cli, tmp_path):
    edges = write_edges(tmp_path / "edges.parquet", *busy_edges(5000, 9))
    limited = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (99_999, 99_999))\n"
    script = limited + "from probesim_ray.cli import main; main()"
    command = [sys.executable, "-c", script, "import", edges, "--out", tmp_path / "store"]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 1 and "too large" in run.stderr and "Traceback" not in run.stderr
    assert "incomplete" in cli("info", tmp_path / "store", expect=2).err
    assert not list((tmp_path / "store").glob("base-*"))


def test_info_and_the_refusal_of_a_job_that_cannot_fit(cli, store, monkeypatch):
    report = json.loads(cli("info", store, "--json", "--workers", 1).out)
    assert (report["nodes"], report["edges"], report["in_degree"]["max"]) == (8, 20, 4)
    assert "object_store" in cli("info", store).out
    monkeypatch.setattr(machine, "memory", lambda: report["memory"]["local_job"])
    assert "lower --workers" in cli("topk", store, "--all", "--workers", 2, expect=2).err
    cli("topk", store, "--all")


def test_text_and_bipartite_updates_survive_reopening(tmp_path):
    graph = graph_of([("u", "x"), ("u", "u")], bipartite=True).update([("x", "é"), ("x", "u")])
    graph.save(tmp_path / "store")
    for side in ("source", "target"):
        assert top_k(Graph.read(tmp_path / "store"), all=True, side=side).equals(
            top_k(graph, all=True, side=side)
        )


def test_files_that_a_job_has_mapped_outlast_their_version(cli, tmp_path):
    Graph.from_edges([0, 0], [1, 2]).save(store := tmp_path / "store")
    (first,), running = store.glob("base-*"), Graph.read(store)
    for node in range(3, 9):
        Graph.from_edges([0, 0], [1, node]).save(store, overwrite=True)
    assert len(list(store.glob("base-*"))) == 3 and any(first.iterdir())
    del running
    gc.collect()
    Graph.from_edges([0], [1]).save(store, overwrite=True)
    assert len(list(store.glob("base-*"))) == 2 and not first.exists()
