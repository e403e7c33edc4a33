"""Tables for people to read."""

from collections.abc import Iterable, Sequence
from itertools import chain, islice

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
    rows = (
        row
        for table in tables
        for batch in table.to_batches(_ROWS_AT_ONCE)
        for row in zip(*batch.to_pydict().values(), strict=True)
    )
    pages = iter(lambda: list(islice(rows, _ROWS_AT_ONCE)), [])
    print_rows(names, chain(pages, [[]]))
