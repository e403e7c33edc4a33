"""Which measure finds planted duplicates? Each file has edges in its first two columns.

A copy gets each in-edge of its original with a chance of 0.8. An alias takes half of them away,
so the two share no neighbour. Originals are random nodes with at least 10 in-edges.
"""

from pathlib import Path

import click
import numpy as np

from benchmarks.reporting import PATH, Row, markdown
from probesim_ray import Graph, top_k
from probesim_ray.graph.csr import degrees, edges_at
from probesim_ray.graph.ids import TARGET

_PLANTED, _FEWEST_EDGES = 200, 10
_MEASURES: dict[str, Row] = {
    "plain": {},
    "`--popularity 0.5`": {"popularity": 0.5},
    "and `--one-step`": {"popularity": 0.5, "one_step": True},
}


def _planted(graph: Graph, is_alias: bool) -> tuple[Graph, np.ndarray]:
    """With the originals. The duplicate of node v is v plus the number of nodes."""
    csr, ids, rng = graph._snapshot.csr, graph._snapshot.ids, np.random.default_rng(0)
    nodes = np.arange(graph.nodes)
    nodes = nodes[ids.sides(nodes) == TARGET] if ids.bipartite else nodes
    targets, sources = (ends.astype(np.int64) for ends in edges_at(csr, nodes, inward=True))
    busy = nodes[degrees(csr, nodes, inward=True) >= _FEWEST_EDGES]
    originals = rng.choice(busy, _PLANTED, replace=False)
    is_taken = np.isin(targets, originals) & (rng.random(len(targets)) < (0.5 if is_alias else 0.8))
    stays = ~(is_taken & is_alias)
    ends = (
        np.append(sources[stays], sources[is_taken]),
        np.append(targets[stays], targets[is_taken] + graph.nodes),
    )
    return Graph.from_edges(*ends, bipartite=ids.bipartite), originals


def _measure(path: Path, graph: Graph, kind: str) -> Row:
    planted, originals = _planted(graph, kind == "alias")
    row: Row = {"graph": path.name.partition(".")[0], "duplicate": kind}
    for name, options in _MEASURES.items():
        table = top_k(planted, originals, 10, skip_unknown=True, **options)
        queries, nodes, ranks = (table[column].to_numpy() for column in ("query", "node", "rank"))
        found = ranks[nodes == queries + graph.nodes]
        row[name] = f"{np.sum(found == 1)}; {len(found)}"
    return row


@click.command(help=__doc__)
@click.option("--items", multiple=True, type=PATH, help="A file of (user, item) rows.")
@click.option("--links", multiple=True, type=PATH, help="A file of directed edges.")
def main(items: list[Path], links: list[Path]) -> None:
    graphs = [(path, Graph.read(path, bipartite=path in items)) for path in (*items, *links)]
    click.echo(f"Of {_PLANTED} duplicates, those that come first; and those in the first ten.\n")
    click.echo(markdown([_measure(*each, kind) for each in graphs for kind in ("copy", "alias")]))


if __name__ == "__main__":
    main()
