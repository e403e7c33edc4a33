"""Importing text, against pyarrow.csv with SciPy; then updating, and querying after updates."""

import statistics
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import click
import numpy as np
import pyarrow.csv as csv
import pyarrow.dataset as dataset

from benchmarks.cases import Case, K
from benchmarks.processes import MIB, PROBESIM, watch
from benchmarks.reporting import PATH, markdown, seconds_of
from probesim_ray import Graph, top_k

_BASELINE = """
import sys, numpy, pyarrow.csv as csv, scipy.sparse
names, tabs = csv.ReadOptions(column_names=["a", "b"]), csv.ParseOptions(delimiter="\\t")
a, b = (column.to_numpy() for column in csv.read_csv(sys.argv[1], names, tabs).columns)
edges = scipy.sparse.coo_array((numpy.ones(len(a), bool), (a, b)))
both = edges.tocsr(), edges.T.tocsr()
"""


def _write_text(shards: Path, path: Path) -> None:
    edges, options = dataset.dataset(shards), csv.WriteOptions(include_header=False, delimiter="\t")
    with csv.CSVWriter(path, edges.schema, write_options=options) as writer:
        for batch in edges.to_batches():
            writer.write(batch)


def _updated(case: Case, count: int, size: int) -> tuple[Graph, list[float]]:
    """Half of an update adds and half removes. Ends are drawn by degree, so hubs are hit."""
    csr, ids, rng = case.snapshot.csr, case.snapshot.ids, np.random.default_rng(0)
    graph, seconds = case.graph, []
    for _ in range(count):
        old, sources, targets = rng.integers(csr.edge_count, size=(3, size // 2))
        owners = np.searchsorted(csr.out_offsets, old, "right") - 1
        ends = (
            (csr.in_neighbors[sources], csr.out_neighbors[targets]),
            (owners, csr.out_neighbors[old]),
        )
        add, remove = (np.column_stack([ids.labels(nodes) for nodes in pair]) for pair in ends)
        began = time.perf_counter()
        graph = graph.update(add, remove)
        seconds.append(time.perf_counter() - began)
    return graph, seconds


@click.command(help=__doc__)
@click.argument("shards", type=PATH)
def main(shards: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        text, store = Path(folder) / "edges.tsv", Path(folder) / "store"
        _write_text(shards, text)
        theirs = watch([sys.executable, "-c", _BASELINE, text])
        ours = watch([*PROBESIM, "import", text, "--out", store])
        usages = {"pyarrow.csv and SciPy": theirs, "probesim import": ours}
        click.echo(
            markdown([{"": n, "s": u.seconds, "MiB": u.own // MIB} for n, u in usages.items()])
        )
        case = Case(store, count=100)
        updated, seconds = _updated(case, count=100, size=1000)
        ask = [partial(top_k, graph, case.queries, K, workers=1) for graph in (case.graph, updated)]
        turns = [[seconds_of(job) for job in ask] for _ in range(15)]
    slowdown = statistics.median(after / before for before, after in turns)
    click.echo(
        f"An update of 1,000 edges: median {1000 * statistics.median(seconds):.0f} ms, "
        f"slowest {1000 * max(seconds):.0f} ms; the median is "
        f"{statistics.median(seconds) / ours.seconds:.2%} of the import.\n"
        f"Queries after 100 updates take {slowdown:.2f} times as long."
    )


if __name__ == "__main__":
    main()
