"""topk, single-source, pairs, join and recommend."""

import time
from contextlib import closing
from dataclasses import replace
from typing import Any

import click
import pyarrow as pa
from cloup import command, option, option_group

from probesim_ray.cli import options
from probesim_ray.cli.options import example, flag, stack
from probesim_ray.cli.printing import print_rows, print_tables
from probesim_ray.engines.sizing import PROCESS_BYTES
from probesim_ray.io.results import unfinished_graph
from probesim_ray.io.storage import Location
from probesim_ray.io.store import is_store, kept_records, kind_of
from probesim_ray.job.driver import Driver
from probesim_ray.job.forecast import show_time
from probesim_ray.job.names import NamesFile
from probesim_ray.job.queries import SIDES
from probesim_ray.job.request import Request
from probesim_ray.machine import show_bytes
from probesim_ray.progress import Activity, log
from probesim_ray.readers.graphs import open_graph
from probesim_ray.readers.options import LIST_FORMATS

_skip_unknown = flag("--skip-unknown", "Pass over query ids that the graph lacks.")
_which = [options.side, _skip_unknown]
_ways = [
    option("--query", "queries", metavar="ID", multiple=True, help="A query; repeatable."),
    option("--queries", "query_file", metavar="FILE", help="A list of query ids."),
    option("--sample", type=int, metavar="N", help="Query N random nodes."),
    flag("--all", "Query every node."),
]
_queries = option_group("Queries", *_ways, *_which)
_node_filters = [
    option("--min-degree", default=0, metavar="N", help="List no node with fewer in-neighbours."),
    option("--candidates", metavar="FILE", help="List only these nodes."),
    option("--exclude", metavar="FILE", help="Never list these nodes."),
    flag("--exclude-neighbors", "List no node that has an edge to or from the query."),
]
_filters = [option("--min-score", default=0.0, help="List no lower score."), *_node_filters]
_precision = [
    options.precision,
    option(
        "--effort",
        type=float,
        metavar="E",
        help="In place of --precision: the effort that an earlier job found it to need.",
    ),
    option(
        "--audit",
        type=int,
        metavar="N",
        help="Measure the precision of N lists, by making them again more finely; 0 for none.  "
        "[default: with --precision, as many as 5% more work buys]",
    ),
]
_ranked = [
    option("-k", "--k", default=50, help="Rows for each query."),
    *_precision,
    flag("--dry-run", "Time a sample, and print what the job would take. It writes nothing."),
    *_filters,
]
_measure = option_group("The measure", options.decay, *options.measure)
_common = stack(
    options.graph,
    option_group(
        "Output",
        option("--out", metavar="DIR", help="Write Parquet here instead of printing."),
        flag("--overwrite", "Replace the results that DIR holds, once the new ones are complete."),
        *options.names,
    ),
    option_group("Accuracy", *options.accuracy, options.seed),
    options.running,
    options.reading,
    options.lists,
)


def _print(driver: Driver, request: Request, names_file: NamesFile | None) -> None:
    ids, (asked, listed) = driver.graph.ids, request.sides(driver.graph.ids)
    names = names_file.read(ids, listed) if names_file else None
    are_alike = request.baskets is None and (asked == listed or not ids.bipartite)

    def named(table: pa.Table) -> pa.Table:
        if names is None:
            return table
        return names.beside(names.beside(table, "query") if are_alike else table, "node")

    columns = named(driver.empty_table()).column_names
    if request.pairs is not None:
        print_tables(columns, [named(driver.table())])
    else:
        with closing(driver.tables()) as tables:
            print_tables(columns, map(named, tables))


def _print_forecasts(driver: Driver) -> None:
    own, *others = driver.forecasts()
    graph = show_bytes(driver.needs.graph)
    each = show_bytes(driver.needs.each_worker + PROCESS_BYTES)
    click.echo(f"queries  {len(driver.queries):,}")
    workers = f"{driver.worker_count} worker{'s' * (driver.worker_count > 1)}"
    click.echo(f"time     about {show_time(own.seconds)}, on {workers}")
    click.echo(f"memory   {graph} a machine for the graph, and up to about {each} a worker")
    click.echo(f"output   about {show_bytes(own.output_bytes)} of Parquet\n")
    rows = sorted(row for row in (own, *others) if row.precision)
    cells = [
        (f"{p:g}", effort and f"{effort:g}", show_time(seconds)) for p, effort, seconds, _ in rows
    ]
    print_rows(["--precision", "effort", "time"], [cells] * bool(cells))


