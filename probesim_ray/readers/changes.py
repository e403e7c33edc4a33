"""The files of an update, read as the store's import read its own."""

from dataclasses import replace

from probesim_ray.errors import InputError
from probesim_ray.graph.builder import Edges
from probesim_ray.graph.snapshot import Meaning
from probesim_ray.io.storage import Location
from probesim_ray.io.store import Kind
from probesim_ray.progress import log
from probesim_ray.readers.edges import EdgeStream, reader_for
from probesim_ray.readers.options import GraphOptions


def _columns(store: Location, given: Meaning, imported: Meaning) -> Meaning:
    if given.source_column or given.target_column:
        return given
    columns = Meaning(False, imported.source_column, imported.target_column)
    numbers = [str(column) for column in columns[1:3] if str(column).isdigit()]
    if numbers and [str(columns.source_column or 1), str(columns.target_column or 2)] != ["1", "2"]:
        raise InputError(
            f"{store} was imported with {columns}, and a number can mean another column in "
            "another file; give those flags again, or the ones that suit this file"
        )
    return Meaning() if numbers else columns


def options_for(store: Location, kind: Kind, given: GraphOptions) -> GraphOptions:
    """The flags given, and for the rest those of the import."""
    if given.bipartite and not kind.bipartite:
        raise InputError(f"{store} was not imported with --bipartite; drop the flag")
    if given.weighted and not kind.weighted:
        raise InputError(
            f"{store} has no weights; drop the flag, or import the graph again with it"
        )
    if given.table.ids == "integer" and kind.has_text_ids:
        raise InputError(f"the ids of {store} are text; drop --ids integer")
    said, imported = given.meaning, kind.meaning
    columns = _columns(store, said, imported)
    is_vague = said.weighted and said.weight_column is None and imported.weight_column is not None
    weighing = said if given.weighted and not is_vague else imported
    table = replace(
        given.table,
        columns=(columns.source_column, columns.target_column),
        weight_column=weighing.weight_column,
        weighted=weighing.weighted,
        target_separator=said.target_separator or imported.target_separator,
        ids=said.ids
        or (imported.ids if imported.ids == "text" else None if kind.has_text_ids else "integer"),
        two_sided=kind.bipartite,
        has_text_ids=kind.has_text_ids,
        usual_header=kind.header,
    )
    return replace(
        given,
        table=table,
        reverse=imported.reverse if given.reverse is None else given.reverse,
        bipartite=kind.bipartite,
        count_repeats=weighing.count_repeats,
    )


def without_weights(options: GraphOptions) -> GraphOptions:
    """For removals: a whole edge goes, so its file needs none."""
    table = replace(options.table, weight_column=None, weighted=False)
    if str(options.table.weight_column) in ("1", "2") and not any(options.table.columns):
        table = options.table  # the ids are found beside it
    return replace(options, table=table, count_repeats=False)


def read_changes(place: Location, options: GraphOptions, store: Kind) -> list[Edges]:
    findings = (reader := reader_for(options)).findings
    stream = EdgeStream(reader, reader.tables(place), options)
    if stream.bipartite and not store.bipartite:
        raise InputError(f"{place} is bipartite, but the store is not")
    edges = [block for block in stream if isinstance(block, Edges) and len(block.sources)]
    if stream.has_numbered_rows:
        raise InputError(
            f"the rows of {place} have no ids, and numbered from 0 they would merge with the "
            "store's first rows; give each an id, in a row for each edge"
        )
    log.info("%s: %s", place, findings.in_words(stream.first_edge, f"{findings.rows:,} edges"))
    findings.warn(sides=True, weights=store.weighted)
    return [block._replace(both_ways=block.both_ways or stream.undirected) for block in edges]
