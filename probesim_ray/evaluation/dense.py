"""All pairs of a small graph to any tolerance, in double precision and with any weights."""

from collections.abc import Iterator

import numpy as np

from probesim_ray.jit.compiler import kernel


@kernel
def _add_rows(
    sources: np.ndarray, targets: np.ndarray, chances: np.ndarray, rows: np.ndarray, out: np.ndarray
) -> None:
    for edge in range(len(chances)):
        given, sums, chance = rows[sources[edge]], out[targets[edge]], chances[edge]
        for i in range(len(sums)):
            sums[i] += chance * given[i]


def round_work(node_count: int, edge_count: int) -> float:
    """In multiplications, or what takes as long."""
    return 2.0 * node_count * (edge_count + 8 * node_count)


def rounds(
    node_count: int, sources: np.ndarray, targets: np.ndarray, weights: np.ndarray, decay: float
) -> Iterator[np.ndarray]:
    """The scores before each round of the power method."""
    totals = np.bincount(targets, weights, node_count)
    chances, scores = weights / np.where(totals > 0, totals, 1)[targets], np.eye(node_count)
    while True:
        yield scores
        _add_rows(sources, targets, chances, scores, half := np.zeros_like(scores))
        _add_rows(sources, targets, decay * chances, half.T.copy(), scores := np.zeros_like(scores))
        np.fill_diagonal(scores, 1.0)
