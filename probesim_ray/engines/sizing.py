"""How much memory a job needs, and the refusal of one that cannot fit."""

import math
from typing import NamedTuple

from probesim_ray import machine
from probesim_ray.errors import InputError
from probesim_ray.graph.snapshot import Snapshot
from probesim_ray.machine import show_bytes
from probesim_ray.simrank.budget import Budget
from probesim_ray.simrank.workspace import scratch_bytes

PROCESS_BYTES = 300 << 20  # Python with NumPy, Numba and Arrow loaded
_ROW_BYTES = 100 << 20  # the rows of one part
_GRAPH_SHARE = 0.7  # of the object store: the rest is for results, and Ray spills above 80%


class Needs(NamedTuple):
    graph: int
    each_worker: int

    @property
    def object_store(self) -> int:
        return math.ceil(self.graph / _GRAPH_SHARE) + (256 << 20)

    def total(self, workers: int, on_ray: bool) -> int:
        processes = workers + 2 if on_ray else 1
        return self.graph + workers * self.each_worker + processes * PROCESS_BYTES


def needs_of(graph: Snapshot, budget: Budget) -> Needs:
    return Needs(graph.nbytes, _ROW_BYTES + scratch_bytes(budget))


def fitting_workers(needs: Needs, wanted: int | None, on_ray: bool) -> int:
    """The workers for this machine: those wanted, or as many as cores and memory allow."""
    memory, workers = machine.memory(), wanted or machine.cores()
    # Others' memory may be freed, so it lowers the default but refuses nothing.
    while not wanted and workers > 1 and workers * needs.each_worker > machine.available_memory():
        workers -= 1
    while not wanted and workers > 1 and needs.total(workers, on_ray) > memory:
        workers -= 1
    if (total := needs.total(workers, on_ray)) <= memory:
        return workers
    if needs.total(1, on_ray) <= memory:
        remedy = "lower --workers"
    elif needs.each_worker > needs.graph:
        remedy = "raise --eps or --shards"
    else:
        remedy = "use a machine with more memory"
    raise InputError(
        f"the job needs about {show_bytes(total)} of memory ({show_bytes(needs.graph)} for the "
        f"graph and {show_bytes(needs.each_worker)} for each of {workers} workers), "
        f"but this machine has {show_bytes(memory)}; {remedy}"
    )
