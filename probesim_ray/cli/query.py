"""topk, single-source and pairs."""

import time
from contextlib import closing
from typing import Any

import click

from probesim_ray.cli import options
from probesim_ray.cli.options import flag, group
from probesim_ray.cli.printing import print_tables
from probesim_ray.io.storage import Location
from probesim_ray.job.queries import SIDES
from probesim_ray.job.request import Request
from probesim_ray.readers.graphs import open_graph
from probesim_ray.simrank.parameters import PROBES, Accuracy

_selection = group(
    click.option("--query", "queries", metavar="ID", multiple=True, help="A query; repeatable."),
    click.option("--queries", "query_file", metavar="FILE", help="A list of query ids."),
    click.option("--sample", type=int, metavar="N", help="Query N random nodes."),
    flag("--all", "Query every node."),
    click.option("--min-score", default=0.0, help="List no lower score."),
    click.option("--candidates", metavar="FILE", help="List only these nodes."),
    flag("--exclude-neighbors", "List no node that has an edge to or from the query."),
)
accuracy = group(
    click.option("--decay", default=Accuracy.decay, help="SimRank's c."),
    click.option("--eps", default=Accuracy.eps, help="The largest error of a score."),
    click.option("--delta", default=Accuracy.delta, help="The chance that a query errs by more."),
    click.option("--probe", type=click.Choice(PROBES), default=Accuracy.probe),
    click.option("--shards", type=int, help="Pieces that one query's walks are split into."),
)
_common = group(
    click.argument("graph"),
    click.option("--out", metavar="DIR", help="Write Parquet here instead of printing."),
    flag("--overwrite", "Replace the results that DIR holds."),
    flag("--skip-unknown", "Pass over query ids that the graph lacks."),
    click.option(
        "--side", type=click.Choice(list(SIDES)), help="Of a bipartite graph.  [default: target]"
    ),
    accuracy,
    click.option("--seed", default=Accuracy.seed),
    options.running,
    options.reading,
    options.lists,
)


def _answer(graph: str, **values: Any) -> None:
    reading, list_options = options.take_graph_options(values), options.take_list_options(values)
    values["queries"] = values.get("queries") or None
    request = Request(**values, list_options=list_options)
    began = time.perf_counter()
    job = request.job(open_graph(Location.of(graph), reading))
    names = ["query", "node", *["rank"] * (request.k is not None), "score"]
    if request.folder is not None:
        job.write(request.folder, request.overwrite, time.perf_counter() - began)
    elif request.pairs is not None:
        print_tables(names, [job.table()])
    else:
        with closing(job.tables()) as tables:
            print_tables(names, tables)


@click.command()
@click.option("-k", "--k", default=50, help="Rows for each query.")
@_selection
@_common
def topk(**values: Any) -> None:
    """List the k nodes most like each query."""
    _answer(**values)


@click.command("single-source")
@_selection
@_common
def single_source(**values: Any) -> None:
    """List every node that scores above zero for each query."""
    _answer(**values)


@click.command()
@click.option("--pairs", metavar="FILE", required=True, help="A list of (query, node) pairs.")
@_common
def pairs(**values: Any) -> None:
    """Score the given pairs of nodes."""
    _answer(**values)
