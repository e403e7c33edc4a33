"""All pairs by the power method, in two n × n arrays of float32."""

import math

import numpy as np

from probesim_ray import machine
from probesim_ray.evaluation.power_strip import BLOCK, average_strip
from probesim_ray.graph.csr import Csr
from probesim_ray.kernels.primitives.lanes import LANES, new_rows
from probesim_ray.progress import Progress

_TOLERANCE = 5e-7
_COLUMNS_PER_TASK = 32 * LANES


def power_bytes(node_count: int) -> int:
    return 8 * node_count**2


def power_fits(node_count: int) -> bool:
    return power_bytes(node_count) <= 0.7 * machine.available_memory()


def _average(graph: Csr, scores: np.ndarray, factor: float, out: np.ndarray) -> float:
    """Returns the most that an entry of `out` rose."""

    def some_strips(start: int) -> float:
        scratch, stop = new_rows(BLOCK + len(scores)), min(start + _COLUMNS_PER_TASK, len(scores))
        return max(
            average_strip(graph, scores, first, factor, scratch, out[first : first + LANES])
            for first in range(start, stop, LANES)
        )

    return max(machine.parallel_map(some_strips, range(0, len(scores), _COLUMNS_PER_TASK)))


def power_method(graph: Csr, decay: float) -> np.ndarray:
    """SimRank by node number, to within about 1e-6."""
    scores = np.eye(graph.node_count, dtype=np.float32)
    half, most = np.zeros_like(scores), math.ceil(math.log(_TOLERANCE) / math.log(decay))
    with Progress("power method", "rounds", most) as progress:
        for _ in range(most):
            _average(graph, scores, 1.0, half)
            rise = _average(graph, half, decay, scores)
            np.fill_diagonal(scores, 1.0)
            progress.advance(1)
            if rise * decay / (1 - decay) < _TOLERANCE:  # each round's rise shrinks by the decay
                break
    return scores
