"""The result folder: parts that are whole or absent, one owner at a time, and resuming.

A part is written in the run's own staging folder and then moved in. A run that takes a folder over
deletes the other staging folders, so a worker of an earlier run can no longer move anything.
"""

import hashlib
import io
import json
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from probesim_ray.errors import InputError, JobError
from probesim_ray.io.storage import (
    Location,
    prepare_folder,
    refuse_file,
    refusing_unwritable,
    retried,
)
from probesim_ray.machine import parallel_map

FORMAT_VERSION = 1
MANIFEST, SUCCESS, _JOB, _QUERIES = "_manifest.json", "_SUCCESS", "_job.json", "_queries.npy"
_PART = re.compile(r"part-(\d{10})-(\d{10})-([0-9a-f]{8})\.parquet")
_SCRATCH = re.compile(r"(_staging|\.draft)-[0-9a-f]{16}")
_LATER_PARAMETERS = ("precision", "popularity", "specificity", "keep_members", "exclude")
PRECISION_UNITS = 1_000_000
_PRECISION_KEY, _WORK_KEY = b"probesim.precision", b"probesim.work"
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


def _read_json(place: Location) -> Record | None:
    try:
        record = json.loads(place.read())
    except (FileNotFoundError, ValueError):
        return None
    return record if isinstance(record, dict) else None


def _encode(record: Record) -> bytes:
    return json.dumps(record, indent=1).encode()


def _check_format(folder: Location, record: Record) -> None:
    version = record.get("format_version")
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise InputError(
            f"{folder} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}; upgrade probesim-ray"
        )


def read_manifest(folder: Location) -> Record:
    """Of a finished result folder."""
    names = folder.names()
    manifest = _read_json(folder / MANIFEST) if SUCCESS in names else None
    if manifest is None:
        raise InputError(f"{folder} is not a finished result folder: no {SUCCESS} or {MANIFEST}")
    _check_format(folder, manifest)
    if "parts" not in manifest or not set(manifest["parts"]) <= set(names):
        raise InputError(f"{folder} has lost parts; run its job again to restore them")
    return manifest


def read_query_ranks(folder: Location, manifest: Record) -> np.ndarray:
    """The places of the job's queries among the graph's sorted ids."""
    if manifest["query_ranks"]:
        return np.arange(*manifest["query_ranks"])
    try:
        return np.load(io.BytesIO((folder / _QUERIES).read())).astype(np.int64)
    except (FileNotFoundError, ValueError, EOFError):
        raise InputError(f"{folder} has lost {_QUERIES}; run its job with --overwrite") from None


def read_parts(folder: Location, manifest: Record) -> Iterator[pa.Table]:
    for name in manifest["parts"]:
        try:
            yield pq.read_table(pa.BufferReader((folder / name).read()))
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{folder / name} is damaged ({error}); run its job again") from None


@dataclass(frozen=True)
class PartWriter:
    """What workers hold of a result folder."""

    folder: Location
    run: str
    tag: str  # of the job, so that no other job's part can have the same name

    @property
    def staging(self) -> Location:
        return self.folder / f"_staging-{self.run}"

    def name(self, start: int, stop: int) -> str:
        return f"part-{start:010d}-{stop:010d}-{self.tag}.parquet"

    def is_owner(self) -> bool:
        return (_read_json(self.folder / _JOB) or {}).get("run") == self.run

    def check_owner(self) -> None:
        if not self.is_owner():
            self.staging.remove()
            raise TakenOverError(
                f"{self.folder} is no longer this job's: another job took it over, it was deleted, "
                "or this machine cannot see it"
            )

    def write(self, part: Part, table: pa.Table) -> None:
        # Ids repeat little within a part and scores not at all, so a dictionary only costs time.
        repeating = [name for name in ("query", "rank") if name in table.column_names]
        sink = pa.BufferOutputStream()
        with pq.ParquetWriter(sink, table.schema, use_dictionary=repeating) as file:
            file.write_table(table)
            sums = {_PRECISION_KEY: str(part.precision), _WORK_KEY: str(part.work)}
            file.add_key_value_metadata(sums)
        draft = self.staging / secrets.token_hex(8)
        try:
            draft.write(lambda file: file.write(sink.getvalue()))
            self.check_owner()
            draft.move_to(self.folder / self.name(part.start, part.stop))
        except FileNotFoundError:
            self.check_owner()
            raise


def telling_parameters(parameters: Record) -> Record:
    """Without later releases' parameters at their defaults, so that old signatures still match."""
    unset = [name for name in _LATER_PARAMETERS if not parameters.get(name)]
    if parameters.get("member_popularity") == parameters.get("popularity"):
        unset.append("member_popularity")
    return {name: value for name, value in parameters.items() if name not in unset}


def _differences(old: Record, new: Record) -> str:
    if "query_digest" in old:  # a manifest
        old = old | {"graph": old["graph"]["fingerprint"], "queries": old["query_digest"]}
    changed = [key for key in new if key != "parameters" and old.get(key) != new[key]]
    before, now = telling_parameters(old.get("parameters", {})), new["parameters"]
    names = dict.fromkeys([*now, *_LATER_PARAMETERS, "member_popularity"])
    changed += [name for name in names if before.get(name) != now.get(name)]
    return ", ".join(changed)


