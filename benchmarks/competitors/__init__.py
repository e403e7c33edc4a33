"""Our own implementations of the paper's competitors, with the paper's parameters.

Each is built from a graph and a decay, and called with a query node for a score for every node.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.competitors.monte_carlo import MonteCarlo
from benchmarks.competitors.topsim import TopSim
from benchmarks.competitors.tsf import Tsf
from probesim_ray.graph.csr import Csr

COMPETITORS: dict[str, Callable[[Csr, float], Callable[[int], np.ndarray]]] = {
    "Monte Carlo": MonteCarlo,
    "TSF": Tsf,
    "TopSim": TopSim,
    "Trun-TopSim": partial(TopSim, largest_degree=100, lightest=0.001),
    "Prio-TopSim": partial(TopSim, most_walks=100),
}
