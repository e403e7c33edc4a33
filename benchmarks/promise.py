"""How often the (ε, δ) promise breaks, and how much of ε the worst error uses."""

import itertools
from pathlib import Path

import click
import numpy as np

from benchmarks.cases import Case
from benchmarks.reporting import PATH, markdown
from probesim_ray import single_source
from probesim_ray.evaluation.power import power_method

_PROBES = ("merged", "hybrid", "deterministic", "randomized")
_SETTINGS = ((0.3, 0.05), (0.6, 0.15), (0.8, 0.6))  # decay and ε
_QUERIES_PER_SEED = 25


@click.command(help=__doc__)
@click.argument("graphs", nargs=-1, required=True, type=PATH)
@click.option("--trials", default=10_000, help="Pairs of a query and a seed, for each probe.")
def main(graphs: list[Path], trials: int) -> None:
    shares: dict[str, list[float]] = {probe: [] for probe in _PROBES}
    seeds = -(-trials // (len(graphs) * len(_SETTINGS) * _QUERIES_PER_SEED))
    for case, (decay, eps) in itertools.product(map(Case, graphs), _SETTINGS):
        exact = power_method(case.snapshot.csr, decay)
        np.fill_diagonal(exact, 0)
        for probe, seed in itertools.product(_PROBES, range(seeds)):
            queries = np.sort(case.random_queries(_QUERIES_PER_SEED, seed))
            table = single_source(case.graph, queries, decay=decay, eps=eps, probe=probe, seed=seed)
            errors = exact[case.nodes(queries)]
            rows = np.searchsorted(queries, table["query"])
            nodes = case.nodes(table["node"].to_numpy())
            errors[rows, nodes] -= table["score"].to_numpy()
            shares[probe] += (np.abs(errors).max(axis=1) / eps).tolist()
    report = [
        {
            "probe": probe,
            "trials": len(values),
            "share above ε": f"{np.mean(np.array(values) > 1):g}",
            "mean error / ε": float(np.mean(values)),
            "worst error / ε": max(values),
        }
        for probe, values in shares.items()
    ]
    click.echo(markdown(report))


if __name__ == "__main__":
    main()
