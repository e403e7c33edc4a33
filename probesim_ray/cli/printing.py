"""Tables for people to read."""

from collections.abc import Iterable, Sequence

import click
import pyarrow as pa

_ROWS_AT_ONCE = 10_000


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.6f}" if value >= 1e-4 or value <= 0 else f"{value:.2e}"
    text = "-" if value is None else str(value)
    return text if text.isprintable() else repr(text)  # an id must not steer the terminal


def print_rows(names: Sequence[str], pages: Iterable[Iterable[Sequence[object]]]) -> None:
    widths, heading = [0] * len(names), [list(names)]
    for page in pages:
        rows = heading + [list(map(_cell, row)) for row in page]
        widths = [max([width, *(len(row[i]) for row in rows)]) for i, width in enumerate(widths)]
        if rows:
            click.echo("\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows))
        heading = []


def print_tables(names: Sequence[str], tables: Iterable[pa.Table]) -> None:
    pages = (
        zip(*table.slice(start, _ROWS_AT_ONCE).to_pydict().values(), strict=True)
        for table in tables
        for start in range(0, max(len(table), 1), _ROWS_AT_ONCE)
    )
    print_rows(names, pages)
