"""The files of one version of a graph store, and the checks that they pass on the way in."""

import io
import json
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from tokenize import TokenError
from typing import Any

import numpy as np
import pyarrow as pa
import xxhash

from probesim_ray.errors import InputError
from probesim_ray.graph.csr import span_positions
from probesim_ray.graph.keys import Changes
from probesim_ray.graph.labels import is_text, text_array, text_buffers
from probesim_ray.graph.patch import apply_patch
from probesim_ray.graph.snapshot import Meaning, Snapshot, checksum
from probesim_ray.graph.weights import HEAVIEST, LIGHTEST
from probesim_ray.io.local import mark_in_use
from probesim_ray.io.npy import load_array, load_arrays
from probesim_ray.io.storage import Location
from probesim_ray.io.writing import make_folder, write
from probesim_ray.machine import parallel_map
from probesim_ray.progress import Progress

FORMAT_VERSION = 3
Record = dict[str, Any]
_CHUNK_BYTES = 1 << 20
_COPY_BYTES = 16 << 20
_BLOCK_SUMS = "in_block_sums"
_BLOCK_EDGES = 1 << 14
_NODE_ARRAYS = ("ids", "id_text", "node_of_rank", "in_offsets")  # by which an update finds lists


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


def import_of(record: Record) -> tuple[Meaning, tuple[str, ...] | None]:
    """What it was told, and its file's header."""
    header = record.get("header")
    return Meaning(**record.get("meaning", {})), None if header is None else tuple(header)


def _block_sums(arrays: dict[str, np.ndarray], blocks: Iterable[int]) -> np.ndarray:
    """A checksum for each of these stretches of the in-lists, with their weights."""
    lists = [arrays[name] for name in ("in_neighbors", "in_weights") if name in arrays]

    def block_sum(block: int) -> int:
        digest = xxhash.xxh3_64()
        for array in lists:
            digest.update(array[block * _BLOCK_EDGES : (block + 1) * _BLOCK_EDGES].data)
        return digest.intdigest()

    return np.fromiter(map(block_sum, blocks), np.uint64)


