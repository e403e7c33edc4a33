"""Groups of flags that several commands share."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any

import click
from cloup import argument, option, option_group

from probesim_ray.engines.choice import ENGINES
from probesim_ray.job.names import NamesFile
from probesim_ray.job.queries import SIDES
from probesim_ray.readers.options import FORMATS, ID_KINDS, GraphOptions, TableOptions
from probesim_ray.simrank.parameters import DEFAULT_EPS, PROBES, Accuracy

Decorator = Callable[[Any], Any]
_DIALECT = ("separator", "header", "comment", "encoding", "skip_lines", "quote", "escape")
_CONTENT = (
    "format",
    "weight_column",
    "weighted",
    "decimal",
    "skip_bad_rows",
    "ids",
    "target_separator",
)


def stack(*decorators: Decorator) -> Decorator:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def example(*lines: str) -> str:
    """An epilog that is not wrapped."""
    return "\b\nExample:\n" + "\n".join(f"  probesim {line}" for line in lines)


def flag(name: str, text: str) -> Decorator:
    return option(name, is_flag=True, help=text)


def json_flag(text: str = "Print JSON.") -> Decorator:
    return option("--json", "as_json", is_flag=True, help=text)


def _dialect(prefix: str) -> list[Decorator]:
    header = f"--{prefix}header/--{prefix}no-header"
    return [
        option(f"--{prefix}separator", help="A string, tab, space or none."),
        option(header, default=None, help="Whether the first row names the columns."),
        option(f"--{prefix}comment", help="The marks of comment lines, or none."),
        option(f"--{prefix}encoding", help="The encoding of the text."),
        option(f"--{prefix}skip-lines", default=0, help="Lines to pass over."),
        option(f"--{prefix}quote", metavar="C", help='The quote, or none.  [default: "]'),
        option(
            f"--{prefix}escape", metavar="C", help="What escapes a quote or a separator, or none."
        ),
    ]


graph = argument(
    "graph", help="An edge file, a folder or glob of them, a store, or - for standard input."
)
seed = option("--seed", default=Accuracy.seed, help="The same seed gives the same result.")
decay = option("--decay", default=Accuracy.decay, help="SimRank's c.")
precision = option(
    "--precision",
    type=float,
    metavar="P",
    help="The share of the rows that should be right; the job finds the work that this needs. "
    "Alone, it replaces --eps.",
)
measure = [
    option(
        "--popularity",
        default=0.0,
        metavar="A",
        help="From 0 to 1: multiply scores by both in-degrees to this power.",
    ),
    option(
        "--specificity",
        default=0.0,
        metavar="B",
        help="From 0 to 1: a shared neighbour counts for less the more it points to. "
        "It is divided by its out-degree to this power.",
    ),
    flag("--one-step", "Count only shared neighbours, as cosine and RP3beta do. Much faster."),
]
member_popularity = option(
    "--member-popularity",
    type=float,
    metavar="M",
    help="In place of --popularity, for the basket's members.  [default: the same]",
)
names = [
    option("--names", metavar="FILE", help="Rows of id and name, to print beside the ids."),
    option("--names-column", multiple=True, help="Twice: that of its ids, then that of its names."),
]
side_of_a = option(
    "--side",
    type=click.Choice(list(SIDES)),
    help="Of A, in a bipartite graph.  [default: target, or with --basket source]",
)
side = option(
    "--side", type=click.Choice(list(SIDES)), help="Of a bipartite graph.  [default: target]"
)
accuracy = [
    option("--eps", type=float, help=f"The largest error of a score.  [default: {DEFAULT_EPS}]"),
    option("--delta", default=Accuracy.delta, help="The chance that a query errs by more."),
    option("--probe", type=click.Choice(PROBES), default=Accuracy.probe, help="auto is merged."),
    option("--shards", type=int, help="Pieces that one query's walks are split into."),
]
reading = stack(
    option_group(
        "What the edges mean",
        flag("--undirected", "Follow every edge both ways."),
        option("--reverse/--no-reverse", default=None, help="Turn every edge round."),
        flag("--bipartite", "Keep source and target ids apart, and follow edges both ways."),
        option(
            "--weight-column", help="Weigh each edge by this column: a name, or a number from 1."
        ),
        flag("--weighted", "Weigh each edge by its matrix cell, or by the usual column."),
        flag("--count-repeats", "Weigh each edge by how often it is listed."),
        flag(
            "--skip-bad-rows",
            "Pass over rows with a missing id, or a weight that is missing, negative or no number.",
        ),
        option(
            "--ids",
            type=click.Choice(ID_KINDS),
            help="Keep every id as the text that it is written as, or allow only integers.",
        ),
        option("--store-version", type=int, metavar="N", help="Of a store.  [default: the newest]"),
    ),
    option_group(
        "How edge files are written, if their content does not tell",
        option(
            "--format",
            type=click.Choice(FORMATS),
            help="What a line holds: one edge; a node and its targets; a row of a matrix or "
            "pivot table; all sources, and then all targets; or the items of one basket.",
        ),
        option("--source-column", help="A name, or a number from 1; in a matrix, also none."),
        option("--target-column", help="A name, or a number from 1."),
        option(
            "--target-separator",
            metavar="S",
            help="What stands between several targets in one cell.",
        ),
        *_dialect(""),
        option("--decimal", metavar="MARK", help="Of weights: . or ,"),
    ),
)
lists = option_group(
    "How lists of ids are written, if their content does not tell",
    option("--list-column", multiple=True, help="The id column; twice for pairs."),
    *_dialect("list-"),
)
running = option_group(
    "Where it runs",
    option(
        "--engine",
        type=click.Choice(ENGINES),
        default="auto",
        help="auto is ray under ray job submit or --address, and otherwise local.",
    ),
    option("--address", help="Join the Ray cluster at HOST:PORT, or auto."),
    option("--workers", type=int, help="Tasks to run at once.  [default: every core]"),
)


def take_graph_options(values: dict[str, Any]) -> GraphOptions:
    columns = values.pop("source_column"), values.pop("target_column")
    table = TableOptions(columns, *(values.pop(name) for name in (*_DIALECT, *_CONTENT)))
    return GraphOptions(table, *(values.pop(each.name) for each in fields(GraphOptions)[1:]))


def take_list_options(values: dict[str, Any]) -> TableOptions:
    return TableOptions(values.pop("list_column"), *(values.pop(f"list_{n}") for n in _DIALECT))


def take_names(values: dict[str, Any], dialect: TableOptions) -> NamesFile | None:
    path, columns = values.pop("names"), values.pop("names_column")
    return None if path is None else NamesFile(path, columns, dialect)
