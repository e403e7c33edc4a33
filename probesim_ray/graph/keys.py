"""Sets of edges as sorted 64-bit keys, and the net change between two versions of a graph."""

from typing import NamedTuple, cast

import numpy as np

from probesim_ray.graph.csr import distinct_sorted, find_sorted, pack, unpack


class Changes(NamedTuple):
    """The net change since the base arrays were built, as sorted (target, source) keys.

    An edge whose weight has changed is both removed and added.
    """

    added: np.ndarray = np.empty(0, np.uint64)
    removed: np.ndarray = np.empty(0, np.uint64)
    weights: np.ndarray | None = None  # of the added edges

    @property
    def size(self) -> int:
        return len(self.added) + len(self.removed)


def distinct(*arrays: np.ndarray) -> np.ndarray:
    return distinct_sorted(np.sort(np.concatenate(arrays)))


def without(keys: np.ndarray, unwanted: np.ndarray) -> np.ndarray:
    """Sorted keys, less those that are unwanted."""
    places, found = find_sorted(keys, unwanted)
    return np.delete(keys, places[found])


def joined(keys: np.ndarray, more: np.ndarray) -> np.ndarray:
    """The union of sorted keys that have none in common."""
    return np.insert(keys, np.searchsorted(keys, more), more)


def flipped(keys: np.ndarray) -> np.ndarray:
    return np.sort(pack(*reversed(unpack(keys))))


def changed(
    keys: np.ndarray, weights: np.ndarray, changes: Changes
) -> tuple[np.ndarray, np.ndarray]:
    """Sorted keys and their weights, without the removed edges and then with the added."""
    places, found = find_sorted(keys, changes.removed)
    keys, weights = np.delete(keys, places[found]), np.delete(weights, places[found])
    places = np.searchsorted(keys, changes.added)
    return np.insert(keys, places, changes.added), np.insert(
        weights, places, cast(np.ndarray, changes.weights)
    )
