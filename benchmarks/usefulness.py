"""Recall@20 of hidden edges: plain SimRank, the usual baselines, and the flags that tune picks.

Each figure is the mean of several runs of tune, which hide different edges. The flags are those of
the first. Tuned methods are measured on other nodes than those that chose their settings.
"""

import time
from pathlib import Path

import click
import numpy as np

from benchmarks.reporting import PATH, Row, markdown
from probesim_ray import Graph, tune
from probesim_ray.simrank.parameters import Accuracy


def _recalls(report: Row) -> dict[str, float]:
    theirs = {row["name"]: row["recall"] for row in report["judged"]["baselines"]}
    plain = next(
        row["recall"]
        for row in report["settings"]
        if row["decay"] == Accuracy.decay
        and not any(map(row.get, ("popularity", "specificity", "one_step")))
    )
    return {
        "plain SimRank": plain,
        "cosine or Adamic-Adar": theirs.get("cosine", theirs.get("Adamic-Adar")),
        "best baseline": theirs[report["best_baseline"]],
        "tuned": report["judged"]["recall"],
    }


def _measure(name: str, graph: Graph, runs: int) -> Row:
    began = time.perf_counter()
    reports = [tune(graph, seed=seed) for seed in range(runs)]
    seconds = (time.perf_counter() - began) / runs
    recalls, verdicts = [*map(_recalls, reports)], [report["verdict"] for report in reports]
    counts = (verdicts.count(verdict) for verdict in ("simrank", "unclear", "baseline"))
    return {
        "graph": name,
        **{method: f"{np.mean([run[method] for run in recalls]):.3f}" for method in recalls[0]},
        "won, level, lost": ", ".join(map(str, counts)),
        "one step": sum(report["one_step"] for report in reports),
        "flags": reports[0]["flags"],
        "seconds": f"{seconds:.0f}",
    }


@click.command(help=__doc__)
@click.option("--items", multiple=True, type=PATH, help="A file of (user, item) rows.")
@click.option("--links", multiple=True, type=PATH, help="A file of edges, read as undirected.")
@click.option("--runs", default=5)
def main(items: list[Path], links: list[Path], runs: int) -> None:
    graphs = [(path, Graph.read(path, bipartite=True)) for path in items]
    graphs += [(path, Graph.read(path, undirected=True)) for path in links]
    rows = [_measure(path.name.partition(".")[0], graph, runs) for path, graph in graphs]
    click.echo(markdown(rows))


if __name__ == "__main__":
    main()
