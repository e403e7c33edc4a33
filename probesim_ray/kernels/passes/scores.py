"""A lane's scores as a list, with the noise that their D may have."""

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import inline, signed, subroutine
from probesim_ray.kernels.passes.levels import Company, values_at
from probesim_ray.kernels.passes.space import PassSpace, nodes_at
from probesim_ray.kernels.primitives.noise import with_signs
from probesim_ray.kernels.primitives.randomness import draw
from probesim_ray.kernels.primitives.score_map import Scores, part_of

_RAREST_MEETINGS = 1 / 128  # that are taken on trust


@inline
def _pair_variance(decay: float, lane: np.void) -> float:
    """Of one pair's estimate of D, by how often the pairs of the heavy nodes met."""
    share = lane["meetings"] / lane["refined"] if lane["refined"] else 1.0
    return decay**4 * min(max(share, _RAREST_MEETINGS), 0.25)


@subroutine
def lane_scores(
    graph: Csr,
    decay: float,
    company: Company,
    lane: int,
    stride: int,
    lowest: float,
    space: PassSpace,
    out: Scores,
) -> Scores:
    """Of every so many nodes, those above the lowest once they have their boost."""
    rows, count = values_at(graph, company, space, signed(0)), signed(0)
    nodes, asked = nodes_at(graph, space, signed(0), company.are_targets), company.lanes[lane]
    for i in range(0, len(nodes), stride):
        node = nodes[np.uint64(i)]
        score = rows[node, np.uint64(lane)]
        out.nodes[np.uint64(count)], out.values[np.uint64(count)] = node, score
        count += score * space.boosts[node] > lowest
    variance = _pair_variance(decay, asked)
    for i in range(count):
        score = out.values[i]
        spread = np.sqrt(variance * score * max(asked["pair_weight"], score / asked["most_pairs"]))
        # Equal scores get equal noise, as twins would have.
        out.noises[i] = with_signs(spread, draw(np.uint64(0), np.float64(score).view(np.int64)))
    return part_of(out, 0, count)
