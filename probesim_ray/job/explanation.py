"""The terms of s(a, b) = Σ_l Σ_w c^l · h_l(a, w) · D(w) · h_l(b, w), as a table.

A term is the chance that the two walks meet at w after l steps, and not again.
"""

from typing import Any

import numpy as np
import pyarrow as pa

from probesim_ray.errors import InputError
from probesim_ray.graph.ids import UNKNOWN
from probesim_ray.graph.labels import as_labels, is_text
from probesim_ray.graph.snapshot import Snapshot
from probesim_ray.job.job import Listing
from probesim_ray.job.queries import find_nodes, show_ids, side_of
from probesim_ray.kernels.primitives.score_map import Scores
from probesim_ray.simrank.batches import new_batch
from probesim_ray.simrank.budget import plan_budget
from probesim_ray.simrank.parameters import Accuracy
from probesim_ray.simrank.ranker import Ranker
from probesim_ray.simrank.size import Size

_SCALE = 2.0**-21


def _terms(
    graph: Snapshot, ends: np.ndarray, accuracy: Accuracy
) -> list[tuple[np.ndarray, np.ndarray]]:
    """By the number of steps: the meeting places, and their scores."""
    if ends[0] == ends[1]:
        return [(ends[:1], np.ones(1))]
    ranker = Ranker(
        graph, accuracy, plan_budget(accuracy, Size.of(graph)), Listing().filters(graph.csr), 1
    )
    batch, scale, trees = new_batch(graph.csr, np.sort(ends)), _SCALE, list[list[Scores]]()
    while len(trees) < 2:
        if (tree := ranker.levels(batch, len(trees), scale, with_d=not trees)) is None:
            scale *= 4
        else:
            trees.append(tree)
    terms = [(ends[:0], np.empty(0))]
    for steps, (first, second) in enumerate(zip(*trees, strict=False), 1):
        nodes, here, there = np.intersect1d(first.nodes, second.nodes, True, return_indices=True)
        terms.append((nodes, first.values[here] * second.values[there] / accuracy.decay**steps))
    return terms


def explanation(
    graph: Snapshot, pair: list[Any], side: str | None, decay: float, seed: int
) -> pa.Table:
    accuracy, ids = Accuracy(decay, seed=seed, precision=0.99), graph.ids
    labels = as_labels(pair, "the pair")
    ends = find_nodes(ids, labels, side_of(ids, side))
    if UNKNOWN in ends:
        remedy = "correct it" + ", or see --side" * ids.bipartite
        raise InputError(
            f"unknown id, not in the graph: {show_ids(labels.filter(ends == UNKNOWN))}; {remedy}"
        )
    terms = _terms(graph, ends, accuracy)
    nodes, scores = (np.concatenate(column) for column in zip(*terms, strict=True))
    steps = np.repeat(np.arange(len(terms), dtype=np.int32), [len(term[0]) for term in terms])
    order = np.lexsort((ids.ranks(nodes), steps, -scores))
    found = ids.labels(nodes[order])
    columns = {"node": found.cast(pa.string()) if is_text(found) else found, "steps": steps[order]}
    return pa.table(
        columns | {"score": scores[order], "share": scores[order] / (scores.sum() or 1)}
    )
