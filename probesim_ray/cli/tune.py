"""tune."""

import json
from typing import Any

import click
from cloup import command, option, option_group

from probesim_ray.cli import options
from probesim_ray.cli.printing import print_rows
from probesim_ray.engines.choice import Running
from probesim_ray.evaluation import tuning
from probesim_ray.io.storage import Location
from probesim_ray.readers.graphs import open_graph
from probesim_ray.simrank.parameters import Accuracy

_VERDICTS = {
    "simrank": "These flags beat the best baseline, {best_baseline}.",
    "baseline": "The baseline {best_baseline} wins on this graph; consider it instead.",
    "unclear": "The sample cannot tell these flags from the best baseline, {best_baseline}; "
    "a larger --sample may.",
}


@command(epilog=options.example("tune ratings.csv --bipartite"))
@options.graph
@option_group("Output", options.json_flag())
@option_group(
    "The trial",
    option("-k", "--k", type=click.IntRange(1), default=20, help="Guesses for each node."),
    option(
        "--sample",
        type=click.IntRange(1),
        metavar="N",
        help="Nodes to judge by.  [default: by the graph's size]",
    ),
    option("--workers", type=int, help="Threads.  [default: every core]"),
    options.seed,
)
@options.reading
def tune(graph: str, as_json: bool, workers: int | None, **values: Any) -> None:
    """Choose --decay and --popularity by hiding some edges and finding them again."""
    reading, running = options.take_graph_options(values), Running("local", workers=workers)
    Accuracy(seed=values["seed"])
    report = tuning.tune(open_graph(Location.of(graph), reading), running=running, **values)
    if as_json:
        click.echo(json.dumps(report, indent=1))
        return
    named = [
        (str(tuning.Setting(row["decay"], row["popularity"])), row) for row in report["settings"]
    ]
    named += [(row["name"], row) for row in report["baselines"]]
    rows = [(name, f"{row['recall']:.3f} ± {row['margin']:.3f}") for name, row in named]
    print_rows(["method", f"recall@{report['k']}"], [rows])
    summary = (
        "\nOf {sample:,} nodes, {hidden_edges:,} edges were hidden. Use: probesim {command} {flags}"
    )
    click.echo(f"{summary}\n{_VERDICTS[report['verdict']]}".format(**report))
