"""import and update."""

from dataclasses import replace
from typing import Any

from cloup import argument, command, option, option_group

from probesim_ray.cli import options
from probesim_ray.engines.choice import check_lasting
from probesim_ray.errors import InputError
from probesim_ray.io.storage import Location
from probesim_ray.io.store import (
    check_destination,
    is_bipartite,
    is_store,
    save_store,
    update_store,
)
from probesim_ray.machine import show_bytes
from probesim_ray.progress import log
from probesim_ray.readers.edges import read_changes
from probesim_ray.readers.graphs import open_graph


@command("import", epilog=options.example("import 'edges/*.parquet' --out store"))
@options.graph
@option_group(
    "Output",
    option("--out", metavar="STORE", required=True, help="A new or empty folder."),
    options.flag("--overwrite", "Replace the graph that STORE holds."),
)
@options.reading
def import_graph(graph: str, out: str, overwrite: bool, **values: Any) -> None:
    """Build a store, which opens without parsing and can be updated."""
    store = Location.of(out)
    check_lasting(store)
    check_destination(store, overwrite)
    snapshot = open_graph(Location.of(graph), options.take_graph_options(values))
    version = save_store(store, snapshot, overwrite)
    log.info("%s: version %s, %s", store, version, show_bytes(snapshot.nbytes))


@command(epilog=options.example("update store --add new.csv --remove gone.csv"))
@argument("store", help="Made by probesim import.")
@option_group(
    "Changes",
    option("--add", metavar="EDGES", help="Edges to add; new ids become nodes."),
    option("--remove", metavar="EDGES", help="Edges to remove, before adding."),
    options.flag("--compact", "Fold all changes into the arrays now, not when they mount up."),
)
@options.reading
def update(store: str, add: str | None, remove: str | None, compact: bool, **values: Any) -> None:
    """Add and remove edges, as a new version of a store."""
    place, reading = Location.of(store), options.take_graph_options(values)
    if add is None and remove is None and not compact:
        raise InputError("nothing to do; pass --add, --remove or --compact")
    check_lasting(place)
    if not is_store(place):
        raise InputError(f"{place} is not a store; make one with probesim import")
    bipartite = is_bipartite(place)
    if reading.bipartite and not bipartite:
        raise InputError(f"{place} was not imported with --bipartite; drop the flag")
    reading = replace(reading, bipartite=bipartite)
    changes = [
        [] if path is None else read_changes(Location.of(path), reading) for path in (add, remove)
    ]
    version, report = update_store(place, changes[0], changes[1], compact)
    log.info("%s: version %s; %s", place, version, report)
