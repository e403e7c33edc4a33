"""The parts of a result: Parquet files that are whole or absent, and carry a checksum as a name.

A part is written in the run's own staging folder and then moved in. A run that takes a folder over
deletes the other staging folders, so a worker of an earlier run can no longer move anything.
"""

import json
import re
import secrets
from dataclasses import dataclass
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq
import xxhash

from probesim_ray.errors import JobError
from probesim_ray.io.storage import Location
from probesim_ray.io.writing import bring, write
from probesim_ray.machine import parallel_map

JOB, NEXT = "_job.json", "_next"
PRECISION_UNITS = 1_000_000
# Its first and last query, the job's tag, and since format 2 its checksum.
PART = re.compile(r"part-(\d{10})-(\d{10})-([0-9a-f]{8})(?:-([0-9a-f]{16}))?\.parquet")
_SUMS = b"probesim.precision", b"probesim.work"
Record = dict[str, Any]


class TakenOverError(JobError):
    pass


class Part(NamedTuple):
    """The rows of queries start to stop - 1."""

    start: int
    stop: int
    rows: int
    precision: int = 0  # the sum of the queries' estimates, in PRECISION_UNITS
    work: int = 0  # that they took, of which an audit may take a share
    name: str = ""  # once it is written


def checksum(data: Any) -> str:
    return xxhash.xxh3_64_hexdigest(data)


def encode(part: Part, table: pa.Table) -> pa.Buffer:
    # Ids repeat little within a part and scores not at all, so a dictionary only costs time.
    repeating = [name for name in ("query", "rank") if name in table.column_names]
    sink = pa.BufferOutputStream()
    with pq.ParquetWriter(sink, table.schema, use_dictionary=repeating) as file:
        file.write_table(table)
        sums = str(part.precision), str(part.work)
        file.add_key_value_metadata(dict(zip(_SUMS, sums, strict=True)))
    return sink.getvalue()


def read_json(place: Location) -> Record | None:
    try:
        record = json.loads(place.read())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None
    return record if isinstance(record, dict) else None


class Shelf(NamedTuple):
    """Where the files of a result lie: in its folder, or aside until an earlier one makes way."""

    folder: Location
    is_aside: bool = False

    def place(self, name: str) -> Location:
        if not self.is_aside:
            return self.folder / name
        return self.folder / NEXT / f"{name.removesuffix('.parquet')}.new"

    def names(self) -> list[str]:
        """As they are called once they are in the folder."""
        if not self.is_aside:
            return self.folder.names()
        stems = [name[:-4] for name in (self.folder / NEXT).names() if name.endswith(".new")]
        return [stem + ".parquet" * stem.startswith("part-") for stem in stems]

    def part_names(self) -> list[str]:
        return list(filter(PART.fullmatch, self.names()))

    def read_part(self, name: str) -> pq.ParquetFile | None:
        """None if it is lost or damaged."""
        try:
            data = self.place(name).read()
        except FileNotFoundError:
            return None
        if not (match := PART.fullmatch(name)) or match[4] not in (None, checksum(data)):
            return None
        try:
            file = pq.ParquetFile(pa.BufferReader(data))
            if not match[4]:
                file.read()  # all that format 1 can be checked by
        except (pa.ArrowException, OSError):
            return None
        return file

    def whole_parts(self, names: list[str]) -> list[Part]:
        """Of these, in order. A retried task can leave parts that overlap, and the first stays."""

        def examine(name: str) -> Part | None:
            if (file := self.read_part(name)) is None:
                return None
            sums = [int((file.metadata.metadata or {}).get(key, 0)) for key in _SUMS]
            start, stop = map(int, name.split("-")[1:3])
            return Part(start, stop, file.metadata.num_rows, sums[0], sums[1], name)

        parts: list[Part] = []
        for part in filter(None, parallel_map(examine, sorted(names))):
            if not parts or part.start >= parts[-1].stop:
                parts.append(part)
        return parts


@dataclass(frozen=True)
class PartWriter:
    """What workers hold of a result folder."""

    shelf: Shelf
    run: str
    tag: str  # of the job, so that no other job's part can have the same name

    @property
    def folder(self) -> Location:
        return self.shelf.folder

    @property
    def staging(self) -> Location:
        return self.folder / f"_staging-{self.run}"

    def is_owner(self) -> bool:
        return (read_json(self.folder / JOB) or {}).get("run") == self.run

    def check_owner(self) -> None:
        if not self.is_owner():
            self.staging.remove()
            raise TakenOverError(
                f"{self.folder} is no longer this job's: another job took it over, it was deleted, "
                "or this machine cannot see it"
            )

    def write(self, part: Part, table: pa.Table) -> Part:
        """Returns the part with its name."""
        data, draft = encode(part, table), self.staging / secrets.token_hex(8)
        name = f"part-{part.start:010d}-{part.stop:010d}-{self.tag}-{checksum(data)}.parquet"
        try:
            write(draft, lambda file: file.write(data))
            self.check_owner()
            bring(draft, self.shelf.place(name))
        except FileNotFoundError:
            self.check_owner()
            raise
        draft.remove_file()
        return part._replace(name=name)
