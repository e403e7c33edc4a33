"""The ids and weights of Parquet, ORC and Arrow IPC files, and of tables in memory."""

import io
import itertools
import json
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as csv
import pyarrow.parquet as pq
from pyarrow.types import is_primitive, is_temporal

from probesim_ray.errors import BadRowError, InputError
from probesim_ray.graph.labels import (
    TEXT,
    as_integers,
    as_labels,
    is_text,
    not_an_integer,
    to_arrow,
)
from probesim_ray.graph.weights import as_weights
from probesim_ray.readers.files.delta import Partition
from probesim_ray.readers.files.streams import Stream
from probesim_ray.readers.formats.bad_rows import Sieve
from probesim_ray.readers.guessing.columns import (
    Chosen,
    choose_columns,
    named_column,
    note_columns,
    usual_columns,
)
from probesim_ray.readers.guessing.pivots import FIRST_ROWS, PIVOT_ADVICE, looks_like_pivot
from probesim_ray.readers.options import Block, Findings, LineError, TableOptions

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


def pandas_index(schema: pa.Schema) -> Any:
    """The name of the column that holds it, or the description of a range, or None."""
    try:
        (index,) = json.loads(schema.metadata[b"pandas"])["index_columns"]
    except (TypeError, KeyError, ValueError):
        return None
    return index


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
    note_columns(chosen, options, findings)
    return chosen


def _holds_lists(column: Any) -> bool:
    if hasattr(column, "iloc"):
        return len(column) > 0 and isinstance(column.iloc[0], list | tuple | set | np.ndarray)
    return hasattr(getattr(column, "type", None), "value_field")


def _one_id_a_row(columns: list[Any], where: str) -> list[Any]:
    """A row whose second id is a list stands for a row with each of its members."""
    if len(columns) < 2 or not _holds_lists(columns[1]):
        return columns
    arrays = [to_arrow(column, where) for column in columns]
    rows, lengths = pc.list_parent_indices(arrays[1]), pc.list_value_length(arrays[1])
    if _holds_lists(arrays[-1]) and pc.list_value_length(arrays[-1]) != lengths:
        raise InputError(f"{where}: a row has more ids than weights, or fewer; mend it")
    return [
        arrays[0].take(rows),
        *(a.flatten() if _holds_lists(a) else a.take(rows) for a in arrays[1:]),
    ]


def _good_rows(columns: list[Any], names: list[str], ids: int, findings: Findings) -> list[Any]:
    arrays = list(map(to_arrow, columns, names))
    sieve = Sieve(len(arrays[0]), findings.skipped)
    for array in arrays[:ids]:
        sieve.check_ids(array)
    for weights in arrays[ids:]:
        try:
            sieve.check_weights(weights.cast(pa.float64(), False).to_numpy(zero_copy_only=False))
        except pa.ArrowException:
            with suppress(pa.ArrowException, LineError):  # it is refused once the rows are checked
                sieve.check_written_weights(weights.cast(TEXT).fill_null(""), ".", ",")
    return [array.filter(sieve.kept) for array in arrays]


def checked_block(
    columns: list[Any],
    chosen: Chosen,
    where: str,
    options: TableOptions,
    findings: Findings,
    first_row: int = 1,
) -> Block:
    """`columns` are the chosen ones, in their order."""
    names = [f"{where}, column {chosen.shown(place)}," for place in chosen.places]
    columns, count = _one_id_a_row(columns, where), len(chosen.ids)
    for column, name in zip(columns[:count], names, strict=False):
        if isinstance(column, pa.Array | pa.ChunkedArray) and is_temporal(column.type):
            raise InputError(f"{name} holds times, not ids; choose with {options.column_flags}")
    columns = _good_rows(columns, names, count, findings) if options.skip_bad_rows else columns
    try:
        ids = [as_labels(columns[i], names[i], first_row) for i in range(count)]
        weights = None if chosen.weight is None else as_weights(columns[-1], names[-1], first_row)
    except BadRowError as error:
        raise InputError(f"{error}{options.or_skip}") from None
    for place in range(count * (options.ids == "integer")):
        integers, is_stray = as_integers(ids[place])
        for row in np.flatnonzero(is_stray)[:1]:
            fault = not_an_integer(ids[place][row].as_py())
            raise InputError(f"{names[place]} row {first_row + row}: {fault}")
        ids[place] = integers
    findings.has_typed_text |= any(map(is_text, ids))
    return Block(ids, None, weights)


