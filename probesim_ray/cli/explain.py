"""explain."""

import json
from typing import Any

import click
from cloup import argument, command, option_group

from probesim_ray.cli import options
from probesim_ray.cli.printing import print_tables
from probesim_ray.io.storage import Location
from probesim_ray.job.explanation import Explanation
from probesim_ray.progress import log
from probesim_ray.readers.graphs import open_graph
from probesim_ray.readers.options import TableOptions

_SHOWN = 20


@command(
    epilog=options.example(
        "explain edges.csv bz2 lzma", "explain purchases.csv --bipartite ann jam --basket"
    )
)
@options.graph
@argument("a", help="A node; with --basket, the basket's owner.")
@argument("b", help="Another.")
@option_group(
    "Output",
    options.flag("--basket", "Say why recommend lists B for A, with a row for each member."),
    options.json_flag(f"Print every row as JSON, not the first {_SHOWN}."),
    *options.names,
)
@option_group(
    "The score",
    options.decay,
    *options.measure,
    options.member_popularity,
    options.seed,
    options.side_of_a,
)
@options.reading
def explain(graph: str, a: str, b: str, as_json: bool, basket: bool, **values: Any) -> None:
    """Say why two nodes are alike: where their walks meet, and after how many steps."""
    reading, names = options.take_graph_options(values), options.take_names(values, TableOptions())
    explanation = Explanation(basket=basket, **values)
    snapshot = open_graph(Location.of(graph), reading)
    table = explanation.table(snapshot, a, b)
    if names:
        has_one_side = basket or not snapshot.ids.bipartite
        is_named = has_one_side or table["steps"].to_numpy() % 2 == 0
        known = names.read(snapshot.ids, explanation.sides(snapshot)[1])
        table = known.beside(table, "node", is_named)
    if as_json:
        click.echo(json.dumps(table.to_pylist(), indent=1))
    else:
        print_tables(table.column_names, [table.slice(0, _SHOWN)])
    scores = table["score"].to_numpy()
    if not scores.any():
        ends = f"{b} and from the basket's other members" if basket else "the two"
        log.info("the score is 0: walks along in-edges from %s never meet", ends)
    elif len(scores) <= _SHOWN or as_json:
        log.info("the score is %.4g", scores.sum())
    else:
        rest = (
            f"{len(scores) - _SHOWN:,} more {'members' if basket else 'meeting places'} have "
            f"{scores[_SHOWN:].sum() / scores.sum():.0%} of it"
        )
        log.info("the score is %.4g; %s", scores.sum(), rest)
