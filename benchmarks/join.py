"""`join --precision 0.99` beside R2LP, on one core, at a recall of 0.99.

Recall is the share of the pairs above 1.01 times the score that are listed, by the power method.
R2LP's own setting is raised until it reaches that. Loading and compiling are left out.
"""

import tempfile
from pathlib import Path
from statistics import geometric_mean

import click
import numpy as np

from benchmarks.cases import DECAY, Case
from benchmarks.peers import r2lp_runs
from benchmarks.reporting import PATH, Row, markdown, seconds_of, show
from probesim_ray import join
from probesim_ray.evaluation.power import power_method
from probesim_ray.graph.csr import pack
from probesim_ray.kernels.lists.rows import TIE

_RECALL = 0.99
Truth = tuple[np.ndarray, np.ndarray]  # pairs of id ranks, packed, and their scores


def _truth(case: Case, lowest: float) -> Truth:
    exact, ranks = power_method(case.snapshot.csr, DECAY), case.snapshot.ids.rank_of_node
    lefts, rights = np.nonzero(exact > lowest)
    once = ranks[lefts] < ranks[rights]
    return pack(ranks[lefts[once]], ranks[rights[once]]), exact[lefts[once], rights[once]]


def _shares(listed: np.ndarray, truth: Truth, score: float) -> tuple[float, float]:
    """The recall, and the share of the listed pairs that are right."""
    pairs, scores = truth
    is_listed = np.isin(pairs, listed)
    right = np.sum(is_listed & (scores > TIE * score)) / max(len(listed), 1)
    return float(is_listed[scores > (2 - TIE) * score].mean()), float(right)


def _measure(case: Case, truth: Truth, score: float, r2lp: Path, limit: float) -> Row:
    tables = []
    seconds = seconds_of(
        lambda: tables.append(join(case.graph, min_score=score, precision=_RECALL, workers=1))
    )
    listed = pack(*(case.ranks(tables[0][end].to_numpy()) for end in ("query", "node")))
    with tempfile.TemporaryDirectory() as folder:
        for spent, pairs in r2lp_runs(r2lp, case, score, limit, Path(folder)):
            theirs, their_recall = spent, None if pairs is None else _shares(pairs, truth, score)[0]
            if their_recall and their_recall >= _RECALL:
                break
    recall, right = _shares(listed, truth, score)
    return {
        "graph": case.name,
        "score": f"{score:g}",
        "pairs": len(listed),
        "our recall": f"{recall:.4f}",
        "right": f"{right:.4f}",
        "R2LP's recall": their_recall and f"{their_recall:.4f}",
        "R2LP, s": theirs,
        "ours": seconds,
        "times faster": theirs / seconds,
    }


@click.command(help=__doc__)
@click.argument("graphs", nargs=-1, required=True, type=PATH)
@click.option("--r2lp", required=True, type=PATH, help="Its main_thres_small_graph, compiled.")
@click.option("--score", "scores", multiple=True, default=(0.1, 0.02))
@click.option("--limit", default=300.0, help="Seconds at which R2LP is stopped, and that count.")
def main(graphs: list[Path], r2lp: Path, scores: list[float], limit: float) -> None:
    rows = []
    for case in map(Case, graphs):
        truth = _truth(case, TIE * min(scores))
        join(case.graph, min_score=0.5, precision=_RECALL, candidates=case.queries)
        for score in scores:
            rows.append(_measure(case, truth, score, r2lp, limit))
            click.echo(" | ".join(map(show, rows[-1].values())), err=True)
    click.echo(markdown(rows))
    click.echo(f"Geometric mean: {show(geometric_mean(r['times faster'] for r in rows))} times.")


if __name__ == "__main__":
    main()
