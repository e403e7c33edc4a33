"""The one path for graphs, updates and lists: each table is described, and then parsed."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import pyarrow as pa

from probesim_ray.errors import InputError
from probesim_ray.graph.labels import TEXT, is_text
from probesim_ray.io.storage import Location
from probesim_ray.machine import parallel_map
from probesim_ray.progress import log
from probesim_ray.readers.describing.description import Description, Shards
from probesim_ray.readers.files.delta import Partition
from probesim_ray.readers.files.folders import Shard, list_shards
from probesim_ray.readers.files.streams import open_stream
from probesim_ray.readers.findings import Findings, ignored_weights
from probesim_ray.readers.formats.sources import open_table
from probesim_ray.readers.options import TableOptions
from probesim_ray.readers.parser import Block, Parsed, Parser, joined
from probesim_ray.readers.refusal import Doubt, Reading, refusal
from probesim_ray.readers.table import Piece, Table

Opened = tuple[str, Table, Iterator[Block]]  # with its name; its blocks come before the next


def _until_doubt(makers: Iterator[Callable[[], Piece]]) -> Iterator[Callable[[], Piece] | Doubt]:
    """A doubt takes its turn, so that the lines before it are counted."""
    try:
        yield from makers
    except Doubt as doubt:
        yield doubt


class Reader:
    """For the tables of one input."""

    def __init__(self, options: TableOptions) -> None:
        self.options, self.findings, self._shards = options, Findings(), Shards(options)
        self._next_number = 0  # for rows that have no id

    @contextmanager
    def refusing(self, name: str, table: Table | None = None) -> Iterator[None]:
        try:
            yield
        except Doubt as doubt:
            if table is None:
                raise refusal(doubt, name, self.options) from None
            first = table.first_rows()
            if doubt.row and doubt.row in first[:1] and not table.is_typed and not table.header:
                title = Reading("that line is no row", f"--skip-lines {doubt.row.number + 1}")
                doubt.readings = [title, *doubt.readings]
            raise refusal(doubt, name, self.options, table.unit, first) from None

    def _open(self, shard: Shard) -> Iterator[Any]:
        """The table and then its blocks, inside the context that names the file in any error."""
        name, header = str(shard.file), self.findings.header or self.options.usual_header
        with open_stream(shard.file) as stream:
            with self.refusing(name):
                options = replace(self.options, usual_header=header)
                table = open_table(stream, shard, options, self._next_number)
            yield table
            yield from self.blocks(name, table, shard.partition)

    def tables(self, place: Location) -> Iterator[Opened]:
        for shard in list_shards(place):
            self.findings.files += 1
            yield str(shard.file), next(items := self._open(shard)), items

    def blocks(self, name: str, table: Table, partition: Partition) -> Iterator[Block]:
        keys = [] if table.declared.has_ends else [k for k in partition if k not in table.names]
        with self.refusing(name, table):
            if not table.height:
                if any(len(make().columns[0]) for make in table.pieces([0])):
                    raise Doubt("its rows begin too far down; pass over the rest with --skip-lines")
                return
            told = self._shards.describe(name, table, keys)
            self.findings.note(table, told, self.options)
            constants = {table.width + i: partition[key] for i, key in enumerate(keys)}
            position = table.start
            for parsed in self._parse(table, told, constants):
                if isinstance(parsed, Doubt):
                    raise parsed.below(position)
                position += parsed.length
                yield self._counted(parsed, table)

    def _parse(
        self, table: Table, told: Description, constants: dict[int, str | None]
    ) -> Iterator[Parsed | Doubt]:
        """On all cores. `constants` are the columns that folders stand for."""
        own = [place for place in told.places if place not in constants] or [0]

        def parse(make: Callable[[], Piece] | Doubt) -> Parsed | Doubt:
            if isinstance(make, Doubt):
                return make
            try:
                columns = dict(zip(own, (piece := make()).columns, strict=True))
                for place in constants.keys() & told.places:
                    value = pa.scalar(constants[place], TEXT)
                    columns[place] = pa.repeat(value, len(piece.columns[0]))
                piece = piece._replace(columns=[columns[place] for place in told.places])
                return Parser(piece, table, told, self.options).parse()
            except Doubt as doubt:
                return doubt

        return parallel_map(parse, _until_doubt(table.pieces(own)))

    def _counted(self, parsed: Parsed, table: Table) -> Block:
        findings, (sources, *_) = self.findings, parsed.block.columns
        findings.rows += parsed.rows
        findings.skipped.update(parsed.skipped)
        findings.has_typed_text |= table.is_typed and any(map(is_text, parsed.block.columns))
        if parsed.has_unused_values:
            findings.notices["weights"] = ignored_weights("the value of each cell", "--weighted")
        if table.declared.numbers_rows and len(sources):
            self._next_number = int(sources[-1].as_py()) + 1
        return parsed.block


def read_list(place: Location, options: TableOptions, may_be_empty: bool = False) -> Block:
    """The whole columns of a list of queries, candidates, pairs, baskets or names."""
    findings = (reader := Reader(options)).findings
    whole = joined([b for *_, blocks in reader.tables(place) for b in blocks], len(options.columns))
    if not findings.rows and not may_be_empty:
        raise InputError(f"{place} lists no ids")
    log.info("%s: %s", place, findings.in_words(f"{findings.rows:,} rows"))
    findings.warn()
    return whole
