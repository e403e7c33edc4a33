"""Table formats whose folders also hold the files of earlier versions, with deleted rows."""

import os
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

from probesim_ray.errors import InputError
from probesim_ray.io.storage import Location, redact

_LIBRARIES = {"Iceberg": "pyiceberg", "Hudi": "hudi"}


def _kind(folder: Location) -> str | None:
    with suppress(OSError):  # a folder above the data need not be ours to look into
        if (folder / "_delta_log").kind():
            return "Delta"
        if (folder / ".hoodie").kind():
            return "Hudi"
        if any(".metadata.json" in name for name in (folder / "metadata").names()):
            return "Iceberg"
    return None


def paths_to(file: Location) -> list[str]:
    """As it was named, and through any links."""
    return [file.path, os.path.realpath(file.path)] if file.is_local else [file.path]


def _folders_above(path: str) -> list[str]:
    return [path[: slash.start()] for slash in re.finditer("(?<=[^/])/", path)]


def delta_roots(files: Iterable[Location], place: Location) -> list[Location]:
    """Of the tables that these files belong to, also through links. Other kinds are refused."""
    roots: list[Location] = []
    paths = () if place.is_web else (path for file in files for path in paths_to(file))
    for path in sorted({folder for below in paths for folder in _folders_above(below)}):
        if any(path.startswith(f"{root.path}/") for root in roots):
            continue
        folder = replace(place, path=path, shown=redact(path))
        if (kind := _kind(folder)) == "Delta":
            roots.append(folder)
        elif kind:
            raise InputError(
                f"{folder} is a table in {kind} format, whose folder also holds deleted rows; "
                f"export it to Parquet in another folder, or load it with {_LIBRARIES[kind]} "
                "and pass it to Graph.from_arrow"
            )
    return roots
