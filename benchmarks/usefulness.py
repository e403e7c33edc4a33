"""Recall@20 of hidden edges: plain SimRank, the usual baselines, and the flags that tune picks.

All settings are picked on some nodes, and measured on others.
"""

import time
from pathlib import Path

import click

from benchmarks.reporting import PATH, Row, markdown
from probesim_ray import Graph, tune
from probesim_ray.simrank.parameters import Accuracy


def _measure(name: str, graph: Graph) -> Row:
    began, report = time.perf_counter(), tune(graph)
    judged, rival = report["judged"], report["best_baseline"]
    theirs = {row["name"]: row["recall"] for row in judged["baselines"]}
    plain = next(
        row["recall"]
        for row in report["settings"]
        if row["decay"] == Accuracy.decay and not row["popularity"] and not row["specificity"]
    )
    return {
        "graph": name,
        "plain SimRank": f"{plain:.3f}",
        "cosine or Adamic-Adar": f"{theirs.get('cosine', theirs.get('Adamic-Adar')):.3f}",
        "best baseline": f"{theirs[rival]:.3f} ({rival})",
        "tuned": f"{judged['recall']:.3f}",
        "lead": f"{judged['lead']:+.3f} ± {judged['lead_margin']:.3f}",
        "c, A, B, M": ", ".join(f"{value:g}" for value in report["options"].values()),
        "seconds": f"{time.perf_counter() - began:.0f}",
    }


@click.command(help=__doc__)
@click.option("--items", multiple=True, type=PATH, help="A file of (user, item) rows.")
@click.option("--links", multiple=True, type=PATH, help="A file of edges, read as undirected.")
def main(items: list[Path], links: list[Path]) -> None:
    graphs = [(path, Graph.read(path, bipartite=True)) for path in items]
    graphs += [(path, Graph.read(path, undirected=True)) for path in links]
    click.echo(markdown([_measure(path.name.partition(".")[0], graph) for path, graph in graphs]))


if __name__ == "__main__":
    main()
