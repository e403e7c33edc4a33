"""import and update."""

from dataclasses import replace
from typing import Any

from cloup import argument, command, option, option_group

from probesim_ray.cli import options
from probesim_ray.engines.choice import check_lasting
from probesim_ray.errors import InputError
from probesim_ray.graph.builder import Edges
from probesim_ray.io.storage import Location
from probesim_ray.io.store import (
    Kind,
    check_destination,
    is_store,
    kind_of,
    save_store,
    update_store,
)
from probesim_ray.machine import show_bytes
from probesim_ray.progress import log
from probesim_ray.readers.edges import read_changes
from probesim_ray.readers.graphs import open_graph
from probesim_ray.readers.options import GraphOptions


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
    log.info(
        "%s: version %s, %s",
        store,
        version,
        show_bytes(sum(array.nbytes for array in snapshot.base_arrays().values())),
    )


def _read_removals(place: Location, reading: GraphOptions, kind: Kind) -> list[Edges]:
    """A whole edge goes, so its file needs no weights."""
    table = replace(reading.table, weight_column=None, weighted=False)
    if str(reading.table.weight_column) in ("1", "2") and not any(table.columns):
        table = reading.table  # the ids are found beside it
    return read_changes(place, replace(reading, table=table), kind)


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
    kind = kind_of(place)
    if reading.bipartite and not kind.bipartite:
        raise InputError(f"{place} was not imported with --bipartite; drop the flag")
    if reading.weighted and not kind.weighted:
        raise InputError(
            f"{place} has no weights; drop the flag, or import the graph again with it"
        )
    if add is not None and kind.weighted and not reading.weighted:
        raise InputError(
            f"{place} has weights, so new edges need theirs; "
            "pass --weight-column or --count-repeats"
        )
    reading = replace(reading, bipartite=kind.bipartite)
    added = [] if add is None else read_changes(Location.of(add), reading, kind)
    removed = [] if remove is None else _read_removals(Location.of(remove), reading, kind)
    version, report = update_store(place, added, removed, compact)
    log.info("%s: version %s; %s", place, version, report)
