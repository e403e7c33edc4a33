"""The recall of measures that take one step, a great many at once. They ignore weights."""

import itertools
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from probesim_ray.evaluation.split import Split
from probesim_ray.evaluation.step_kernel import Measures, class_degrees, count_hits, new_step_space
from probesim_ray.graph.csr import unpack
from probesim_ray.kernels.primitives.lanes import LANES, new_rows

_NODES_A_TASK = 64


class OneStep(NamedTuple):
    """Our score as the decay nears 0, in which any power is allowed."""

    member_popularity: float
    specificity: float | None  # None counts a meeting as Adamic and Adar do
    popularity: float


Lane = tuple[float, float | None]  # the first two of those


def _measures(lanes: Sequence[Lane], popularities: Sequence[float]) -> Measures:
    sizes = class_degrees().astype(float)
    of_root, of_meeting = new_rows(len(sizes)), new_rows(len(sizes))
    for lane, (member_popularity, specificity) in enumerate(lanes):
        of_root[:, lane] = sizes ** (member_popularity - 1)
        is_logarithmic = specificity is None
        of_meeting[:, lane] = (
            1 / np.log(np.maximum(sizes, 2)) if is_logarithmic else sizes ** -(specificity or 0)
        )
    of_guess = sizes[:, None] ** (np.array(popularities) - 1)
    return Measures(of_root, of_meeting, of_guess.astype(np.float32))


def _hits(split: Split, measures: Measures, k: int, workers: int) -> np.ndarray:
    csr, nodes, ends = split.graph.walkable, split.nodes.astype(np.int64), unpack(split.hidden)[1]
    offsets, ends = np.append(0, np.cumsum(split.hidden_counts)), ends.astype(np.int64)
    hits = np.zeros((len(nodes), measures.of_guess.shape[1], LANES), np.float32)

    def count(start: int) -> None:
        own, space = slice(start, start + _NODES_A_TASK), new_step_space(csr.node_count, k)
        hidden = offsets[start:], ends
        count_hits(csr, nodes[own], not split.predicts_links, hidden, measures, space, hits[own])

    with ThreadPoolExecutor(workers) as pool:
        list(pool.map(count, range(0, len(nodes), _NODES_A_TASK)))
    return hits


def one_step_recalls(
    split: Split, methods: Iterable[OneStep], k: int, workers: int
) -> dict[OneStep, np.ndarray]:
    """By sampled node."""
    wanted, recalls = dict.fromkeys(methods), {}
    popularities = sorted({method.popularity for method in wanted})
    every_lane = list(dict.fromkeys(method[:2] for method in wanted))
    for start in range(0, len(every_lane), LANES):
        lanes = every_lane[start : start + LANES]
        hits = _hits(split, _measures(lanes, popularities), k, workers)
        for (lane, powers), (column, popularity) in itertools.product(
            enumerate(lanes), enumerate(popularities)
        ):
            recalls[OneStep(powers[0], powers[1], popularity)] = (
                hits[:, column, lane] / split.hidden_counts
            )
    return {method: recalls[method] for method in wanted}
