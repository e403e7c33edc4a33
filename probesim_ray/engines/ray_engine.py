"""The Ray engine. The work, graph included, is put in the object store once."""

import os
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, NamedTuple

import ray
from ray.exceptions import NodeDiedError, OutOfMemoryError, RayTaskError, RuntimeEnvSetupError

from probesim_ray.engines.ray_nodes import HealthyNodes, name_of, on_node, usable_nodes
from probesim_ray.engines.sizing import Needs
from probesim_ray.engines.task import Done
from probesim_ray.errors import InputError, JobError
from probesim_ray.io.parts import PartWriter, TakenOverError
from probesim_ray.jit.compiler import announce_compiling
from probesim_ray.progress import Activity, log

BACKLOG = 8  # waiting tasks, beyond one for each CPU, that show an autoscaler the demand
_LARGE_GRAPH = 1 << 30
_STARTUP_SECONDS = 300


class _Stored(NamedTuple):
    """Keeps Ray from taking the work for a task's argument, which a killed driver leaves pinned.

    The nodes would then have no room for the resumed job's graph, and it would wait for ever.
    """

    reference: ray.ObjectRef
    changes: ray.ObjectRef | None = None  # to its fields

    def fetch(self) -> Any:
        # A main thread that waits lends its CPU out, and Ray would start one worker after another.
        with ThreadPoolExecutor(1) as thread:
            work, *changes = thread.submit(ray.get, list(filter(None, self))).result()
        return replace(work, **changes[0]) if changes else work


def probesim_task(home: str | None, target: Any, method: str, *arguments: Any) -> Any:
    if isinstance(target, _Stored):
        target = target.fetch()
    if home:
        os.environ["HOME"] = home  # where the user's storage credentials are
    result = getattr(target, method)(*arguments)
    if isinstance(result, Done):
        result.node = ray.get_runtime_context().get_node_id()
    return result


# The plan does the retrying: Ray would retry a task that runs out of memory without end.
_task = ray.remote(num_cpus=1, max_retries=0)(probesim_task)


def _cause(error: BaseException) -> str:
    """Of a failure that another try may not meet. Any other is raised."""
    while isinstance(error, RayTaskError):
        error = error.cause
    if isinstance(error, InputError | JobError) and not isinstance(error, TakenOverError):
        raise error from None
    lines = [line.strip() for line in str(error).splitlines() if line.strip()] or [""]
    if isinstance(error, RuntimeEnvSetupError):
        return f"the runtime environment could not be set up: {' '.join(lines[-6:])[-1200:]}"
    if isinstance(error, OutOfMemoryError | MemoryError):
        return "it ran out of memory; lower --workers, or raise --eps or --shards"
    return f"{type(error).__name__}: {lines[0][:400]}"


