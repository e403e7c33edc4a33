"""Importing text, against pyarrow.csv with SciPy; then updating, and querying after updates."""

import statistics
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import click
import numpy as np
import pyarrow as pa
import pyarrow.csv as csv
import pyarrow.dataset as dataset

from benchmarks.cases import Case, K
from benchmarks.processes import MIB, PROBESIM, watch
from benchmarks.reporting import PATH, Row, markdown, seconds_of
from probesim_ray import Graph, top_k

_BASELINE = """
import sys, numpy, pyarrow.csv as csv, scipy.sparse
names, tabs = csv.ReadOptions(column_names=["a", "b"]), csv.ParseOptions(delimiter="\\t")
a, b = (column.to_numpy() for column in csv.read_csv(sys.argv[1], names, tabs).columns)
edges = scipy.sparse.coo_array((numpy.ones(len(a), bool), (a, b)))
both = edges.tocsr(), edges.T.tocsr()
"""


def _write_text(shards: Path, path: Path, weighted: bool) -> None:
    """Weights are log-normal, with four significant digits or so."""
    options, rng = csv.WriteOptions(include_header=False, delimiter="\t"), np.random.default_rng(0)
    with path.open("wb") as file:
        for batch in dataset.dataset(shards).to_batches():
            weights = np.round(rng.lognormal(0, 1.5, len(batch)) + 0.001, 4)
            csv.write_csv(
                batch.append_column("w", pa.array(weights)) if weighted else batch, file, options
            )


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
        add = (
            np.column_stack([add, rng.lognormal(0, 1.5, len(add))])
            if case.snapshot.weighted
            else add
        )
        began = time.perf_counter()
        graph = graph.update(add, remove)
        seconds.append(time.perf_counter() - began)
    return graph, seconds


def _measure(text: Path, store: Path, *flags: object) -> Row:
    usage = watch([*PROBESIM, "import", text, *flags, "--out", store])
    case = Case(store, count=100)
    updated, seconds = _updated(case, count=100, size=1000)
    ask = [partial(top_k, graph, case.queries, K, workers=1) for graph in (case.graph, updated)]
    turns = [[seconds_of(job) for job in ask] for _ in range(7)]
    return {
        "import, s": usage.seconds,
        "MiB private": usage.own // MIB,
        "MB stored": sum(file.stat().st_size for file in store.rglob("*.npy")) // 10**6,
        "query, ms": 1000 * min(before for before, _ in turns) / len(case.queries),
        "update, ms": 1000 * statistics.median(seconds),
        "queries after 100 updates": statistics.median(after / before for before, after in turns),
    }


@click.command(help=__doc__)
@click.argument("shards", type=PATH)
def main(shards: Path) -> None:
    with tempfile.TemporaryDirectory() as name:
        text, folder = Path(name) / "edges.tsv", Path(name)
        _write_text(shards, text, weighted=False)
        theirs = watch([sys.executable, "-c", _BASELINE, text])
        rows = [
            {
                "": "pyarrow.csv and SciPy",
                "import, s": theirs.seconds,
                "MiB private": theirs.own // MIB,
            }
        ]
        rows.append({"": "probesim"} | _measure(text, folder / "plain"))
        _write_text(shards, text, weighted=True)
        rows.append(
            {"": "with weights"} | _measure(text, folder / "weighted", "--weight-column", 3)
        )
    click.echo(markdown(rows))


if __name__ == "__main__":
    main()
