"""Reading a finished result folder."""

import io
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from probesim_ray.errors import InputError
from probesim_ray.io.npy import load_array
from probesim_ray.io.parts import Record, Shelf, checksum, read_json
from probesim_ray.io.storage import Location

FORMAT_VERSION = 2
MANIFEST, SUCCESS, QUERIES = "_manifest.json", "_SUCCESS", "_queries.npy"


def check_format(folder: Location, record: Record) -> None:
    version = record.get("format_version")
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise InputError(
            f"{folder} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}; upgrade probesim-ray"
        )


def read_manifest(folder: Location) -> Record:
    names = folder.names()
    manifest = read_json(folder / MANIFEST) if SUCCESS in names else None
    if manifest is None:
        raise InputError(f"{folder} is not a finished result folder: no {SUCCESS} or {MANIFEST}")
    check_format(folder, manifest)
    if "parts" not in manifest or not set(manifest["parts"]) <= set(names):
        raise InputError(f"{folder} has lost parts; run its job again to restore them")
    return manifest


def saved_queries(shelf: Shelf, manifest: Record) -> np.ndarray | None:
    """None if they are lost or damaged."""
    try:
        data = shelf.place(QUERIES).read()
        is_whole = manifest.get("queries_checksum") in (None, checksum(data))
        return load_array(io.BytesIO(data)).astype(np.int64) if is_whole else None
    except (FileNotFoundError, ValueError, EOFError):
        return None


def read_query_ranks(folder: Location, manifest: Record) -> np.ndarray:
    """The places of the job's queries among the graph's sorted ids."""
    if manifest["query_ranks"]:
        return np.arange(*manifest["query_ranks"])
    if (ranks := saved_queries(Shelf(folder), manifest)) is None:
        raise InputError(f"{folder / QUERIES} is lost or damaged; run its job again to restore it")
    return ranks


def read_parts(folder: Location, manifest: Record) -> Iterator[pa.Table]:
    for name in manifest["parts"]:
        if (file := Shelf(folder).read_part(name)) is None:
            raise InputError(f"{folder / name} is damaged; run its job again to restore it")
        yield file.read()
