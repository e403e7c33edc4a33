"""A lane's scores as a list, with the noise that their D may have."""

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import signed, subroutine
from probesim_ray.kernels.merged.settings import Attempt, MergedSettings
from probesim_ray.kernels.passes.levels import Company, rows_at
from probesim_ray.kernels.passes.plan import pair_variance
from probesim_ray.kernels.passes.space import PassSpace, nodes_at
from probesim_ray.kernels.primitives.lanes import any_above, in_every_lane, row
from probesim_ray.kernels.primitives.noise import NO_NOISE, with_signs
from probesim_ray.kernels.primitives.randomness import draw
from probesim_ray.kernels.primitives.score_map import Scores, part_of, set_entry


@subroutine
def choose_nodes(graph: Csr, company: Company, space: PassSpace) -> int:
    """Those above the bar of some lane, once they have their boost. Returns their number."""
    rows, bars = rows_at(graph, space, signed(0)), row(space.by_lane, 0)
    count = np.uint64(0)
    for node in nodes_at(graph, space, signed(0), company.are_targets):
        space.chosen[count] = node
        count += np.uint64(any_above(row(rows, node) * in_every_lane(space.boosts[node]), bars))
    return signed(count)


@subroutine
def lane_scores(
    graph: Csr,
    lane: int,
    nodes: np.ndarray,
    stride: int,
    space: PassSpace,
    out: Scores,
) -> Scores:
    """Of every so many of the nodes, those above the lane's bar."""
    rows, count, at = rows_at(graph, space, signed(0)), signed(0), np.uint64(lane)
    for i in range(0, len(nodes), stride):
        node = nodes[np.uint64(i)]
        set_entry(out, count, node, rows[node, at], NO_NOISE)
        count += rows[node, at] * space.boosts[node] > space.by_lane[0, at]
    return part_of(out, 0, count)


@subroutine
def add_noise(settings: MergedSettings, attempt: Attempt, scores: Scores) -> None:
    """As much as the pairs of D allow. Equal scores get equal noise, as twins would have."""
    met_share = attempt["meetings"] / attempt["refined"] if attempt["refined"] else 1.0
    variance, pair_weight = pair_variance(settings.decay, met_share), attempt["pair_weight"]
    for i, score in enumerate(scores.values):
        a_pair = max(pair_weight, score / attempt["most_pairs"])  # the most that one stands for
        spread = np.sqrt(variance * score * min(a_pair, score / settings.passes.common_pairs))
        scores.noises[i] = with_signs(spread, draw(np.uint64(0), np.float64(score).view(np.int64)))
