"""The Ray engine. The work, graph included, is put in the object store once."""

import math
import os
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, NamedTuple

import ray
from ray.exceptions import OutOfMemoryError, RayError, RayTaskError, RuntimeEnvSetupError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from probesim_ray.engines.sizing import Needs
from probesim_ray.engines.task import Done
from probesim_ray.errors import InputError, JobError
from probesim_ray.io.results import PartWriter
from probesim_ray.machine import show_bytes
from probesim_ray.progress import log

BACKLOG = 8  # waiting tasks, beyond one for each CPU, that show an autoscaler the demand
_STORE_MARGIN = 16 << 20
_LARGE_GRAPH = 1 << 30
_STARTUP_SECONDS = 300
_JOINING_SECONDS = 60  # after a first node that is too small, for a larger one to follow


class _Stored(NamedTuple):
    """Keeps Ray from taking the work for a task's argument, which a killed driver leaves pinned.

    The nodes would then have no room for the resumed job's graph, and it would wait for ever.
    """

    reference: ray.ObjectRef

    def fetch(self) -> Any:
        # A main thread that waits lends its CPU out, and Ray would start one worker after another.
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(ray.get, self.reference).result()


def _call(home: str | None, target: Any, method: str, *arguments: Any) -> Any:
    if isinstance(target, _Stored):
        target = target.fetch()
    if home:
        os.environ["HOME"] = home  # where the user's storage credentials are
    return getattr(target, method)(*arguments)


# The plan does the retrying: Ray would retry a task that runs out of memory without end.
_task = ray.remote(num_cpus=1, max_retries=0)(_call)


def _usable_nodes() -> list[dict[str, Any]]:
    here = ray.get_runtime_context().get_node_id()
    alive = [node for node in ray.nodes() if node["Alive"]]
    return [node for node in alive if node["Resources"].get("CPU") or node["NodeID"] == here]


def _lack_of_room(node: dict[str, Any], needs: Needs) -> str | None:
    resources, name = node["Resources"], node["NodeManagerAddress"]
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
    nodes, here = _usable_nodes(), ray.get_runtime_context().get_node_id()
    lacks = [_lack_of_room(node, needs) for node in nodes if node["Resources"].get("CPU")]
    own = [
        _lack_of_room(node, needs._replace(each_worker=0))
        for node in nodes
        if node["NodeID"] == here
    ]
    if lack := next(filter(None, own + lacks * all(lacks)), None):
        raise InputError(lack)


def _setup_failure(error: RuntimeEnvSetupError) -> JobError:
    lines = [line.strip() for line in str(error).splitlines() if line.strip()]
    return JobError(
        f"a node could not set up the runtime environment: {' '.join(lines[-6:])[-1200:]}"
    )


def _check_shared(writer: PartWriter, home: str | None) -> None:
    checks = {}
    for node in _usable_nodes():
        there = NodeAffinitySchedulingStrategy(node["NodeID"], soft=True)
        task = _task.options(num_cpus=0, scheduling_strategy=there)
        checks[task.remote(home, writer, "is_owner")] = node["NodeManagerAddress"]
    for check in ray.wait(list(checks), num_returns=len(checks), timeout=_STARTUP_SECONDS)[0]:
        try:
            fault = None if ray.get(check) else "cannot see it"
        except RayTaskError as error:
            fault = f"cannot read it ({error.cause})"
        except RuntimeEnvSetupError as error:
            raise _setup_failure(error) from None
        except RayError:
            continue  # the node has left
        if fault:
            raise InputError(
                f"results in {writer.folder} would be lost: a worker on {checks[check]} {fault}; "
                "give --out a shared file system or an object store such as s3://"
            )


