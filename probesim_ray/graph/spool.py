"""Scratch space for arrays, and an external sort over it."""

import itertools
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from probesim_ray.errors import JobError
from probesim_ray.graph.csr import pack, unpack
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


class SpooledPiece(NamedTuple):
    """Keys, and perhaps a 32-bit value for each: a node, or a weight above zero."""

    keys: np.ndarray
    values: np.ndarray | None = None


def sorted_piece(
    keys: np.ndarray, values: np.ndarray | None, kind: Literal["stable"] | None = None
) -> SpooledPiece:
    """Equal keys go by rising value, so the order that they came in leaves no trace."""
    if values is None:
        keys.sort()
        return SpooledPiece(keys)
    order = np.argsort(keys, kind=kind)
    keys, values = keys.take(order), values.take(order)
    is_new = np.ones(len(keys) + 1, bool)
    np.not_equal(keys[1:], keys[:-1], out=is_new[1:-1])
    tied, bits = np.flatnonzero(~(is_new[:-1] & is_new[1:])), values.view(np.uint32)
    bits[tied] = unpack(np.sort(pack(np.cumsum(is_new[tied]), bits[tied])))[1]
    return SpooledPiece(keys, values)


class Run(NamedTuple):
    keys: Spooled
    values: Spooled | None
    sample: np.ndarray  # every _SAMPLE_STRIDE-th key, to find a range without reading the run

    def between(self, low: np.uint64, high: np.uint64) -> SpooledPiece:
        first, last = np.searchsorted(self.sample, np.array([low, high]))
        start = max(first - 1, 0) * _SAMPLE_STRIDE
        keys = self.keys.read(start, last * _SAMPLE_STRIDE)
        begin, end = np.searchsorted(keys, np.array([low, high]))
        return SpooledPiece(
            keys[begin:end], self.values and self.values.read(start + begin, start + end)
        )

    def read(self) -> SpooledPiece:
        return SpooledPiece(self.keys.read(), self.values and self.values.read())

    def discard(self) -> None:
        for part in filter(None, (self.keys, self.values)):
            part.discard()


def kept_run(spool: Spool, piece: SpooledPiece) -> Run:
    """Of a piece that is sorted."""
    values = None if piece.values is None else spool.keep(piece.values)
    return Run(spool.keep(piece.keys), values, piece.keys[::_SAMPLE_STRIDE].copy())


def merge_runs(
    runs: list[Run], finish: Callable[[SpooledPiece], SpooledPiece] = lambda piece: piece
) -> Iterator[SpooledPiece]:
    """All the runs, which are used up, in sorted pieces that never part equal high halves."""
    if not runs:
        return
    sample = np.sort(np.concatenate([run.sample for run in runs])) >> np.uint64(32) << np.uint64(32)
    stride = max(RUN_KEYS // _SAMPLE_STRIDE, len(sample) // _MOST_BUCKETS, 1)
    borders = np.append(np.unique(sample[::stride]), np.uint64(2**64 - 1))

    def bucket(bounds: tuple[np.uint64, np.uint64]) -> SpooledPiece:
        keys, values = zip(*(run.between(*bounds) for run in runs), strict=True)
        piece = SpooledPiece(
            np.concatenate(keys), None if values[0] is None else np.concatenate(values)
        )
        return finish(sorted_piece(*piece) if len(runs) > 1 else piece)

    yield from parallel_map(bucket, itertools.pairwise(borders))
    while runs:
        runs.pop().discard()
