"""Bulk jobs: scaling with workers on both engines, the driver's memory, and its cost a task."""

import tempfile
import time
from pathlib import Path

import click

from benchmarks.processes import MIB, PROBESIM, manifest_of, watch
from benchmarks.reporting import PATH, Row, markdown
from probesim_ray.engines.choice import EngineOptions, start_engine
from probesim_ray.engines.plan import Plan
from probesim_ray.engines.sizing import Needs
from probesim_ray.engines.task import Done
from probesim_ray.io.parts import Part


@click.group(help=__doc__)
def main() -> None:
    pass


def _job(graph: Path, eps: float, engine: str, workers: int, *queries: object) -> Row:
    with tempfile.TemporaryDirectory() as out:
        options = "--eps", eps, "--engine", engine, "--workers", workers, "--out", out
        usage = watch([*PROBESIM, "topk", graph, *queries, *options])
        manifest = manifest_of(Path(out))
    row = {"engine": engine, "workers": workers, "queries": manifest["queries"]}
    return row | {"seconds.query": manifest["seconds"]["query"], "driver MiB": usage.own // MIB}


@main.command()
@click.argument("graph", type=PATH)
@click.option("--eps", default=0.05)
@click.option("--workers", default=2, help="To compare with one.")
def scaling(graph: Path, eps: float, workers: int) -> None:
    """Top-50 for every node, and for a tenth of them."""
    rows = [_job(graph, eps, e, w, "--all") for w in (1, workers) for e in ("local", "ray")]
    tenth = "--sample", rows[0]["queries"] // 10
    rows += [_job(graph, eps, engine, workers, *tenth) for engine in ("local", "ray")]
    click.echo(markdown(rows))


@main.command()
@click.option("--tasks", default=20_000)
@click.option("--in-flight", default=2008, help="2,008 is the window of a cluster of 1,000 CPUs.")
def driver(tasks: int, in_flight: int) -> None:
    """The driver's processor time for each task, with tasks that do nothing."""

    class Idle:
        is_cancelled = False

        def describe(self, start: int, stop: int) -> str:
            return f"idle {start + 1}-{stop}"

        def prepare(self) -> None:
            pass

        def run_span(self, start: int, stop: int, seconds: float) -> Done:
            return Done(start, stop, seconds, parts=[Part(start, stop, 0)])

    with start_engine(EngineOptions("ray"), Idle(), Needs(0, 0), tasks) as engine:
        engine.window = lambda: in_flight  # type: ignore[method-assign]
        began = time.process_time()
        count = sum(1 for _ in Plan(engine, [range(i, i + 1) for i in range(tasks)]))
        click.echo(f"{1000 * (time.process_time() - began) / count:.2f} ms a task, all threads")


if __name__ == "__main__":
    main()
