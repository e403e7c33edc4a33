"""A graph from wherever it is."""

from dataclasses import replace

from probesim_ray.errors import InputError
from probesim_ray.graph.snapshot import Snapshot
from probesim_ray.io.storage import Location
from probesim_ray.io.store import is_store, open_version
from probesim_ray.progress import Activity, log
from probesim_ray.readers.edges import read_graph, reader_for
from probesim_ray.readers.options import GraphOptions, TableOptions

_ONLY_FILES = "over HTTP only edge files are read, so download a store or a folder first"


def _from_files(place: Location, options: GraphOptions) -> Snapshot:
    if options.store_version is not None:
        raise InputError(f"{place} is not a store; drop --store-version")
    try:
        return read_graph(str(place), reader := reader_for(options), reader.tables(place), options)
    except InputError as error:
        if place.is_web and "XML or HTML" in str(error):
            raise InputError(f"{place} is a web page, or a list of files; {_ONLY_FILES}") from None
        raise


def _only_repeats(options: GraphOptions, graph: Snapshot) -> bool:
    """Whether the flags say nothing but what the store is."""
    said, stored = options.meaning, graph.meaning
    rest = replace(
        options.table,
        columns=(None, None),
        weight_column=None,
        weighted=False,
        target_separator=None,
    )
    return (
        rest in (TableOptions(), TableOptions(ids="integer" if graph.ids.text is None else "text"))
        and options.reverse in (None, stored.reverse)
        and all(
            not mine or str(mine) == str(its)
            for mine, its in zip(said[1:3], stored[1:3], strict=True)
        )
        and options.weighted <= graph.weighted
        and options.undirected <= graph.undirected
        and options.bipartite <= graph.ids.bipartite
    )


def _from_store(place: Location, options: GraphOptions) -> Snapshot:
    graph = open_version(place, options.store_version).graph
    if not _only_repeats(options, graph):
        raise InputError(
            f"{place} is a store, so reading options do not apply; give them to import"
        )
    origin = f"{place}: store, version {graph.store_version}"
    log.info(
        "%s; %s nodes, %s edges", origin, f"{graph.csr.node_count:,}", f"{graph.csr.edge_count:,}"
    )
    return replace(graph, origin=origin)


def open_graph(place: Location, options: GraphOptions) -> Snapshot:
    """From a store, or else from edge files."""
    if place.is_web and place.path.endswith("/"):
        raise InputError(f"{place} is a folder; {_ONLY_FILES}")
    with Activity(f"opening {place}"):
        return _from_store(place, options) if is_store(place) else _from_files(place, options)
