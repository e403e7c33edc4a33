"""Error against time on one core, for our probes and for the C++ programs, in one run."""

import itertools
import math
import statistics
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import click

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
_RANKED, _PRECISIONS = "--precision", (0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99)
_PRECISION_TARGETS = (0.95, 0.99)
_PRECISE_GRAPH_EDGES = 10_000_000  # larger graphs have smaller scores, and get half the target


def _our_points(probe: str, case: Case) -> Iterator[peers.Point]:
    """The time is that of the public top_k, and the error that of all the scores behind it."""
    for eps in _EPS[probe]:
        ask: Options = {"eps": eps, "probe": probe, "workers": 1}
        answers = case.by_query(single_source(case.graph, case.queries, **ask))
        seconds = best_of(partial(seconds_of, partial(top_k, case.graph, case.queries, K, **ask)))
        yield eps, 1000 * seconds / len(case.queries), answers


def _ranked_points(case: Case) -> Iterator[peers.Point]:
    for precision in _PRECISIONS:
        ask = partial(top_k, case.graph, case.queries, K, precision=precision, workers=1)
        answers = case.by_query(ask())
        yield precision, 1000 * best_of(partial(seconds_of, ask)) / len(case.queries), answers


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
            sweeps[_RANKED] = _ranked_points(case)
            if probesim:
                sweeps[AUTHORS] = peers.probesim_points(probesim, case, Path(folder))
            if simpush:
                sweeps[SIMPUSH] = peers.simpush_points(simpush, case, Path(folder))
            for method, points in sweeps.items():
                for eps, ms, answers in points:
                    measured = (
                        quality(answers, reference, case.graph.nodes)._asdict()
                        if method != _RANKED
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
    for precision, ours in itertools.product(_PRECISION_TARGETS, (_RANKED, "merged")):
        if simpush:
            misses = dict.fromkeys(targets, 1 - precision)
            report += "\n" + _comparison(rows, "misses", misses, ours, [SIMPUSH])
    (out / "speed.md").write_text(report)
    click.echo(report)


if __name__ == "__main__":
    main()
