"""Recall@20 of hidden edges: plain SimRank, the usual baselines, and the flags that tune picks.

The flags are picked on one split of the edges, and everything is measured on another.
"""

from pathlib import Path

import click

from benchmarks.reporting import PATH, Row, markdown
from probesim_ray import Graph
from probesim_ray.engines.choice import Running
from probesim_ray.evaluation import tuning
from probesim_ray.simrank.parameters import Accuracy

_K = 20


def _measure(name: str, graph: Graph) -> Row:
    snapshot, running = graph._snapshot, Running("local")
    picked = tuning.tune(snapshot, _K, None, 0, running)
    settings = (
        tuning.Setting(Accuracy.decay, 0.0),
        tuning.Setting(picked["decay"], picked["popularity"]),
    )
    split = tuning.hide_edges(snapshot, None, seed=1)
    plain, tuned = (tuning.simrank_recalls(split, s, _K, 1, running).mean() for s in settings)
    baselines = tuning.baseline_recalls(split, _K)
    rival = max(baselines, key=lambda name: baselines[name].mean())
    return {
        "graph": name,
        "plain SimRank": f"{plain:.3f}",
        "best baseline": f"{baselines[rival].mean():.3f} ({rival})",
        "tuned": f"{tuned:.3f}",
        "flags": f"`{settings[1]}`",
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
