"""Table formats whose folders also hold the files of earlier versions, with deleted rows."""

import json
import re
from contextlib import suppress
from dataclasses import replace
from urllib.parse import unquote

from probesim_ray.errors import InputError
from probesim_ray.io.storage import Location, redact

_LIBRARIES = {"Delta": "deltalake", "Iceberg": "pyiceberg", "Hudi": "hudi"}


def _refusal(root: Location, kind: str, cause: str) -> InputError:
    return InputError(
        f"{root} is a table in {kind} format, {cause}; export its current version to Parquet in "
        f"another folder, or load it with {_LIBRARIES[kind]} and pass it to Graph.from_arrow"
    )


def _kind(folder: Location) -> str | None:
    with suppress(OSError):  # a folder above the data need not be ours to look into
        if (folder / "_delta_log").kind():
            return "Delta"
        if (folder / ".hoodie").kind():
            return "Hudi"
        if any(".metadata.json" in name for name in (folder / "metadata").names()):
            return "Iceberg"
    return None


def _delta_files(root: Location) -> set[str]:
    """The paths that the latest version consists of, by replaying the log."""
    log = root / "_delta_log"
    commits = [name for name in log.names() if re.fullmatch(r"\d{20}\.json", name)]
    if not commits or int(commits[-1][:20]) != len(commits) - 1:
        raise _refusal(root, "Delta", "whose log no longer goes back to its start")
    files: dict[str, bool] = {}  # whether each has rows that were deleted in place
    is_renamed = False
    try:
        for name in commits:
            actions = [
                json.loads(line) for line in (log / name).read().splitlines() if line.strip()
            ]
            for action in sorted(actions, key=lambda action: "add" in action):
                if removed := action.get("remove"):
                    files.pop(removed["path"], None)
                if added := action.get("add"):
                    files[added["path"]] = bool(added.get("deletionVector"))
                if "metaData" in action:
                    settings = action["metaData"].get("configuration") or {}
                    is_renamed = settings.get("delta.columnMapping.mode", "none") != "none"
    except (ValueError, KeyError, AttributeError, TypeError):
        raise _refusal(root, "Delta", "whose log cannot be read") from None
    if is_renamed or any(files.values()) or any(re.match(r"/|\w+:/", path) for path in files):
        raise _refusal(root, "Delta", "with deletion vectors, mapped columns or files elsewhere")
    paths = {(root / unquote(path)).path for path in files}
    if lost := paths - set(root.fs.find(root.path)):
        raise InputError(f"the Delta table {root} has lost {redact(min(lost))}; restore it")
    return paths


def current_files(files: list[Location]) -> list[Location]:
    """Without those that a table around them has dropped."""
    folders = {
        file.path[: slash.start()] for file in files for slash in re.finditer("/", file.path)
    }
    is_web = bool(files) and files[0].is_web
    for path in sorted(path for path in folders if not is_web and re.search("(^|/)[^/=]+$", path)):
        root = replace(files[0], path=path, shown=redact(path))
        if (kind := _kind(root)) == "Delta":
            current = _delta_files(root)
            files = [
                file
                for file in files
                if file.path in current or not file.path.startswith(f"{path}/")
            ]
            if not files:
                break
        elif kind:
            raise _refusal(root, kind, "whose folder also holds deleted rows")
    return files
