"""Nights of `update --batch` and `topk --overwrite` through `ray job submit`, with kills.

A reader polls the result folder all the while. S3 is a moto server on loopback.
"""

import hashlib
import json
import random
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import click
import fsspec
import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.processes import PROBESIM, local_head, wait_for
from benchmarks.reporting import PATH
from probesim_ray import Graph, top_k
from probesim_ray.engines.loopback import environment

_NIGHTLY_EDGES = 2000  # so that a store of three million is compacted on some night
_MOST_KILLS = 2  # of one command, at random moments
_K, _PRECISION = 10, 0.9


def _digest(table: pa.Table) -> str:
    columns = (column.to_numpy().tobytes() for column in table.columns)
    return hashlib.sha256(b"".join(columns)).hexdigest()


class Reader:
    """A program that knows nothing of ours but what the docs tell a reader."""

    def __init__(self, out: str) -> None:
        self.fs, self.out = fsspec.core.url_to_fs(out, use_listings_cache=False)
        self.read = Counter[tuple[int, str]]()  # by store version and rows
        self.discarded, self.longest_gap = 0, 0.0
        self.is_changing_over = self.is_done = False

    def has(self, name: str) -> bool:
        return self.fs.isfile(f"{self.out}/{name}")

    def _result(self) -> bytes | None:
        with suppress(FileNotFoundError):
            return self.fs.cat_file(f"{self.out}/_manifest.json") if self.has("_SUCCESS") else None
        return None

    def _rows(self) -> str:
        try:
            parts = sorted(self.fs.glob(f"{self.out}/**/*.parquet"))
            tables = [pq.read_table(pa.BufferReader(self.fs.cat_file(part))) for part in parts]
            return _digest(pa.concat_tables(tables))
        except (OSError, pa.ArrowException) as error:
            return repr(error)

    def read_again_and_again(self) -> None:
        while not self.is_done:
            if before := self._result():
                rows = self._rows()
                if self._result() == before:
                    self.read[json.loads(before)["graph"]["store_version"], rows] += 1
                else:
                    self.discarded += 1
            time.sleep(0.5)

    def time_gaps(self, pause: float) -> None:
        """From the last look that found a _SUCCESS to the next, so never too short."""
        seen = None
        while not self.is_done:
            asked = time.monotonic()
            if has_success := self.has("_SUCCESS"):
                if seen and self.is_changing_over:
                    self.longest_gap = max(self.longest_gap, time.monotonic() - seen)
                seen = asked
            self.is_changing_over = not has_success
            time.sleep(pause)


