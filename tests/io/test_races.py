"""Updates at once on file systems that guarantee little."""

import ast
import errno
import fcntl
import os
import pickle
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import fsspec
import pytest

from probesim_ray import Graph
from probesim_ray.graph.builder import Edges
from probesim_ray.io import store_format
from probesim_ray.io.storage import Location
from probesim_ray.io.store_update import Change, update_store
from probesim_ray.readers.formats.memory import pair_columns
from tests.support import TOY_EDGES, assert_concurrent_updates_all_land, edges_of, graph_of


@pytest.fixture
def store(tmp_path, monkeypatch):
    """Where locks exclude nobody, as on some network file systems."""
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    graph_of(TOY_EDGES).save(tmp_path / "store")
    return tmp_path / "store"


@pytest.mark.parametrize("has_links", [True, False])
def test_racing_updates_all_land(store, monkeypatch, has_links):
    def no_link(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    if not has_links:
        monkeypatch.setattr(os, "link", no_link)
    assert_concurrent_updates_all_land(store)


def test_tidying_spares_the_files_of_a_writer_that_has_yet_to_commit(store, monkeypatch):
    written, tidied, write = threading.Event(), threading.Event(), store_format.write_changes

    def write_and_wait(*given):
        changes = write(*given)
        written.set()
        tidied.wait()
        return changes

    monkeypatch.setattr(store_format, "write_changes", write_and_wait)
    with ThreadPoolExecutor(1) as pool:
        slow = pool.submit(
            update_store, Location.of(store), Change([Edges(*pair_columns([("a", "z")], ""))])
        )
        written.wait()
        update_store(Location.of(store), Change())
        tidied.set()
    assert slow.result()[0] == 2 and ("a", "z") in edges_of(Graph.read(store))


def test_old_files_of_no_version_are_swept(store):
    (orphan := store / f"changes-{'0' * 16}.npz").touch()
    for path in store.iterdir():
        os.utime(path, (0, 0))
    update_store(Location.of(store), Change())
    assert not orphan.exists() and edges_of(Graph.read(store)) == set(TOY_EDGES)


class Wary(fsspec.AbstractFileSystem):
    """Like one that seeks credentials when it is built."""

    protocol, cachable = "wary", False

    def __init__(self):
        super().__init__()
        self.home = os.environ["HOME"]


def test_a_worker_builds_its_file_system_at_first_use(monkeypatch):
    place = pickle.loads(pickle.dumps(Location(Wary(), "a", "a", None)))
    monkeypatch.setenv("HOME", "restored")
    assert (place / "b").fs.home == "restored"


def test_threads_take_turns_at_parsing_the_headers_of_arrays(store, monkeypatch):
    update_store(Location.of(store), Change([Edges(*pair_columns([("a", "z")], ""))]))
    parse, inside, were_alone = ast.parse, threading.Lock(), []

    def parse_slowly(*given, **options):
        were_alone.append(is_alone := inside.acquire(blocking=False))
        time.sleep(0.002)  # as when the collector runs a finaliser, and another thread gets a turn
        if is_alone:
            inside.release()
        return parse(*given, **options)

    monkeypatch.setattr(ast, "parse", parse_slowly)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(Graph.read, [store] * 4))
    assert were_alone and all(were_alone)
