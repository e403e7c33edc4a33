"""One version of a graph: its adjacency, its ids, and how it differs from its base arrays."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xxhash

from probesim_ray.graph.csr import Csr, base_csr
from probesim_ray.graph.ids import IdTable
from probesim_ray.graph.patch import Arena


class Changes(NamedTuple):
    """The net change since the base arrays were built, as sorted (target, source) keys."""

    added: np.ndarray = np.empty(0, np.uint64)
    removed: np.ndarray = np.empty(0, np.uint64)

    @property
    def size(self) -> int:
        return len(self.added) + len(self.removed)


def checksum(array: np.ndarray) -> str:
    return xxhash.xxh3_128_hexdigest(np.ascontiguousarray(array).data)


@dataclass(frozen=True, eq=False)
class Snapshot:
    csr: Csr
    ids: IdTable
    undirected: bool
    changes: Changes = field(default_factory=Changes)
    arena: Arena | None = None
    checksums: dict[str, str] = field(default_factory=dict)  # of the base arrays, once known
    store_version: int | None = None

    @classmethod
    def from_arrays(
        cls, arrays: dict[str, np.ndarray], undirected: bool, first_target: int | None
    ) -> "Snapshot":
        csr = base_csr(*(arrays[name] for name in _CSR_ARRAYS))
        ranks, nodes = arrays["rank_of_node"], arrays["node_of_rank"]
        ids = IdTable(arrays["ids"], arrays.get("id_text"), ranks, nodes, first_target)
        return cls(csr, ids, undirected)

    def base_arrays(self) -> dict[str, np.ndarray]:
        arrays = {name: getattr(self.csr, name) for name in _CSR_ARRAYS}
        arrays |= {"rank_of_node": self.ids.rank_of_node, "node_of_rank": self.ids.node_of_rank}
        arrays["ids"] = self.ids.values
        return arrays if self.ids.text is None else arrays | {"id_text": self.ids.text}

    def base_checksums(self) -> dict[str, str]:
        if not self.checksums:
            self.checksums.update({name: checksum(a) for name, a in self.base_arrays().items()})
        return self.checksums

    @cached_property
    def nbytes(self) -> int:
        patch = self.csr.patch_rows.nbytes + self.csr.patch_neighbors.nbytes
        return sum(array.nbytes for array in self.base_arrays().values()) + patch

    @cached_property
    def fingerprint(self) -> str:
        """Equal for graphs that give the same rows, whatever format they were read from."""
        parts = [
            sorted(self.base_checksums().items()),
            self.ids.first_target,
            [checksum(keys) for keys in self.changes],
            self.ids.new_ids.to_pylist(),
            self.ids.new_sides.tolist(),
        ]
        return xxhash.xxh3_128_hexdigest(ascii(parts).encode())


_CSR_ARRAYS = ("in_offsets", "in_neighbors", "out_offsets", "out_neighbors")
