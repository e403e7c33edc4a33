"""Scratch space for arrays, and an external sort over it."""

import itertools
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from probesim_ray.errors import JobError
from probesim_ray.graph.csr import distinct_sorted
from probesim_ray.machine import parallel_map

IN_MEMORY_BYTES = 256 << 20
RUN_KEYS = 1 << 22
_SAMPLE_STRIDE = 512
_MOST_BUCKETS = 512


@contextmanager
def writing_scratch() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        where = tempfile.gettempdir()
        raise JobError(
            f"cannot write scratch files in {where} ({error.strerror}); set TMPDIR"
        ) from error


class Spooled(NamedTuple):
    data: np.ndarray | Path
    kind: np.dtype
    size: int

    def read(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        stop = self.size if stop is None else min(stop, self.size)
        if isinstance(self.data, np.ndarray):
            return self.data[start:stop]
        return np.fromfile(self.data, self.kind, stop - start, offset=start * self.kind.itemsize)

    def discard(self) -> None:
        if isinstance(self.data, Path):
            self.data.unlink()


class Spool:
    """Keeps the first arrays in memory and the rest in the temporary folder."""

    def __init__(self) -> None:
        self._room = IN_MEMORY_BYTES
        self._folder: tempfile.TemporaryDirectory[str] | None = None
        self._names = itertools.count()
        self._lock = threading.Lock()

    def keep(self, array: np.ndarray) -> Spooled:
        with self._lock:
            self._room -= array.nbytes
            if self._room >= 0:
                return Spooled(array, array.dtype, len(array))
            self._folder = self._folder or tempfile.TemporaryDirectory(prefix="probesim-")
            path = Path(self._folder.name) / str(next(self._names))
        with writing_scratch():
            path.write_bytes(np.ascontiguousarray(array).data)
        return Spooled(path, array.dtype, len(array))

    def close(self) -> None:
        if self._folder:
            self._folder.cleanup()


class Run(NamedTuple):
    keys: Spooled
    sample: np.ndarray  # every _SAMPLE_STRIDE-th key, to find a range without reading the run

    def between(self, low: np.uint64, high: np.uint64) -> np.ndarray:
        first, last = np.searchsorted(self.sample, np.array([low, high]))
        keys = self.keys.read(max(first - 1, 0) * _SAMPLE_STRIDE, last * _SAMPLE_STRIDE)
        return keys[np.searchsorted(keys, low) : np.searchsorted(keys, high)]


def sorted_run(spool: Spool, keys: np.ndarray) -> Run:
    keys.sort()
    return Run(spool.keep(keys), keys[::_SAMPLE_STRIDE].copy())


def merge_runs(runs: list[Run]) -> Iterator[np.ndarray]:
    """The distinct keys of all runs, in sorted pieces. The runs are used up."""
    if not runs:
        return
    sample = np.sort(np.concatenate([run.sample for run in runs]))
    stride = max(RUN_KEYS // _SAMPLE_STRIDE, len(sample) // _MOST_BUCKETS, 1)
    borders = np.append(np.unique(sample[::stride]), np.uint64(2**64 - 1))

    def bucket(bounds: tuple[np.uint64, np.uint64]) -> np.ndarray:
        keys = np.concatenate([run.between(*bounds) for run in runs])
        if len(runs) > 1:
            keys.sort()
        return distinct_sorted(keys)

    yield from parallel_map(bucket, itertools.pairwise(borders))
    while runs:
        runs.pop().keys.discard()
