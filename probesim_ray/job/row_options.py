"""Which of a query's scores become rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from probesim_ray.checks import checked_amount, checked_integer
from probesim_ray.errors import InputError
from probesim_ray.graph.csr import Csr, degrees
from probesim_ray.graph.snapshot import checksum
from probesim_ray.kernels.lists.selection import Filters


def _with_in_edges(graph: Csr, bits: np.ndarray) -> np.ndarray:
    """A node without any scores nothing, so no list should wait for it."""
    is_kept = np.unpackbits(bits, bitorder="little")
    nodes = np.flatnonzero(is_kept)
    is_kept[nodes] = degrees(graph, nodes, inward=True) > 0
    return np.packbits(is_kept, bitorder="little") if is_kept.any() else bits


@dataclass(frozen=True, eq=False)
class RowOptions:
    k: int | None = None
    min_score: float = 0.0
    exclude_neighbors: bool = False
    keep_members: bool = False
    candidates: np.ndarray | None = None  # a bit for each node
    exclude: np.ndarray | None = None  # likewise

    def __post_init__(self) -> None:
        self.__dict__.update(
            k=None if self.k is None else checked_integer("k", self.k, 1),
            min_score=checked_amount("min_score", self.min_score),
            exclude_neighbors=bool(self.exclude_neighbors),
            keep_members=bool(self.keep_members),
        )
        if self.exclude is not None and not self.exclude.any():
            self.__dict__["exclude"] = None

    def filters(self, graph: Csr) -> Filters:
        allowed = np.empty(0, np.uint8)
        if self.candidates is not None:
            allowed = self.candidates if self.exclude is None else self.candidates & ~self.exclude
            if self.candidates.any() and not allowed.any():
                raise InputError("every one of the candidates is excluded; correct either list")
            allowed = _with_in_edges(graph, allowed)
        elif self.exclude is not None:
            allowed = ~self.exclude
            allowed[-1] &= (1 << graph.node_count % 8) - 1
        return Filters(self.min_score, self.exclude_neighbors, allowed)

    @property
    def is_filtered(self) -> bool:
        has_lists = self.candidates is not None or self.exclude is not None
        return bool(self.min_score or self.exclude_neighbors or has_lists)

    def parameters(self) -> dict[str, Any]:
        """As the manifest gives them."""
        lists = {"candidates": self.candidates, "exclude": self.exclude}
        names = "k", "min_score", "exclude_neighbors", "keep_members"
        return {name: getattr(self, name) for name in names} | {
            name: None if bits is None else checksum(bits) for name, bits in lists.items()
        }
