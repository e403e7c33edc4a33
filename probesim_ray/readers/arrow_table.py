"""The id columns of Parquet and Arrow IPC files, and of tables in memory."""

from collections.abc import Iterable, Iterator

import pyarrow as pa
import pyarrow.parquet as pq

from probesim_ray.errors import InputError
from probesim_ray.graph.labels import as_labels
from probesim_ray.readers.columns import choose_columns, note_columns
from probesim_ray.readers.options import Findings, TableOptions
from probesim_ray.readers.streams import Stream
from probesim_ray.readers.text_table import Block

_BATCH_ROWS = 1 << 20
_MAGIC = {b"PAR1\x15": "Parquet", b"ARROW1\0\0": "Arrow file", b"\xff\xff\xff\xff": "Arrow stream"}


def arrow_format(start: bytes) -> str | None:
    return next((name for magic, name in _MAGIC.items() if start.startswith(magic)), None)


def id_columns(
    names: list[str], options: TableOptions, where: str, findings: Findings
) -> list[int]:
    is_numbered = names == [str(i) for i in range(len(names))]  # as pandas names the nameless
    names_given = [] if is_numbered and not any(options.columns) else names
    chosen = choose_columns(names_given, len(names), options, where)
    note_columns(names, chosen, findings)
    return chosen


def table_blocks(
    batches: Iterable[pa.RecordBatch], chosen: list[int] | list[str], where: str
) -> Iterator[Block]:
    row = 1
    for batch in batches:
        names = [f"{where}, column {batch.schema.field(column).name!r}," for column in chosen]
        arrays = [batch.column(column) for column in chosen]
        for array in arrays:
            array.validate(full=True)
        yield Block([as_labels(a, name, row) for a, name in zip(arrays, names, strict=True)])
        row += len(batch)


def _file_blocks(
    name: str, stream: Stream, kind: str, options: TableOptions, findings: Findings
) -> Iterator[Block]:
    if kind == "Parquet":
        file = pq.ParquetFile(stream.seekable(), page_checksum_verification=True)
        names = file.schema_arrow.names
        wanted = [names[i] for i in id_columns(names, options, name, findings)]
        return table_blocks(file.iter_batches(_BATCH_ROWS, columns=wanted), wanted, name)
    if kind == "Arrow file":
        reader = pa.ipc.open_file(stream.seekable())
        batches = map(reader.get_batch, range(reader.num_record_batches))
    else:
        batches = reader = pa.ipc.open_stream(stream.file)
    return table_blocks(batches, id_columns(reader.schema.names, options, name, findings), name)


def file_blocks(
    name: str, stream: Stream, kind: str, options: TableOptions, findings: Findings
) -> Iterator[Block]:
    findings.formats[", ".join([kind, *stream.layers])] = None
    try:
        yield from _file_blocks(name, stream, kind, options, findings)
    except (UnicodeError, KeyError, MemoryError) as error:
        raise InputError(f"{name} is damaged ({error}); copy it again") from None
