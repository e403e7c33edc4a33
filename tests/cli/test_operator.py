"""What the person who runs a job sees, and can do."""

import gzip
import json
import logging
import math
import secrets
import signal
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import fsspec
import numpy as np
import pytest

from probesim_ray import Graph, InputError, progress
from probesim_ray.graph.csr import degree_powers, degrees
from probesim_ray.io.address import shown
from probesim_ray.io.storage import Location
from probesim_ray.jit.compiler import announce_compiling
from probesim_ray.readers.files.folders import list_shards
from tests.support import ROOT, busy_edges, wait_for

EXAMPLE = ROOT / "examples/imports.csv"
# Its query never returns to Python, as if it were deep in a kernel.
STUCK = """
import ctypes, signal, sys
from probesim_ray.cli import main
from probesim_ray.simrank.ranker import Ranker
def stuck(*_, **__):
    lock, libc = ctypes.create_string_buffer(64), ctypes.CDLL(None)
    libc.pthread_mutex_lock(lock)
    print("stuck", flush=True)
    libc.pthread_mutex_lock(lock)
Ranker.answer = stuck
signal.signal(signal.SIGINT, signal.default_int_handler)
main(sys.argv[1:])
"""


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_command_that_never_returns_to_python(how):
    command = [sys.executable, "-c", STUCK, "topk", EXAMPLE, "--query", "bz2"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline() == b"stuck\n"
            process.send_signal(how)
            assert process.wait(240) == 130 and process.stderr.read().count(b"stopped") == 1
        finally:
            process.kill()


@pytest.mark.parametrize(
    ("address", "expected"),
    [
        ("ftp://me:pw@host/a", "ftp://***@host/a"),
        ("s3://KEY:p/w@bucket/a", "s3://***@bucket/a"),
        ("https://host/a?Signature=pw&b=1", "https://host/a?***"),
        ("simplecache::https://token@host/a#pw", "simplecache::https://***@host/a?***"),
        ("abfss://container@account.example/a", "abfss://container@account.example/a"),
        ("abfss://me:pw@account.example/a", "abfss://***@account.example/a"),
        ("s3://bucket/ann@example.org/a", "s3://bucket/ann@example.org/a"),
        ("me:pw@a?b\n.csv", "me:pw@a?b\\n.csv"),
    ],
)
def test_an_address_is_shown_by_its_safe_parts(address, expected):
    assert shown(address) == expected


def test_an_id_that_looks_like_an_address_is_shown_as_it_is(cli):
    page = "https://example.org/page?id=7"
    assert page in cli("topk", EXAMPLE, "--query", page, expect=2).err


@pytest.mark.parametrize("escape", ["\x1b[2J", "\x9b2J", "\x07", "\u202e"])
def test_names_from_files_cannot_steer_a_terminal(cli, tmp_path, caplog, escape):
    (folder := tmp_path / f"f{escape}").mkdir()
    (folder / f"readme{escape}.md").touch()
    for header in (f"a{escape},b,c", f"from,to,weight{escape}", f"user{escape},item,rating"):
        (folder / f"e{escape}.csv").write_text(f"{header}\n1,2,3\n")
        said = cli("topk", folder, "--all", expect=None)
        try:
            in_python = repr(Graph.read(folder))
        except InputError as error:
            in_python = str(error)
        assert escape[0] not in said.err + said.out + in_python + "".join(caplog.messages)


def test_a_long_silence_is_broken_by_what_is_under_way(monkeypatch, caplog):
    caplog.set_level(logging.INFO, "probesim_ray")
    monkeypatch.setattr(progress, "LONGEST_SILENCE", 0.0)
    with progress.Activity("outer"), progress.Activity("starting Ray"):
        wait_for(lambda: "starting Ray: " in caplog.text)
    assert "outer" not in caplog.text


def test_compiling_is_announced_once(caplog):
    caplog.set_level(logging.INFO, "probesim_ray")
    announce_compiling.cache_clear()
    for _ in range(3):
        announce_compiling()
    assert caplog.text.count("compiling the kernels") == 1


def test_listing_compares_no_file_with_every_other(tmp_path, monkeypatch):
    for number in range(300):
        for ending in (".csv", ".csv.md5"):
            (tmp_path / f"{number}{ending}").touch()
    comparisons, equal = [], Location.__eq__
    monkeypatch.setattr(Location, "__eq__", lambda a, b: comparisons.append(1) or equal(a, b))
    assert len(list_shards(Location.of(tmp_path))) == 300 >= len(comparisons)


def test_a_folder_that_cannot_be_listed_is_not_passed_over(tmp_path, monkeypatch, no_pauses):
    for day in ("a", "b"):
        (tmp_path / day).mkdir()
        (tmp_path / day / "0.txt").write_text("1 2\n")
    kind = fsspec.get_filesystem_class("arrow")
    ls = kind.ls

    def failing(fs, path, **options):
        if path.endswith("/b"):
            raise ConnectionError("no route")
        return ls(fs, path, **options)

    monkeypatch.setattr(kind, "ls", failing)
    for below in ("", "/*/*.txt"):
        with pytest.raises(OSError, match="no route"):
            Graph.read(f"arrow://{tmp_path}{below}")


def test_a_graph_says_how_it_was_read(tmp_path):
    (path := tmp_path / "routes.csv").write_text("to;from\nBern;Oslo\n")
    said = repr(graph := Graph.read(path, reverse=True))
    assert all(part in said for part in ("routes.csv", "'from' -> 'to'", "'Oslo' -> ", "reversed"))
    graph.save(tmp_path / "store")
    assert "store, version 1" in repr(Graph.read(tmp_path / "store"))


def test_info_takes_a_decay(cli, tmp_path):
    Graph.from_edges(*busy_edges(50_000, 4)).save(tmp_path)
    command = "info", tmp_path, "--json", "--probe", "hybrid"  # whose walks lengthen with it
    reports = [json.loads(cli(*command, "--decay", decay).out) for decay in (0.2, 0.9)]
    assert reports[0]["memory"]["each_worker"] < reports[1]["memory"]["each_worker"]


@pytest.mark.parametrize("power", [0.3, 0.625, -0.75])
def test_powers_of_degrees_are_the_c_librarys_on_any_processor(power):
    csr, nodes = Graph.from_edges(*busy_edges(300, 90))._snapshot.csr, np.arange(300)
    expected = [math.pow(max(degree, 1), power) for degree in degrees(csr, nodes, inward=True)]
    assert degree_powers(csr, nodes, power, least=1).tolist() == expected


PACKED = gzip.compress("".join(f"{i} {i + 1}\n" for i in range(20_000)).encode())


@pytest.mark.slow
@pytest.mark.parametrize("chain", ["", "simplecache::"])
def test_an_object_on_azure_with_gzip_encoding_is_read_whole(azure, chain):
    from azure.storage.blob import ContentSettings

    azure.mkdir(name := f"b{secrets.token_hex(4)}")
    settings = ContentSettings(content_encoding="gzip")
    azure.pipe_file(f"{name}/edges/0.txt", PACKED, content_settings=settings)
    assert Graph.read(f"{chain}az://{name}/edges").edges == 20_000
    azure.pipe_file(f"{name}/cut.txt", PACKED[:9000], content_settings=settings)
    with pytest.raises(InputError, match="cut short"):
        Graph.read(f"{chain}az://{name}/cut.txt")


class Bucket(BaseHTTPRequestHandler):
    """One packed object, as Google's JSON API serves it: with its stored size, and no ranges."""

    def do_GET(self):
        about = {"kind": "storage#object", "name": "e.txt", "size": len(PACKED), "generation": "1"}
        about |= {"bucket": "b", "contentEncoding": "gzip"}
        is_media = "alt=media" in self.path
        body = PACKED if is_media else json.dumps(about if "/o/" in self.path else {}).encode()
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Content-Encoding", "gzip" if is_media else "identity")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.mark.slow
def test_an_object_on_gcs_with_gzip_encoding_is_read_whole(monkeypatch):
    monkeypatch.setenv("GCSFS_EXPERIMENTAL_ZB_HNS_SUPPORT", "false")  # which asks Google itself
    with ThreadingHTTPServer(("127.0.0.1", 0), Bucket) as server:
        threading.Thread(target=server.serve_forever).start()
        options = {"token": "anon", "endpoint_url": f"http://127.0.0.1:{server.server_port}"}
        monkeypatch.setitem(fsspec.config.conf, "gs", options)
        try:
            assert Graph.read("gs://b/e.txt").edges == 20_000
        finally:
            server.shutdown()
