"""info."""

import json
from typing import Any

import click
import numpy as np
from cloup import command, option, option_group

from probesim_ray import machine
from probesim_ray.checks import checked_integer
from probesim_ray.cli import options
from probesim_ray.cli.printing import print_rows
from probesim_ray.engines.sizing import needs_of
from probesim_ray.graph.csr import Csr, degrees
from probesim_ray.io.storage import Location
from probesim_ray.io.store import kept_records
from probesim_ray.readers.graphs import open_graph
from probesim_ray.simrank.budget import plan_budget
from probesim_ray.simrank.graph_size import GraphSize
from probesim_ray.simrank.parameters import Accuracy

_BLOCK = 1 << 22


def _degree_summary(csr: Csr, inward: bool) -> dict[str, float]:
    largest = zeros = 0
    for start in range(0, csr.node_count, _BLOCK):
        block = degrees(csr, np.arange(start, min(start + _BLOCK, csr.node_count)), inward=inward)
        largest, zeros = max(largest, int(block.max())), zeros + int(np.sum(block == 0))
    return {"mean": round(csr.edge_count / csr.node_count, 2), "max": largest, "zero": zeros}


def _shown(name: str, value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {_shown(name, part)}" for key, part in value.items())
    if isinstance(value, list):
        return ", ".join(map(str, value))
    if name == "memory":
        return machine.show_bytes(value)
    return f"{value:,}" if type(value) is int else str(value)


@command(epilog=options.example("info edges.csv --bipartite --workers 16"))
@options.graph
@option_group("Output", options.json_flag("Print JSON, with memory in bytes."))
@option_group(
    "The job to estimate memory for",
    option("--workers", type=int, help="Tasks at once.  [default: every core]"),
    options.decay,
    *options.accuracy,
)
@options.reading
def info(graph: str, as_json: bool, workers: int | None, **values: Any) -> None:
    """Show a graph's size and degrees, and the memory that a job will need."""
    reading = options.take_graph_options(values)
    wanted = Accuracy(**values)
    workers = machine.cores() if workers is None else checked_integer("workers", workers, 1)
    snapshot = open_graph(place := Location.of(graph), reading)
    csr, is_stored = snapshot.csr, snapshot.store_version is not None
    needs = needs_of(snapshot, plan_budget(wanted, GraphSize.of(snapshot)))
    report = {
        "nodes": csr.node_count,
        "edges": csr.edge_count,
        "ids": "int64" if snapshot.ids.text is None else "string",
        "undirected": snapshot.undirected,
        "bipartite": snapshot.ids.bipartite,
        "weighted": snapshot.weighted,
        "in_degree": _degree_summary(csr, inward=True),
        "out_degree": _degree_summary(csr, inward=False),
        "store_version": snapshot.store_version,
        "kept_versions": list(kept_records(place)) if is_stored else None,
        "imported_with": (is_stored and str(snapshot.meaning)) or None,
        "fingerprint": snapshot.fingerprint,
        "workers": workers,
        "memory": {
            "graph": needs.graph,
            "each_worker": needs.each_worker,
            "local_job": needs.total(workers, on_ray=False),
            "ray_node": needs.total(workers, on_ray=True),
            "object_store": needs.object_store,
        },
    }
    if as_json:
        click.echo(json.dumps(report, indent=1))
    else:
        rows = [(name, _shown(name, value)) for name, value in report.items() if value is not None]
        print_rows(rows[0], [rows[1:]])
