"""Top-50 on one core, beside the one-step recommenders `implicit` and `similaripy`.

Each file has (user, item) rows in Parquet. The peers list every item. We list a random sample,
which grows until it takes long enough. Times are milliseconds of processor time a list.
"""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import click
import numpy as np
import pyarrow.compute as pc
import pyarrow.parquet as pq
import scipy.sparse as sp

from benchmarks.cases import K
from benchmarks.processes import manifest_of
from benchmarks.reporting import PATH, Row, markdown
from probesim_ray import Graph, recommend, top_k

_SETTINGS: Row = {"k": K, "one_step": True, "popularity": 0.5, "specificity": 1, "precision": 0.95}
_FIRST_SAMPLE, _AUDITED = 64, 48
Result = TypeVar("Result")


def _timed(action: Callable[[], Result]) -> tuple[float, Result]:
    began, result = time.process_time(), action()
    return time.process_time() - began, result


def _implicit(bought: sp.csr_matrix) -> sp.csr_matrix:
    from implicit.nearest_neighbours import CosineRecommender

    model = CosineRecommender(K=K + 1, num_threads=1)  # an item lists itself
    model.fit(bought, show_progress=False)
    return model.similarity


def _similaripy(buyers: sp.csr_matrix) -> sp.csr_matrix:
    from similaripy import rp3beta

    quiet = {"num_threads": 1, "verbose": False, "format_output": "csr"}
    return rp3beta(buyers, alpha=1, beta=0.5, k=K + 1, **quiet)


def _peer(lists: Callable[[], sp.csr_matrix]) -> tuple[float, float]:
    """The time of a list, and the share of lists that are short."""
    seconds, similar = min((_timed(lists) for _ in range(2)), key=lambda run: run[0])
    others = np.diff((similar > 0).indptr) - (similar.diagonal() > 0)
    return 1000 * seconds / len(others), float(np.mean(others < K))


def _ours(ask: Callable[..., Any], most: int, seconds: float) -> tuple[float, float]:
    ask(sample=1)  # loads the kernels
    count = min(_FIRST_SAMPLE, most)
    while True:
        spent, table = _timed(partial(ask, sample=count, seed=count, workers=1, audit=0))
        if spent > seconds or count == most:
            full = pc.sum(pc.equal(table["rank"], K)).as_py() or 0
            return 1000 * spent / count, 1 - full / count
        count = min(4 * count, most)


def _precision(ask: Callable[..., Any]) -> float:
    with tempfile.TemporaryDirectory() as out:
        ask(sample=_AUDITED, audit=_AUDITED, out=out)
        return float(manifest_of(Path(out))["measured_precision"])


def _measure(path: Path, settings: Row, seconds: float) -> Row:
    users, items = (np.unique(c, return_inverse=True)[1] for c in pq.read_table(path).columns[:2])
    bought = sp.csr_matrix((np.ones(len(users)), (users, items))).sign()
    implicit, _ = _peer(partial(_implicit, bought))
    similaripy, short = _peer(partial(_similaripy, bought.T.tocsr().astype(np.float32)))
    graph = Graph.from_edges(users, items, bipartite=True)
    of_items, of_users = (partial(ask, graph, **settings) for ask in (top_k, recommend))
    item, our_short = _ours(of_items, bought.shape[1], seconds)
    user, _ = _ours(of_users, bought.shape[0], seconds)
    return {
        "graph": path.stem,
        "implicit": implicit,
        "similaripy": similaripy,
        "`topk`": f"{item:.3g} ({item / similaripy:,.1f}×)",
        "`recommend`": f"{user:.3g} ({user / similaripy:,.0f}×)",
        "right rows": f"{_precision(of_items):.2f}; {_precision(of_users):.2f}",
        "short lists": f"{short:.1%}; {our_short:.1%}",
    }


@click.command(help=__doc__)
@click.argument("files", nargs=-1, required=True, type=PATH)
@click.option("--decay", type=float, help="In place of --one-step.")
@click.option("--seconds", default=20.0, help="That a sample must take.")
def main(files: list[Path], decay: float | None, seconds: float) -> None:
    settings = _SETTINGS | ({"decay": decay, "one_step": False} if decay else {})
    click.echo(markdown([_measure(path, settings, seconds) for path in files]))


if __name__ == "__main__":
    main()
