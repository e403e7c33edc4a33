"""Step 3 of the merged probe: every probe of the tree at once, in one push a level.

From the deepest level up, each node adds its own tree weight to the mean of its in-neighbours'
values. Values up to the bar are dropped. A large share goes along its edge exactly, and a small one
is rounded to a quantum or to nothing, without bias. Shares fall along an out-list, so one draw says
where to stop: a hub costs what it yields, and nodes that tie stay tied.
"""

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import inline, signed, subroutine
from probesim_ray.kernels.merged.longest import move_longest_last, push_longest
from probesim_ray.kernels.merged.policy import ENTRY_WORK
from probesim_ray.kernels.merged.settings import (
    ABANDONED,
    Evidence,
    Grain,
    Settings,
    bar_at,
    note_drop,
)
from probesim_ray.kernels.merged.tree import Tree, level_of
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
from probesim_ray.kernels.primitives.randomness import draw, unit
from probesim_ray.kernels.primitives.sums import (
    Entries,
    Sums,
    add_up,
    divide,
    keep_above,
    make_room,
    span_of,
    store,
)

_ONE = 1023 << 52  # its bits


@inline
def _rarity(graph: Csr, edges: OutEdges, place: int, taper: float) -> float:
    """One over the edge's chance. A share counts for more at a popular target, hence the taper."""
    gain, floor = edge_terms(graph, edges, place)
    rarity = np.float64(floor / gain)
    if taper and rarity > 1:  # a float's bits are nearly its logarithm
        bits = signed((rarity.view(np.int64) - _ONE) * (1.0 - taper)) + _ONE
        rarity = np.int64(bits).view(np.float64)
    return rarity


@inline
def _push(
    graph: Csr,
    sources: Entries,
    quantum: float,
    taper: float,
    room: int,
    stream: np.uint64,
    sums: Sums,
) -> tuple[int, int, bool]:
    """Returns the queue's length, the room that is left for work, and whether any was rounded."""
    queued, is_rounded = signed(0), False
    for i in range(len(sources.nodes)):
        prefetch_out(graph, sources.nodes, i)
        prefetch_patch(graph, sources.nodes, i)
        edges, value = out_edges(graph, signed(sources.nodes[i])), sources.values[i]
        luck, quanta, stands_for = unit(draw(stream, i)), quantum / value, 0.0
        queued = start = make_room(sums, queued)
        for j in range(min(len(edges.targets), room)):
            stands_for = quanta * _rarity(graph, edges, j, taper)
            if luck * stands_for >= 1:
                break
            amount = value * edge_gain(edges, j) * max(stands_for, 1.0)
            store(sums.queue, queued, edges.targets[np.uint64(j)], amount)
            queued += 1
        room, is_rounded = room - (queued - start), is_rounded | (stands_for > 1)
    return queued, room, is_rounded


@inline
def _round_light(values: np.ndarray, quantum: float, stream: np.uint64) -> bool:
    """Up to the quantum or to nothing, without bias. Returns whether there were any."""
    lightest = quantum
    for i in range(len(values)):
        value = values[i]
        values[i] = max(value, quantum) * (quantum * unit(draw(stream, i)) < value)
        lightest = min(lightest, value)
    return lightest < quantum


@subroutine
def push_levels(
    graph: Csr,
    settings: Settings,
    grain: Grain,
    tree: Tree,
    depth: int,
    stream: np.uint64,
    evidence: Evidence,
    sums: Sums,
    marks: np.ndarray,
    out: Entries,
) -> int:
    """Returns the number of scores, or ABANDONED."""
    queued = signed(0)
    for level in range(depth, -1, -1):
        nodes, weights = level_of(tree, level)
        queued = make_room(sums, queued)
        for i in range(len(nodes) * (level > 0)):
            prefetch_divisor(graph, nodes, i)
            store(sums.queue, queued, nodes[i], weights[i] * divisor(graph, nodes[i]))
            queued += 1
        values = span_of(out, 0, add_up(sums, queued, out, signed(0)))
        divide(graph, values)
        evidence["work"] += ENTRY_WORK * len(values.nodes)
        if level == 0:
            break
        # Without a bar there are many light values, and each would cost a fetch of its list.
        if not grain.bar and _round_light(values.values, grain.tree, draw(~stream, level)):
            evidence["deep_step"] = max(evidence["deep_step"], grain.tree / grain.samples)
        count, largest = keep_above(values, bar_at(grain, level), out, signed(0))
        note_drop(evidence, largest)
        quantum, taper = grain.pushes[min(level, 3) - 1], settings.tapers[min(level, 3) - 1]
        # The levels to come are unlikely to cost less than this one.
        room = signed(min((grain.most_work - evidence["work"]) / level, 2.0**62))
        rows = grain.rows * (level == 1)
        has_hub = rows > 0 and move_longest_last(graph, span_of(out, 0, count), rows)
        heavy, own = span_of(out, 0, count - has_hub), draw(stream, level)
        if taper:  # each case compiles to a loop of its own
            queued, left, is_rounded = _push(graph, heavy, quantum, taper, room, own, sums)
        else:
            queued, left, is_rounded = _push(graph, heavy, quantum, 0.0, room, own, sums)
        if has_hub:
            before = queued = make_room(sums, queued)
            hub, value = signed(out.nodes[count - 1]), out.values[count - 1]
            queued = push_longest(graph, hub, value, rows, marks, sums.queue, queued)
            left -= queued - before
        evidence["work"] += room - left + ENTRY_WORK * count
        if left <= 0:
            return ABANDONED
        step = quantum * is_rounded / grain.samples
        evidence["deep_step"] = max(evidence["deep_step"], step * (level > 2))
        evidence["shallow_step"] = max(evidence["shallow_step"], step * (level <= 2))
    return len(values.nodes)
