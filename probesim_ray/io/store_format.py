"""The files of one version of a graph store, and the checks that they pass on the way in."""

import io
import json
import secrets
import shutil
import tempfile
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import xxhash

from probesim_ray.errors import InputError
from probesim_ray.graph.keys import Changes
from probesim_ray.graph.labels import is_text, text_array, text_buffers
from probesim_ray.graph.patch import apply_patch
from probesim_ray.graph.snapshot import Snapshot
from probesim_ray.graph.weights import HEAVIEST, LIGHTEST
from probesim_ray.io.local import mark_in_use
from probesim_ray.io.storage import Location, retried
from probesim_ray.machine import parallel_map
from probesim_ray.progress import Progress

FORMAT_VERSION = 2
Record = dict[str, Any]
_CHUNK_BYTES = 1 << 20
_COPY_BYTES = 16 << 20


def damaged(place: Location, fault: str) -> InputError:
    return InputError(f"the store is damaged: {place} {fault}; restore it or import it again")


def _digest(data: bytes) -> str:
    return xxhash.xxh3_128_hexdigest(data)


def encode_record(record: Record) -> bytes:
    digest = _digest(json.dumps(record, sort_keys=True).encode())
    return json.dumps(record | {"checksum": digest}, indent=1).encode()


def read_record(place: Location) -> Record:
    try:
        record = json.loads(place.read())
        is_newer = record["format_version"] > FORMAT_VERSION
    except (ValueError, KeyError, TypeError):
        raise damaged(place, "is not a version record") from None
    if is_newer:
        raise InputError(
            f"{place} has format version {record['format_version']}, newer than the "
            f"{FORMAT_VERSION} that this release reads; upgrade probesim-ray"
        )
    if record.pop("checksum", None) != _digest(json.dumps(record, sort_keys=True).encode()):
        raise damaged(place, "fails its checksum")
    return record


def _save(file: Any, array: np.ndarray) -> None:
    np.lib.format.write_array_header_1_0(file, np.lib.format.header_data_from_array_1_0(array))
    raw = np.ascontiguousarray(array).view(np.uint8)
    for start in range(0, len(raw), _COPY_BYTES):
        file.write(raw[start : start + _COPY_BYTES].data)


def write_base(folder: Location, graph: Snapshot) -> Record:
    folder.make_folder()
    arrays, checksums = graph.base_arrays(), graph.base_checksums()
    with Progress("writing", "bytes", sum(array.nbytes for array in arrays.values())) as progress:
        for name, array in arrays.items():
            (folder / f"{name}.npy").write(lambda file, array=array: _save(file, array))  # type: ignore[misc]
            progress.advance(array.nbytes)
    return {
        name: {"dtype": array.dtype.str, "length": len(array), "checksum": checksums[name]}
        for name, array in arrays.items()
    }


def write_changes(store: Location, graph: Snapshot) -> Record | None:
    ids = graph.ids
    if not graph.changes.size and not len(ids.new_ids):
        return None
    arrays: dict[str, Any] = {n: a for n, a in graph.changes._asdict().items() if a is not None}
    arrays["sides"] = ids.new_sides
    if is_text(ids.new_ids):
        arrays["ids"], arrays["id_text"] = text_buffers(ids.new_ids)
    else:
        arrays["ids"] = ids.new_ids.to_numpy()
    np.savez(buffer := io.BytesIO(), **arrays)
    name = f"changes-{secrets.token_hex(8)}.npz"
    (store / name).write(lambda file: file.write(buffer.getbuffer()))
    return {"file": name, "checksum": _digest(buffer.getvalue())}


def _map(place: Location, entry: Record) -> np.ndarray:
    """A remote array is copied to a nameless local file, which lasts as long as its map."""

    def download() -> None:
        file.seek(0)
        with place.open(cached=True) as remote:
            shutil.copyfileobj(remote, file, _COPY_BYTES)
        file.seek(0)

    with place.open() if place.is_local else tempfile.TemporaryFile() as file:
        if place.is_local:
            mark_in_use(file.fileno())
        else:
            retried(download)
        kind, length = np.dtype(entry["dtype"]), entry["length"]
        expected = io.BytesIO()
        header = {"descr": kind.str, "fortran_order": False, "shape": (length,)}
        np.lib.format.write_array_header_1_0(expected, header)
        start = file.read(10)
        offset = 10 + int.from_bytes(start[8:], "little")
        if file.seek(0, io.SEEK_END) != offset + length * kind.itemsize:
            raise damaged(place, "is truncated, or has the wrong size")
        file.seek(10)
        if start[:8] + file.read(offset - 10).rstrip() != _without_length(expected.getvalue()):
            raise damaged(place, "has a broken header")
        if not length:
            return np.empty(0, kind)
        return np.asarray(np.memmap(file, kind, "r", offset, (length,)))


