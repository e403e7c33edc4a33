"""A graph store: a chain of versions, each committed by creating one small file.

Data files are written first, under fresh names, and never change.
"""

import os
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from probesim_ray.errors import InputError, JobError
from probesim_ray.graph.snapshot import Meaning, Snapshot
from probesim_ray.io import store_format
from probesim_ray.io.local import is_in_use
from probesim_ray.io.storage import Location
from probesim_ray.io.store_format import FORMAT_VERSION, Record, damaged
from probesim_ray.io.writing import (
    DRAFT,
    locked,
    make_folder,
    prepare_folder,
    publish,
    refuse_file,
    refusing_unwritable,
)

MARKER = "_probesim_store"
_VERSIONS = "versions"
_DATA = re.compile(rf"base-[0-9a-f]{{16}}|changes-[0-9a-f]{{16}}\.npz|{DRAFT}")
_MOST_KEPT = 8  # versions; all but the last two only while they need no base of their own
_ABANDONED_SECONDS = 2 * 24 * 3600  # far longer than any write takes


def is_store(place: Location) -> bool:
    try:
        names = place.names() if place.kind() == "directory" else []
    except PermissionError as error:
        raise InputError(f"cannot read {place}: {error.strerror}") from None
    return any(re.fullmatch(rf"{MARKER}|base-[0-9a-f]{{16}}", name) for name in names)


def latest_number(store: Location) -> int:
    names = (store / _VERSIONS).names()
    return max((int(name[:-5]) for name in names if re.fullmatch(r"\d+\.json", name)), default=0)


def _record_place(store: Location, number: int) -> Location:
    return store / _VERSIONS / f"{number:08d}.json"


def latest_record(store: Location) -> Record:
    if number := latest_number(store):
        return store_format.read_record(_record_place(store, number))
    raise InputError(f"{store} is incomplete: its import never finished; import it again")


def _recent_records(store: Location, latest: int, count: int) -> list[Record]:
    """Those that can be read, the newest first."""

    def read(number: int) -> Record | None:
        try:
            return store_format.read_record(_record_place(store, number))
        except (FileNotFoundError, InputError):
            return None

    return list(filter(None, store.each(read, range(latest, max(latest - count, 0), -1))))


def _files_of(*records: Record) -> set[str]:
    changes = {record["changes"]["file"] for record in records if record["changes"]}
    return changes | {record["base"] for record in records}


def _worth_keeping(records: list[Record], latest: int) -> list[Record]:
    bases = {record["base"] for record in records if record["version"] >= latest - 1}
    return [r for r in records if r["base"] in bases and r["version"] > latest - _MOST_KEPT]


def kept_records(store: Location) -> dict[int, Record]:
    """Of the versions that can still be opened, the oldest first."""
    latest, names = latest_number(store), set(store.names())
    records = _worth_keeping(_recent_records(store, latest, _MOST_KEPT), latest)
    return {record["version"]: record for record in records[::-1] if _files_of(record) <= names}


def record_of(store: Location, version: int | None) -> Record:
    """Of a kept version, or else of the newest."""
    if version is None:
        return latest_record(store)
    if version not in (kept := kept_records(store)):
        others = ", ".join(map(str, kept)) or "none"
        raise InputError(f"{store} keeps no version {version}; it has {others}")
    return kept[version]


class Kind(NamedTuple):
    bipartite: bool
    weighted: bool
    has_text_ids: bool
    meaning: Meaning
    header: tuple[str, ...] | None


def kind_of(store: Location, version: int | None = None) -> Kind:
    record = record_of(store, version)
    has = [name in record["arrays"] for name in ("in_weights", "id_text")]
    return Kind(record["first_target"] is not None, has[0], has[1], *store_format.import_of(record))


def open_version(
    store: Location, version: int | None = None, *, to_update: bool = False
) -> store_format.Version:
    while True:
        record = record_of(store, version)
        try:
            return store_format.Version(store, record, to_update=to_update)
        except FileNotFoundError as error:
            if record_of(store, version) == record:  # or else writers have moved on and tidied up
                raise damaged(store, f"lacks {error.filename}") from None


def _tidy(store: Location) -> None:
    """Young files of no version may be another writer's, lock or not."""
    names, latest = list(filter(_DATA.fullmatch, store.names())), latest_number(store)
    records = _recent_records(store, latest, _MOST_KEPT + 2)
    if latest and latest not in (record["version"] for record in records):
        return  # the latest version is damaged or newer, so what it needs is unknown
    recent, kept = _files_of(*records), _files_of(*_worth_keeping(records, latest))
    for name in names:
        place = store / name
        if name in kept or (name not in recent and place.age() < _ABANDONED_SECONDS):
            continue
        if store.is_local and is_in_use(place.path):
            with suppress(OSError):
                os.utime(place.path, (0, 0))  # so that the next writer looks again
        else:
            place.remove()


@contextmanager
def writing(store: Location) -> Iterator[None]:
    with locked(store, wait=True):
        try:
            yield
        finally:
            with suppress(OSError):  # the next writer tidies up, and this one's outcome stands
                _tidy(store)


def commit_record(store: Location, record: Record, number: int) -> bool:
    """False if the number is taken."""
    make_folder(store / _VERSIONS)
    # Its own token keeps a writer from taking an equal record of another for its own.
    own = {"format_version": FORMAT_VERSION, "version": number, "token": secrets.token_hex(8)}
    try:
        data = store_format.encode_record(record | own)
        publish(_record_place(store, number), data, exclusive=True)
    except FileExistsError:
        return False
    return True


def commit(
    store: Location, graph: Snapshot, number: int, parent: Record | None, history: Record
) -> bool:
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
        "nodes": graph.csr.node_count,
        "edges": graph.csr.edge_count,
        "undirected": graph.undirected,
        "first_target": graph.ids.first_target,
        "meaning": graph.meaning._asdict(),
        "header": graph.header,
        "base": base,
        "arrays": arrays,
        "changes": changes,
        "fingerprint": graph.fingerprint,
    }
    if commit_record(store, record | history, number):
        return True
    for name in [base] * (parent is None) + ([changes["file"]] if changes else []):
        (store / name).remove()
    return False


def check_destination(store: Location, overwrite: bool) -> None:
    refuse_file(store)
    if not is_store(store):
        if others := [name for name in store.names() if not name.startswith(".")]:
            raise InputError(f"{store} holds other files ({others[0]}); name a new or empty folder")
    elif latest_number(store) and not overwrite:
        raise InputError(f"{store} already holds a graph; pass --overwrite to replace it")


def save_store(store: Location, graph: Snapshot, overwrite: bool) -> int:
    """Returns the version. An earlier graph stays whole until the new one is committed."""
    check_destination(store, overwrite)
    prepare_folder(store)
    with refusing_unwritable(store):
        publish(store / MARKER, b"")
    with writing(store):
        number = latest_number(store) + 1
        check_destination(store, overwrite)
        if not commit(store, graph, number, None, {}):
            raise JobError(f"another program wrote to {store} during the import; run it again")
    return number
