"""The files of a folder or glob, as the shards of one table."""

import os
import re
from fnmatch import fnmatchcase
from typing import NamedTuple
from urllib.parse import unquote

from fsspec.utils import glob_translate

from probesim_ray.errors import InputError
from probesim_ray.io.listing import files_below
from probesim_ray.io.storage import Location
from probesim_ray.progress import log
from probesim_ray.readers.files.delta import Partition, read_delta_log
from probesim_ray.readers.files.lakes import delta_roots, paths_to

SIDE_FILE = re.compile(
    r"(readme|licen[cs]e|copying|notice|changelog|(md5|sha\d+|check)sums)(\.(txt|md|rst|html|pdf))?"
    r"|.*\.(crc|md5|sha\d*)|thumbs\.db|desktop\.ini|.*_\$folder\$"
    r"|_(success|metadata|common_metadata|manifest(\.json)?|(started|committed)_\w+)",
    re.I,
)
_WILD = re.compile(r"[*?\[]")
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


class Shard(NamedTuple):
    file: Location
    partition: Partition
    columns: list[str] | None = None  # of the table, where a log declares them


class _Selection(NamedTuple):
    """The files that a pattern matches below a folder, or else those of the folders it matches."""

    root: Location
    pattern: str = "**"

    @classmethod
    def of_glob(cls, place: Location) -> "_Selection":
        root = _WILD.split(place.path)[0].rpartition("/")[0]
        return cls(place.at(root or "/"), place.path[len(root) + 1 :].rstrip("/"))

    def _is_shown(self, path: str) -> bool:
        """Names that start with a dot are hidden, and so are folders such as _temporary."""
        hidden = re.findall(r"(?:^|(?<=/))(\.[^/]*|_[^/=]*(?=/))", path)
        return set(hidden) <= set(self.pattern.split("/"))

    def _enters(self, path: str) -> bool:
        steps = self.pattern.partition("**")[0].split("/")[: -1 if "**" in self.pattern else None]
        return self._is_shown(f"{path}/") and all(map(fnmatchcase, path.split("/"), steps))

    def listing(self) -> list[str]:
        return files_below(self.root, self._enters, re.split(r"[*?\[/]", self.pattern)[0])

    def files(self, listing: list[str]) -> list[Location]:
        shown = list(filter(self._is_shown, listing))
        patterns = (re.compile(glob_translate(self.pattern + end)) for end in ("", "/**"))
        matched = next(filter(None, (list(filter(each.match, shown)) for each in patterns)), [])
        files = [self.root / name for name in matched]
        if not self.root.is_local:
            return files
        # A folder that two paths lead to counts once.
        real = {(os.path.realpath(file.parent.path), file.name): file for file in reversed(files)}
        return list(real.values())


def _partition(path: str) -> Partition:
    """The columns that key=value folders stand for."""
    pairs = (name.partition("=") for name in path.split("/")[:-1])
    return {
        unquote(key): None if value == _NULL_PARTITION else unquote(value)
        for key, is_pair, value in pairs
        if is_pair
    }


def _current_shards(selection: _Selection) -> list[Shard]:
    """A Delta table's log says which of its files count, and what their columns are."""
    files = selection.files(listing := selection.listing())
    tables = {root: read_delta_log(root) for root in delta_roots(files, selection.root, listing)}
    shards = {
        (root / name).path: Shard(root / name, values, table.columns)
        for root, table in tables.items()
        if selection.pattern == "**" and f"{root.path}/".startswith(f"{selection.root.path}/")
        for name, values in table.files.items()
    }
    # A commit since the first listing may have added files that the log now names.
    for file in selection.files(selection.listing()) if tables else files:
        homes = [(r, p) for r in tables for p in paths_to(file) if p.startswith(f"{r.path}/")]
        if not homes:
            shards[file.path] = Shard(file, _partition(file.path[len(selection.root.path) :]))
        for root, path in homes[:1]:
            if (values := tables[root].files.get(path[len(root.path) + 1 :])) is not None:
                shards[path] = Shard(file, values, tables[root].columns)
    return sorted(shards.values(), key=lambda shard: shard.file.path)


def _shards(place: Location) -> list[Shard]:
    kind = place.kind()
    if kind == "file":
        return [Shard(place, {})]
    if place.is_web:  # the links of a page
        return [Shard(place.at(url), {}) for url in place.attempt(place.fs.glob, place.path)]
    if kind is None and not _WILD.search(place.path):
        raise InputError(f"{place} does not exist: no such file or folder")
    shards = _current_shards(_Selection(place) if kind else _Selection.of_glob(place))
    # KONECT puts README.NAME and meta.NAME beside out.NAME.
    konect = {
        f"{kind}.{s.file.name[4:]}"
        for s in shards
        if s.file.name[:4] == "out."
        for kind in ("README", "meta")
    }
    others = {
        s.file.path: s.file
        for s in shards
        if SIDE_FILE.fullmatch(s.file.name) or s.file.name in konect
    }
    if shown := [str(file) for file in others.values() if file.name[0] != "_"]:
        more = f" and {len(shown) - 5:,} more" * (len(shown) > 5)
        log.info("not read as data: %s%s", ", ".join(shown[:5]), more)
    return [shard for shard in shards if shard.file.path not in others]


def list_shards(place: Location) -> list[Shard]:
    try:
        shards = _shards(place)
    except PermissionError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from None
    if not shards:
        raise InputError(f"{place} has no data files, and so no edges or ids")
    return shards
