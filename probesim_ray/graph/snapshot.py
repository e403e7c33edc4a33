"""One version of a graph: its adjacency, its ids, and how it differs from its base arrays."""

import shlex
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xxhash

from probesim_ray.graph.csr import Csr, Weights, base_csr, read_only
from probesim_ray.graph.ids import IdTable
from probesim_ray.graph.keys import Changes
from probesim_ray.graph.patch import Arena
from probesim_ray.graph.weights import table_bytes, with_tables


def checksum(array: np.ndarray) -> str:
    return xxhash.xxh3_128_hexdigest(np.ascontiguousarray(array).data)


class Meaning(NamedTuple):
    """What an import was told about its edges, beyond what the graph itself shows."""

    reverse: bool = False
    source_column: str | int | None = None
    target_column: str | int | None = None
    weight_column: str | int | None = None
    weighted: bool = False
    count_repeats: bool = False
    target_separator: str | None = None
    ids: str | None = None

    def __str__(self) -> str:
        """As flags."""
        given = {f"--{name.replace('_', '-')}": v for name, v in self._asdict().items() if v}
        return " ".join(f if v is True else f"{f} {shlex.quote(str(v))}" for f, v in given.items())


@dataclass(frozen=True, eq=False)
class Snapshot:
    csr: Csr
    ids: IdTable
    undirected: bool
    changes: Changes = field(default_factory=Changes)
    arena: Arena | None = None
    checksums: dict[str, str] = field(default_factory=dict)  # of the base arrays, once known
    store_version: int | None = None
    meaning: Meaning = Meaning()  # noqa: RUF009
    header: tuple[str, ...] | None = None  # of its text file, or () for none
    origin: str = ""  # how its file was read, in words
    weight_tables: list[np.ndarray] = field(default_factory=list)  # of the base, once derived

    @classmethod
    def from_arrays(
        cls, arrays: dict[str, np.ndarray], undirected: bool, first_target: int | None
    ) -> "Snapshot":
        """Without out-lists, they are the in-lists."""
        weights = (
            Weights(arrays["in_weights"], arrays["out_weights"]) if "in_weights" in arrays else None
        )
        lists = (arrays.get(name, arrays[name.replace("out_", "in_")]) for name in _CSR_ARRAYS)
        csr = read_only(base_csr(*lists)._replace(weights=weights))
        ranks, nodes = arrays["rank_of_node"], arrays["node_of_rank"]
        ids = IdTable(arrays["ids"], arrays.get("id_text"), ranks, nodes, first_target)
        return cls(csr, ids, undirected)

    def base_arrays(self) -> dict[str, np.ndarray]:
        """Each array once."""
        is_symmetric = self.csr.out_neighbors is self.csr.in_neighbors
        arrays = {name: getattr(self.csr, name) for name in _CSR_ARRAYS[: 2 if is_symmetric else 4]}
        if weights := self.csr.weights:
            arrays |= {"in_weights": weights.inward, "out_weights": weights.outward}
        arrays |= {"rank_of_node": self.ids.rank_of_node, "node_of_rank": self.ids.node_of_rank}
        arrays["ids"] = self.ids.values
        return arrays if self.ids.text is None else arrays | {"id_text": self.ids.text}

    def base_checksums(self) -> dict[str, str]:
        if not self.checksums:
            self.checksums.update({name: checksum(a) for name, a in self.base_arrays().items()})
        return self.checksums

    @property
    def weighted(self) -> bool:
        return self.csr.weights is not None

    @cached_property
    def walkable(self) -> Csr:
        """The graph as kernels take it."""
        weights = self.csr.weights
        return with_tables(self.csr, weights, self.weight_tables) if weights else self.csr

    @cached_property
    def nbytes(self) -> int:
        extra = self.csr.patch_rows.nbytes + self.csr.patch_neighbors.nbytes
        if self.csr.weights:
            extra += self.csr.weights.patch.nbytes + table_bytes(self.csr)
        return sum(array.nbytes for array in self.base_arrays().values()) + extra

    @cached_property
    def fingerprint(self) -> str:
        """Equal for graphs that give the same rows, whatever format they were read from."""
        checksums = self.base_checksums()
        shared = {name: checksums[name.replace("out_", "in_")] for name in _CSR_ARRAYS}
        parts = [
            sorted((shared | checksums).items()),
            self.ids.first_target,
            [checksum(keys) for keys in self.changes if keys is not None],
            self.ids.new_ids.to_pylist(),
            self.ids.new_sides.tolist(),
        ]
        return xxhash.xxh3_128_hexdigest(ascii(parts).encode())


_CSR_ARRAYS = ("in_offsets", "in_neighbors", "out_offsets", "out_neighbors")
