"""Running a command while watching the private memory of its processes."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil

PROBESIM = (sys.executable, "-m", "probesim_ray")
MIB = 1 << 20
_ROOT = Path(__file__).parents[1]


class Usage(NamedTuple):
    seconds: float
    own: int  # the peak bytes of the command's own process
    worker: int  # and of the largest Ray worker that ran a task


def _private_bytes(process: psutil.Process) -> int:
    """Resident memory, less what is mapped from files or from the object store."""
    memory = process.memory_info()
    return memory.rss - memory.shared


def is_busy_worker(process: psutil.Process) -> bool:
    try:
        return "".join(process.cmdline()).startswith("ray::probesim")
    except psutil.Error:  # it has ended
        return False


def watch(command: Sequence[object], cluster: int | None = None, **options: Any) -> Usage:
    """Workers are looked for below the process `cluster`, or else below the command."""
    began, own, worker, workers = time.perf_counter(), 0, 0, set()
    process, next_search = psutil.Popen(list(map(str, command)), **options), 0.0
    while process.poll() is None:
        with suppress(psutil.Error):
            own = max(own, _private_bytes(process))
            if time.perf_counter() > next_search:
                family = (psutil.Process(cluster) if cluster else process).children(recursive=True)
                workers = set(filter(is_busy_worker, family))
                next_search = time.perf_counter() + 2
            worker = max([worker, *map(_private_bytes, workers)])
        time.sleep(0.05)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return Usage(time.perf_counter() - began, own, worker)


@contextmanager
def local_head(
    workers: int, object_store_gb: float, sessions: str
) -> Iterator[tuple[int, list[str]]]:
    """A Ray head's process, and the start of a command that submits a job to it."""
    sizes = ["--workers=0", f"--cpus={workers}", f"--object-store-gb={object_store_gb}"]
    command = [sys.executable, "-m", "cluster.local", *sizes]
    env = os.environ | {"RAY_TMPDIR": sessions}
    with subprocess.Popen(command, cwd=_ROOT, env=env, stdout=subprocess.PIPE, text=True) as head:
        try:
            ready = next(line for line in head.stdout or () if line.startswith("ready"))
            ray, address = Path(sys.executable).with_name("ray"), ready.split()[3].rstrip(",")
            where = "--address", address, "--working-dir", str(_ROOT)
            yield head.pid, [str(ray), "job", "submit", *where, "--"]
        finally:
            head.terminate()


def manifest_of(folder: Path) -> dict[str, Any]:
    return json.loads((folder / "_manifest.json").read_text())


def wait_for(condition: Callable[[], Any], seconds: float = 600) -> Any:
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"nothing happened in {seconds} s")
        time.sleep(0.05)
    return value
