"""Step 3 of the merged probe: every probe of the tree at once, in one push a level.

From the deepest level up, each node adds its own tree weight to the mean of its in-neighbours'
values. A share above the threshold θ is pushed exactly; a smaller share q becomes θ with
probability q/θ. One random number serves a whole out-list, which is ordered by falling share, so
the loop ends at the first miss and a hub costs what it yields.
"""

from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import signed, subroutine
from probesim_ray.jit.intrinsics import view
from probesim_ray.kernels.merged.fair import STRATA_EDGES, play_roulette, push_in_strata
from probesim_ray.kernels.merged.hubs import (
    HUB_EDGES,
    finish_with_hub,
    floods,
    forget_other_jobs,
    push_from_hub,
)
from probesim_ray.kernels.merged.level_tree import level_of
from probesim_ray.kernels.merged.settings import MergedSettings, Trial
from probesim_ray.kernels.merged.space import MergedSpace
from probesim_ray.kernels.merged.sweep import next_tree, park
from probesim_ray.kernels.primitives.adjacency import (
    edge_terms,
    out_edges,
    prefetch_out,
    prefetch_patch,
)
from probesim_ray.kernels.primitives.attempt import ABANDONED
from probesim_ray.kernels.primitives.means import take_means
from probesim_ray.kernels.primitives.randomness import draw, unit
from probesim_ray.kernels.primitives.score_map import (
    add_all,
    clear,
    expect,
    flush,
    put,
)

PARKED = -1
# What a source costs, and reading a node's score out of a lane, in pushes along an edge.
_SOURCE_WORK = 8
_READING_WORK = 0.25


class _Step(NamedTuple):
    level: int
    threshold: float
    hub_share: float
    has_strata: bool
    stream: np.uint64


@subroutine
def _push(graph: Csr, step: _Step, count: int, trial: Trial, space: MergedSpace) -> int:
    """Returns the number of edges that it pushed along."""
    sums, frontier, attempt = space.sums, space.frontier, trial.attempt
    sources, queued, edges, total = view(frontier.nodes, 0, count), 0, 0, 0.0
    threshold, room = step.threshold, attempt["most_work"] - attempt["work"]
    head, last_hub = attempt["hub_head"] * (step.level == 1), -1
    for i in range(count):
        total += min(frontier.values[i] / threshold, graph.edge_count / graph.node_count)
    expect(sums, int(total))
    for i in range(count):
        prefetch_out(graph, sources, i)
        prefetch_patch(graph, sources, i)
        source, value = signed(sources[i]), frontier.values[i]
        outs, bar = out_edges(graph, source), threshold * (1.0 - unit(draw(step.stream, i)))
        if step.has_strata and len(outs.targets) > STRATA_EDGES:
            flush(sums, queued)
            edges += push_in_strata(graph, source, value, threshold, draw(step.stream, i), sums)
            queued = 0
            continue
        if head and last_hub < 0 and len(outs.targets) > 2 * head:
            last_hub = i
            continue
        if step.hub_share > 0 and len(outs.targets) > HUB_EDGES and step.level > 1:  # noqa: SIM102
            if attempt["cut_hubs"] or floods(graph, source, value, threshold):
                flush(sums, queued)
                forget_other_jobs(space.influences, trial.job)
                edges += push_from_hub(graph, source, value, step.hub_share, space.influences, sums)
                queued, attempt["cut_hubs"] = 0, attempt["cut_hubs"] + 1
                continue
        # The push now only finds candidates, and rounding up finds false ones.
        if attempt["cut_hubs"]:
            bar = threshold = step.hub_share
        for j in range(len(outs.targets)):
            gain, floor = edge_terms(graph, outs, j)
            if floor * bar > value * gain:
                break
            queued = put(sums, queued, outs.targets[j], max(value * gain, threshold * floor))
            edges += 1
        if edges > room:
            break
    flush(sums, queued)
    if last_hub >= 0:
        edges += finish_with_hub(
            graph, signed(sources[last_hub]), frontier.values[last_hub], head, sums
        )
    return edges


@subroutine
def push_levels(
    graph: Csr, settings: MergedSettings, trial: Trial, depth: int, space: MergedSpace
) -> int:
    """Leave the scores of the next tree in the frontier and return their number, or ABANDONED.

    Once a sweep is cheaper, park and return PARKED.
    """
    sums, frontier, parking, attempt = space.sums, space.frontier, space.parking, trial.attempt
    tree, stream, scale, edges = next_tree(parking), draw(trial.stream, 1), attempt["scale"], 0
    for level in range(depth, 0, -1):
        entries = level_of(tree, level)
        add_all(sums, entries, len(entries.nodes), 1.0)
        drop = settings.drops[level] * scale
        count = take_means(graph, sums, 1.0, 0.0 if settings.is_fair else drop, frontier)
        if settings.is_fair:
            count = play_roulette(frontier, count, drop, draw(draw(trial.stream, 3), level))
        saving = edges + _SOURCE_WORK * count - attempt["sweep_work"]
        if level * saving > _READING_WORK * graph.node_count:
            park(graph, parking, level, frontier, count)
            return PARKED
        threshold = settings.thresholds[level] * scale
        step = _Step(
            level,
            threshold,
            attempt["hub_share"],
            settings.is_fair and level > 1,
            draw(stream, level),
        )
        edges = _push(graph, step, count, trial, space)
        attempt["work"] += edges + count
        if attempt["work"] > attempt["most_work"]:
            clear(sums)
            return ABANDONED
    return take_means(graph, sums, 1.0, 0.0, frontier)
