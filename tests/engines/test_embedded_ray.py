"""The Ray that the product starts by itself."""

import ipaddress
import os
from contextlib import suppress

import psutil
import pyarrow.parquet as pq
import pytest

from probesim_ray import Graph, top_k
from tests.support import PROBESIM, busy_edges, manifest, write_edges

pytestmark = pytest.mark.slow


def is_loopback(address):
    parsed = ipaddress.ip_address(address)
    return (getattr(parsed, "ipv4_mapped", None) or parsed).is_loopback


def test_it_stays_on_loopback_and_leaves_nothing_running(tmp_path):
    graph = write_edges(tmp_path / "edges.parquet", *busy_edges(500, 3))
    (home := tmp_path / "home").mkdir()
    plain = {k: v for k, v in os.environ.items() if not k.startswith("RAY_")} | {"HOME": str(home)}
    command = [*PROBESIM, "topk", graph, "--all", "--engine", "ray", "--out", tmp_path / "out"]
    job, family, addresses, homes = psutil.Popen(command, env=plain), set(), set(), set()
    while job.poll() is None:
        with suppress(psutil.Error):
            for process in job.children(recursive=True):
                family.add(process)
                if process.name() == "raylet":
                    homes.add(process.environ()["HOME"])
                for connection in process.net_connections():
                    addresses |= {end.ip for end in (connection.laddr, connection.raddr) if end}
        with suppress(psutil.TimeoutExpired):
            job.wait(0.3)
    assert manifest(tmp_path / "out")["engine"] == "ray"
    assert pq.read_table(tmp_path / "out").equals(top_k(Graph.read(graph), all=True))
    assert addresses and all(map(is_loopback, addresses)), addresses
    assert homes and str(home) not in homes and not (home / ".ray").exists()
    alive = psutil.wait_procs(family, timeout=30)[1]
    assert not [process for process in alive if process.status() != psutil.STATUS_ZOMBIE]


def test_it_can_start_twice_in_one_process_and_restores_the_environment():
    graph, before = Graph.from_edges(*busy_edges(200, 3)), os.environ["HOME"]
    for shards in (1, 4):
        assert top_k(graph, [1], engine="ray", shards=shards).equals(
            top_k(graph, [1], shards=shards)
        )
    assert os.environ["HOME"] == before
