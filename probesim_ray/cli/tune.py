"""tune."""

import json
from collections.abc import Iterator
from typing import Any

import click
from cloup import command, option, option_group

from probesim_ray.cli import options
from probesim_ray.cli.printing import print_rows
from probesim_ray.engines.choice import EngineOptions
from probesim_ray.evaluation import tuning
from probesim_ray.io.storage import Location
from probesim_ray.readers.graphs import open_graph
from probesim_ray.simrank.parameters import Accuracy

_SUMMARY = """
The figures are recall@{k}: the share of a node's hidden edges that its first {k} guesses found.
{choosing_sample:,} nodes chose each method's settings, and {sample:,} others judged them.
The lead over the best baseline, {best_baseline}, is {lead:+.3f} ± {lead_margin:.3f}."""
_VERDICTS = {
    "simrank": "So these flags beat every baseline.",
    "baseline": "So {best_baseline} wins on this graph; consider it instead.",
    "unclear": "So {best_baseline} is as good: this sample cannot tell the two apart.",
}


def _recall(row: dict[str, Any]) -> str:
    return f"{row['recall']:.3f} ± {row['margin']:.3f}"


def _rows(report: dict[str, Any]) -> Iterator[tuple[str, str, str]]:
    for row in report["settings"]:
        flags = str(tuning.Setting(*map(row.get, tuning.Setting._fields)))
        yield flags, _recall(row), _recall(report["judged"]) if flags == report["flags"] else ""
    for row, judged in zip(report["baselines"], report["judged"]["baselines"], strict=True):
        parameters = (f"{name} {value:g}" for name, value in row["parameters"].items())
        yield ", ".join([row["name"], *parameters]), _recall(row), _recall(judged)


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
        help="Nodes to choose by, and as many others to judge by.  [default: by the graph's size]",
    ),
    option("--workers", type=int, help="Threads.  [default: every core]"),
    options.seed,
)
@options.reading
def tune(graph: str, as_json: bool, **values: Any) -> None:
    """Choose the flags of the measure by hiding some edges and finding them again."""
    reading = options.take_graph_options(values)
    # Both are refused before any reading.
    Accuracy(seed=values["seed"])
    EngineOptions(workers=values["workers"])
    report = tuning.tune(open_graph(Location.of(graph), reading), **values)
    if as_json:
        click.echo(json.dumps(report, indent=1))
        return
    print_rows(["method", "where chosen", "where judged"], [_rows(report)])
    summary = f"{_SUMMARY}\n{_VERDICTS[report['verdict']]}\nUse: probesim {{command}} {{flags}}"
    click.echo(summary.format_map(report | report["judged"]))
