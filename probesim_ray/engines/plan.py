"""The plan of tasks, which both engines follow.

A task is a span of queries and a time limit. It hands back whatever it did not reach, so a run of
hubs is shared out again, and spans shrink towards the end of the job so that workers finish
together. When queries are fewer than workers, each is split into its shards instead.
"""

import heapq
import itertools
import math
import queue
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from typing import Any, NamedTuple, Protocol

from probesim_ray.engines.task import Done
from probesim_ray.errors import JobError
from probesim_ray.progress import log

MOST_TRIES = 5
LONGEST_TASK = 30.0  # seconds: what a fault can cost a worker
SHORTEST_TASK = 0.02
_FIRST_TASK = 0.5
DRIVER_SECONDS = 0.005  # allowed for each task, when sizing tasks for many workers


class Engine(Protocol):
    name: str

    def slots(self) -> int:
        """How many tasks can run now."""

    def window(self) -> int:
        """How many tasks may be running or waiting."""

    def focus(self, **changes: Any) -> None:
        """Later tasks get the work with these of its fields changed, and no others."""

    def submit_span(self, start: int, stop: int, seconds: float, failures: int) -> Future[Done]:
        """`failures` counts the earlier tries."""

    def submit_shards(self, position: int, groups: list[range], failures: int) -> Future[Done]: ...

    def fault_of(self, future: Future[Done]) -> str | None:
        """Why a finished task should be tried again, or None if it succeeded. Or it raises."""


class _Span(NamedTuple):
    start: int
    stop: int
    failures: int = 0


def gaps(finished: Iterable[tuple[int, int]], count: int) -> list[range]:
    """What the finished (start, stop) spans leave of range(count)."""
    borders = [0, *(border for span in sorted(finished) for border in span), count]
    return [range(a, b) for a, b in zip(borders[::2], borders[1::2], strict=True) if a < b]


class Plan:
    def __init__(
        self, engine: Engine, todo: list[range], shards: int = 1, shortest: float = SHORTEST_TASK
    ) -> None:
        """No task is planned to take under `shortest` seconds."""
        self._engine, self._shards, self._shortest = engine, shards, shortest
        self._todo = sorted(_Span(span.start, span.stop) for span in todo if span)
        self._waiting = sum(map(len, todo))
        self._running: dict[Future[Done], tuple[_Span, int]] = {}
        self._load = 0
        self._finished: queue.SimpleQueue[Future[Done]] = queue.SimpleQueue()
        self._began = time.monotonic()
        self._recent_items = self._recent_seconds = 0.0

    def _size(self, slots: int) -> tuple[int, float]:
        """The queries and seconds for the next task. Tasks lengthen as the job proves long."""
        elapsed = time.monotonic() - self._began
        length = min(max(elapsed / 4, _FIRST_TASK, slots * DRIVER_SECONDS), LONGEST_TASK)
        if self._engine.window() == 1:
            return self._waiting, length
        fair_share = math.ceil(self._waiting / (2 * slots))
        if not self._recent_seconds:
            return fair_share, length
        pace = self._recent_items / self._recent_seconds
        size = math.ceil(min(max(fair_share, pace * self._shortest), pace * length))
        return size, 2 * max(min(size / pace, length), self._shortest)

    def _submit(self) -> bool:
        engine, span = self._engine, self._todo[0]
        slots, window = engine.slots(), engine.window()
        splits = self._shards > 1 and self._waiting < 2 * slots and window > 1
        tasks = min(self._shards, window) if splits else 1
        # Shards may overrun a window that only limits the queue, but not one that caps the workers.
        has_queue = window > slots
        if self._load + (1 if has_queue else tasks) > window:
            return False
        heapq.heappop(self._todo)
        if splits:
            stop, borders = span.start + 1, [self._shards * i // tasks for i in range(tasks + 1)]
            groups = [range(*pair) for pair in itertools.pairwise(borders)]
            future = engine.submit_shards(span.start, groups, span.failures)
        else:
            size, seconds = self._size(slots)
            stop = min(span.start + size, span.stop)
            future = engine.submit_span(span.start, stop, seconds, span.failures)
        self._waiting -= span.stop - span.start
        self._put_back(span._replace(start=stop))
        self._running[future] = span._replace(stop=stop), tasks
        self._load += tasks
        future.add_done_callback(self._finished.put)
        return True

    def _put_back(self, span: _Span) -> None:
        if span.start < span.stop:
            heapq.heappush(self._todo, span)
            self._waiting += span.stop - span.start

    def _retry(self, span: _Span, cause: str, error: BaseException | None) -> None:
        what = f"the task for queries {span.start + 1:,} to {span.stop:,}"
        if span.failures + 1 == MOST_TRIES:
            raise JobError(f"{what} failed {MOST_TRIES} times: {cause}") from error
        log.warning("%s will run again: %s", what, cause)
        self._put_back(span._replace(failures=span.failures + 1))

    def __iter__(self) -> Iterator[Done]:
        while self._todo or self._running:
            while self._todo and self._submit():
                pass
            try:
                future = self._finished.get(timeout=1.0)
            except queue.Empty:
                self._engine.slots()  # nodes may have joined, or only ones that are too small
                continue
            span, tasks = self._running.pop(future)
            self._load -= tasks
            if cause := self._engine.fault_of(future):
                self._retry(span, cause, future.exception())
                continue
            done = future.result()
            self._put_back(_Span(done.stop, span.stop))
            if done.seconds:
                memory = 1 - 1 / (2 * self._engine.slots())
                self._recent_items = memory * self._recent_items + done.stop - done.start
                self._recent_seconds = memory * self._recent_seconds + done.seconds
            yield done


def in_order(results: Iterable[Done]) -> Iterator[Done]:
    """The results of a plan that began at item 0, as soon as those before them are in."""
    early, position = {}, 0
    for done in results:
        early[done.start] = done
        while position in early:
            yield (done := early.pop(position))
            position = done.stop
