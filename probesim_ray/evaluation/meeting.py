"""SimRank by its definition: how often two walks meet. The probes use none of this."""

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import kernel
from probesim_ray.jit.intrinsics import prefetch
from probesim_ray.kernels.primitives.randomness import draw, high_half, low_unit, unit
from probesim_ray.kernels.primitives.steps import in_edges, locate


@kernel
def count_meetings(
    graph: Csr, first: int, second: int, decay: float, count: int, stream: int, lanes: np.ndarray
) -> int:
    """How many of `count` pairs of walks meet. A row of `lanes` holds a pair that is under way."""
    meetings = active = drawn = 0
    while count or active:
        while count and active < len(lanes):
            lanes[active, 0], lanes[active, 1] = first, second
            active, count = active + 1, count - 1
        moving = 0
        for i in range(active):
            lanes[moving, 0], lanes[moving, 1] = lanes[i, 0], lanes[i, 1]
            prefetch(graph.in_offsets, lanes[i, 0])
            prefetch(graph.in_offsets, lanes[i, 1])
            moving += unit(draw(stream, drawn + i)) < decay
        drawn, active = drawn + active, 0
        for i in range(moving):
            lefts, rights = in_edges(graph, lanes[i, 0]), in_edges(graph, lanes[i, 1])
            if len(lefts.sources) and len(rights.sources):
                bits = draw(stream, drawn + i)
                left = lefts.sources[locate(lefts, low_unit(bits))[0]]
                right = rights.sources[locate(rights, low_unit(high_half(bits)))[0]]
                lanes[active, 0], lanes[active, 1] = left, right
                meetings += left == right
                active += left != right
        drawn += moving
    return meetings
