"""Jobs on a Ray of three nodes under many faults, against the rows of an in-process run."""

import itertools
import random
import subprocess
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import click
import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.processes import PROBESIM, is_busy_worker, wait_for
from benchmarks.reporting import PATH
from probesim_ray import Graph, top_k
from probesim_ray.engines.loopback import environment, private_environment
from probesim_ray.engines.task import Done
from probesim_ray.job import driver as job_driver
from probesim_ray.job.work import QueryWork
from probesim_ray.progress import log

_NODE: dict[str, Any] = {
    "num_cpus": 1,
    "object_store_memory": 200 << 20,
    "dashboard_agent_listen_port": 0,
}
_HEAD: dict[str, Any] = _NODE | {"num_cpus": 0, "include_dashboard": False}
_VICTIMS = {"worker": 0.86, "driver": 0.1, "node": 0.04}
_PRECISION = 0.95


@click.group(help=__doc__)
def main() -> None:
    pass


@contextmanager
def _cluster(**variables: str) -> Iterator[tuple[Any, Path]]:
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        environment(private_environment(Path(folder)) | variables),
    ):
        from ray.cluster_utils import Cluster

        cluster = Cluster()
        try:
            cluster.add_node(**_HEAD)
            for node in range(2):
                cluster.add_node(**_NODE, runtime_env_dir_name=f"runtime_resources{node}")
            yield cluster, Path(folder)
        finally:
            cluster.shutdown()


def _check(out: Path, expected: pa.Table) -> None:
    if not pq.read_table(out).equals(expected):
        raise click.ClickException("the rows differ from those of the in-process run")


def _busy_workers() -> list[psutil.Process]:
    return list(filter(is_busy_worker, psutil.Process().children(recursive=True)))


def _strike(victim: str, cluster: Any, driver: subprocess.Popen[bytes], rng: random.Random) -> bool:
    if victim == "driver":
        driver.kill()
        return driver.wait() < 0
    if victim == "node":
        node = rng.choice(sorted(cluster.worker_nodes, key=lambda node: node.node_id))
        family = psutil.Process(node.all_processes["raylet"][0].process.pid).children(
            recursive=True
        )
        cluster.remove_node(node, allow_graceful=False)
        for process in family:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        cluster.add_node(**_NODE, runtime_env_dir_name=f"runtime_resources{rng.getrandbits(32)}")
        return True
    with suppress(IndexError, psutil.NoSuchProcess):
        rng.choice(_busy_workers()).kill()
        return True
    return False


@main.command()
@click.argument("graph", type=PATH)
@click.option("--sample", default=20_000, help="Queries in each job.")
@click.option("--kills", default=300)
@click.option("--seed", default=0)
def soak(graph: Path, sample: int, kills: int, seed: int) -> None:
    """Kill workers, nodes and drivers, and run the same command again until each job is done."""
    rng, done = random.Random(seed), Counter[str]()
    expected = top_k(Graph.read(graph), sample=sample, precision=_PRECISION)
    with _cluster() as (cluster, folder):
        flags = ["--sample", sample, "--precision", _PRECISION, "--address", cluster.address]
        for jobs in itertools.count(1):
            out = folder / f"out-{jobs}"
            command = list(map(str, [*PROBESIM, "topk", graph, *flags, "--out", out]))
            while not (out / "_SUCCESS").exists():
                with subprocess.Popen(command, stderr=subprocess.DEVNULL) as driver:
                    while done.total() < kills and _has_advanced(out, driver):
                        for victim in rng.choices(list(_VICTIMS), list(_VICTIMS.values()), k=2):
                            time.sleep(rng.uniform(0, 0.2))
                            done[victim] += driver.poll() is None and _strike(
                                victim, cluster, driver, rng
                            )
                if driver.returncode == 2:
                    raise click.ClickException(f"refused: {' '.join(command)}")
            _check(out, expected)
            click.echo(f"{jobs} jobs of {len(expected):,} rows, none changed; kills: {dict(done)}")
            if done.total() >= kills:
                return


def _has_advanced(out: Path, driver: subprocess.Popen[bytes]) -> bool:
    """Wait for another part, so that kills land in the work and not in the start-up."""
    before = set(out.glob("part-*"))
    wait_for(lambda: set(out.glob("part-*")) - before or driver.poll() is not None)
    return driver.poll() is None


@main.command()
@click.argument("graph", type=PATH)
@click.option("--sample", default=5000)
def memory(graph: Path, sample: int) -> None:
    """One task takes memory until Ray's monitor kills it."""
    loaded, state = Graph.read(graph), psutil.virtual_memory()
    expected = top_k(loaded, sample=sample, precision=_PRECISION)
    threshold = 1 - (state.available - (5 << 30)) / state.total
    with _cluster(RAY_memory_usage_threshold=f"{threshold:.3f}") as (cluster, folder):

        class Greedy(QueryWork):
            def run_span(self, start: int, stop: int, seconds: float) -> Done:
                if start and not (folder / "fed").exists():
                    (folder / "fed").touch()
                    hoard = []
                    for _ in range(80):
                        hoard.append(np.ones(100 << 20, np.uint8))
                        time.sleep(0.2)
                return QueryWork.run_span(self, start, stop, seconds)

        job_driver.QueryWork = Greedy  # type: ignore[misc]
        causes: list[str] = []
        log.addFilter(lambda record: causes.append(record.getMessage()) or True)  # type: ignore[func-returns-value]
        top_k(
            loaded, sample=sample, precision=_PRECISION, address=cluster.address, out=folder / "out"
        )
        if not (killed := sum("out of memory" in cause for cause in causes)):
            raise click.ClickException("the monitor killed nothing")
        _check(folder / "out", expected)
    click.echo(f"the monitor killed {killed} tasks, and none of {len(expected):,} rows changed")


if __name__ == "__main__":
    main()
