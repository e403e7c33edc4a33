"""Parquet, ORC and Arrow files as tables."""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from probesim_ray.graph.labels import TEXT
from probesim_ray.readers.files.folders import Shard
from probesim_ray.readers.files.streams import Stream
from probesim_ray.readers.table import EVIDENCE_ROWS, Piece, TypedTable
from probesim_ray.readers.text.rows import TextRows

_BATCH_ROWS = 1 << 20
_MAGIC = {
    "Parquet": rb"PAR1\x15",
    "Arrow file": rb"ARROW1\0\0",
    "Arrow stream": rb"\xff\xff\xff\xff",
    "ORC": rb"(?s)ORC.{0,200}?[\0\x02-\x08]",  # text can start with ORC too
}
Batches = Callable[[list[str]], Iterable[pa.RecordBatch]]


def columnar_format(start: bytes) -> str | None:
    return next((name for name, magic in _MAGIC.items() if re.match(magic, start)), None)


def _open(stream: Stream, kind: str) -> tuple[pa.Schema, Batches]:
    if kind == "Parquet":
        file = pq.ParquetFile(stream.seekable(), page_checksum_verification=True)
        return file.schema_arrow, lambda names: file.iter_batches(
            _BATCH_ROWS if len(names) > 1 else EVIDENCE_ROWS, columns=names
        )
    if kind == "ORC":
        from pyarrow.orc import ORCFile

        orc = ORCFile(stream.seekable())
        return orc.schema, lambda names: (orc.read_stripe(i, names) for i in range(orc.nstripes))
    if kind == "Arrow file":
        ipc = pa.ipc.open_file(stream.seekable())
        return ipc.schema, lambda _: map(ipc.get_batch, range(ipc.num_record_batches))
    copy = stream.seekable()
    return pa.ipc.open_stream(copy).schema, lambda _: copy.seek(0) or pa.ipc.open_stream(copy)


def columnar_table(stream: Stream, kind: str, shard: Shard) -> TypedTable:
    """A column that a log declares, but that the file lacks, is its partition's value or null."""
    schema, batches = _open(stream, kind)
    names = shard.columns or schema.names

    def read(places: list[int]) -> Iterator[Piece]:
        wanted = [names[place] for place in places]
        own = [name for name in wanted if name in schema.names]
        for batch in filter(len, batches(own or schema.names[:1])):
            batch.validate(full=True)
            columns = [
                batch[name]
                if name in own
                else pa.repeat(pa.scalar(shard.partition.get(name), TEXT), len(batch))
                for name in wanted
            ]
            yield Piece(columns, len(batch))

    return TypedTable(", ".join([kind, *stream.layers]), names, read)


def as_rows(stream: Stream, kind: str) -> TextRows:
    """The whole file as if it were text under a header, with any index of pandas' first."""
    schema, batches = _open(stream, kind)
    (table := pa.Table.from_batches(batches(schema.names), schema)).validate(full=True)
    with suppress(TypeError, KeyError, ValueError):
        (index,) = json.loads(schema.metadata[b"pandas"])["index_columns"]
        if isinstance(index, str):
            table = table.drop_columns(index).add_column(0, "", table[index])
        elif index["name"] or index["start"]:
            table = table.add_column(
                0, "", [index["start"] + index["step"] * np.arange(len(table))]
            )
    height, width = len(table) + 1, table.num_columns
    columns = (
        [pa.array([name], TEXT), *cells.cast(TEXT).fill_null("").chunks]
        for name, cells in zip(table.column_names, table.columns, strict=True)
    )
    by_column = pa.concat_arrays([chunk for chunks in columns for chunk in chunks])
    fields, rows = (
        by_column.take(np.arange(height * width).reshape(width, height).T.ravel()),
        np.arange(height),
    )
    return TextRows(fields, rows * width, np.full(height, width), rows - 1, np.zeros(height, bool))
