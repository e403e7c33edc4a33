"""From sums over in-neighbours to their means."""

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import signed, subroutine
from probesim_ray.jit.intrinsics import view
from probesim_ray.kernels.primitives.adjacency import (
    divisor,
    prefetch_patch,
)
from probesim_ray.kernels.primitives.score_map import ScoreMap, Scores, drain


@subroutine
def take_means(graph: Csr, sums: ScoreMap, factor: float, drop: float, out: Scores) -> int:
    """Drain sums over in-neighbours as factor × mean, keeping those above `drop`."""
    nodes, kept = view(out.nodes, 0, drain(sums, out, signed(0))), np.uint64(0)
    for i in range(len(nodes)):
        prefetch_patch(graph, nodes, i)
        node = nodes[i]
        mean = factor * out.values[i] / divisor(graph, node)
        out.nodes[kept], out.values[kept] = node, mean
        kept += np.uint64(mean > drop)
    return signed(kept)
