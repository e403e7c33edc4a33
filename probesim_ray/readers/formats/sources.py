"""Opening one file with the reader that suits its content."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from probesim_ray.errors import InputError
from probesim_ray.graph.builder import Edges, Nodes
from probesim_ray.readers.files.folders import Shard
from probesim_ray.readers.files.numpy_files import NumpyFile, is_numpy
from probesim_ray.readers.files.streams import open_stream
from probesim_ray.readers.formats.arrays import read_arrays
from probesim_ray.readers.formats.arrow_table import ArrowFile, arrow_format
from probesim_ray.readers.formats.shapes import read_shaped
from probesim_ray.readers.formats.text_table import TextTable
from probesim_ray.readers.formats.typed_matrix import MatrixReader
from probesim_ray.readers.guessing.columns import Chosen
from probesim_ray.readers.options import Block, Findings, TableOptions


class Source(NamedTuple):
    items: Iterator[Block | Edges | Nodes]
    chosen: Chosen | None = None  # if it has columns that the next file should match
    text: TextTable | None = None  # which knows what its first lines declare


@contextmanager
def open_source(
    shard: Shard, options: TableOptions, findings: Findings, earlier: Chosen | None
) -> Iterator[Source]:
    name, partition = str(shard.file), {} if options.is_shaped else shard.partition
    with open_stream(shard.file) as stream:
        if is_numpy(stream):
            findings.formats[", ".join(["NumPy", *stream.layers])] = None
            yield Source(read_arrays(NumpyFile(name, stream), options, findings))
        elif kind := arrow_format(stream.start, partition, options):
            file = ArrowFile(name, stream, kind, partition, options, findings, shard.columns)
            if options.format == "matrix":
                yield Source(MatrixReader(name, options, findings).table(file.whole()))
            elif options.is_shaped:
                raise InputError(
                    f"{name} is {kind}, whose rows hold a source and one target or a list of "
                    f"them; drop {options.flag('format')}"
                )
            else:
                chosen = file.choose(earlier)
                yield Source(iter(file), chosen)
        elif options.is_shaped:
            yield Source(read_shaped(name, stream, options, findings))
        else:
            table = TextTable(name, stream, options, findings, earlier)
            yield Source(iter(table), table.layout.chosen if table.layout.sample else None, table)
