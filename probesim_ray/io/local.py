"""What a local or network file system can do to keep writers apart, and away from readers."""

import errno
import fcntl
import os
from contextlib import suppress
from pathlib import Path

from probesim_ray.errors import JobError


def take_lock(path: str, wait: bool) -> int | None:
    """None where the folder is read-only. Where there are no locks, it excludes nobody."""
    while True:
        try:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError:
            return None
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            if os.path.samestat(os.fstat(descriptor), os.stat(path)):
                return descriptor
        except BlockingIOError:
            os.close(descriptor)
            raise
        except OSError as error:
            if error.errno not in (errno.ENOENT, errno.ESTALE):
                return descriptor
        os.close(descriptor)  # the holder before us removed the file


def mark_in_use(descriptor: int) -> None:
    """For as long as the file is open or mapped. NFS loses a file that another host deletes."""
    with suppress(OSError):
        fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)


def is_in_use(folder: str) -> bool:
    """Whether any of its files is marked so."""
    for path in Path(folder).glob("*"):
        try:
            with open(path, "r+b") as file:  # NFS locks only what is open for writing
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
        except OSError:
            continue
    return False


def link_if_absent(source: str, target: str) -> None:
    """Give the finished file `source` the name `target`, or raise FileExistsError."""
    try:
        os.link(source, target)
    except FileExistsError:
        raise
    except OSError:
        _claim_and_move(source, target)  # a file system without links


def _claim_and_move(source: str, target: str) -> None:
    folder, name = os.path.split(target)
    claim = f"{folder}/.claim-{name}"
    try:
        os.close(os.open(claim, os.O_CREAT | os.O_EXCL))
    except FileExistsError:
        raise JobError(
            f"another writer holds {claim}; try again, or delete it if none is running"
        ) from None
    try:
        if os.path.exists(target):
            raise FileExistsError(target)
        os.replace(source, target)
    finally:
        os.unlink(claim)
