"""What this machine, or this container, has to offer."""

import os
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TypeVar

import psutil

Item = TypeVar("Item")
Result = TypeVar("Result")

_CGROUP = Path("/sys/fs/cgroup")
_OWN_GROUPS = Path("/proc/self/cgroup")
_MEMORY_PER_THREAD = 1 << 30


def _groups(controller: str) -> Iterator[Path]:
    """This process's control groups and all above them, of both versions. Any may set a limit."""
    own = {"": "/", controller: "/"}
    with suppress(OSError, ValueError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            own |= {name: path for name in controllers.split(",") if name in own}
    for mount, path in own.items():
        for group in (Path(path), *Path(path).parents):
            yield _CGROUP / mount / group.relative_to("/")


def _numbers(group: Path, *names: str) -> list[int]:
    """None at all if a file is missing, or says that there is no limit."""
    try:
        numbers = [int(word) for name in names for word in (group / name).read_text().split()]
    except (OSError, ValueError):
        return []
    return numbers if min(numbers, default=0) >= 0 else []


@cache
def cores() -> int:
    counts = [
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    ]
    for group in _groups("cpu"):
        if quota := _numbers(group, "cpu.max") or _numbers(
            group, "cpu.cfs_quota_us", "cpu.cfs_period_us"
        ):
            counts.append(quota[0] // quota[1])
    return max(1, min(counts))


def _memory_limits() -> Iterator[tuple[int, int]]:
    """Each limit, and what is used of it beyond file pages, which the kernel can take back."""
    for group in _groups("memory"):
        for limit, usage in (
            ("memory.max", "memory.current"),
            ("memory.limit_in_bytes", "memory.usage_in_bytes"),
        ):
            if found := _numbers(group, limit):
                files = 0
                with suppress(OSError):
                    stats = (group / "memory.stat").read_text()
                    counts = dict(
                        re.findall(r"^(?:total_)?((?:in)?active_file) (\d+)", stats, re.M)
                    )
                    files = sum(map(int, counts.values()))
                yield found[0], max(sum(_numbers(group, usage)) - files, 0)


@cache
def memory() -> int:
    """Bytes of memory in all."""
    return min([psutil.virtual_memory().total, *(limit for limit, _ in _memory_limits())])


def available_memory() -> int:
    left = (max(limit - used, 0) for limit, used in _memory_limits())
    return min([memory(), psutil.virtual_memory().available, *left])


def show_bytes(count: float) -> str:
    for unit in ("B", "KiB", "MiB", "GiB"):
        if count < 1024:
            return f"{count:.4g} {unit}"
        count /= 1024
    return f"{count:,.1f} TiB"


def parallel_map(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """`map` on all cores, in order, reading no further ahead than the threads need."""
    threads = max(1, min(cores(), memory() // _MEMORY_PER_THREAD))
    pending: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
