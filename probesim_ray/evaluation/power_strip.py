"""Half a round of the power method, on a strip of LANES columns, which stays in the cache."""

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import kernel
from probesim_ray.jit.intrinsics import prefetch
from probesim_ray.kernels.primitives.lanes import in_every_lane, set_row
from probesim_ray.kernels.primitives.row_sums import mean_of_sources

BLOCK = 256  # nodes whose means are transposed together


@kernel
def average_strip(
    graph: Csr, scores: np.ndarray, column: int, factor: float, scratch: np.ndarray, out: np.ndarray
) -> float:
    """out[j, v] = factor × the mean of scores[w, column + j] over the in-neighbours w of v.

    `scratch` has BLOCK rows, and one for each node. Returns the largest rise within `out`.
    """
    means, strip, rise = scratch[:BLOCK], scratch[BLOCK:], np.float32(0)
    for node in range(graph.node_count):
        prefetch(scores, (node + 32) * graph.node_count + column)
        prefetch(scores, (node + 32) * graph.node_count + column + len(out) - 1)
        for j in range(len(out)):
            strip[np.uint64(node), np.uint64(j)] = scores[np.uint64(node), np.uint64(column + j)]
    for first in range(0, graph.node_count, BLOCK):
        count = min(BLOCK, graph.node_count - first)
        for i in range(count):
            set_row(means, i, mean_of_sources(graph, first + i, strip) * in_every_lane(factor))
        for j in range(len(out)):
            for i in range(count):
                if means[i, j] - out[j, np.uint64(first + i)] > rise:
                    rise = means[i, j] - out[j, np.uint64(first + i)]
                out[j, np.uint64(first + i)] = means[i, j]
    return float(rise)
