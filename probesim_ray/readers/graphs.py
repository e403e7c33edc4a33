"""A graph from wherever it is."""

from dataclasses import replace

from probesim_ray.errors import InputError
from probesim_ray.graph.snapshot import Snapshot
from probesim_ray.io.storage import Location
from probesim_ray.io.store import is_store, open_store
from probesim_ray.progress import log
from probesim_ray.readers.edges import read_graph
from probesim_ray.readers.options import GraphOptions

_ONLY_FILES = "over HTTP only edge files are read, so download a store or a folder first"


def open_graph(place: Location, options: GraphOptions) -> Snapshot:
    """From a store, or else from edge files."""
    if place.is_web and place.path.endswith("/"):
        raise InputError(f"{place} is a folder; {_ONLY_FILES}")
    if not is_store(place):
        try:
            return read_graph(place, options)
        except InputError as error:
            if place.is_web and "XML or HTML" in str(error):
                raise InputError(
                    f"{place} is a web page, or a list of files; {_ONLY_FILES}"
                ) from None
            raise
    graph = open_store(place)
    if graph.weighted:  # flags that only repeat what the store is are harmless
        table = replace(options.table, weight_column=None, weighted=False)
        options = replace(options, table=table, count_repeats=False)
    kept = GraphOptions(undirected=options.undirected and graph.undirected)
    if options != replace(kept, bipartite=options.bipartite and graph.ids.bipartite):
        raise InputError(
            f"{place} is a store, so reading options do not apply; give them to import"
        )
    sizes = f"{graph.csr.node_count:,} nodes, {graph.csr.edge_count:,} edges"
    log.info("%s: store, version %s; %s", place, graph.store_version, sizes)
    return graph
