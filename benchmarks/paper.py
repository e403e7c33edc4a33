"""The experiments of the paper's Section 6, against our implementations of its competitors."""

import multiprocessing
import time
from collections.abc import Callable
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path

import click
import numpy as np

from benchmarks.cases import DECAY, Case, K
from benchmarks.competitors import COMPETITORS
from benchmarks.reporting import FOLDER, NEW_PATH, PATH, Row, markdown, plot_against_time, write_csv
from probesim_ray import Graph, single_source
from probesim_ray.engines.choice import EngineOptions
from probesim_ray.evaluation.pooling import Judge
from probesim_ray.evaluation.power import power_method
from probesim_ray.evaluation.report import Answer, Contestant, against_exact, by_pooling

SMALL_GRAPHS = ("wiki-Vote", "ca-HepTh", "as-caida", "cit-HepPh")
_FIGURES = {"abs_error": "AbsError", "precision": "Precision@50", "ndcg": "NDCG@50"}
_FIGURES["kendall_tau"] = "Kendall's τ"
_TINY = Graph.from_edges([0, 0], [1, 2])  # to compile on, outside the time cap
Method = Callable[[int], tuple[float, Answer]]  # from a query node to seconds and its answer


def _ours(case: Case, probe: str, eps: float) -> Method:
    single_source(_TINY, [1], probe=probe)

    def ask(query: int) -> tuple[float, Answer]:
        label, began = case.snapshot.ids.labels(np.array([query])), time.perf_counter()
        table = single_source(case.graph, label, eps=eps, probe=probe, workers=1)
        seconds = time.perf_counter() - began
        return seconds, Answer(
            query, case.nodes(table["node"].to_numpy()), table["score"].to_numpy()
        )

    return ask


def _competitor(case: Case, name: str) -> Method:
    COMPETITORS[name](_TINY._snapshot.csr, DECAY)(1)
    score, ranks = COMPETITORS[name](case.snapshot.csr, DECAY), case.snapshot.ids.rank_of_node

    def ask(query: int) -> tuple[float, Answer]:
        began = time.perf_counter()
        scores = score(query)
        seconds, scores[query] = time.perf_counter() - began, 0
        nodes = np.flatnonzero(scores)
        nodes = nodes[np.lexsort((ranks[nodes], -scores[nodes]))]
        return seconds, Answer(query, nodes, scores[nodes])

    return ask


def _methods(case: Case, eps_values: tuple[float, ...]) -> list[tuple[Row, Callable[[], Method]]]:
    ours = [
        ({"method": f"ProbeSim {probe}", "eps": eps}, partial(_ours, case, probe, eps))
        for probe in ("merged", "hybrid")
        for eps in eps_values
    ]
    theirs = [({"method": name}, partial(_competitor, case, name)) for name in COMPETITORS]
    return [({"graph": case.name} | row, build) for row, build in ours + theirs]


def _serve(
    build: Callable[[], Method], queries: list[int], rows: int | None, pipe: Connection
) -> None:
    ask = build()
    pipe.send(None)
    for seconds, (query, nodes, scores) in map(ask, queries):
        pipe.send((seconds, Answer(query, nodes[:rows], scores[:rows])))


def _run(
    case: Case, build: Callable[[], Method], cap: float, rows: int | None
) -> tuple[float, list[Answer]]:
    """Milliseconds a query, and the answers given in `cap` seconds, in a process of its own."""
    queries = case.nodes(case.queries).tolist()
    results: list[tuple[float, Answer]] = []
    ours, theirs = multiprocessing.Pipe(duplex=False)
    process = multiprocessing.get_context("fork").Process(
        target=_serve, args=(build, queries, rows, theirs)
    )
    process.start()
    theirs.close()
    try:
        ours.recv()
        deadline = time.monotonic() + cap
        while len(results) < len(queries) and ours.poll(max(deadline - time.monotonic(), 0)):
            results.append(ours.recv())
    except EOFError:
        click.echo("the method's process died, probably for lack of memory", err=True)
    process.kill()
    process.join()
    seconds = [result[0] for result in results] or [np.nan]
    return 1000 * float(np.mean(seconds)), [result[1] for result in results]


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command()
@click.argument("folder", type=FOLDER)
@click.option("--cap", default=300.0, help="Seconds for each method on each graph.")
@click.option("--out", type=NEW_PATH, default="measurements")
def small(folder: Path, cap: float, out: Path) -> None:
    """Four SNAP graphs from FOLDER, 100 queries each, against the power method."""
    paths = [next(folder.glob(f"{name}*.txt.gz"), None) for name in SMALL_GRAPHS]
    if None in paths:
        raise click.UsageError(f"{folder} lacks {SMALL_GRAPHS[paths.index(None)]}.txt.gz")
    rows = []
    for case in (Case(path) for path in paths if path):
        queries = case.nodes(case.queries)
        exact = dict(zip(queries, power_method(case.snapshot.csr, DECAY)[queries], strict=True))
        for row, build in _methods(case, (0.1, 0.05, 0.025, 0.0125)):
            ms, answers = _run(case, build, cap, rows=None)
            measured = against_exact(Contestant(answers.copy, K, is_whole=True), exact.__getitem__)
            rows.append(row | {"ms": ms} | measured)
            click.echo(markdown(rows[-1:]).splitlines()[-1], err=True)
    write_csv(out / "paper-small.csv", rows)
    for measure, label in _FIGURES.items():
        plot_against_time(out / f"paper-{measure}.png", rows, measure, label, columns=4)


@main.command()
@click.argument("graph", type=PATH)
@click.option("--references", type=FOLDER, help="With NAME.queries.txt.")
@click.option("--cap", default=60.0, help="Seconds for each method, after any index is built.")
@click.option("--tolerance", default=0.0005, help="Of the judge.")
@click.option("--out", type=NEW_PATH, default="measurements")
def pooling(graph: Path, references: Path | None, cap: float, tolerance: float, out: Path) -> None:
    """One large graph, 20 queries, ε = 0.1, judged by pooling."""
    case = Case(graph, references, count=20)
    runs = [(row, *_run(case, build, cap, rows=K)) for row, build in _methods(case, (0.1,))]
    contestants = [Contestant(answers.copy, K, is_whole=False) for *_, answers in runs]
    measured = by_pooling(case.snapshot, DECAY, contestants, Judge(tolerance), EngineOptions())
    rows = [
        row | {"ms": ms if answers else None} | measures
        for (row, ms, answers), measures in zip(runs, measured, strict=True)
    ]
    write_csv(out / "paper-pooling.csv", rows)
    click.echo(markdown(rows))


if __name__ == "__main__":
    main()
