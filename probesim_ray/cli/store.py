"""import and update."""

from typing import Any

from cloup import argument, command, option, option_group

from probesim_ray.cli import options
from probesim_ray.engines.choice import check_lasting
from probesim_ray.errors import InputError
from probesim_ray.graph.builder import Edges
from probesim_ray.io import store_update
from probesim_ray.io.storage import Location
from probesim_ray.io.store import check_destination, is_store, kind_of, save_store
from probesim_ray.machine import show_bytes
from probesim_ray.progress import Activity, log
from probesim_ray.readers.changes import options_for, read_changes, without_weights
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


def _read(
    store: Location, add: str | None, remove: str | None, given: GraphOptions
) -> tuple[list[Edges], list[Edges]]:
    if add is None and remove is None:
        return [], []
    reading = options_for(store, kind := kind_of(store), given)
    if add is not None and kind.weighted and not reading.weighted:
        raise InputError(
            f"{store} has weights, so new edges need theirs; "
            "pass --weight-column or --count-repeats"
        )
    if (told := reading.meaning._replace(ids=given.table.ids)) != given.meaning:
        log.info("reading with %s, as %s was imported", told, store)
    return (
        [] if add is None else read_changes(Location.of(add), reading, kind),
        [] if remove is None else read_changes(Location.of(remove), without_weights(reading), kind),
    )


@command(epilog=options.example("update store --add new.csv --remove gone.csv --batch 2026-03-01"))
@argument("store", help="Made by probesim import.")
@option_group(
    "Changes",
    option("--add", metavar="EDGES", help="Edges to add; new ids become nodes."),
    option("--remove", metavar="EDGES", help="Edges to remove, before adding."),
    option("--batch", metavar="NAME", help="Apply these changes once, however often it is run."),
    options.flag("--compact", "Fold all changes into the arrays now, not when they mount up."),
    options.flag("--undo", "Make a new version that equals the one before the newest."),
    options.flag(
        "--single-writer",
        "Promise that no other update runs meanwhile, where the file system cannot see to that.",
    ),
)
@options.reading
def update(
    store: str,
    add: str | None,
    remove: str | None,
    batch: str | None,
    compact: bool,
    undo: bool,
    single_writer: bool,
    **values: Any,
) -> None:
    """Add and remove edges, as a new version of a store. Files are read as its import was."""
    place, given = Location.of(store), options.take_graph_options(values)
    has_files, to_text = add is not None or remove is not None, given.table.ids == "text"
    if undo == (has_files or compact or to_text):
        raise InputError("pass --add, --remove, --compact or --ids text; or else --undo alone")
    if batch is not None and not (batch and has_files):
        raise InputError("--batch takes a name for the changes of --add and --remove")
    check_lasting(place)
    if not is_store(place):
        raise InputError(f"{place} is not a store; make one with probesim import")
    if given.store_version is not None:
        raise InputError("an update builds on the newest version; drop --store-version")
    store_update.check_writers(place, single_writer)
    with Activity(f"updating {place}"):
        if undo:
            version = store_update.undo(place)
            log.info("%s: version %d, which equals version %d", place, version, version - 2)
            return
        change = store_update.Change(*_read(place, add, remove, given), batch, compact, to_text)
        version, report = store_update.update_store(place, change)
    outcome = report or f"it has the batch {batch!r} already, so nothing was changed"
    log.info("%s: version %d; %s", place, version, outcome)
