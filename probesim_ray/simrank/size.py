"""All that the settings of a job depend on, of its graph."""

from typing import NamedTuple

from probesim_ray.graph.csr import highest_in_degree
from probesim_ray.graph.ids import TARGET
from probesim_ray.graph.snapshot import Snapshot


class Size(NamedTuple):
    nodes: int
    edges: int
    highest_degree: int = 1
    first_target: int = 0  # the id rank where a bipartite graph's second side begins

    @classmethod
    def of(cls, graph: Snapshot) -> "Size":
        csr, first_target = graph.csr, graph.ids.side_ranks(TARGET).start
        return cls(csr.node_count, csr.edge_count, highest_in_degree(csr), first_target)
