"""The files of a folder or glob, as the shards of one table."""

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from urllib.parse import unquote

from probesim_ray.errors import InputError
from probesim_ray.io.storage import Location, redact, retried
from probesim_ray.progress import log
from probesim_ray.readers.files.lakes import current_files

NOT_DATA = re.compile(r"(readme|licen[cs]e|meta\.).*|.*\.(md|crc|md5|sha\d*)|thumbs\.db", re.I)
_WILD = re.compile(r"[*?\[]")
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def _is_hidden(name: str) -> bool:
    return name.startswith(".") or (name.startswith("_") and "=" not in name)


def _walk(folder: str, seen: set[str]) -> Iterator[str]:
    """Local files, through links too. A folder that two paths lead to counts once."""
    if (real := os.path.realpath(folder)) not in seen:
        seen.add(real)
        for name in sorted(os.listdir(folder)):
            if not _is_hidden(name):
                path = os.path.join(folder, name)
                yield from _walk(path, seen) if os.path.isdir(path) else [path]


def _in_folder(place: Location) -> list[Location]:
    root = place.path.rstrip("/")
    try:
        paths = list(_walk(place.path, set())) if place.is_local else retried(place.fs.find, root)
    except PermissionError as error:
        raise InputError(
            f"cannot read {error.filename or place}: {error.strerror or error}"
        ) from None
    names = [path[len(root) + 1 :] for path in paths]
    return [place / name for name in names if not any(map(_is_hidden, name.split("/")))]


def _matching(place: Location) -> list[Location]:
    spelt_out, files, folders = set(place.path.split("/")), list[Location](), list[Location]()
    for path, info in retried(place.fs.glob, place.path, detail=True).items():
        if not any(_is_hidden(name) and name not in spelt_out for name in path.split("/")):
            is_folder = os.path.isdir(path) if place.is_local else info["type"] == "directory"
            (folders if is_folder else files).append(replace(place, path=path, shown=redact(path)))
    return files or [file for folder in folders for file in _in_folder(folder)]


def list_files(place: Location) -> list[Location]:
    if place.is_stream:
        return [place]
    kind = place.kind()
    if kind == "file":
        return [place]
    if kind is None and not _WILD.search(place.path):
        raise InputError(f"{place} does not exist: no such file or folder")
    files = current_files(_in_folder(place) if kind else _matching(place))
    others = [file for file in files if NOT_DATA.fullmatch(file.path.rpartition("/")[2])]
    if others:
        log.info("not read as data: %s", ", ".join(map(str, others)))
    if len(others) == len(files):
        raise InputError(f"{place} has no data files, and so no edges or ids")
    return sorted(set(files) - set(others), key=lambda file: file.path)


def partition_values(file: Location) -> dict[str, str | None]:
    """The columns that key=value folders stand for."""
    pairs = (name.partition("=") for name in file.path.partition("?")[0].split("/")[:-1])
    return {
        unquote(key): None if value == _NULL_PARTITION else unquote(value)
        for key, is_pair, value in pairs
        if is_pair
    }