def _earlier_job(folder: Location, names: list[str]) -> Record | None:
    """Refuses a folder that is not ours, or that readers would take a foreign table from."""
    record = _read_json(folder / _JOB) or _read_json(folder / MANIFEST)
    if record is not None and "signature" in record:
        _check_format(folder, record)
        foreign = [n for n in names if n.endswith(".parquet") and not _PART.fullmatch(n)]
    else:
        record, foreign = None, [name for name in names if not name.startswith(".")]
    if foreign:
        raise InputError(
            f"{folder} holds files that are not a result of ours ({foreign[0]}), "
            "and those are never overwritten; name a new or empty folder"
        )
    return record


def check_result_folder(folder: Location) -> None:
    """The refusals that need no graph, to make before loading one."""
    refuse_file(folder)
    _earlier_job(folder, folder.names())


class ResultFolder:
    """The driver's side. `job` is everything that decides the rows."""

    def __init__(self, folder: Location, job: Record, overwrite: bool, release: str) -> None:
        self._folder = folder
        self.signature = hashlib.sha256(json.dumps(job, sort_keys=True).encode()).hexdigest()[:32]
        self.writer = PartWriter(folder, secrets.token_hex(8), self.signature[:8])
        names = folder.names()
        earlier = _earlier_job(folder, names)
        self.is_fresh = earlier is None
        resumes = earlier is not None and not overwrite
        if earlier and resumes and earlier["signature"] != self.signature:
            raise InputError(
                f"{folder} holds another job's results (it differs in {_differences(earlier, job)})"
                "; pass --overwrite to replace them, or name another folder"
            )
        self.parts = self._whole_parts(names) if resumes else []
        kept = [self.writer.name(*part[:2]) for part in self.parts]
        manifest = _read_json(folder / MANIFEST) if SUCCESS in names else None
        self.is_complete = resumes and manifest is not None and manifest.get("parts") == kept
        if self.is_complete:
            self._remove_all_but(kept)
            (folder / _JOB).remove()
        elif earlier and earlier.get("release") != release:
            self.parts = []  # another release may draw other random numbers
        claim = {"format_version": FORMAT_VERSION, "signature": self.signature, "release": release}
        self._claim = claim | job | {"run": self.writer.run}

    def begin(self) -> None:
        """Take the folder over. Until now nothing of an earlier job was touched."""
        folder = self._folder
        with refusing_unwritable(folder):
            (folder / SUCCESS).remove()
            try:
                (folder / _JOB).publish(_encode(self._claim), exclusive=self.is_fresh)
            except FileExistsError:
                raise InputError(f"another job is writing to {folder}; let it finish") from None
        (folder / MANIFEST).remove()
        (folder / _QUERIES).remove()
        self._remove_all_but([self.writer.name(*part[:2]) for part in self.parts])
        self.writer.staging.make_folder()

    def _whole_parts(self, names: list[str]) -> list[Part]:
        """A retried task can leave parts that overlap, and of those the first stays."""

        def examine(match: re.Match[str]) -> Part | None:
            def read_footer() -> tuple[int, ...]:
                with (self._folder / match[0]).open() as file:
                    footer = pq.read_metadata(file)
                sums = (int((footer.metadata or {}).get(k, 0)) for k in (_PRECISION_KEY, _WORK_KEY))
                return footer.num_rows, *sums

            try:
                return Part(int(match[1]), int(match[2]), *retried(read_footer))
            except (pa.ArrowException, OSError):
                return None

        matches = [m for name in names if (m := _PART.fullmatch(name)) and m[3] == self.writer.tag]
        parts: list[Part] = []
        for part in filter(None, parallel_map(examine, matches)):
            if not parts or part.start >= parts[-1].stop:
                parts.append(part)
        return parts

    def _remove_all_but(self, parts: list[str]) -> None:
        # Staging goes first: once it is gone, no further part can arrive.
        for pattern, kept in ((_SCRATCH, set()), (_PART, set(parts))):
            for name in self._folder.names():
                if pattern.fullmatch(name) and name not in kept:
                    (self._folder / name).remove()

    def save_queries(self, ranks: np.ndarray) -> None:
        """The rows alone would not show the queries that got none."""
        np.save(buffer := io.BytesIO(), ranks.astype("<u4"))
        (self._folder / _QUERIES).publish(buffer.getvalue())

    def abandon(self) -> None:
        """Leave no trace of a job that was refused before it wrote a row."""
        if self.is_fresh and self.writer.is_owner():
            self.writer.staging.remove()
            if not any(map(_PART.fullmatch, self._folder.names())):
                (self._folder / _JOB).remove()

    def finish(self, query_count: int, manifest: Record) -> None:
        parts = sorted(self.parts)
        names = [self.writer.name(*part[:2]) for part in parts]
        self.writer.check_owner()
        self._remove_all_but(names)
        covered = [0, *(part.stop for part in parts)] == [*(p.start for p in parts), query_count]
        if not covered or not set(names) <= set(self._folder.names()):
            raise JobError(f"parts went missing from {self._folder}; run the job again to resume")
        own = {"signature": self.signature, "rows": sum(p.rows for p in parts), "parts": names}
        self.writer.check_owner()
        (self._folder / MANIFEST).publish(
            _encode({"format_version": FORMAT_VERSION} | manifest | own)
        )
        (self._folder / SUCCESS).publish(b"")
        (self._folder / _JOB).remove()


@contextmanager
def claim_folder(
    folder: Location, job: Record, overwrite: bool, release: str
) -> Iterator[ResultFolder]:
    prepare_folder(folder)
    with folder.locked(wait=False):
        results = ResultFolder(folder, job, overwrite, release)
        try:
            yield results
        except InputError:
            results.abandon()
            raise
