"""The files of a folder or glob, as the shards of one table."""

import os
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple
from urllib.parse import unquote

from probesim_ray.errors import InputError
from probesim_ray.io.storage import Location, redact, retried
from probesim_ray.progress import log
from probesim_ray.readers.files.delta import Partition, delta_files
from probesim_ray.readers.files.lakes import delta_roots, paths_to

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
    place.fs.invalidate_cache()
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
    place.fs.invalidate_cache()
    for path, info in retried(place.fs.glob, place.path, detail=True).items():
        if not any(_is_hidden(name) and name not in spelt_out for name in path.split("/")):
            is_folder = os.path.isdir(path) if place.is_local else info["type"] == "directory"
            (folders if is_folder else files).append(replace(place, path=path, shown=redact(path)))
    return files or [file for folder in folders for file in _in_folder(folder)]


class Shard(NamedTuple):
    file: Location
    partition: Partition


def _partition(path: str) -> Partition:
    """The columns that key=value folders stand for."""
    pairs = (name.partition("=") for name in path.partition("?")[0].split("/")[:-1])
    return {
        unquote(key): None if value == _NULL_PARTITION else unquote(value)
        for key, is_pair, value in pairs
        if is_pair
    }


def _current_shards(place: Location, listing: Callable[[Location], list[Location]]) -> list[Shard]:
    """A Delta table's log says which of its files count, and what their partitions are."""
    files = listing(place)
    tables = {root: delta_files(root) for root in delta_roots(files, place)}
    shards = {
        (root / name).path: Shard(root / name, _partition(f"{root.path}/") | values)
        for root, entries in tables.items()
        if f"{root.path}/".startswith(f"{place.path.rstrip('/')}/")
        for name, values in entries.items()
    }
    # A commit since the first listing may have added files that the log now names.
    for file in listing(place) if tables else files:
        homes = [(r, p) for p in paths_to(file) for r in tables if p.startswith(f"{r.path}/")]
        if not homes:
            shards[file.path] = Shard(file, _partition(file.path))
        for root, path in homes[:1]:
            if (values := tables[root].get(path[len(root.path) + 1 :])) is not None:
                shards[path] = Shard(file, _partition(f"{root.path}/") | values)
    return sorted(shards.values(), key=lambda shard: shard.file.path)


def list_shards(place: Location) -> list[Shard]:
    kind = place.kind()
    if kind == "file":
        return [Shard(place, _partition(place.path))]
    if kind is None and not _WILD.search(place.path):
        raise InputError(f"{place} does not exist: no such file or folder")
    shards = _current_shards(place, _in_folder if kind else _matching)
    others = [file for file, _ in shards if NOT_DATA.fullmatch(file.path.rpartition("/")[2])]
    if others:
        log.info("not read as data: %s", ", ".join(map(str, others)))
    if len(others) == len(shards):
        raise InputError(f"{place} has no data files, and so no edges or ids")
    return [shard for shard in shards if shard.file not in others]
