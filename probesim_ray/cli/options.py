"""Groups of flags that several commands share."""

from collections.abc import Callable
from typing import Any

import click

from probesim_ray.engines.choice import ENGINES
from probesim_ray.readers.edges import GraphOptions
from probesim_ray.readers.options import TableOptions

Decorator = Callable[[Any], Any]
_DIALECT = ("separator", "header", "comment", "encoding", "skip_lines")


def group(*decorators: Decorator) -> Decorator:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def flag(name: str, text: str) -> Decorator:
    return click.option(name, is_flag=True, help=text)


def _dialect(prefix: str, whose: str) -> Decorator:
    header = f"--{prefix}header/--{prefix}no-header"
    return group(
        click.option(f"--{prefix}separator", help=f"{whose}: a string, tab, space or none."),
        click.option(header, default=None, help=f"{whose}: whether the first row names columns."),
        click.option(f"--{prefix}comment", help=f"{whose}: the marks of comment lines, or none."),
        click.option(f"--{prefix}encoding", help=f"{whose}: the encoding of text."),
        click.option(f"--{prefix}skip-lines", default=0, help=f"{whose}: lines to pass over."),
    )


reading = group(
    flag("--undirected", "Follow every edge both ways."),
    flag("--reverse", "Turn every edge round."),
    flag("--bipartite", "Keep source and target ids apart, and follow edges both ways."),
    click.option("--source-column", help="A name, or a number from 1."),
    click.option("--target-column", help="A name, or a number from 1."),
    _dialect("", "Edge files"),
)
lists = group(
    click.option("--list-column", multiple=True, help="Lists: the id column (twice for pairs)."),
    _dialect("list-", "Lists"),
)
running = group(
    click.option("--engine", type=click.Choice(ENGINES), default="auto"),
    click.option("--address", help="Join the Ray cluster at HOST:PORT, or auto."),
    click.option("--workers", type=int, help="Tasks to run at once.  [default: every core]"),
)


def take_graph_options(values: dict[str, Any]) -> GraphOptions:
    columns = values.pop("source_column"), values.pop("target_column")
    table = TableOptions(columns, *(values.pop(name) for name in _DIALECT))
    return GraphOptions(
        table, *(values.pop(name) for name in ("undirected", "reverse", "bipartite"))
    )


def take_list_options(values: dict[str, Any]) -> TableOptions:
    return TableOptions(values.pop("list_column"), *(values.pop(f"list_{n}") for n in _DIALECT))
