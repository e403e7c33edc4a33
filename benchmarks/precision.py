"""Time and measured Precision@50 on one core, at default settings and with --precision.

The queries are random. Their reference is the same probe at a much finer ε.
"""

from functools import partial
from pathlib import Path

import click

from benchmarks.cases import Case, K, hit_share
from benchmarks.reporting import PATH, Row, best_of, markdown, seconds_of
from probesim_ray import top_k

_REFERENCE_ROWS = 3000


@click.command(help=__doc__)
@click.argument("stores", nargs=-1, required=True, type=PATH)
@click.option("--queries", default=20)
@click.option("--decay", default=0.6)
@click.option("--precision", default=0.95)
@click.option("--reference-eps", default=0.01)
def main(
    stores: list[Path], queries: int, decay: float, precision: float, reference_eps: float
) -> None:
    rows = []
    for case in (Case(path, count=queries) for path in stores):
        reference = case.by_query(
            top_k(
                case.graph, case.queries, _REFERENCE_ROWS, decay=decay, eps=reference_eps, shards=1
            )
        )
        row: Row = {"graph": case.name, "decay": f"{decay:g}"}
        for name, wanted in (("default", None), (f"P = {precision:g}", precision)):
            ask = partial(
                top_k, case.graph, case.queries, K, decay=decay, precision=wanted, workers=1
            )
            share = hit_share(case.by_query(ask()), reference)
            row[f"{name}, ms"] = 1000 * best_of(partial(seconds_of, ask)) / len(case.queries)
            row[f"{name}, precision"] = share
        rows.append(row)
    click.echo(markdown(rows))


if __name__ == "__main__":
    main()
