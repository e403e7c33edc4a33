"""explain."""

import json
from typing import Any

import click
from cloup import argument, command, option_group

from probesim_ray.cli import options
from probesim_ray.cli.printing import print_tables
from probesim_ray.io.storage import Location
from probesim_ray.job.explanation import explanation
from probesim_ray.progress import log
from probesim_ray.readers.graphs import open_graph
from probesim_ray.simrank.parameters import Accuracy

_SHOWN = 20


@command(epilog=options.example("explain edges.csv bz2 lzma"))
@options.graph
@argument("a", help="A node.")
@argument("b", help="Another.")
@option_group(
    "Output", options.json_flag(f"Print every meeting place as JSON, not the first {_SHOWN}.")
)
@option_group("The score", options.decay, options.seed, options.side)
@options.reading
def explain(graph: str, a: str, b: str, as_json: bool, **values: Any) -> None:
    """Say why two nodes are alike: where their walks meet, and after how many steps."""
    reading = options.take_graph_options(values)
    Accuracy(values["decay"], seed=values["seed"])
    table = explanation(open_graph(Location.of(graph), reading), [a, b], **values)
    if as_json:
        click.echo(json.dumps(table.to_pylist(), indent=1))
    else:
        print_tables(table.column_names, [table.slice(0, _SHOWN)])
    scores = table["score"].to_numpy()
    if not len(scores):
        log.info("the score is 0: walks from the two along in-edges never meet")
    elif len(scores) <= _SHOWN or as_json:
        log.info("the score is %.4g", scores.sum())
    else:
        rest = (
            f"{len(scores) - _SHOWN:,} more meeting places have "
            f"{scores[_SHOWN:].sum() / scores.sum():.0%} of it"
        )
        log.info("the score is %.4g; %s", scores.sum(), rest)
