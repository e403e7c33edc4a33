"""Time and measured Precision@50 on one core, at default settings and with --precision.

The queries are random. Their reference is the same probe at a much finer ε.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click

from benchmarks.cases import Case, K, hit_share
from benchmarks.reporting import PATH, Row, best_of, markdown, seconds_of
from probesim_ray import recommend, top_k
from probesim_ray.graph.ids import SOURCE

_REFERENCE_ROWS = 1000


@click.command(help=__doc__)
@click.argument("stores", nargs=-1, required=True, type=PATH)
@click.option("--queries", default=20)
@click.option("--decay", default=0.6)
@click.option("--popularity", default=0.0)
@click.option("--baskets", is_flag=True, help="Time recommend instead of topk.")
@click.option("--precision", default=0.95)
@click.option("--reference-eps", default=0.01)
def main(
    stores: list[Path],
    queries: int,
    baskets: bool,
    precision: float,
    reference_eps: float,
    **measure: Any,
) -> None:
    rows = []
    for case in (Case(path, count=queries) for path in stores):
        if baskets:
            case.queries = case.random_queries(queries, seed=0, side=SOURCE)
        command: Callable[..., Any] = recommend if baskets else top_k
        lists = partial(command, case.graph, case.queries, **measure)
        reference = case.by_query(lists(k=_REFERENCE_ROWS, eps=reference_eps, shards=1))
        row: Row = {"graph": case.name}
        for name, wanted in (("default", None), (f"P = {precision:g}", precision)):
            ask = partial(lists, k=K, precision=wanted, workers=1)
            share = hit_share(case.by_query(ask()), reference)
            row[f"{name}, ms"] = 1000 * best_of(partial(seconds_of, ask)) / len(case.queries)
            row[f"{name}, precision"] = share
        rows.append(row)
    click.echo(markdown(rows))


if __name__ == "__main__":
    main()
