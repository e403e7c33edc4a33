"""One sample of a query's scores by the merged probe: the tree, D, and the push."""

from typing import NamedTuple

import numpy as np

from probesim_ray.graph.csr import Csr
from probesim_ray.jit.compiler import inline
from probesim_ray.kernels.merged.escapes import EscapeSpace, apply_escapes, new_escape_space
from probesim_ray.kernels.merged.longest import new_marks
from probesim_ray.kernels.merged.policy import PAIR_WORK
from probesim_ray.kernels.merged.push import push_levels
from probesim_ray.kernels.merged.settings import (
    ABANDONED,
    EVIDENCE,
    MOST_LEVELS,
    Grain,
    Pairing,
    Settings,
)
from probesim_ray.kernels.merged.tree import Tree, first_level_work, grow_tree, level_of
from probesim_ray.kernels.primitives.batch import Roots
from probesim_ray.kernels.primitives.randomness import draw
from probesim_ray.kernels.primitives.sums import (
    Entries,
    Sums,
    new_entries,
    new_sums,
)


class ProbeSpace(NamedTuple):
    sums: Sums
    tree: Tree
    level: Entries  # of the tree or the push, and in the end the scores
    escapes: EscapeSpace
    marks: np.ndarray
    evidence: np.ndarray  # one record, which samples add to


def new_probe_space(node_count: int, tree_entries: int) -> ProbeSpace:
    tree = Tree(new_entries(tree_entries + node_count), np.empty(MOST_LEVELS + 2, np.int64))
    rest = new_entries(node_count), new_escape_space(node_count), new_marks(), np.zeros(1, EVIDENCE)
    return ProbeSpace(new_sums(node_count), tree, *rest)


@inline
def weigh_tree(graph: Csr, pairing: Pairing, depth: int, space: ProbeSpace) -> float:
    """By D. Returns the pairs that it took."""
    pairs = 0.0
    for level in range(1, depth + 1):
        pairs += apply_escapes(graph, pairing, level, level_of(space.tree, level), space.escapes)
    return pairs


@inline
def probe(
    graph: Csr,
    settings: Settings,
    grain: Grain,
    pairing: Pairing,
    roots: Roots,
    stream: np.uint64,
    space: ProbeSpace,
) -> tuple[int, float]:
    """Returns the number of scores, or ABANDONED, and the work of its pairs.

    That does not count against the limit, as passes would need the pairs too.
    """
    (sums, tree, out, _, marks, _), evidence = space, space.evidence[0]
    if (
        len(roots.nodes) > 1
        and first_level_work(graph, settings.decay, roots, grain.tree) > grain.most_work
    ):
        return ABANDONED, 0.0
    depth = grow_tree(graph, settings, grain, roots, draw(stream, 0), evidence, sums, out, tree)
    if depth == ABANDONED:
        return ABANDONED, 0.0
    pairs = weigh_tree(graph, pairing, depth, space)
    own = draw(stream, 1)
    count = push_levels(graph, settings, grain, tree, depth, own, evidence, sums, marks, out)
    return count, PAIR_WORK * pairs / (1 - settings.decay)
