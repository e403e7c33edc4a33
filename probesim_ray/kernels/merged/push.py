"""Step 3 of the merged probe: every probe of the tree at once, in one push a level.

From the deepest level up, each node adds its own tree weight to the mean of its in-neighbours'
values. A large share goes along its edge exactly. Shares fall along an out-list, so the rest of it
is cut into stretches that are worth at most a quantum, and a random edge stands for each. So a hub
costs what it yields. Values up to the bar are dropped, and recorded.
"""

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import inline, signed, subroutine
from probesim_ray.kernels.merged.dropped import VALUES, drop_light
from probesim_ray.kernels.merged.level_tree import ENTRY_WORK, LevelTree, level_of
from probesim_ray.kernels.merged.settings import (
    ABANDONED,
    Attempt,
    MergedSettings,
    Quanta,
    Trial,
    quanta_of,
)
from probesim_ray.kernels.merged.space import MergedSpace
from probesim_ray.kernels.primitives.adjacency import (
    OutEdges,
    divisor,
    edge_gain,
    edge_terms,
    out_edges,
    prefetch_divisor,
    prefetch_out,
    prefetch_patch,
)
from probesim_ray.kernels.primitives.means import divide_sums, take_means
from probesim_ray.kernels.primitives.noise import NO_NOISE, per_unit, sampled_noise, scaled
from probesim_ray.kernels.primitives.randomness import draw, high_half, low_unit
from probesim_ray.kernels.primitives.score_map import (
    QUEUE,
    ScoreMap,
    Scores,
    clear,
    contents,
    flush,
    make_room,
    part_of,
    put,
    put_if,
    set_entry,
)

_SOURCE_WORK = 4  # what reading an out-list costs, in pushes along an edge
_EXACT_SPAN = 4.0
_ONE = 1023 << 52  # its bits


@inline
def edges_to_a_quantum(
    graph: Csr, edges: OutEdges, place: int, quanta: float, taper: float
) -> float:
    """How many edges like this one make up a quantum, if `quanta` edges of chance 1 do.

    A share counts for more at a popular target, so its quantum shrinks by a power of its chance.
    """
    gain, floor = edge_terms(graph, edges, place)
    rarity = np.float64(floor / gain)
    if taper and rarity > 1:  # a float's bits are nearly its logarithm
        bits = signed((rarity.view(np.int64) - _ONE) * (1.0 - taper)) + _ONE
        rarity = np.int64(bits).view(np.float64)
    return quanta * rarity


@inline
def _exact_edges(graph: Csr, edges: OutEdges, quanta: float, taper: float) -> int:
    """How many, from the start of the list, have shares too large to be worth sampling."""
    low, size = 0, len(edges.targets)
    if size == 0 or edges_to_a_quantum(graph, edges, size - 1, quanta, taper) <= _EXACT_SPAN:
        return size
    if edges_to_a_quantum(graph, edges, signed(0), quanta, taper) > _EXACT_SPAN:
        return 0
    while size > 1:
        half = size >> 1
        low += half * (edges_to_a_quantum(graph, edges, low + half, quanta, taper) <= _EXACT_SPAN)
        size -= half
    return low + 1


