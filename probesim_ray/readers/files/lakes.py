"""Table formats whose folders also hold the files of earlier versions, with deleted rows."""

import os
import re
from collections.abc import Iterable

from probesim_ray.errors import InputError
from probesim_ray.io.storage import Location

_LIBRARIES = {"Iceberg": "pyiceberg", "Hudi": "hudi"}
_MARK = re.compile(
    r"(?P<folder>.*?)/"
    r"((?P<Delta>_delta_log/)|(?P<Hudi>\.hoodie)|(?P<Iceberg>metadata/[^/]*\.metadata\.json))"
)
_INSIDE_A_TABLE = re.compile(r"(/([^/]*=[^/]*|data))*")  # the folders that these formats make


def _kind(folder: Location) -> str | None:
    if (folder / "_delta_log").kind():
        return "Delta"
    if (folder / ".hoodie").kind():
        return "Hudi"
    is_iceberg = any(".metadata.json" in name for name in (folder / "metadata").names())
    return "Iceberg" if is_iceberg else None


def paths_to(file: Location) -> list[str]:
    """As it was named, and through any links."""
    return [file.path, os.path.realpath(file.path)] if file.is_local else [file.path]


def _folders_above(path: str) -> list[str]:
    return [path[: slash.start()] for slash in re.finditer("(?<=[^/])/", path)]


def _marked(paths: Iterable[str]) -> dict[str, str]:
    marks = filter(None, map(_MARK.match, paths))
    return {m["folder"]: next(k for k in ("Delta", "Hudi", "Iceberg") if m[k]) for m in marks}


def delta_roots(files: list[Location], root: Location, listed: list[str]) -> list[Location]:
    """Of the tables that these files belong to, also through links. Other kinds are refused.

    `listed` is what `files_below` gave for the root.
    """
    marked, tables = _marked(f"{root.path}/{name}" for name in listed), list[Location]()
    paths = (path for file in files for path in paths_to(file))
    for path in sorted({folder for below in paths for folder in _folders_above(below)}):
        if any(path.startswith(f"{table.path}/") for table in tables):
            continue
        folder, is_below = root.at(path), path.startswith(f"{root.path}/")
        try:
            kind = marked.get(path) or (
                None if is_below and root.is_object_store else _kind(folder)
            )
        except PermissionError:
            # Rights often end at a team's own folder, and no table's root lies beyond one.
            if is_below or _INSIDE_A_TABLE.fullmatch(root.path.removeprefix(path)):
                raise
            continue
        if kind == "Delta":
            tables.append(folder)
        elif kind:
            raise InputError(
                f"{folder} is a table in {kind} format, whose folder also holds deleted rows; "
                f"export it to Parquet in another folder, or load it with {_LIBRARIES[kind]} "
                "and pass it to Graph.from_arrow"
            )
    return tables
