"""evaluate."""

import json
from typing import Any

import click
from cloup import argument, command, option, option_group

from probesim_ray.cli import options
from probesim_ray.cli.printing import print_rows
from probesim_ray.engines.choice import EngineOptions
from probesim_ray.evaluation.folders import DEFAULT_K, REFERENCES, evaluate_folders
from probesim_ray.evaluation.pooling import Judge
from probesim_ray.io.manifest import read_manifest
from probesim_ray.io.storage import Location
from probesim_ray.readers.graphs import open_graph


@command(epilog=options.example("evaluate edges.csv results/default results/coarse"))
@options.graph
@argument("result_dirs", metavar="RESULT_DIR...", nargs=-1, required=True, help="Made from GRAPH.")
@option_group("Output", options.json_flag("Print a list with an object for each folder."))
@option_group(
    "Judging",
    option(
        "--reference",
        type=click.Choice(REFERENCES),
        default="auto",
        help="auto is the power method where it fits in memory.",
    ),
    option(
        "-k",
        "--k",
        type=click.IntRange(1),
        help=f"Rows to judge.  [default: the job's, or else {DEFAULT_K}]",
    ),
    option("--sample", type=click.IntRange(1), metavar="N", help="Judge N of the queries."),
    option("--tolerance", default=Judge.tolerance, help="Pooling: the judge's largest error."),
    option("--confidence", default=Judge.confidence, help="Pooling: for each pair."),
    options.seed,
)
@options.running
@options.reading
def evaluate(graph: str, result_dirs: tuple[str, ...], as_json: bool, **values: Any) -> None:
    """Measure result folders against the power method or, on a large graph, by pooling."""
    reading = options.take_graph_options(values)
    judge = Judge(*(values.pop(name) for name in ("tolerance", "confidence", "seed")))
    engine_options = EngineOptions(*(values.pop(name) for name in ("engine", "address", "workers")))
    folders = list(map(Location.of, result_dirs))
    for folder in folders:
        read_manifest(folder)
    snapshot = open_graph(Location.of(graph), reading)
    reports = evaluate_folders(
        snapshot, folders, judge=judge, engine_options=engine_options, **values
    )
    if as_json:
        click.echo(json.dumps(reports, indent=1))
    else:
        print_rows(list(reports[0]), [[list(report.values()) for report in reports]])
