"""All pairs by the power method, in two n × n arrays of float32."""

import math

import numpy as np

from probesim_ray import machine
from probesim_ray.graph.csr import Csr
from probesim_ray.kernels.power import STRIP, average_strip
from probesim_ray.progress import Progress

_TOLERANCE = 1e-7


def power_bytes(node_count: int) -> int:
    return 8 * node_count**2


def power_fits(node_count: int) -> bool:
    return power_bytes(node_count) <= 0.7 * machine.available_memory()


def _average(graph: Csr, scores: np.ndarray, factor: float, out: np.ndarray) -> None:
    def one_strip(first: int) -> None:
        columns = scores[:, first : first + STRIP]
        strip = np.zeros((len(scores), STRIP), np.float32)
        strip[:, : columns.shape[1]] = columns
        average_strip(graph, strip, factor, np.empty((16, STRIP)), out[first : first + STRIP])

    for _ in machine.parallel_map(one_strip, range(0, len(scores), STRIP)):
        pass


def power_method(graph: Csr, decay: float, rounds: int | None = None) -> np.ndarray:
    """SimRank by node number, after `rounds` rounds or else to within about 1e-7."""
    scores = np.eye(graph.node_count, dtype=np.float32)
    half, total = np.empty_like(scores), np.ones(len(scores))
    most = rounds or math.ceil(math.log(_TOLERANCE) / math.log(decay))
    with Progress("power method", "rounds", most) as progress:
        for _ in range(most):
            _average(graph, scores, 1.0, half)
            _average(graph, half, decay, scores)
            np.fill_diagonal(scores, 1.0)
            progress.advance(1)
            # Scores only rise, so the rise of a row's sum bounds that of each of its scores.
            before, total = total, scores.sum(axis=1, dtype=np.float64)
            if (total - before).max() * decay / (1 - decay) < _TOLERANCE:
                break
    return scores
