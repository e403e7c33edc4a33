"""Which of a query's scores become rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from probesim_ray.checks import checked_amount, checked_integer
from probesim_ray.errors import InputError
from probesim_ray.graph.csr import NODE, Csr, degrees
from probesim_ray.graph.snapshot import checksum
from probesim_ray.kernels.lists.selection import Filters


def _with_degree(graph: Csr, least: int) -> np.ndarray:
    """A bit for each node that has this many in-neighbours or more."""
    is_kept, patched = np.zeros(graph.node_count // 8 * 8 + 8, bool), graph.patch_rows[:, NODE]
    is_kept[: graph.base_nodes] = np.diff(graph.in_offsets) >= least
    is_kept[patched] = degrees(graph, patched, inward=True) >= least
    return np.packbits(is_kept, bitorder="little")


@dataclass(frozen=True, eq=False)
class RowOptions:
    k: int | None = None
    min_score: float = 0.0
    exclude_neighbors: bool = False
    keep_members: bool = False
    min_degree: int = 0
    candidates: np.ndarray | None = None  # a bit for each node
    exclude: np.ndarray | None = None  # likewise

    def __post_init__(self) -> None:
        self.__dict__.update(
            k=None if self.k is None else checked_integer("k", self.k, 1),
            min_score=checked_amount("min_score", self.min_score),
            exclude_neighbors=bool(self.exclude_neighbors),
            keep_members=bool(self.keep_members),
            min_degree=checked_integer("min_degree", self.min_degree, 0),
        )
        if self.exclude is not None and not self.exclude.any():
            self.__dict__["exclude"] = None

    def filters(self, graph: Csr) -> Filters:
        if self.candidates is None and self.exclude is None and not self.min_degree:
            return Filters(self.min_score, self.exclude_neighbors, np.empty(0, np.uint8))
        # A node without in-edges scores nothing, so no list should wait for it.
        allowed = _with_degree(graph, max(self.min_degree, 1))
        if self.exclude is not None:
            allowed &= ~self.exclude
        if self.candidates is not None:
            allowed &= self.candidates
            is_undone = self.exclude is not None and not (self.candidates & ~self.exclude).any()
            if is_undone and self.candidates.any():
                raise InputError("every one of the candidates is excluded; correct either list")
        return Filters(self.min_score, self.exclude_neighbors, allowed)

    @property
    def is_filtered(self) -> bool:
        has_lists = self.candidates is not None or self.exclude is not None
        return bool(self.min_score or self.min_degree or self.exclude_neighbors or has_lists)

    def parameters(self) -> dict[str, Any]:
        """As the manifest gives them."""
        lists = {"candidates": self.candidates, "exclude": self.exclude}
        names = "k", "min_score", "min_degree", "exclude_neighbors", "keep_members"
        return {name: getattr(self, name) for name in names} | {
            name: None if bits is None else checksum(bits) for name, bits in lists.items()
        }
