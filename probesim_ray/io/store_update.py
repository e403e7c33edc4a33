"""Changing a store, once for each change however often it is asked.

A writer that finds its version number taken starts again from the winner's version, so two updates
at once lose nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import xxhash

from probesim_ray.errors import InputError, JobError
from probesim_ray.graph.builder import Edges
from probesim_ray.graph.labels import TEXT, text_buffers
from probesim_ray.graph.snapshot import Snapshot
from probesim_ray.graph.update import Report, compact, should_compact, update
from probesim_ray.io import store as versions
from probesim_ray.io.storage import Location
from probesim_ray.io.store_format import Record, Version
from probesim_ray.io.writing import excludes_writers

_MOST_ATTEMPTS = 100


def _sorted_rows(blocks: Sequence[Edges]) -> pa.Table:
    tables = [
        pa.table(
            {
                "source": block.sources.cast(TEXT),
                "target": block.targets.cast(TEXT),
                "both_ways": np.full(count := len(block.sources), block.both_ways, np.uint8),
                "weight": np.ones(count, np.float32) if block.weights is None else block.weights,
            }
        )
        for block in blocks
    ]
    table = pa.concat_tables(tables)
    return table.sort_by([(name, "ascending") for name in table.column_names])


@dataclass(frozen=True, eq=False)
class Change:
    add: Sequence[Edges] = ()
    remove: Sequence[Edges] = ()
    batch: str | None = None
    compacts: bool = False  # however few the changes are
    to_text: bool = False  # the ids

    @cached_property
    def digest(self) -> str | None:
        """Of its rows, in whatever order and files they came. None if it has none."""
        digest, has_rows = xxhash.xxh3_128(), False
        for blocks in (self.add, self.remove):
            digest.update(b"%d rows" % (count := sum(len(block.sources) for block in blocks)))
            has_rows |= count > 0
            for column in _sorted_rows(blocks).columns if count else ():
                array = column.combine_chunks()
                for part in text_buffers(array) if array.type == TEXT else [array.to_numpy()]:
                    digest.update(part.data)
        return digest.hexdigest() if has_rows else None


def check_writers(store: Location, is_single_writer: bool) -> None:
    if not is_single_writer and not excludes_writers(store / versions.MARKER):
        raise InputError(
            f"{store} is on a file system that cannot keep two writers apart, so two updates at "
            "once could lose one; if only one ever runs at a time, pass --single-writer"
        )


def _is_applied(store: Location, record: Record, change: Change) -> bool:
    earlier = record.get("batches", {}).get(change.batch)
    if earlier is not None and earlier != change.digest:
        raise InputError(
            f"{store} already has a batch {change.batch!r}, with other changes; "
            "give these another name with --batch"
        )
    return earlier is not None


def _history(record: Record, change: Change) -> Record:
    named = {change.batch: change.digest} if change.batch and change.digest else {}
    return {
        "batches": record.get("batches", {}) | named,
        "last_change": change.digest or record.get("last_change"),
    }


def _changed(version: Version, change: Change) -> tuple[Snapshot, Report, bool]:
    """The next graph, what changed, and whether it has a base of its own."""
    graph = version.graph
    if is_rebuilt := change.to_text and graph.ids.text is None:
        version.verify()
        graph = compact(graph, TEXT)
    with version.naming_damage():
        check = None if is_rebuilt else version.verify_in_lists
        newer, report = update(graph, change.add, change.remove, check)
    if report.heavier and not change.batch and version.record.get("last_change") == change.digest:
        raise InputError(
            f"version {graph.store_version} of {version.store} was made by these same changes, "
            "and they would add their weights again; nothing was changed. Name each update with "
            "--batch NAME: a retry then does nothing, and a new name adds them again"
        )
    if should_compact(newer) or (change.compacts and len(newer.csr.patch_rows)):
        version.verify()
        return compact(newer), report, True
    return newer, report, is_rebuilt


def update_store(store: Location, change: Change) -> tuple[int, Report | None]:
    """Returns the resulting version, and what changed, or None if the batch is there already."""
    with versions.writing(store):
        for _ in range(_MOST_ATTEMPTS):
            version = versions.open_version(store, to_update=True)
            record, number = version.record, version.record["version"]
            if _is_applied(store, record, change):
                return number, None
            newer, report, has_base = _changed(version, change)
            is_named = change.batch and change.digest
            if not has_base and newer.csr is version.graph.csr and not is_named:
                return number, report
            parent = None if has_base else record
            if versions.commit(store, newer, number + 1, parent, _history(record, change)):
                return number + 1, report
    raise JobError(f"other updates to {store} kept getting in first; run this one again")


def undo(store: Location) -> int:
    """Returns the new version, which equals the one before the newest, batch names included."""
    with versions.writing(store):
        if (number := versions.latest_number(store)) < 2:
            raise InputError(f"{store} has no earlier version to go back to")
        earlier = versions.open_version(store, number - 1)
        if not versions.commit_record(store, earlier.record, number + 1):
            raise JobError(f"another update changed {store} meanwhile; nothing was undone")
    return number + 1