@subroutine
def _work_from(graph: Csr, node: int, value: float, steps: int, quanta: Quanta) -> float:
    """About what it takes to push one value this far, going by the middle edge of each list."""
    work, copies, quantum = 0.0, 1.0, quanta.push[2]
    for _ in range(steps):
        edges = out_edges(graph, node)
        if not len(edges.targets) or value <= quanta.drop_bar:
            break
        gain, floor = edge_terms(graph, edges, len(edges.targets) // 2)
        node, value = signed(edges.targets[len(edges.targets) // 2]), value * gain / floor
        copies *= len(edges.targets) * min(_EXACT_SPAN * value / quantum, 1.0)
        work += (1 + ENTRY_WORK) * copies
    return work


@subroutine
def foreseen_work(graph: Csr, tree: LevelTree, depth: int, quanta: Quanta) -> float:
    """Of the first two pushes of the tree's weights. Further on, too many of them merge."""
    work = 0.0
    for level in range(1, depth + 1):
        nodes, values, _ = level_of(tree, level)
        own = 0.0
        for i in range(len(nodes)):
            prefetch_out(graph, nodes, i)
            own += _work_from(graph, signed(nodes[i]), values[i], min(level, 2), quanta)
        work += min(own, graph.edge_count)
    return work


@subroutine
def _push(
    graph: Csr,
    sources: Scores,
    quantum: float,
    taper: float,
    most_work: float,
    stream: np.uint64,
    sums: ScoreMap,
) -> tuple[int, bool]:
    """Returns the work, which stops soon after the most, and whether any share was sampled."""
    queued = work = drawn = 0
    for i in range(len(sources.nodes)):
        prefetch_out(graph, sources.nodes, i)
        prefetch_patch(graph, sources.nodes, i)
        edges, value = out_edges(graph, signed(sources.nodes[i])), sources.values[i]
        span, relative = 0.0, NO_NOISE
        noise, quanta, degree = sources.noises[i], quantum / value, len(edges.targets)
        j = _exact_edges(graph, edges, quanta, taper)
        if work + j > most_work:
            work = signed(most_work) + 1
            break
        for start in range(0, j, QUEUE // 2):
            count = min(j - start, QUEUE // 2)
            queued = make_room(sums, queued, count)
            for k in range(count):
                gain, target = edge_gain(edges, start + k), edges.targets[np.uint64(start + k)]
                set_entry(sums.queue, queued + k, target, value * gain, scaled(noise, gain))
            queued += count
        work += j + _SOURCE_WORK
        if j < degree:
            span = edges_to_a_quantum(graph, edges, j, quanta, taper)
            relative = per_unit(noise, value)
        while j < degree:
            bits, length, drawn = draw(stream, drawn), np.floor(span), drawn + 1
            pick = j + length * low_unit(high_half(bits))
            if not pick < degree:
                break
            # The pick stands for the whole stretch, and survives if that comes to a quantum.
            span = max(edges_to_a_quantum(graph, edges, signed(pick), quanta, taper), length)
            amount = value * edge_gain(edges, signed(pick)) * span
            noise = scaled(sampled_noise(relative, 1.0 / span, bits), amount)
            is_kept = low_unit(bits) * span < length
            queued = put_if(sums, queued, edges.targets[np.uint64(pick)], amount, noise, is_kept)
            j = signed(min(j + length, degree))
        if work + 3 * drawn > most_work:
            break
    flush(sums, queued)
    return work + 3 * drawn, drawn > 0


@inline
def _add_level(graph: Csr, entries: Scores, sums: ScoreMap) -> None:
    """As sums, of which the means are yet to be taken."""
    queued = 0
    for i in range(len(entries.nodes)):
        prefetch_divisor(graph, entries.nodes, i)
        node, size = entries.nodes[i], divisor(graph, entries.nodes[i])
        queued = put(sums, queued, node, entries.values[i] * size, scaled(entries.noises[i], size))
    flush(sums, queued)


@inline
def _note_step(attempt: Attempt, level: int, step: float) -> None:
    if level > 2:
        attempt["deep_step"] = max(attempt["deep_step"], step)
    elif level == 2:
        attempt["first_level_step"] = max(attempt["first_level_step"], step)
    else:
        attempt["last_step"] = max(attempt["last_step"], step)


@subroutine
def push_levels(
    graph: Csr, settings: MergedSettings, trial: Trial, depth: int, space: MergedSpace
) -> int:
    """Leave the scores in the frontier and return their number, or ABANDONED."""
    sums, frontier, attempt = space.sums, space.frontier, trial.attempt
    stream, (_, quanta, bar) = draw(trial.stream, 1), quanta_of(settings, attempt)
    for level in range(depth, 0, -1):
        _add_level(graph, level_of(space.tree, level), sums)
        divide_sums(graph, contents(sums))
        own_bar = bar * (level > settings.whole_levels)
        count = drop_light(space.dropped, level, signed(VALUES), own_bar, contents(sums), frontier)
        clear(sums)
        quantum, taper = quanta[min(level, 3) - 1], settings.tapers[min(level, 3) - 1]
        # The levels to come are unlikely to cost less than this one.
        most = (trial.most_work - attempt["work"]) / level
        sources = part_of(frontier, 0, count)
        work, is_sampled = _push(graph, sources, quantum, taper, most, draw(stream, level), sums)
        attempt["work"] += work + ENTRY_WORK * len(contents(sums).nodes)
        if work > most:
            clear(sums)
            return ABANDONED
        _note_step(attempt, level, quantum * is_sampled / settings.shards)
    return take_means(graph, sums, 1.0, 0.0, frontier)