class RayEngine:
    name = "ray"

    def __init__(self, work: Any, needs: Needs, home: str | None, workers: int | None) -> None:
        self._work, self._needs, self._home, self._workers = work, needs, home, workers
        self._nodes = HealthyNodes(needs)
        self._stored: _Stored | None = None
        self._pending: dict[Future[Any], tuple[str | None, list[ray.ObjectRef]]] = {}

    def slots(self) -> int:
        cpus = sum(self._nodes.cpus().values())
        return max(1, min(cpus, self._workers or cpus))

    def window(self) -> int:
        return self._workers or 2 * self.slots() + BACKLOG

    def focus(self, **changes: Any) -> None:
        self._stored = self._stored and self._stored._replace(changes=ray.put(changes))

    def _remote(self, title: str, node: str | None, *call: Any, cpus: int = 1) -> ray.ObjectRef:
        """The title is what Ray's dashboard, logs and list of processes show."""
        where = on_node(node) if node else self._nodes.anywhere()
        task = _task.options(name=f"probesim {title}", num_cpus=cpus, **where)
        return task.remote(self._home, *call)

    def _watch(self, node: str | None, *tasks: ray.ObjectRef) -> Future[Any]:
        future = tasks[-1].future()
        self._pending[future] = node, list(tasks)
        return future

    def submit_span(self, start: int, stop: int, seconds: float, failures: int) -> Future[Done]:
        title, node = self._work.describe(start, stop), self._nodes.choose(failures)
        return self._watch(
            node, self._remote(title, node, self._stored, "run_span", start, stop, seconds)
        )

    def submit_shards(self, position: int, groups: list[range], failures: int) -> Future[Done]:
        title, node = self._work.describe(position, position + 1), self._nodes.choose(failures)
        scored = [
            self._remote(f"{title} shard {g.start}", node, self._stored, "run_shards", position, g)
            for g in groups
        ]
        reduced = self._remote(f"{title} reduce", node, self._stored, "reduce", position, *scored)
        return self._watch(node, *scored, reduced)

    def fault_of(self, future: Future[Any]) -> str | None:
        node, _ = self._pending.pop(future)
        if isinstance(error := future.exception(), NodeDiedError):
            return _cause(error)  # which casts no doubt on the nodes that are left
        if error:
            return self._nodes.note_failure(node, _cause(error))
        self._nodes.note_success(getattr(future.result(), "node", node or ""))
        return None

    def _send(self, nodes: list[str], target: Any, method: str, cpus: int) -> list[Future[Any]]:
        title = f"start ({method})"
        return [self._watch(i, self._remote(title, i, target, method, cpus=cpus)) for i in nodes]

    def _finished(self, futures: list[Future[Any]]) -> Iterator[Future[Any]]:
        """A node that takes longer gets its tasks when it is ready."""
        with suppress(TimeoutError):
            for future in as_completed(futures, _STARTUP_SECONDS):
                self.fault_of(future)
                yield future

    def _slots_by_node(self) -> list[str]:
        return [node for node, cpus in self._nodes.cpus().items() for _ in range(cpus)][
            : self._workers
        ]

    def _check_shared(self, writer: PartWriter) -> None:
        """A node that cannot even look counts as broken, unless none of them can."""
        nodes, working = usable_nodes(), self._nodes.cpus()
        checks = self._send([node["NodeID"] for node in nodes], writer, "is_owner", cpus=0)
        node_of, unable = dict(zip(checks, nodes, strict=True)), set[str]()
        for check in self._finished(checks):
            node, error, fault = node_of[check], check.exception(), None
            if isinstance(error, RayTaskError):
                unable.add(node["NodeID"])
                fault = f"cannot read it ({error.cause})" if unable >= working.keys() else None
            elif error is None and not check.result():
                fault = "cannot see it"
            if fault:
                raise InputError(
                    f"results in {writer.folder} would be lost: a worker on {name_of(node)} "
                    f"{fault}; give --out a shared file system or an object store such as s3://"
                )

    def start(self) -> None:
        """Workers start and compile while the graph goes into the object store."""
        writer, kernel_set = (getattr(self._work, name, None) for name in ("writer", "kernel_set"))
        if writer and not (self._home and writer.folder.is_local):
            self._check_shared(writer)
        early = []
        if kernel_set:
            asked = self._send([*self._nodes.cpus()], kernel_set, "is_cached", cpus=0)
            for answer in self._finished(asked):
                if not answer.exception() and not answer.result():
                    announce_compiling()
            # A worker that compiles keeps the compiler's memory, which a large graph cannot spare.
            method = "prepare_apart" if self._needs.graph > _LARGE_GRAPH else "prepare"
            early = self._send(self._slots_by_node(), kernel_set, method, cpus=1)
        self._stored = _Stored(ray.put(self._work))
        if not self._nodes.cpus():
            log.warning("the cluster has no CPUs yet; waiting for a node with some to join")
        list(self._finished(early))
        list(self._finished(self._send(self._slots_by_node(), self._stored, "prepare", cpus=1)))

    def close(self) -> None:
        for _, tasks in self._pending.values():
            for task in tasks:
                ray.cancel(task)
        self._stored = None


@contextmanager
def ray_engine(
    work: Any, needs: Needs, home: str | None, workers: int | None
) -> Iterator[RayEngine]:
    engine = RayEngine(work, needs, home, workers)
    try:
        with Activity("starting the workers"):
            engine.start()
        yield engine
    finally:
        engine.close()