class RayEngine:
    name = "ray"

    def __init__(self, needs: Needs, home: str | None, workers: int | None) -> None:
        self._needs, self._home, self._workers = needs, home, workers
        self._work: _Stored | None = None
        self._cpus, self._counted = 0, -math.inf
        self._too_small: set[str] = set()
        self._has_had_cpus, self._deadline = False, math.inf
        self._pending: dict[Future[Any], list[ray.ObjectRef]] = {}

    def _count_nodes(self) -> None:
        self._cpus, self._counted = 0, time.monotonic()
        for node in _usable_nodes():
            if not (lack := _lack_of_room(node, self._needs)):
                self._cpus += int(node["Resources"].get("CPU", 0))
            elif node["NodeID"] not in self._too_small:
                log.warning("a node gets no tasks: %s", lack)
                self._too_small.add(node["NodeID"])
                self._deadline = min(self._deadline, self._counted + _JOINING_SECONDS)
        # A cluster that once had a large enough node can get one again.
        self._has_had_cpus |= self._cpus > 0
        if not self._has_had_cpus and self._counted >= self._deadline:
            check_room(self._needs)

    def slots(self) -> int:
        if time.monotonic() - self._counted > 1.0:
            self._count_nodes()
        return max(1, min(self._cpus, self._workers or self._cpus))

    def _placed(self, task: Any) -> Any:
        """Naming the nodes to avoid, not those to use, leaves an autoscaler free to add more."""
        if not self._too_small:
            return task
        return task.options(
            label_selector={"ray.io/node-id": f"!in({','.join(sorted(self._too_small))})"}
        )

    def window(self) -> int:
        return self._workers or 2 * self.slots() + BACKLOG

    def _remote(self, method: str, *arguments: Any) -> ray.ObjectRef:
        return self._placed(_task).remote(self._home, self._work, method, *arguments)

    def _watch(self, *tasks: ray.ObjectRef) -> Future[Done]:
        future = tasks[-1].future()
        self._pending[future] = list(tasks)
        future.add_done_callback(self._pending.pop)
        return future

    def submit_span(self, start: int, stop: int, seconds: float) -> Future[Done]:
        return self._watch(self._remote("run_span", start, stop, seconds))

    def submit_shards(self, position: int, groups: list[range]) -> Future[Done]:
        scored = [self._remote("run_shards", position, group) for group in groups]
        return self._watch(*scored, self._remote("reduce", position, *scored))

    def passing_fault(self, error: BaseException) -> str | None:
        while isinstance(error, RayTaskError):
            error = error.cause
        if isinstance(error, InputError | JobError):
            raise error from None
        if isinstance(error, RuntimeEnvSetupError):
            return str(_setup_failure(error))
        if isinstance(error, OutOfMemoryError | MemoryError):
            return "it ran out of memory; lower --workers, or raise --eps or --shards"
        return f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0][:400]}"

    def _on_every_slot(self, target: Any, method: str) -> list[ray.ObjectRef]:
        slots = self.slots()
        return [
            self._placed(_task).remote(self._home, target, method)
            for _ in range(slots * bool(self._cpus))
        ]

    def start(self, work: Any) -> None:
        """Workers start and compile while the graph goes into the object store."""
        # A worker that compiles keeps the compiler's memory, which a large graph cannot spare.
        method = "prepare_apart" if self._needs.graph > _LARGE_GRAPH else "prepare"
        rehearsal = getattr(work, "rehearsal", None)
        early = self._on_every_slot(rehearsal, method) if rehearsal else []
        self._work = _Stored(ray.put(work))
        self._count_nodes()
        if not self._cpus:
            log.warning("the cluster has no CPUs yet; waiting for a node with some to join")
        ray.wait(early, num_returns=len(early), timeout=_STARTUP_SECONDS)
        tasks = self._on_every_slot(self._work, "prepare")
        ray.wait(tasks, num_returns=len(tasks), timeout=_STARTUP_SECONDS)

    def close(self) -> None:
        for tasks in list(self._pending.values()):
            for task in tasks:
                ray.cancel(task)
        self._work = None


@contextmanager
def ray_engine(
    work: Any, needs: Needs, home: str | None, workers: int | None
) -> Iterator[RayEngine]:
    if (writer := getattr(work, "writer", None)) and not (home and writer.folder.is_local):
        _check_shared(writer, home)
    engine = RayEngine(needs, home, workers)
    try:
        engine.start(work)
        yield engine
    finally:
        engine.close()
