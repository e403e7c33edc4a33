"""The nodes of a Ray cluster, and which of them get tasks: not the small ones, nor the broken.

Ray does not say where a task failed. So a task that has failed is sent to a node of our choice:
first to the one most in doubt, which soon shows a broken node, and then to the most trusted.
"""

import math
import time
from dataclasses import dataclass
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from probesim_ray.engines.sizing import Needs
from probesim_ray.errors import InputError
from probesim_ray.machine import show_bytes
from probesim_ray.progress import log

Node = dict[str, Any]
_STORE_MARGIN = 16 << 20
_JOINING_SECONDS = 60  # after a first node that is too small, for a larger one to follow
_MOST_FAILURES = 3  # in a row, while another node succeeds


def usable_nodes() -> list[Node]:
    """Those with CPUs, and the driver's."""
    here = ray.get_runtime_context().get_node_id()
    alive = [node for node in ray.nodes() if node["Alive"]]
    return [node for node in alive if node["Resources"].get("CPU") or node["NodeID"] == here]


def name_of(node: Node) -> str:
    return f"{node['NodeManagerHostname']} ({node['NodeManagerAddress']}, id {node['NodeID'][:8]})"


def on_node(node_id: str) -> dict[str, Any]:
    """The options of a task that runs there, unless the node has gone."""
    return {"scheduling_strategy": NodeAffinitySchedulingStrategy(node_id, soft=True)}


def _lack_of_room(node: Node, needs: Needs) -> str | None:
    resources, name = node["Resources"], name_of(node)
    if (room := resources.get("object_store_memory", 0)) < needs.graph + _STORE_MARGIN:
        return (
            f"the graph needs {show_bytes(needs.graph)} on every node, but the object store of "
            f"{name} has {show_bytes(room)}; start it with "
            f"--object-store-memory {needs.object_store}"
        )
    if resources.get("CPU") and resources.get("memory", needs.each_worker) < needs.each_worker:
        return (
            f"a worker needs about {show_bytes(needs.each_worker)} of memory, but {name} has "
            f"{show_bytes(resources['memory'])}; raise --eps or --shards"
        )
    return None


def check_room(needs: Needs) -> None:
    """The driver's node has to hold the graph, and so has one with CPUs, if there is any yet."""
    nodes, here = usable_nodes(), ray.get_runtime_context().get_node_id()
    lacks = [_lack_of_room(node, needs) for node in nodes if node["Resources"].get("CPU")]
    own = [
        _lack_of_room(node, needs._replace(each_worker=0))
        for node in nodes
        if node["NodeID"] == here
    ]
    if lack := next(filter(None, own + lacks * all(lacks)), None):
        raise InputError(lack)


@dataclass
class _Standing:
    name: str
    cpus: int
    failures: int = 0  # in a row
    failing_since: float = math.inf
    cause: str = ""  # of the last
    succeeded: float = -math.inf  # when it last did
    tried: float = -math.inf  # when it last succeeded, or was sent a task that had failed


class HealthyNodes:
    def __init__(self, needs: Needs) -> None:
        self._needs, self._counted = needs, -math.inf
        self._working: dict[str, _Standing] = {}
        self._left_out: set[str] = set()
        self._has_had_cpus, self._deadline = False, math.inf
        self._has_doubts = False

    def _count(self) -> None:
        before, self._working, self._counted = self._working, {}, time.monotonic()
        for node in usable_nodes():
            node_id, cpus = node["NodeID"], int(node["Resources"].get("CPU", 0))
            if node_id in self._left_out:
                continue
            if lack := _lack_of_room(node, self._needs):
                log.warning("a node gets no tasks: %s", lack)
                self._left_out.add(node_id)
                self._deadline = min(self._deadline, self._counted + _JOINING_SECONDS)
            elif cpus:
                self._working[node_id] = before.get(node_id) or _Standing(name_of(node), cpus)
        # A cluster that once had a large enough node can get one again.
        self._has_had_cpus |= bool(self._working)
        if not self._has_had_cpus and self._counted >= self._deadline:
            check_room(self._needs)

    def cpus(self) -> dict[str, int]:
        """Of the nodes that get tasks, by id."""
        if time.monotonic() - self._counted > 1.0:
            self._count()
        return {node_id: node.cpus for node_id, node in self._working.items()}

    def anywhere(self) -> dict[str, Any]:
        """Naming the nodes to avoid, not those to use, leaves an autoscaler free to add more."""
        avoided = ",".join(sorted(self._left_out))
        return {"label_selector": {"ray.io/node-id": f"!in({avoided})"}} if avoided else {}

    def choose(self, failures: int) -> str | None:
        """The node for a task that has failed this often, or None to let Ray choose."""
        nodes = self._working
        if not failures or not nodes or not self._has_doubts:
            return None
        if failures > 1:
            return min(nodes, key=lambda i: (nodes[i].failures, -nodes[i].succeeded))
        suspect = min(nodes, key=lambda i: (-nodes[i].failures, nodes[i].tried))
        nodes[suspect].tried = time.monotonic()
        return suspect

    def note_success(self, node_id: str) -> None:
        if node := self._working.get(node_id):
            node.failures, node.failing_since = 0, math.inf
            node.succeeded = node.tried = time.monotonic()
            self._leave_out_the_broken()

    def note_failure(self, node_id: str | None, cause: str) -> str:
        """Returns the cause, with the node's name if that is known."""
        self._has_doubts = True
        if node_id is None or (node := self._working.get(node_id)) is None:
            return cause
        node.failures, node.cause = node.failures + 1, cause
        node.failing_since = min(node.failing_since, time.monotonic())
        self._leave_out_the_broken()
        return f"on {node.name}, {cause}"

    def _leave_out_the_broken(self) -> None:
        """While all nodes fail, the fault is the job's or the storage's."""
        last_success = max(node.succeeded for node in self._working.values())
        for node_id, node in list(self._working.items()):
            if node.failures >= _MOST_FAILURES and last_success > node.failing_since:
                del self._working[node_id]
                self._left_out.add(node_id)
                log.warning(
                    "the job goes on without the node %s, which failed %d tasks in a row: %s",
                    *(node.name, node.failures, node.cause),
                )
