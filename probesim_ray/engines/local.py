"""The in-process engine: threads, since the kernels release the interpreter's lock."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from probesim_ray.engines.task import Done
from probesim_ray.progress import Activity


class LocalEngine:
    name = "local"

    def __init__(self, work: Any, threads: int, pool: ThreadPoolExecutor | None) -> None:
        self._work, self._threads, self._pool = work, threads, pool
        self._given = work

    def focus(self, **changes: Any) -> None:
        self._work = replace(self._given, **changes)

    def cancel(self) -> None:
        self._work.is_cancelled = True

    def slots(self) -> int:
        return self._threads

    def window(self) -> int:
        return self._threads

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        if self._pool:
            return self._pool.submit(function, *arguments)
        future: Future[Any] = Future()
        future.set_result(function(*arguments))
        return future

    def submit_span(self, start: int, stop: int, seconds: float, failures: int) -> Future[Done]:
        return self._submit(self._work.run_span, start, stop, seconds)

    def submit_shards(self, position: int, groups: list[range], failures: int) -> Future[Done]:
        scored = [self._submit(self._work.run_shards, position, group) for group in groups]
        # The pool starts tasks in order, so this one never waits for one that has no thread.
        return self._submit(lambda: self._work.reduce(position, *(f.result() for f in scored)))

    def fault_of(self, future: Future[Done]) -> None:
        future.result()  # a second try would meet the same fault


@contextmanager
def local_engine(work: Any, threads: int, *, is_brief: bool) -> Iterator[LocalEngine]:
    """A brief job on one thread runs in the caller's. Others leave it free to see an interrupt."""
    if not is_brief:
        with Activity("starting"):
            work.prepare()
    pool = None if is_brief and threads == 1 else ThreadPoolExecutor(threads, "probesim")
    engine = LocalEngine(work, threads, pool)
    try:
        yield engine
    finally:
        engine.cancel()
        if pool:
            pool.shutdown(wait=False, cancel_futures=True)