def _without_length(header: bytes) -> bytes:
    return header[:8] + header[10:].rstrip()


def _limits(arrays: dict[str, np.ndarray]) -> dict[str, int]:
    """The largest value of each array that kernels use as an index."""
    last_node = len(arrays["rank_of_node"]) - 1
    limits = dict.fromkeys(
        ("in_neighbors", "out_neighbors", "rank_of_node", "node_of_rank"), last_node
    )
    limits |= dict.fromkeys(("in_offsets", "out_offsets"), len(arrays["in_neighbors"]))
    return limits | ({"ids": len(arrays["id_text"])} if "id_text" in arrays else {})


def _verify(place: Location, array: np.ndarray, checksum: str, limit: int | None) -> int:
    digest, step, in_range = xxhash.xxh3_128(), _CHUNK_BYTES // array.itemsize, True
    for start in range(0, len(array), step):
        digest.update(array[start : start + step].data)
        if array.dtype.kind == "f":
            chunk = array[start : start + step]
            in_range &= bool(chunk.min() >= LIGHTEST and chunk.max() <= HEAVIEST)
        elif limit is not None:
            chunk = array[max(start - 1, 0) : start + step]
            in_range &= bool(chunk.max() <= limit)
            if array.dtype.kind == "i":  # offsets
                in_range &= bool(chunk[0] >= 0 and np.all(chunk[1:] >= chunk[:-1]))
    if digest.hexdigest() != checksum:
        raise damaged(place, "fails its checksum")
    if not in_range:
        raise damaged(
            place, "holds a bad weight" if array.dtype.kind == "f" else "points outside the graph"
        )
    return array.nbytes


def verify_base(store: Location, record: Record, graph: Snapshot) -> None:
    arrays = graph.base_arrays()
    limits = _limits(arrays)

    def verify(name: str) -> int:
        place, checksum = store / record["base"] / f"{name}.npy", record["arrays"][name]["checksum"]
        return _verify(place, arrays[name], checksum, limits.get(name))

    with Progress("checking", "bytes", sum(array.nbytes for array in arrays.values())) as progress:
        for size in parallel_map(verify, sorted(arrays, key=lambda name: -arrays[name].nbytes)):
            progress.advance(size)


def _with_changes(graph: Snapshot, place: Location, checksum: str) -> Snapshot:
    if _digest(data := place.read()) != checksum:
        raise damaged(place, "fails its checksum")
    with np.load(io.BytesIO(data)) as file:
        arrays = dict(file)
    is_integer = "id_text" not in arrays
    labels = pa.array(arrays["ids"]) if is_integer else text_array(arrays["ids"], arrays["id_text"])
    ids = graph.ids.extended(labels, arrays["sides"])
    changes = Changes(arrays["added"], arrays["removed"], arrays.get("weights"))
    csr, arena = apply_patch(graph.csr, None, changes, len(ids))
    return replace(graph, csr=csr, ids=ids, changes=changes, arena=arena)


def load_version(store: Location, record: Record, *, verify: bool) -> Snapshot:
    """Without `verify`, the graph must not reach the query kernels."""
    entries = record["arrays"]
    if record["undirected"] and "in_weights" not in entries:  # format 1 has these lists twice
        entries = {name: entry for name, entry in entries.items() if not name.startswith("out_")}
    arrays = {name: _map(store / record["base"] / f"{name}.npy", entries[name]) for name in entries}
    graph = Snapshot.from_arrays(arrays, record["undirected"], record["first_target"])
    graph.checksums.update({name: entry["checksum"] for name, entry in entries.items()})
    if verify:
        verify_base(store, record, graph)
    if changes := record["changes"]:
        try:
            graph = _with_changes(graph, store / changes["file"], changes["checksum"])
        except IndexError:
            verify_base(store, record, graph)
            raise
    return replace(graph, store_version=record["version"])
