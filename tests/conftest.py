import os
from pathlib import Path
from typing import NamedTuple

import pytest
import tenacity

from probesim_ray import Graph, top_k
from probesim_ray.cli.app import run
from probesim_ray.engines.loopback import LOOPBACK, environment, private_environment
from probesim_ray.job import work
from probesim_ray.kernels.merged import policy
from probesim_ray.simrank import budget, passes, workspace
from tests.servers import azure, s3  # noqa: F401
from tests.support import busy_edges, write_edges

os.environ.update(LOOPBACK)  # before anything imports Ray
os.environ.pop("RAY_ADDRESS", None)


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Runs the command line in this process."""

    def call(*arguments, expect=0):
        capsys.readouterr()
        outcome = Outcome(run(list(map(str, arguments))), *capsys.readouterr())
        assert expect is None or outcome.status == expect, outcome.err
        return outcome

    return call


@pytest.fixture(scope="session")
def reference_folder():
    folder = Path(os.environ.get("PROBESIM_REFERENCES", Path(__file__).parents[2] / "shared"))
    if not (folder / "graphs").is_dir():
        pytest.skip("no reference graphs; set PROBESIM_REFERENCES to their folder")
    return folder


@pytest.fixture(scope="module")
def ray_home(tmp_path_factory):
    """For tests that start a Ray themselves."""
    with environment(private_environment(tmp_path_factory.mktemp("home"))):
        yield


@pytest.fixture(scope="session")
def bulk_job(tmp_path_factory):
    """A command of 3,000 queries, and its rows."""
    graph = write_edges(tmp_path_factory.mktemp("job") / "edges.parquet", *busy_edges(3000, 5))
    return ["topk", graph, "--all", "-k", "10"], top_k(Graph.read(graph), all=True, k=10)


@pytest.fixture
def use_method(monkeypatch):
    """Has every query answered by "sampling" or by "passes", whatever they cost."""

    def use(method, pass_bytes=passes.PASS_BYTES):
        monkeypatch.setattr(passes, "PASS_BYTES", pass_bytes * (method == "passes"))
        monkeypatch.setattr(policy, "PATIENCE", (1e-9, 1e-9, 1e-9))
        budget.plan_budget.cache_clear()
        workspace._idle.clear()

    yield use
    budget.plan_budget.cache_clear()
    workspace._idle.clear()


@pytest.fixture
def no_pauses(monkeypatch):
    """Between two tries at storage."""
    monkeypatch.setattr(tenacity.wait_exponential, "__call__", lambda *_: 0)
    monkeypatch.setattr(tenacity.wait_random, "__call__", lambda *_: 0)


@pytest.fixture
def small_parts(monkeypatch):
    monkeypatch.setattr(work, "PART_ROWS", 1)
    monkeypatch.setattr(work, "MOST_QUERIES", 20)
