"""The driver's side of a result folder: one owner at a time, resuming, and finishing."""

import hashlib
import io
import json
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from probesim_ray.errors import InputError, JobError
from probesim_ray.io.change_over import change_over, finish_change_over
from probesim_ray.io.manifest import (
    FORMAT_VERSION,
    MANIFEST,
    QUERIES,
    SUCCESS,
    check_format,
    saved_queries,
)
from probesim_ray.io.parts import (
    JOB,
    NEXT,
    PART,
    Part,
    PartWriter,
    Record,
    Shelf,
    checksum,
    read_json,
)
from probesim_ray.io.storage import Location
from probesim_ray.io.writing import (
    DRAFT,
    locked,
    make_folder,
    prepare_folder,
    publish,
    refuse_file,
    refusing_unwritable,
)
from probesim_ray.progress import Activity

# The last is what a kill left of a copy on HDFS, in folders of format 1.
_SCRATCH = re.compile(rf"_staging-[0-9a-f]{{16}}|{DRAFT}|{PART.pattern}\.tmp\.[0-9a-f]+")
_LATER_PARAMETERS = (
    "precision",
    "effort",
    "popularity",
    "specificity",
    "keep_members",
    "exclude",
    "min_degree",
    "one_step",
)


def _encode(record: Record) -> bytes:
    return json.dumps({"format_version": FORMAT_VERSION} | record, indent=1).encode()


def telling_parameters(parameters: Record) -> Record:
    """Without later releases' parameters at their defaults, so that old signatures still match."""
    unset = [name for name in _LATER_PARAMETERS if not parameters.get(name)]
    unset += ["effort"] * bool(parameters.get("precision"))  # which the pilot chose
    if parameters.get("member_popularity") == parameters.get("popularity"):
        unset.append("member_popularity")
    return {name: value for name, value in parameters.items() if name not in unset}


def _other_job(folder: Location, old: Record, new: Record) -> InputError:
    remedy = "pass --overwrite to replace them, or name another folder"
    if not old:
        return InputError(f"{folder} holds results whose {MANIFEST} is lost or damaged; {remedy}")
    if "query_digest" in old:  # a manifest
        old = old | {"graph": old["graph"]["fingerprint"], "queries": old["query_digest"]}
    changed = [key for key in new if key != "parameters" and old.get(key) != new[key]]
    before, now = telling_parameters(old.get("parameters", {})), new["parameters"]
    names = dict.fromkeys([*now, *_LATER_PARAMETERS, "member_popularity"])
    changed += [name for name in names if before.get(name) != now.get(name)]
    return InputError(
        f"{folder} holds another job's results (it differs in {', '.join(changed)}); {remedy}"
    )


def _records(folder: Location, names: list[str]) -> tuple[Record, Record]:
    """The claim of an unfinished job, and the manifest; either may be empty.

    Refuses a folder that is not ours, or that readers would take a foreign table from.
    """
    found = (read_json(folder / name) or {} for name in (JOB, MANIFEST))
    claim, manifest = (record if "signature" in record else {} for record in found)
    for record in filter(None, (claim, manifest)):
        check_format(folder, record)
    if claim or manifest or any(map(PART.fullmatch, names)):
        foreign = [name for name in names if name.endswith(".parquet") and not PART.fullmatch(name)]
    else:
        foreign = [name for name in names if not name.startswith(".")]
    if foreign:
        raise InputError(
            f"{folder} holds files that are not a result of ours ({foreign[0]}), "
            "and those are never overwritten; name a new or empty folder"
        )
    return claim, manifest


def check_result_folder(folder: Location) -> None:
    """The refusals that need no graph, to make before loading one."""
    refuse_file(folder)
    _records(folder, folder.names())


def unfinished_graph(folder: Location) -> str | None:
    """The fingerprint of the graph that the folder's job began with, unless it has a result."""
    return None if (folder / SUCCESS).kind() else (read_json(folder / JOB) or {}).get("graph")