def _version_begun(store: Location, folder: Location) -> int | None:
    """That of the folder's unfinished job, if the store has moved on since."""
    if (graph := unfinished_graph(folder)) is None:
        return None
    kept = kept_records(store)
    version = max((n for n in kept if kept[n]["fingerprint"] == graph), default=None)
    if version is not None and version < max(kept):
        log.warning(
            "%s began with version %d of %s, and goes on with it; "
            "--overwrite starts again from the newest, version %d",
            *(folder, version, store, max(kept)),
        )
    return version


def _answer(graph: str, **values: Any) -> None:
    reading, list_options = options.take_graph_options(values), options.take_list_options(values)
    names = options.take_names(values, list_options)
    values["queries"] = values.get("queries") or None
    is_dry = values.pop("dry_run", False)
    request = Request(**values, list_options=list_options)
    if names and request.folder is not None:
        log.warning("--names is for printed tables; the result folder will hold only the ids")
    began, place = time.perf_counter(), Location.of(graph)
    weighted = reading.weighted
    if is_store(place):
        version = reading.store_version
        if version is None and request.folder and not request.overwrite:
            version = _version_begun(place, request.folder)
        reading, weighted = (
            replace(reading, store_version=version),
            kind_of(place, version).weighted,
        )
    with request.kernel_set(weighted).in_background():
        snapshot = open_graph(place, reading)
        with Activity("preparing the queries"):
            driver = request.driver(snapshot)
        if is_dry:
            _print_forecasts(driver)
        elif request.folder is None:
            _print(driver, request, names)
        else:
            driver.write(request.folder, request.overwrite, time.perf_counter() - began)


@command(epilog=example("topk edges.csv --query 42 -k 10", "topk edges.csv --all --out similar"))
@_queries
@option_group("Rows", *_ranked)
@_measure
@_common
def topk(**values: Any) -> None:
    """List the k nodes most like each query."""
    _answer(**values)


@command("single-source", epilog=example("single-source edges.csv --query 42 --min-score 0.01"))
@_queries
@option_group("Rows", *_filters)
@_measure
@_common
def single_source(**values: Any) -> None:
    """List every node that scores above zero for each query."""
    _answer(**values)


@command(epilog=example("pairs edges.csv --pairs asked.csv"))
@option_group(
    "Queries",
    option("--pairs", metavar="FILE", required=True, help="A list of (query, node) pairs."),
    *_which,
)
@_measure
@_common
def pairs(**values: Any) -> None:
    """Score the given pairs of nodes."""
    _answer(**values)


@command(epilog=example("join edges.csv --min-score 0.3 --popularity 0.5 --out duplicates"))
@option_group(
    "Rows",
    option(
        "--min-score",
        type=float,
        required=True,
        metavar="T",
        help="The lowest score of a pair. --eps is then at most T/2 by default.",
    ),
    options.side,
    *_precision,
    *_node_filters,
)
@_measure
@_common
def join(**values: Any) -> None:
    """List every pair of nodes that reaches a score, once."""
    _answer(joins=True, **values)


@command(epilog=example("recommend purchases.csv --bipartite --popularity 0.5 --query ann -k 10"))
@option_group(
    "Queries, whose baskets are their out-neighbours",
    *_ways,
    option(
        "--baskets", metavar="FILE", help="Instead: rows of basket name, node and perhaps weight."
    ),
    option(
        "--list-format",
        type=click.Choice(LIST_FORMATS),
        help="With baskets, a line of that file holds one basket's items, named by its row from 0.",
    ),
    option("--side", type=click.Choice(list(SIDES)), help="Of the queries.  [default: source]"),
    _skip_unknown,
)
@option_group(
    "Rows",
    *_ranked,
    flag("--keep-members", "List members too, by their mean score with the other members."),
)
@option_group("The measure", options.decay, *options.measure, options.member_popularity)
@_common
def recommend(**values: Any) -> None:
    """List the k nodes most like each basket, by their mean score with its members."""
    _answer(recommends=True, **values)