class Scheduler:
    """Submits a command until it succeeds, and kills most tries at a random moment."""

    def __init__(self, head: int, submit: list[str], seed: int) -> None:
        self._head, self._submit, self._rng = psutil.Process(head), submit, random.Random(seed)
        self._seconds: dict[str, float] = {}  # that each script took when it last ran to its end
        self.kills = Counter[str]()

    def _driver(self, script: str) -> psutil.Process | None:
        for process in self._head.children(recursive=True):
            with suppress(psutil.Error):
                if process.cmdline()[1:2] == [script]:
                    return process
        return None

    def _try(self, command: list[str], is_time: Callable[[float], bool]) -> bool:
        script, submit = command[0], [*self._submit, "python", *command]
        with subprocess.Popen(submit, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as job:
            driver = wait_for(lambda: self._driver(script) or job.poll() is not None)
            began, is_killed = time.monotonic(), False
            while isinstance(driver, psutil.Process) and driver.is_running() and not is_killed:
                if is_time(time.monotonic() - began):
                    with suppress(psutil.NoSuchProcess):
                        driver.kill()
                        is_killed = True
                time.sleep(0.005)
            if not is_killed:
                self._seconds[script] = time.monotonic() - began
            said = job.communicate()[0].decode()
        if job.returncode and not is_killed:
            raise click.ClickException(f"{' '.join(command)} failed:\n{said}")
        return not job.returncode

    def run(self, *words: object, is_changing_over: Callable[[], bool] | None = None) -> None:
        command = list(map(str, words))
        if is_changing_over:
            if self._try(command, lambda _: is_changing_over()):
                return
            self.kills["in a change-over"] += 1
        for longest in (self._seconds.get(command[0], np.inf),) * _MOST_KILLS + (np.inf,):
            moment = self._rng.uniform(0.2, 1.5) * longest
            if self._try(command, moment.__lt__):
                return
            self.kills[Path(command[0]).stem] += 1


@contextmanager
def _bucket() -> Iterator[str]:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    variables = dict.fromkeys(("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"), "testing") | {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    with environment(variables), subprocess.Popen(command, stderr=subprocess.DEVNULL) as server:
        try:
            wait_for(psutil.Process(server.pid).net_connections)
            fsspec.filesystem("s3").mkdir("nights")
            yield "s3://nights"
        finally:
            server.terminate()


def _info(*arguments: object) -> dict[str, Any]:
    command = [*PROBESIM, "info", *map(str, arguments), "--json"]
    return json.loads(subprocess.check_output(command, stderr=subprocess.DEVNULL))


def _write_night(path: Path, edges: pa.Table, rng: np.random.Generator) -> None:
    """Half are there already, so that an update applied twice would show in the weights."""
    sources, targets = (c.to_numpy()[rng.integers(len(edges), size=_NIGHTLY_EDGES)] for c in edges)
    again = edges.take(rng.integers(len(edges), size=_NIGHTLY_EDGES // 2))
    fresh = pa.table([sources, targets], edges.column_names)[: _NIGHTLY_EDGES // 2]
    pq.write_table(pa.concat_tables([again, fresh.cast(again.schema)]), path)


@click.command(help=__doc__, context_settings={"show_default": True})
@click.argument("graph", type=PATH)
@click.option("--s3", "on_s3", is_flag=True, help="Keep the store and the results on S3.")
@click.option("--nights", default=30)
@click.option("--sample", default=400, help="Queries in each job.")
@click.option("--seed", default=0)
def main(graph: Path, on_s3: bool, nights: int, sample: int, seed: int) -> None:
    edges, rng = pq.read_table(graph).select([0, 1]), np.random.default_rng(seed)
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch,
        _bucket() if on_s3 else tempfile.TemporaryDirectory() as root,
        local_head(2, 1.0, scratch) as (head, submit),
    ):
        (files := Path(scratch) / "edges").mkdir()
        pq.write_table(edges, files / "00.parquet")
        store, out = f"{root}/store", f"{root}/lists"
        Graph.read(files, count_repeats=True).save(store)
        reader, scheduler, expected = Reader(out), Scheduler(head, submit, seed), {}
        for watch in (
            reader.read_again_and_again,
            lambda: reader.time_gaps(0.1 if on_s3 else 0.002),
        ):
            threading.Thread(target=watch, daemon=True).start()
        flags = "--sample", sample, "-k", _K, "--precision", _PRECISION
        for night in range(1, nights + 1):
            _write_night(added := files / f"{night:02}.parquet", edges, rng)
            scheduler.run("jobs/update_store.py", store, "--add", added, "--batch", night)
            # The first nights show the usual gap, and later ones that of a kill within it.
            aims = night > nights // 2 and night % 3 == 0
            aim = (lambda: reader.is_changing_over) if aims else None
            scheduler.run(
                "jobs/topk.py", store, *flags, "--out", out, "--overwrite", is_changing_over=aim
            )
            expected[night + 1] = _digest(
                top_k(Graph.read(store), sample=sample, k=_K, precision=_PRECISION)
            )
            if wrong := [seen for seen in list(reader.read) if expected.get(seen[0]) != seen[1]]:
                raise click.ClickException(f"the reader found other rows than a night's: {wrong}")
            click.echo(
                f"night {night}: kills {dict(scheduler.kills)}; {reader.read.total():,} right "
                f"readings of {len(reader.read)} results, {reader.discarded} discarded; "
                f"longest time without _SUCCESS {reader.longest_gap:.3f} s"
            )
        reader.is_done = True
        subprocess.run([*PROBESIM, "update", store, "--compact"], check=True)
        if _info(store)["fingerprint"] != _info(files, "--count-repeats")["fingerprint"]:
            raise click.ClickException("the store differs from a fresh import of all the edges")
        click.echo("the store equals a fresh import of all the edges")


if __name__ == "__main__":
    main()
