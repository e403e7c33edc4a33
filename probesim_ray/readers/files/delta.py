"""The files of a Delta table's latest version, as `deltalake` finds them in its log."""

import json
import re
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

import pyarrow as pa

from probesim_ray.errors import InputError
from probesim_ray.graph.spool import writing_scratch
from probesim_ray.io.listing import files_below
from probesim_ray.io.storage import Location

Partition = dict[str, str | None]  # the columns that have one value for a whole file


def _copy_log(log: Location, copy: Path) -> None:
    """The library reads this copy, so that it needs no credentials and no driver of its own."""
    checkpoint = 0
    with suppress(FileNotFoundError, ValueError, KeyError, TypeError):
        checkpoint = int(json.loads((log / "_last_checkpoint").read())["version"])
    for name in files_below(log):
        version = re.match(r"\d{20}", name)
        if int(version[0]) >= checkpoint if version else re.fullmatch(r"_sidecars/[^/]+", name):
            data = (log / name).read()
            with writing_scratch():
                (copy / name).parent.mkdir(parents=True, exist_ok=True)
                (copy / name).write_bytes(data)


def _refusal(root: Location, cause: str) -> InputError:
    return InputError(
        f"{root} is a Delta table {cause}; export it to Parquet in another folder, "
        "or load it with deltalake and pass it to Graph.from_arrow"
    )


def _added_files(root: Location, copy: str) -> tuple[pa.Table, list[str]]:
    """And the table's columns."""
    try:
        from deltalake import DeltaTable
        from deltalake.exceptions import DeltaError
    except ImportError:
        raise InputError(
            f"{root} is a Delta table; to read it, install the delta extra, probesim-ray[delta]"
        ) from None
    try:
        table = DeltaTable(copy)
        added = pa.table(table.get_add_actions(flatten=True))
    except (DeltaError, OSError, ValueError) as error:
        cause = str(error).replace(copy, str(root)).strip().partition("\n")[0]
        raise InputError(f"cannot read the log of the Delta table {root}: {cause}") from None
    if table.metadata().configuration.get("delta.columnMapping.mode", "none") != "none":
        raise _refusal(root, "with column mapping")
    if "deletionVectors" in (table.protocol().reader_features or ()):
        try:
            has_vectors = len(pa.table(table.deletion_vectors())) > 0
        except (DeltaError, OSError, pa.ArrowException):  # their files are not in the copy
            has_vectors = True
        if has_vectors:
            raise _refusal(root, "with deletion vectors")
    return added, [column.name for column in table.schema().fields]


class DeltaLog(NamedTuple):
    columns: list[str]
    files: dict[str, Partition]  # by path below the root


def read_delta_log(root: Location) -> DeltaLog:
    with tempfile.TemporaryDirectory() as copy:
        _copy_log(root / "_delta_log", Path(copy) / "_delta_log")
        added, order = _added_files(root, copy)
    names = [unquote(path) for path in added["path"].to_pylist()] if len(added) else []
    if any(re.match(r"/|\w+:/", name) for name in names):
        raise _refusal(root, "with files in other folders")
    if lost := set(names) - set(files_below(root)):
        raise InputError(f"the Delta table {root} has lost {root / min(lost)}; restore it")
    columns = {
        name.removeprefix("partition."): added[name].cast(pa.string()).to_pylist()
        for name in added.column_names
        if name.startswith("partition.")
    }
    files = {name: {key: columns[key][i] for key in columns} for i, name in enumerate(names)}
    return DeltaLog(order, files)
