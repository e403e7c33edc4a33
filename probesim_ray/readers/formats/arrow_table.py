"""The ids and weights of Parquet, ORC and Arrow IPC files, and of tables in memory."""

import io
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import pyarrow as pa
import pyarrow.csv as csv
import pyarrow.parquet as pq

from probesim_ray.errors import InputError
from probesim_ray.graph.labels import TEXT, as_labels, is_text
from probesim_ray.graph.weights import as_weights
from probesim_ray.readers.files.streams import Stream
from probesim_ray.readers.guessing.columns import (
    Chosen,
    choose_columns,
    named_column,
    note_columns,
    usual_columns,
)
from probesim_ray.readers.options import Block, Findings, TableOptions

Partition = dict[str, str | None]
_BATCH_ROWS = 1 << 20
_MAGIC = {
    "Parquet": rb"PAR1\x15",
    "Arrow file": rb"ARROW1\0\0",
    "Arrow stream": rb"\xff\xff\xff\xff",
    "ORC": rb"(?s)ORC.{0,200}?[\0\x02-\x08]",  # text can start with ORC too
}


def arrow_format(start: bytes, partition: Partition, options: TableOptions) -> str | None:
    """Text counts if a folder's name holds one of its columns, which only a header can match."""
    kind = next((name for name, magic in _MAGIC.items() if re.match(magic, start)), None)
    keys = list(partition)
    words = re.findall(r"[\w.-]+", start.partition(b"\n")[0].decode(errors="replace"))
    is_named = any(
        named_column(keys, name) is not None for name in options.named_columns if name not in words
    )
    usual = (
        usual_columns(words + keys, 2)
        if options.is_guessed and not usual_columns(words, 2)
        else None
    )
    is_headless = options.is_guessed and len(words) == 1 and bool(keys)
    return kind or ("partitioned CSV" if is_named or usual or is_headless else None)


def id_columns(
    names: list[str],
    options: TableOptions,
    where: str,
    findings: Findings,
    earlier: Chosen | None = None,
    spare: int = 0,
) -> Chosen:
    is_numbered = names == [str(i) for i in range(len(names))]  # as pandas names the nameless
    is_given = any(options.columns) or options.weight_column is not None
    chosen = choose_columns(
        [] if is_numbered and not is_given else names, len(names), options, where, earlier, spare
    )
    note_columns(chosen, findings)
    return chosen


def checked_block(columns: list[Any], chosen: Chosen, where: str, first_row: int = 1) -> Block:
    """`columns` are the chosen ones, in their order."""
    names = [f"{where}, column {chosen.shown(place)}," for place in chosen.places]
    ids = [as_labels(columns[i], names[i], first_row) for i in range(len(chosen.ids))]
    return Block(
        ids, None, None if chosen.weight is None else as_weights(columns[-1], names[-1], first_row)
    )


class ArrowFile:
    """Iterate once for the blocks. `chosen` is known from the start."""

    def __init__(
        self, name: str, stream: Stream, kind: str, partition: Partition, findings: Findings
    ) -> None:
        self._name, self._stream, self._kind, self._findings = name, stream, kind, findings
        self._partition = partition
        self._read: Callable[[list[str]], Iterable[pa.RecordBatch]]
        findings.formats[", ".join([kind, *stream.layers])] = None

    def choose(self, options: TableOptions, earlier: Chosen | None) -> Chosen:
        try:
            own = self._open(options)
        except (UnicodeError, KeyError, MemoryError) as error:
            raise InputError(f"{self._name} is damaged ({error}); copy it again") from None
        self._partition = {key: value for key, value in self._partition.items() if key not in own}
        self._is_names, self._names = options.is_names, own + list(self._partition)
        self.chosen = id_columns(
            self._names, options, self._name, self._findings, earlier, len(self._partition)
        )
        return self.chosen

    def _open(self, options: TableOptions) -> list[str]:
        """Returns the names of the file's own columns."""
        stream = self._stream
        if self._kind == "Parquet":
            file = pq.ParquetFile(stream.seekable(), page_checksum_verification=True)
            self._read = lambda names: file.iter_batches(_BATCH_ROWS, columns=names)
            return file.schema_arrow.names
        if self._kind == "ORC":
            from pyarrow.orc import ORCFile

            orc = ORCFile(stream.seekable())
            self._read = lambda names: (orc.read_stripe(i, names) for i in range(orc.nstripes))
            return orc.schema.names
        if self._kind == "Arrow file":
            reader = pa.ipc.open_file(stream.seekable())
            self._read = lambda _: map(reader.get_batch, range(reader.num_record_batches))
            return reader.schema.names
        reader = (
            pa.ipc.open_stream(stream.file)
            if self._kind == "Arrow stream"
            else _open_csv(stream, options)
        )
        self._read = lambda _: reader
        return reader.schema.names

    def _column(self, batch: pa.RecordBatch, name: str) -> pa.Array:
        if name in self._partition:
            return pa.repeat(pa.scalar(self._partition[name], pa.string()), len(batch))
        batch.column(name).validate(full=True)
        return batch.column(name)

    def __iter__(self) -> Iterator[Block]:
        wanted, row = [self._names[place] for place in self.chosen.places], 1
        try:
            for batch in self._read([name for name in wanted if name not in self._partition]):
                columns = [self._column(batch, name) for name in wanted]
                texts = [columns.pop().cast(TEXT).fill_null("")] if self._is_names else []
                chosen = self.chosen._replace(ids=self.chosen.ids[: len(columns)])
                block = checked_block(columns, chosen, self._name, row)
                block.columns.extend(texts)
                self._findings.has_typed_text |= any(map(is_text, block.columns))
                yield block
                row += len(batch)
        except (UnicodeError, KeyError, MemoryError) as error:
            raise InputError(f"{self._name} is damaged ({error}); copy it again") from None


def _open_csv(stream: Stream, options: TableOptions) -> Any:
    file, header = stream.seekable(), stream.start.partition(b"\n")[0].decode(errors="replace")
    separator = options.separator or next((mark for mark in "\t;|" if mark in header), ",")
    dialect = csv.ParseOptions(delimiter=separator[0])
    names = csv.read_csv(io.BytesIO(f"{header}\n".encode()), parse_options=dialect).column_names
    as_text = csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()))
    return csv.open_csv(file, parse_options=dialect, convert_options=as_text)