class ResultFolder:
    """`job` is everything that decides the rows."""

    def __init__(self, folder: Location, job: Record, overwrite: bool, release: str) -> None:
        self._folder = folder
        self.signature = hashlib.sha256(json.dumps(job, sort_keys=True).encode()).hexdigest()[:32]
        self.has_just_replaced = finish_change_over(folder) == self.signature
        overwrite = overwrite and not self.has_just_replaced
        claim, manifest = _records(folder, names := folder.names())
        has_result, self._is_unclaimed = SUCCESS in names, JOB not in names
        shelf, tag = Shelf(folder, is_aside=has_result and overwrite), self.signature[:8]
        self.writer = PartWriter(shelf, secrets.token_hex(8), tag)
        earlier = claim if overwrite else manifest if has_result else claim or manifest
        is_same = earlier.get("signature") == self.signature
        if not is_same and not overwrite and (earlier or shelf.part_names()):
            raise _other_job(folder, earlier, job)
        own = [name for name in shelf.part_names() if is_same and f"-{tag}" in name]
        self.parts: list[Part] = shelf.whole_parts(own)
        self.is_complete = has_result and not overwrite and self._is_all_of(manifest)
        if self.is_complete and claim.get("run") in (None, manifest.get("run")):
            self._remove_all_but_parts()  # or else a replacement is under way
            (folder / JOB).remove_file()
        if not self.is_complete and earlier.get("release") != release:
            self.parts = []  # another release may draw other random numbers
        self._claim = {"signature": self.signature, "release": release} | job

    def _is_all_of(self, manifest: Record) -> bool:
        if manifest.get("queries_checksum") and saved_queries(self.writer.shelf, manifest) is None:
            return False
        return manifest.get("parts") == [part.name for part in self.parts]

    def begin(self) -> None:
        """Take the folder over. Until now nothing of an earlier job was touched."""
        folder, shelf = self._folder, self.writer.shelf
        with refusing_unwritable(folder):
            shelf.place(SUCCESS).remove_file()
            try:
                claim = _encode(self._claim | {"run": self.writer.run})
                publish(folder / JOB, claim, exclusive=self._is_unclaimed)
            except FileExistsError:
                raise InputError(f"another job is writing to {folder}; let it finish") from None
        shelf.place(MANIFEST).remove_file()
        shelf.place(QUERIES).remove_file()
        self._remove_all_but_parts()
        make_folder(self.writer.staging)
        if shelf.is_aside:
            make_folder(folder / NEXT)

    def _remove_all_but_parts(self) -> None:
        folder, shelf = self._folder, self.writer.shelf
        # Staging goes first: once it is gone, no further part can arrive.
        for name in filter(_SCRATCH.fullmatch, folder.names()):
            (folder / name).remove()
        if not shelf.is_aside:
            (folder / NEXT).remove()
        others = set(shelf.part_names()) - {part.name for part in self.parts}
        folder.each(lambda name: shelf.place(name).remove_file(), others)

    def abandon(self) -> None:
        """Leave no trace of a job that was refused before it wrote a row."""
        if self._is_unclaimed and self.writer.is_owner():
            self.writer.staging.remove()
            if not self.writer.shelf.part_names():
                (self._folder / NEXT).remove()
                (self._folder / JOB).remove_file()

    def _save_queries(self, ranks: np.ndarray) -> str:
        """The rows alone would not show the queries that got none."""
        np.save(buffer := io.BytesIO(), ranks.astype("<u4"))
        publish(self.writer.shelf.place(QUERIES), buffer.getvalue())
        return checksum(buffer.getvalue())

    def finish(self, query_count: int, ranks: np.ndarray | None, manifest: Record) -> None:
        """`ranks` are those of the queries, if the manifest cannot hold them."""
        parts, shelf = sorted(self.parts), self.writer.shelf
        names = [part.name for part in parts]
        self.writer.check_owner()
        self._remove_all_but_parts()
        covered = [0, *(part.stop for part in parts)] == [*(p.start for p in parts), query_count]
        if not covered or not set(names) <= set(shelf.names()):
            raise JobError(f"parts went missing from {self._folder}; run the job again to resume")
        manifest = manifest | {
            "signature": self.signature,
            "run": self.writer.run,
            "queries_checksum": None if ranks is None else self._save_queries(ranks),
            "rows": sum(part.rows for part in parts),
            "parts": names,
        }
        self.writer.check_owner()
        publish(shelf.place(MANIFEST), _encode(manifest))
        publish(shelf.place(SUCCESS), b"")
        if shelf.is_aside:
            change_over(self._folder, manifest)
        else:
            (self._folder / JOB).remove_file()


@contextmanager
def claim_folder(
    folder: Location, job: Record, overwrite: bool, release: str
) -> Iterator[ResultFolder]:
    prepare_folder(folder)
    with locked(folder, wait=False):
        with Activity(f"checking the parts in {folder}"):
            results = ResultFolder(folder, job, overwrite, release)
        try:
            yield results
        except InputError:
            results.abandon()
            raise
