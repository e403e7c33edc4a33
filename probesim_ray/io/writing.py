"""Writing so that no reader, and no kill, ever meets half a file under its own name.

An object store shows a file only once it is whole. Everywhere else, it is written under a hidden
name and then renamed.
"""

import errno
import os
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO

from fsspec import AbstractFileSystem

from probesim_ray.errors import InputError
from probesim_ray.io.local import link_if_absent, take_lock
from probesim_ray.io.storage import Location

DRAFT = r"\.draft-[0-9a-f]{16}"
_LOCK = ".lock"


def _sync(path: str) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def can_rename(place: Location) -> bool:
    """Where a driver has no `mv` of its own, fsspec copies."""
    return not place.is_object_store and type(place.fs).mv is not AbstractFileSystem.mv


def _looks_before_it_creates(place: Location) -> bool:
    is_generic = type(place.fs).pipe_file is AbstractFileSystem.pipe_file
    return not place.is_local and (can_rename(place) or (is_generic and not place.fs.async_impl))


def make_folder(place: Location) -> None:
    # On an object store there is nothing to make, and trying could create a bucket.
    if not place.is_object_store:
        place.attempt(place.fs.makedirs, place.path, exist_ok=True)


def write(place: Location, fill: Callable[[BinaryIO], object]) -> None:
    """Durable but not atomic: for names that nothing refers to yet."""

    def attempt() -> None:
        with place.fs.open(place.path, "wb") as file:
            fill(file)
        if place.is_local:
            _sync(place.path)

    place.attempt(attempt)


def _put(place: Location, data: bytes, exclusive: bool) -> None:
    if not can_rename(place):
        mode = "create" if exclusive else "overwrite"
        place.attempt(place.fs.pipe_file, place.path, data, mode=mode)
        return
    draft = place.parent / f".draft-{secrets.token_hex(8)}"
    try:
        write(draft, lambda file: file.write(data))
        if exclusive and place.is_local:
            place.attempt(link_if_absent, draft.path, place.path)
        elif exclusive and place.kind():
            raise FileExistsError(place.shown)
        else:
            bring(draft, place)
    finally:
        draft.remove_file()
    if place.is_local:
        _sync(place.parent.path)


def publish(place: Location, data: bytes, *, exclusive: bool = False) -> None:
    """Write whole or not at all. If `exclusive`, raise FileExistsError rather than replace."""
    try:
        _put(place, data, exclusive)
    except OSError as error:
        if exclusive and error.errno == errno.ENOSYS:
            raise InputError(
                f"cannot write {place}: the server lacks conditional writes (If-None-Match), "
                "which keep two writers apart; upgrade it, or write elsewhere and copy the folder"
            ) from None
        # Servers word a lost race in many ways, and a failure can hide a write that landed.
        if not exclusive or place.kind() is None:
            raise
        if place.read() != data:
            raise FileExistsError(place.shown) from None


def bring(source: Location, target: Location) -> None:
    """Give `target` the content of `source` in one step. The source may be gone afterwards."""
    if source.is_local:
        target.attempt(os.replace, source.path, target.path)
    elif can_rename(source):
        target.attempt(source.fs.mv, source.path, target.path)
    elif source.protocols & {"s3", "gs"}:
        target.attempt(source.fs.cp_file, source.path, target.path)
    else:  # Azure's own copy shows an empty file at once, and fills it later
        publish(target, source.read())


def excludes_writers(marker: Location) -> bool:
    """Whether creating this file, which is there and empty, is refused in one step."""
    if marker.is_local or _looks_before_it_creates(marker):
        return marker.is_local
    try:
        publish(marker, secrets.token_bytes(8), exclusive=True)
    except FileExistsError:
        return True
    publish(marker, b"")
    return False


@contextmanager
def locked(folder: Location, *, wait: bool) -> Iterator[None]:
    """Make other writers of a local folder wait or give way. No safety rests on it."""
    # NFS shares the lock of a regular file between hosts, but not that of a folder.
    path = f"{folder.path}/{_LOCK}"
    try:
        descriptor = take_lock(path, wait) if folder.is_local else None
    except BlockingIOError:
        raise InputError(f"another job is writing to {folder}; let it finish") from None
    try:
        yield
    finally:
        if descriptor is not None:
            with suppress(OSError):
                os.unlink(path)
            os.close(descriptor)


@contextmanager
def refusing_unwritable(folder: Location) -> Iterator[None]:
    """Around the first write, where a missing bucket or right is the user's to mend."""
    try:
        yield
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None


def refuse_file(folder: Location) -> None:
    if folder.kind() == "file":
        raise InputError(f"{folder} is a file; name a new or empty folder")


def prepare_folder(folder: Location) -> None:
    refuse_file(folder)
    try:
        make_folder(folder)
    except OSError as error:
        raise InputError(f"cannot create {folder}: {error.strerror}") from None
