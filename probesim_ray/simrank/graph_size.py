"""All that the settings of a job depend on, of its graph."""

from typing import NamedTuple

from probesim_ray.graph.csr import highest_in_degree
from probesim_ray.graph.ids import TARGET
from probesim_ray.graph.snapshot import Snapshot


class GraphSize(NamedTuple):
    nodes: int
    edges: int
    highest_degree: int = 1
    first_target: int = 0  # the id rank where a bipartite graph's second side begins
    is_symmetric: bool = False  # every edge has its reverse, and none has a weight

    @classmethod
    def of(cls, graph: Snapshot) -> "GraphSize":
        csr, first_target = graph.csr, graph.ids.side_ranks(TARGET).start
        is_symmetric = graph.undirected and not graph.weighted
        degree = highest_in_degree(csr)
        return cls(csr.node_count, csr.edge_count, degree, first_target, is_symmetric)
