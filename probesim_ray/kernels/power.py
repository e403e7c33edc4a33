"""Half a round of the power method, on a strip of columns narrow enough to stay in the cache."""

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.kernels.adjacency import in_neighbors
from probesim_ray.kernels.compiler import kernel

STRIP = 64


@kernel
def average_strip(
    graph: Csr, strip: np.ndarray, factor: float, total: np.ndarray, out: np.ndarray
) -> None:
    """out[j, v] = factor × the mean of strip[w, j] over the in-neighbours w of v.

    `strip` has STRIP columns, and `total` is room for 16 rows of it.
    """
    for first in range(0, graph.node_count, len(total)):
        count = min(len(total), graph.node_count - first)
        for i in range(count):
            sources, row = in_neighbors(graph, first + i), total[i]
            for j in range(STRIP):
                row[j] = 0.0
            for source in sources:
                for j in range(STRIP):
                    row[j] += strip[source, j]
            for j in range(STRIP):
                row[j] *= factor / max(len(sources), 1)
        for j in range(len(out)):
            for i in range(count):
                out[j, np.uint64(first + i)] = total[i, j]