class ArrowFile:
    """Choose the columns, and then iterate once for the blocks."""

    def __init__(
        self,
        name: str,
        stream: Stream,
        kind: str,
        partition: Partition,
        options: TableOptions,
        findings: Findings,
        declared: list[str] | None = None,
    ) -> None:
        self._name, self._stream, self._kind, self._findings = name, stream, kind, findings
        self._options = options
        self._read: Callable[[list[str]], Iterable[pa.RecordBatch]]
        findings.formats[", ".join([kind, *stream.layers])] = None
        with self._naming_damage():
            self._schema = self._open(options)
        own = self._schema.names
        self._partition = {key: value for key, value in partition.items() if key not in own}
        self._names, self._spare = own + list(self._partition), len(self._partition)
        if declared:  # a column that was added after this file is null in it
            self._partition = dict.fromkeys(set(declared) - set(own)) | partition
            self._names, self._spare = declared, 0

    @contextmanager
    def _naming_damage(self) -> Iterator[None]:
        try:
            yield
        except (UnicodeError, KeyError, MemoryError) as error:
            raise InputError(f"{self._name} is damaged ({error}); copy it again") from None

    def _refuse_pivot(self) -> None:
        """One of its many columns may happen to have a usual name, such as book."""
        index, kinds = pandas_index(self._schema), self._schema.types
        numbers = sum(is_primitive(kind) and not is_temporal(kind) for kind in kinds)
        if numbers < max(4, len(kinds) - 1):
            return
        with self._naming_damage():
            for head in itertools.islice(self._parquet.iter_batches(FIRST_ROWS), 1):
                columns = sorted(head.to_pydict().items(), key=lambda item: item[0] != index)
                cells = (
                    [name, *("" if cell is None else str(cell) for cell in column)]
                    for name, column in columns
                )
                if looks_like_pivot(list(map(list, zip(*cells, strict=True)))):
                    raise InputError(f"{self._name}: {PIVOT_ADVICE}")

    def choose(self, earlier: Chosen | None) -> Chosen:
        if earlier is None and self._kind == "Parquet" and self._options.is_guessed:
            self._refuse_pivot()
        self._chosen = id_columns(
            self._names, self._options, self._name, self._findings, earlier, self._spare
        )
        return self._chosen

    def whole(self) -> pa.Table:
        with self._naming_damage():
            table = pa.Table.from_batches(self._read(self._schema.names), self._schema)
            table.validate(full=True)
        return table

    def _open(self, options: TableOptions) -> pa.Schema:
        stream = self._stream
        if self._kind == "Parquet":
            file = pq.ParquetFile(stream.seekable(), page_checksum_verification=True)
            self._parquet = file
            self._read = lambda names: file.iter_batches(_BATCH_ROWS, columns=names)
            return file.schema_arrow
        if self._kind == "ORC":
            from pyarrow.orc import ORCFile

            orc = ORCFile(stream.seekable())
            self._read = lambda names: (orc.read_stripe(i, names) for i in range(orc.nstripes))
            return orc.schema
        if self._kind == "Arrow file":
            reader = pa.ipc.open_file(stream.seekable())
            self._read = lambda _: map(reader.get_batch, range(reader.num_record_batches))
            return reader.schema
        reader = (
            pa.ipc.open_stream(stream.file)
            if self._kind == "Arrow stream"
            else _open_csv(stream, options)
        )
        self._read = lambda _: reader
        return reader.schema

    def _column(self, batch: pa.RecordBatch, name: str) -> pa.Array:
        if name in self._partition:
            return pa.repeat(pa.scalar(self._partition[name], pa.string()), len(batch))
        batch.column(name).validate(full=True)
        return batch.column(name)

    def __iter__(self) -> Iterator[Block]:
        wanted, row = [self._names[place] for place in self._chosen.places], 1
        with self._naming_damage():
            for batch in self._read([name for name in wanted if name not in self._partition]):
                columns = [self._column(batch, name) for name in wanted]
                texts = [columns.pop().cast(TEXT).fill_null("")] if self._options.is_names else []
                chosen = self._chosen._replace(ids=self._chosen.ids[: len(columns)])
                block = checked_block(
                    columns, chosen, self._name, self._options, self._findings, row
                )
                block.columns.extend(texts)
                yield block
                row += len(batch)


def _open_csv(stream: Stream, options: TableOptions) -> Any:
    file, header = stream.seekable(), stream.start.partition(b"\n")[0].decode(errors="replace")
    separator = options.separator or next((mark for mark in "\t;|" if mark in header), ",")
    dialect = csv.ParseOptions(delimiter=separator[0])
    names = csv.read_csv(io.BytesIO(f"{header}\n".encode()), parse_options=dialect).column_names
    as_text = csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()))
    return csv.open_csv(file, parse_options=dialect, convert_options=as_text)
