"""From an effort to what its kernels are given."""

import math
from functools import lru_cache

import numpy as np

from probesim_ray.graph.csr import Csr, read_only
from probesim_ray.kernels.effort import policy
from probesim_ray.kernels.effort.escapes import Escapes, estimate_escapes, new_pair_space
from probesim_ray.kernels.effort.lists import Effort
from probesim_ray.kernels.lists.selection import Listing
from probesim_ray.kernels.merged.settings import MergedSettings
from probesim_ray.simrank.parameters import Accuracy

NO_ESCAPES = np.empty(0, np.uint16)


def pairs_for(effort: float) -> int:
    """Of walks, for each node's D. A power of two, so that efforts share their estimates."""
    return 1 << math.ceil(math.log2(max(policy.PAIRS_AN_EFFORT * effort, policy.LEAST_PAIRS)))


def _escapes(accuracy: Accuracy, shared: np.ndarray, own: np.ndarray) -> Escapes:
    stream, pairs = np.uint64(accuracy.seed ^ 1 << 63), pairs_for(accuracy.effort or 0)
    escapes = Escapes(accuracy.decay, stream, pairs, shared, own)
    return read_only(escapes)._replace(own=own)


def escapes_of(graph: Csr, accuracy: Accuracy, nodes: range) -> np.ndarray:
    escapes = _escapes(accuracy, NO_ESCAPES, np.empty(len(nodes), np.uint16))
    estimate_escapes(graph, escapes, nodes.start, new_pair_space())
    return escapes.own


@lru_cache(maxsize=2)
def _own_escapes(_job: int, _pairs: int, node_count: int) -> np.ndarray:
    """For all of a process's tasks. Threads that fill in the same node write the same value."""
    return np.zeros(node_count, np.uint16)


def plan_effort(
    graph: Csr,
    accuracy: Accuracy,
    settings: MergedSettings,
    listing: Listing,
    shared: np.ndarray,
    job: int,
) -> Effort:
    """`job` stands for the graph and for all that is asked, but for the effort."""
    value, k = accuracy.effort or 0.0, listing.k + 1
    own = NO_ESCAPES if len(shared) else _own_escapes(job, pairs_for(value), graph.node_count)
    return Effort(
        value,
        listing._replace(k=k, judged=k + max(k // policy.MARGIN, 1)),
        _escapes(accuracy, shared, own),
        int(min(policy.MOST_PASS_COSTS * settings.passes.work, policy.MOST_AMOUNTS)),
        np.uint64(hash((job, value)) % 2**64),
    )
