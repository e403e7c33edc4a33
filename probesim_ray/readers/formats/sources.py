"""Opening one file as the table that its content makes it."""

from dataclasses import replace

from probesim_ray.readers.files.folders import Shard
from probesim_ray.readers.files.numpy_files import NumpyFile, is_numpy
from probesim_ray.readers.files.streams import Stream
from probesim_ray.readers.formats.arrays import numpy_table
from probesim_ray.readers.formats.columnar import as_rows, columnar_format, columnar_table
from probesim_ray.readers.formats.markup import graphml_table, is_graphml, is_json_lines, json_table
from probesim_ray.readers.formats.matrix import matrix_entries
from probesim_ray.readers.formats.shapes import shaped_table
from probesim_ray.readers.formats.text_table import TextTable
from probesim_ray.readers.options import TableOptions
from probesim_ray.readers.refusal import Doubt
from probesim_ray.readers.table import Declared, Table, TypedTable
from probesim_ray.readers.text.text import Text

_TO_CONVERT = {
    b"Obj\x01": "Avro; convert it to Parquet, as with polars.read_avro(...).write_parquet(...)",
    b"\xd0\xcf\x11\xe0": "a spreadsheet; save the sheet as CSV UTF-8",
    b"SQLite format 3": "an SQLite database; export its edges with sqlite3 -csv -header",
}


def open_table(stream: Stream, shard: Shard, options: TableOptions, first_number: int) -> Table:
    """Rows that have no id are numbered from `first_number`."""
    for magic, advice in _TO_CONVERT.items():
        if stream.start.startswith(magic):
            raise Doubt(f"it is {advice}")
    if is_numpy(stream):
        return numpy_table(
            NumpyFile(str(shard.file), stream), ", ".join(["NumPy", *stream.layers]), options
        )
    if is_graphml(stream):
        return graphml_table(stream)
    if not (kind := columnar_format(stream.start)):
        text = Text(stream, options)
        if options.is_shaped:
            return shaped_table(text, first_number)
        return json_table(text) if is_json_lines(text) else TextTable(text, list(shard.partition))
    if options.format == "matrix":
        declared, told = Declared(has_ends=True), replace(options, header=True)
        entries = matrix_entries(as_rows(stream, kind), told, declared, first_number)
        return TypedTable.of_pieces(
            f"{kind}, a matrix", ["row", "column", "value"], entries, declared
        )
    if options.is_shaped:
        raise Doubt(
            f"it is {kind}, whose rows hold a source and one target or a list of them; "
            f"drop {options.flag('format')}"
        )
    return columnar_table(stream, kind, shard)
