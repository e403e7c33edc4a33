"""Error against time on one core, for our probes and for the C++ programs, in one run."""

import itertools
import math
import statistics
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import click
import numpy as np
import pyarrow.compute as pc

from benchmarks import peers
from benchmarks.cases import Case, K, hit_share, quality
from benchmarks.reporting import (
    FOLDER,
    NEW_PATH,
    PATH,
    Row,
    best_of,
    distinct,
    markdown,
    plot_against_time,
    seconds_of,
    write_csv,
)
from probesim_ray import single_source, top_k
from probesim_ray.api.functions import Options

AUTHORS, SIMPUSH = "ProbeSim C++", "SimPush C++"
_EPS = {
    "merged": (0.9, 0.7, 0.55, 0.43, 0.33, 0.25, 0.18, 0.13, 0.1, 0.07, 0.05, 0.025),
    "hybrid": (0.6, 0.4, 0.25, 0.15, 0.1, 0.07, 0.05),
}
_HYBRID_TARGET = 0.003
_JOB, _PRECISION = "a job with --precision", 0.95
_MOST_QUERIES = 500_000  # of such a job; a smaller graph has one for every node
_PRECISE_GRAPH_EDGES = 10_000_000  # larger graphs have smaller scores, and get half the target


def _our_points(probe: str, case: Case) -> Iterator[peers.Point]:
    """The time is that of the public top_k, and the error that of all the scores behind it."""
    for eps in _EPS[probe]:
        ask: Options = {"eps": eps, "probe": probe, "workers": 1}
        answers = case.by_query(single_source(case.graph, case.queries, **ask))
        seconds = best_of(partial(seconds_of, partial(top_k, case.graph, case.queries, K, **ask)))
        yield eps, 1000 * seconds / len(case.queries), answers


def _job_point(case: Case) -> Iterator[peers.Point]:
    """As a user would ask it, with its pilot and audit. Only nodes with in-edges count."""
    ids, in_degrees = case.snapshot.ids, np.diff(case.snapshot.csr.in_offsets)
    nodes = np.random.default_rng(0).permutation(case.graph.nodes)[:_MOST_QUERIES]
    nodes = np.union1d(nodes, case.nodes(case.queries))
    ask = partial(top_k, case.graph, k=K, precision=_PRECISION, workers=1)
    ask(case.queries[:1])  # compiles
    began, table = time.perf_counter(), ask(np.sort(ids.labels(nodes).to_numpy()))
    ms = 1000 * (time.perf_counter() - began) / np.count_nonzero(in_degrees[nodes])
    yield _PRECISION, ms, case.by_query(table.filter(pc.field("query").isin(case.queries)))


def time_at(curve: list[Row], measure: str, target: float) -> float | None:
    """When an error first falls to the target, interpolated log against log."""
    if curve and curve[0][measure] <= target:
        return curve[0]["ms"]
    for coarse, fine in itertools.pairwise(curve):
        if fine[measure] <= target:
            span = math.log(coarse[measure] / max(fine[measure], target / 100))
            share = math.log(coarse[measure] / target) / span
            return coarse["ms"] * (fine["ms"] / coarse["ms"]) ** share
    return None


def _comparison(
    rows: list[Row], measure: str, targets: dict[str, float], ours: str, theirs: list[str]
) -> str:
    table, ratios = [], []
    for graph, target in targets.items():
        line: Row = {"graph": graph, measure: f"{target:.2g}"}
        for method in [*theirs, ours]:
            curve = [row for row in rows if (row["graph"], row["method"]) == (graph, method)]
            lowest = min((row[measure] for row in curve), default=math.nan)
            line[method] = time_at(curve, measure, target) or f"stops at {lowest:.2g}"
        peer_times = [line[method] for method in theirs if isinstance(line[method], float)]
        if peer_times and isinstance(line[ours], float):
            ratios.append(min(peer_times) / line[ours])
            line["times faster"] = ratios[-1]
        table.append(line)
    mean = f"\nGeometric mean: {statistics.geometric_mean(ratios):.3g} times.\n" if ratios else ""
    return markdown(table) + mean


def _job_comparison(rows: list[Row]) -> str:
    """Where our lists measure less than was asked, SimPush need only match them."""
    table = []
    for ours in (row for row in rows if row["method"] == _JOB):
        curve = [row for row in rows if (row["graph"], row["method"]) == (ours["graph"], SIMPUSH)]
        theirs = time_at(curve, "misses", max(ours["misses"], 1 - _PRECISION)) or curve[-1]["ms"]
        line = {"graph": ours["graph"], "Precision@50": 1 - ours["misses"], SIMPUSH: theirs}
        table.append(line | {_JOB: ours["ms"], "times faster": theirs / ours["ms"]})
    mean = statistics.geometric_mean(line["times faster"] for line in table)
    return markdown(table) + f"\nGeometric mean: {mean:.3g} times.\n"


@click.command(help=__doc__)
@click.argument("graphs", nargs=-1, required=True, type=PATH)
@click.option("--references", type=FOLDER, help="With NAME.queries.txt and NAME.truth.parquet.")
@click.option("--probesim", type=PATH, help="The ProbeSim authors' program.")
@click.option("--simpush", type=PATH, help="The SimPush program.")
@click.option("--target", default=0.001, help="The AbsError to compare at.")
@click.option("--out", type=NEW_PATH, default="measurements")
def main(
    graphs: list[Path],
    references: Path | None,
    probesim: Path | None,
    simpush: Path | None,
    target: float,
    out: Path,
) -> None:
    rows: list[Row] = []
    targets = {}
    for path in graphs:
        case = Case(path, references)
        reference = case.reference()
        targets[case.name] = target / (2 if case.graph.edges > _PRECISE_GRAPH_EDGES else 1)
        with tempfile.TemporaryDirectory() as folder:
            sweeps = {probe: _our_points(probe, case) for probe in _EPS}
            sweeps[_JOB] = _job_point(case)
            if probesim:
                sweeps[AUTHORS] = peers.probesim_points(probesim, case, Path(folder))
            if simpush:
                sweeps[SIMPUSH] = peers.simpush_points(simpush, case, Path(folder))
            for method, points in sweeps.items():
                for eps, ms, answers in points:
                    measured = (
                        quality(answers, reference, case.graph.nodes)._asdict()
                        if method != _JOB
                        else {}
                    )
                    measured["misses"] = 1 - hit_share(answers, reference)
                    rows.append(
                        {"graph": case.name, "method": method, "eps": eps, "ms": ms} | measured
                    )
                    click.echo(markdown(rows[-1:]).splitlines()[-1], err=True)
    write_csv(out / "speed.csv", rows)
    plot_against_time(
        out / "speed.png",
        [row for row in rows if "abs_error" in row],
        "abs_error",
        "AbsError",
        columns=3,
    )
    present = [method for method in (AUTHORS, SIMPUSH) if method in distinct(rows, "method")]
    report = "Milliseconds a query.\n\n" + _comparison(
        rows, "abs_error", targets, "merged", present
    )
    if probesim:
        report += "\n" + _comparison(
            rows, "abs_error", dict.fromkeys(targets, _HYBRID_TARGET), "hybrid", [AUTHORS]
        )
    if simpush:
        report += "\n" + _job_comparison(rows)
    (out / "speed.md").write_text(report)
    click.echo(report)


if __name__ == "__main__":
    main()