def write_base(folder: Location, graph: Snapshot) -> Record:
    make_folder(folder)
    arrays = graph.base_arrays()
    arrays[_BLOCK_SUMS] = _block_sums(
        arrays, range(len(arrays["in_neighbors"]) // _BLOCK_EDGES + 1)
    )
    checksums = graph.base_checksums() | {_BLOCK_SUMS: checksum(arrays[_BLOCK_SUMS])}
    with Progress("writing", "bytes", sum(array.nbytes for array in arrays.values())) as progress:
        for name, array in arrays.items():
            write(folder / f"{name}.npy", lambda file, array=array: _save(file, array))  # type: ignore[misc]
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
    write(store / name, lambda file: file.write(buffer.getbuffer()))
    return {"file": name, "checksum": _digest(buffer.getvalue())}


def _map(place: Location, entry: Record) -> np.ndarray:
    """A remote array is copied to a temporary file, which lasts as long as its map."""

    def download() -> None:
        file.seek(0)
        with place.open(cached=True) as remote:
            shutil.copyfileobj(remote, file, _COPY_BYTES)
        file.truncate()

    with place.open() if place.is_local else tempfile.NamedTemporaryFile() as file:
        if place.is_local:
            mark_in_use(file.fileno())
        else:
            place.attempt(download)
        try:
            found = load_array(file.name)
        except (ValueError, TypeError, SyntaxError, EOFError, TokenError):
            raise damaged(place, "is cut short, or has a broken header") from None
        if (found.dtype.str, found.shape) != (entry["dtype"], (entry["length"],)):
            raise damaged(place, "has a broken header")
        # Mapped from the open file, which keeps its mark.
        return np.asarray(np.memmap(file, found.dtype, "r", found.offset, found.shape))


def _limits(arrays: dict[str, np.ndarray]) -> dict[str, int]:
    """The largest value of each array that kernels use as an index."""
    last_node = len(arrays["rank_of_node"]) - 1
    limits = dict.fromkeys(
        ("in_neighbors", "out_neighbors", "rank_of_node", "node_of_rank"), last_node
    )
    limits |= dict.fromkeys(("in_offsets", "out_offsets"), len(arrays["in_neighbors"]))
    return limits | ({"ids": len(arrays["id_text"])} if "id_text" in arrays else {})


def _verify(place: Location, array: np.ndarray, expected: str, limit: int | None) -> int:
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
    if digest.hexdigest() != expected:
        raise damaged(place, "fails its checksum")
    if not in_range:
        raise damaged(
            place, "holds a bad weight" if array.dtype.kind == "f" else "points outside the graph"
        )
    return array.nbytes


def _with_changes(graph: Snapshot, place: Location, expected: str) -> Snapshot:
    if _digest(data := place.read()) != expected:
        raise damaged(place, "fails its checksum")
    arrays = load_arrays(io.BytesIO(data))
    is_integer = "id_text" not in arrays
    labels = pa.array(arrays["ids"]) if is_integer else text_array(arrays["ids"], arrays["id_text"])
    ids = graph.ids.extended(labels, arrays["sides"])
    changes = Changes(arrays["added"], arrays["removed"], arrays.get("weights"))
    csr, arena = apply_patch(graph.csr, None, changes, len(ids))
    return replace(graph, csr=csr, ids=ids, changes=changes, arena=arena)


class Version:
    """An open version, checked whole.

    One that is opened `to_update` has only its node arrays checked, as reading every list would
    cost as the graph does. Its graph must not reach the query kernels.
    """

    def __init__(self, store: Location, record: Record, *, to_update: bool) -> None:
        self.store, self.record, entries = store, record, record["arrays"]
        if record["undirected"] and "in_weights" not in entries:  # format 1 has these lists twice
            entries = {name: entry for name, entry in entries.items() if name[:4] != "out_"}
        self._arrays = {name: _map(self._place(name), entries[name]) for name in entries}
        self._unchecked = set(entries)
        self.verify((*_NODE_ARRAYS, _BLOCK_SUMS) if to_update else None)
        graph = Snapshot.from_arrays(self._arrays, record["undirected"], record["first_target"])
        graph.checksums.update({name: entries[name]["checksum"] for name in graph.base_arrays()})
        if changes := record["changes"]:
            with self.naming_damage():
                graph = _with_changes(graph, store / changes["file"], changes["checksum"])
        meaning, header = import_of(record)
        self.graph = replace(graph, store_version=record["version"], meaning=meaning, header=header)

    def _place(self, name: str) -> Location:
        return self.store / self.record["base"] / f"{name}.npy"

    def verify(self, names: Iterable[str] | None = None) -> None:
        """These arrays, or else all."""
        arrays, limits = self._arrays, _limits(self._arrays)
        due = self._unchecked.intersection(arrays if names is None else names)

        def verify(name: str) -> int:
            expected = self.record["arrays"][name]["checksum"]
            return _verify(self._place(name), arrays[name], expected, limits.get(name))

        with Progress("checking", "bytes", sum(arrays[name].nbytes for name in due)) as progress:
            for size in parallel_map(verify, sorted(due, key=lambda name: -arrays[name].nbytes)):
                progress.advance(size)
        self._unchecked -= due

    def verify_in_lists(self, nodes: np.ndarray) -> None:
        """Those of these nodes, which with the node arrays are all that an update stores from."""
        offsets, sums = self._arrays["in_offsets"], self._arrays.get(_BLOCK_SUMS)
        nodes = nodes[nodes < len(offsets) - 1].astype(np.int64)
        firsts, lasts = offsets[nodes] // _BLOCK_EDGES, offsets[nodes + 1] // _BLOCK_EDGES
        blocks = np.unique(span_positions(firsts, lasts - firsts + 1))
        if sums is None or (_block_sums(self._arrays, blocks.tolist()) != sums[blocks]).any():
            self.verify(("in_neighbors", "in_weights"))

    @contextmanager
    def naming_damage(self) -> Iterator[None]:
        """Work on unchecked lists can stumble over damage, which then deserves its own name."""
        try:
            yield
        except (IndexError, ValueError):
            self.verify()
            raise
