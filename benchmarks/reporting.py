"""Timing, tables and plots."""

import csv
import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import click

FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)
PATH = click.Path(exists=True, path_type=Path)
NEW_PATH = click.Path(path_type=Path)
Row = dict[str, Any]


def seconds_of(action: Callable[[], object]) -> float:
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def best_of(measure: Callable[[], float], seconds: float = 2.0) -> float:
    """The least of the measurements that can begin within `seconds`. Noise only ever adds."""
    deadline, values = time.perf_counter() + seconds, [measure()]
    while time.perf_counter() < deadline:
        values.append(measure())
    return min(values)


def show(value: object) -> str:
    if isinstance(value, float):
        digits = 2 - math.floor(math.log10(abs(value))) if value else 0
        return f"{value:,.{max(digits, 0)}f}"
    return f"{value:,}" if isinstance(value, int) else "" if value is None else str(value)


def markdown(rows: Sequence[Mapping[str, object]]) -> str:
    names = list(dict.fromkeys(name for row in rows for name in row))
    lines = [names, ["---"] * len(names), *([show(row.get(n)) for n in names] for row in rows)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def write_csv(path: Path, rows: Sequence[Row]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="") as file:
        names = list(dict.fromkeys(name for row in rows for name in row))
        writer = csv.DictWriter(file, names, lineterminator="\n")
        writer.writeheader()
        for row in rows:
            writer.writerow({k: f"{v:.4g}" if isinstance(v, float) else v for k, v in row.items()})


def distinct(rows: Iterable[Row], key: str) -> list[Any]:
    return list(dict.fromkeys(row[key] for row in rows))


def plot_against_time(
    path: Path, rows: Sequence[Row], measure: str, label: str, columns: int
) -> None:
    """A panel for each graph and a curve for each method."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import NullFormatter

    graphs, methods = distinct(rows, "graph"), distinct(rows, "method")
    columns = min(columns, len(graphs))
    height = math.ceil(len(graphs) / columns)
    figure = Figure((3.4 * columns + 1, 2.9 * height + 0.7), layout="constrained")
    curves = {}
    for place, graph in enumerate(graphs):
        axes = figure.add_subplot(height, columns, place + 1, title=graph, xscale="log")
        axes.set(xlabel="ms a query", ylabel=label if place % columns == 0 else "")
        axes.set_yscale("log" if measure == "abs_error" else "linear")
        for number, method in enumerate(methods):
            points = [r for r in rows if (r["graph"], r["method"]) == (graph, method)]
            if points:
                style = {"color": f"C{number}", "marker": "osD^vP*X"[number % 8], "markersize": 5}
                values = ([point[name] for point in points] for name in ("ms", measure))
                (curves[method],) = axes.plot(*values, **style)  # type: ignore[arg-type]
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.grid(alpha=0.3)
    figure.legend(curves.values(), curves.keys(), loc="outside lower center", ncols=len(curves))
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)
