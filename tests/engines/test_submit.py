"""The documented way onto a cluster: cluster/local.py, then ray job submit."""

import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from probesim_ray import Graph, top_k
from tests.support import ROOT, free_port, interrupt, manifest

pytestmark = pytest.mark.slow
EXAMPLE = ROOT / "examples" / "imports.csv"


@pytest.fixture(scope="module")
def head(ray_home):
    """The addresses for jobs and for drivers."""
    port, dashboard = free_port(), free_port()
    options = ["--workers=1", "--cpus=2", f"--port={port}", f"--dashboard-port={dashboard}"]
    command = [sys.executable, "-m", "cluster.local", *options]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PATH", path)
        with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True) as process:
            try:
                assert any(line.startswith("ready") for line in process.stdout)
                yield f"http://127.0.0.1:{dashboard}", f"127.0.0.1:{port}"
            finally:
                process.terminate()


def submit(head, out):
    manual = (ROOT / "docs" / "cluster.md").read_text().replace("\\\n", "")
    documented = re.search(r"^ray job submit .*", manual, re.M)[0]
    command = shlex.split(documented.replace("http://127.0.0.1:8265", head[0]))
    command[command.index("--out") + 1] = str(out)
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=900)


def test_the_documented_command(head, tmp_path):
    run = submit(head, tmp_path / "out")
    assert run.returncode == 0, run.stdout + run.stderr
    assert manifest(tmp_path / "out")["engine"] == "ray"
    assert pq.read_table(tmp_path / "out").equals(top_k(Graph.read(EXAMPLE), all=True, k=10))


def test_a_failing_job_exits_non_zero(head):
    run = submit(head, "relative")
    assert run.returncode != 0 and "would be lost" in run.stdout


def test_a_driver_on_the_cluster_is_killed_and_resumed(head, bulk_job, tmp_path):
    command, expected = bulk_job
    command = [*command, "--address", head[1]]
    for position in (700, 1900):
        interrupt([*command, "--workers", "1"], tmp_path, signal.SIGKILL, position)
    subprocess.run([sys.executable, "-m", "probesim_ray", *command, "--out", tmp_path], check=True)
    assert pq.read_table(tmp_path).equals(expected) and manifest(tmp_path)["resumed_queries"]


@pytest.mark.parametrize("script", ["topk", "single_source", "recommend", "join", "import_graph"])
def test_entry_points_pass_their_arguments_on(script, tmp_path):
    queries = {"import_graph": [], "join": ["--min-score", "0.3"]}.get(script, ["--sample", "9"])
    command = [sys.executable, f"jobs/{script}.py", EXAMPLE, *queries, "--out", tmp_path / "out"]
    subprocess.run(command, cwd=ROOT, check=True)
    if queries:
        assert manifest(tmp_path / "out")["command"] == script.replace("_", "-")
    else:
        assert Graph.read(tmp_path / "out").edges == Graph.read(EXAMPLE).edges
