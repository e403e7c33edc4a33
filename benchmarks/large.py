"""A large graph from end to end: import, `ray job submit`, latency, and an independent check."""

import itertools
import os
import tempfile
import time
from functools import partial
from pathlib import Path

import click
import numpy as np
import pyarrow.parquet as pq

from benchmarks.cases import DECAY, Case, K, hit_share
from benchmarks.processes import MIB, PROBESIM, local_head, manifest_of, watch
from benchmarks.reporting import NEW_PATH, PATH, markdown, seconds_of
from probesim_ray import top_k
from probesim_ray.evaluation.pooling import Judge

_JUDGED_RANKS = [0, 1, 4, 9, 24, 49]


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command("import")
@click.argument("shards", type=PATH)
@click.argument("store", type=NEW_PATH)
def import_shards(shards: Path, store: Path) -> None:
    usage = watch([*PROBESIM, "import", shards, "--out", store])
    size = sum(file.stat().st_size for file in store.rglob("*.npy"))
    click.echo(f"{usage.seconds:.0f} s, {usage.own // MIB:,} MiB private, {size:,} bytes stored")


@main.command()
@click.argument("store", type=PATH)
@click.argument("out", type=NEW_PATH)
@click.argument("flags", nargs=-1, required=True)
@click.option("--workers", default=2)
@click.option("--object-store-gb", default=14.0)
@click.option("--script", default="topk", help="The entry point in jobs/.")
@click.option("--jobs", default=1, help="Submit it this many times to the same head.")
def submit(
    store: Path,
    out: Path,
    flags: list[str],
    workers: int,
    object_store_gb: float,
    script: str,
    jobs: int,
) -> None:
    """A job on a fresh head, with the flags that follow a lone --."""
    arguments = store.resolve(), *flags, "--overwrite", "--out", out.resolve()
    job = "python", f"jobs/{script}.py", *arguments
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as sessions,  # Ray may still log
        local_head(workers, object_store_gb, sessions) as (pid, submit),
    ):
        for _ in range(jobs):
            began, usage = time.time(), watch([*submit, *job], cluster=pid)
            spilled = list(Path(sessions).glob("ray/*/ray_spilled_objects*/*"))
            manifest = manifest_of(out)
            waited = (out / "_manifest.json").stat().st_mtime - manifest["seconds"]["query"] - began
            what = (
                "for start-up and audit" if manifest["measured_queries"] else "to the first query"
            )
            click.echo(
                f"{usage.seconds:.0f} s in all, {waited:.1f} s {what}; "
                f"the driver's seconds: {manifest['seconds']}\n"
                f"{len(spilled)} spilled files; largest worker: {usage.worker // MIB} MiB private, "
                f"{usage.worker / manifest['graph']['nodes']:.1f} bytes a node"
            )


@main.command()
@click.argument("store", type=PATH)
@click.argument("results", type=PATH)
@click.option("--queries", default=200)
@click.option("--eps", default=0.015, help="Of the reference.")
def judge(store: Path, results: Path, queries: int, eps: float) -> None:
    """Precision@50 of random queries of a job for all nodes, against a much finer ε."""
    case = Case(store, Path(os.devnull), queries)
    rows = pq.read_table(results, filters=[("query", "in", case.queries)])
    reference = case.by_query(top_k(case.graph, case.queries, 20 * K, eps=eps, shards=1))
    estimate = manifest_of(results)["estimated_precision"]
    click.echo(f"measured {hit_share(case.by_query(rows), reference):.3f}, estimated {estimate}")


@main.command()
@click.argument("graphs", nargs=-1, required=True, type=PATH)
@click.option("--queries", default=500)
def latency(graphs: list[Path], queries: int) -> None:
    """Milliseconds for one top-50 call at a time, on one core, at default settings."""
    rows = []
    for case in (Case(path, count=queries) for path in graphs):
        ask = partial(top_k, case.graph, k=K, workers=1)
        ask(case.random_queries(20, seed=1))
        times = [1000 * seconds_of(partial(ask, [query])) for query in case.queries]
        shares = {f"p{share}": float(np.percentile(times, share)) for share in (50, 90, 99)}
        sizes = {"graph": case.name, "edges": case.graph.edges, "mean": float(np.mean(times))}
        rows.append(sizes | shares | {"max": max(times)})
    click.echo(markdown(rows))


@main.command()
@click.argument("store", type=PATH)
@click.argument("results", type=PATH)
@click.option("--queries", default=20)
@click.option("--tolerance", default=0.0002)
def check(store: Path, results: Path, queries: int, tolerance: float) -> None:
    """Some ranks of some queries' rows, against Monte Carlo pair estimates."""
    case, table = Case(store, count=1), pq.read_table(results).to_pydict()
    rows = zip(table["query"], table["node"], table["score"], strict=True)
    gaps, margins = [], []
    for query, group in itertools.islice(itertools.groupby(rows, lambda row: row[0]), queries):
        _, nodes, scores = zip(*(r for i, r in enumerate(group) if i in _JUDGED_RANKS), strict=True)
        first, *others = case.nodes(np.array([query, *nodes]))
        truth = Judge(tolerance).scores(case.snapshot.csr, DECAY, int(first), np.array(others))
        gaps += np.abs(truth.scores - scores).tolist()
        margins += truth.margins.tolist()
    click.echo(
        f"{len(gaps)} pairs: mean gap {np.mean(gaps):.2g}, largest {max(gaps):.2g}; "
        f"{np.sum(np.greater(gaps, margins))} outside the judge's margin, "
        f"whose median is {np.median(margins):.2g}"
    )


if __name__ == "__main__":
    main()
