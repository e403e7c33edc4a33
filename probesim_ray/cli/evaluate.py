"""evaluate."""

import json
from typing import Any

import click

from probesim_ray.cli import options
from probesim_ray.cli.printing import print_rows
from probesim_ray.engines.choice import Running
from probesim_ray.evaluation.folders import DEFAULT_K, REFERENCES, evaluate_folders
from probesim_ray.evaluation.pooling import Judge
from probesim_ray.io.results import read_manifest
from probesim_ray.io.storage import Location
from probesim_ray.readers.graphs import open_graph


@click.command()
@click.argument("graph")
@click.argument("result_dirs", metavar="RESULT_DIR...", nargs=-1, required=True)
@click.option(
    "--json", "as_json", is_flag=True, help="Print a list with an object for each folder."
)
@click.option("--reference", type=click.Choice(REFERENCES), default="auto")
@click.option(
    "-k", "--k", type=click.IntRange(1), help=f"[default: the job's, or else {DEFAULT_K}]"
)
@click.option("--sample", type=click.IntRange(1), metavar="N", help="Judge N of the queries.")
@click.option("--tolerance", default=Judge.tolerance, help="Pooling: the judge's largest error.")
@click.option("--confidence", default=Judge.confidence, help="Pooling: for each pair.")
@click.option("--seed", default=Judge.seed)
@options.running
@options.reading
def evaluate(graph: str, result_dirs: tuple[str, ...], as_json: bool, **values: Any) -> None:
    """Measure result folders against the power method or, on a large graph, by pooling."""
    reading = options.take_graph_options(values)
    judge = Judge(*(values.pop(name) for name in ("tolerance", "confidence", "seed")))
    running = Running(*(values.pop(name) for name in ("engine", "address", "workers")))
    folders = list(map(Location.of, result_dirs))
    for folder in folders:
        read_manifest(folder)
    snapshot = open_graph(Location.of(graph), reading)
    reports = evaluate_folders(snapshot, folders, judge=judge, running=running, **values)
    if as_json:
        click.echo(json.dumps(reports, indent=1))
    else:
        print_rows(list(reports[0]), [[list(report.values()) for report in reports]])
