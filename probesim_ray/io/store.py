"""A graph store: a chain of versions, each committed by creating one small file.

Data files are written first, under fresh names, and never change. A writer that finds its version
number taken starts again from the winner's version, so two updates at once lose nothing.
"""

import os
import re
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from probesim_ray.errors import InputError, JobError
from probesim_ray.graph.builder import Edges
from probesim_ray.graph.snapshot import Snapshot
from probesim_ray.graph.update import Report, changes_id_kind, compact, should_compact, update
from probesim_ray.io import store_format
from probesim_ray.io.local import is_in_use
from probesim_ray.io.storage import Location, prepare_folder, refuse_file, refusing_unwritable
from probesim_ray.io.store_format import FORMAT_VERSION, Record, damaged
from probesim_ray.progress import log

_MARKER = "_probesim_store"
_VERSIONS = "versions"
_DATA = re.compile(r"base-[0-9a-f]{16}|changes-[0-9a-f]{16}\.npz|\.draft-[0-9a-f]{16}")
_MOST_ATTEMPTS = 100
_ABANDONED_SECONDS = 2 * 24 * 3600  # far longer than any write takes


def is_store(place: Location) -> bool:
    if place.kind() != "directory":
        return False
    return any(re.fullmatch(rf"{_MARKER}|base-[0-9a-f]{{16}}", name) for name in place.names())


def _latest_number(store: Location) -> int:
    names = (store / _VERSIONS).names()
    return max((int(name[:-5]) for name in names if re.fullmatch(r"\d+\.json", name)), default=0)


def _record_place(store: Location, number: int) -> Location:
    return store / _VERSIONS / f"{number:08d}.json"


def _opened_number(store: Location) -> int:
    if number := _latest_number(store):
        return number
    raise InputError(f"{store} is incomplete: its import never finished; import it again")


def _open_latest(store: Location, *, verify: bool) -> tuple[Snapshot, Record]:
    while True:
        number = _opened_number(store)
        record = store_format.read_record(_record_place(store, number))
        try:
            return store_format.load_version(store, record, verify=verify), record
        except FileNotFoundError as error:
            if _latest_number(store) == number:  # or else writers have moved on and tidied up
                raise damaged(store, f"lacks {error.filename or error}") from None


class Kind(NamedTuple):
    bipartite: bool
    weighted: bool
    has_text_ids: bool


def kind_of(store: Location) -> Kind:
    record = store_format.read_record(_record_place(store, _opened_number(store)))
    return Kind(
        record["first_target"] is not None,
        *(name in record["arrays"] for name in ("in_weights", "id_text")),
    )


def open_store(store: Location) -> Snapshot:
    return _open_latest(store, verify=True)[0]


def _files_of(store: Location, number: int) -> set[str]:
    try:
        record = store_format.read_record(_record_place(store, number))
    except (FileNotFoundError, InputError):
        return set()
    return {record["base"]} | ({record["changes"]["file"]} if record["changes"] else set())


def _is_abandoned(place: Location) -> bool:
    try:
        return place.is_local and time.time() - os.path.getmtime(place.path) > _ABANDONED_SECONDS
    except FileNotFoundError:
        return False


def _tidy(store: Location) -> None:
    """Keep two versions' data. Young files of no version may be another writer's, lock or not."""
    abandoned = {
        name for name in store.names() if _DATA.fullmatch(name) and _is_abandoned(store / name)
    }
    number = _latest_number(store)
    if number and not _files_of(store, number):
        return  # the latest version is damaged or newer, so what it needs is unknown
    unused = abandoned.union(*(_files_of(store, number - age) for age in (2, 3)))
    unused -= _files_of(store, number) | _files_of(store, number - 1)
    for name in filter(_DATA.fullmatch, unused):
        if store.is_local and is_in_use((store / name).path):
            with suppress(OSError):
                os.utime((store / name).path, (0, 0))  # so that the next writer looks again
        else:
            (store / name).remove()


@contextmanager
def _writing(store: Location) -> Iterator[None]:
    with store.locked(wait=True):
        try:
            yield
        finally:
            _tidy(store)


def _commit(store: Location, graph: Snapshot, number: int, parent: Record | None) -> bool:
    """Write version `number`, on the parent's base if any. False if the number is taken."""
    base = parent["base"] if parent else f"base-{secrets.token_hex(8)}"
    try:
        arrays = parent["arrays"] if parent else store_format.write_base(store / base, graph)
        changes = store_format.write_changes(store, graph)
    except BaseException:
        if parent is None:  # on a full disk, this is what the next try needs the room of
            (store / base).remove()
        raise
    record = {
        "format_version": FORMAT_VERSION,
        "version": number,
        "nodes": graph.csr.node_count,
        "edges": graph.csr.edge_count,
        "undirected": graph.undirected,
        "first_target": graph.ids.first_target,
        "base": base,
        "arrays": arrays,
        "changes": changes,
        "fingerprint": graph.fingerprint,
    }
    (store / _VERSIONS).make_folder()
    try:
        _record_place(store, number).publish(store_format.encode_record(record), exclusive=True)
    except FileExistsError:
        for name in [base] * (parent is None) + ([changes["file"]] if changes else []):
            (store / name).remove()
        return False
    return True


def check_destination(store: Location, overwrite: bool) -> None:
    refuse_file(store)
    if not is_store(store):
        if others := [name for name in store.names() if not name.startswith(".")]:
            raise InputError(f"{store} holds other files ({others[0]}); name a new or empty folder")
    elif _latest_number(store) and not overwrite:
        raise InputError(f"{store} already holds a graph; pass --overwrite to replace it")


def save_store(store: Location, graph: Snapshot, overwrite: bool) -> int:
    """Returns the version. An earlier graph stays whole until the new one is committed."""
    check_destination(store, overwrite)
    prepare_folder(store)
    with refusing_unwritable(store):
        (store / _MARKER).publish(b"")
    with _writing(store):
        number = _latest_number(store) + 1
        check_destination(store, overwrite)
        if not _commit(store, graph, number, None):
            raise JobError(f"another program wrote to {store} during the import; run it again")
    return number


def update_store(
    store: Location, add: list[Edges], remove: list[Edges], always_compact: bool = False
) -> tuple[int, Report]:
    """Returns the resulting version, and what changed."""
    if not (store / _MARKER).excludes_writers():
        log.warning("%s cannot keep two writers apart, so never run two updates at once", store)
    with _writing(store):
        for _ in range(_MOST_ATTEMPTS):
            # Reading every byte would cost as the graph does, so only a rebuild checks them all.
            graph, record = _open_latest(store, verify=False)
            if new_base := changes_id_kind(graph, add):
                store_format.verify_base(store, record, graph)
            try:
                newer, report = update(graph, add, remove)
            except IndexError:
                store_format.verify_base(store, record, graph)
                raise
            if should_compact(newer) or (always_compact and len(newer.csr.patch_rows)):
                store_format.verify_base(store, record, graph)
                newer, new_base = compact(newer), True
            if not new_base and newer.csr is graph.csr:
                return record["version"], report
            if _commit(store, newer, record["version"] + 1, None if new_base else record):
                return record["version"] + 1, report
    raise JobError(f"other updates to {store} kept getting in first; run this one again")
