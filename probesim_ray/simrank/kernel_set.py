"""Compiling the kernels of a job before its graph is there.

As a script, it takes the words of a set's name.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from probesim_ray.graph.builder import Edges, build
from probesim_ray.graph.snapshot import Snapshot
from probesim_ray.jit import cache
from probesim_ray.jit.entries import entry_name
from probesim_ray.kernels.lists.selection import Filters
from probesim_ray.simrank.budget import plan_budget
from probesim_ray.simrank.graph_size import GraphSize
from probesim_ray.simrank.parameters import Accuracy
from probesim_ray.simrank.ranker import Ranker


class KernelSet(NamedTuple):
    """All that decides which kernels a job calls."""

    paper: bool
    weighted: bool
    at_effort: bool = False

    @classmethod
    def of(cls, accuracy: Accuracy, weighted: bool) -> "KernelSet":
        return cls(not accuracy.is_merged, weighted, accuracy.wants_lists)

    @property
    def _words(self) -> list[str]:
        return [name for name, is_set in self._asdict().items() if is_set]

    @property
    def _mark(self) -> str:
        return entry_name("-".join(["ready", *self._words]))

    def is_cached(self) -> bool:
        return cache.load(self._mark) is not None

    def graph(self) -> Snapshot:
        """Of one edge."""
        weights = np.ones(1, np.float32) if self.weighted else None
        edges = Edges(pa.array([0]), pa.array([1]), weights=weights)
        return build([edges], weighted=self.weighted).snapshot

    def ranker(self) -> Ranker:
        graph = self.graph()
        accuracy = Accuracy(probe="hybrid" if self.paper else "merged").at_effort(
            self.at_effort * 1
        )
        filters = Filters(0.0, False, np.empty(0, np.uint8))
        return Ranker(graph, accuracy, plan_budget(accuracy, GraphSize.of(graph)), filters, 1)

    def prepare(self) -> None:
        """Load the kernels into this process, compiling those that the cache lacks."""
        if self in _prepared:
            return
        self.ranker().compile()
        _prepared.add(self)
        if not self.is_cached():
            cache.save(self._mark, b"")

    def prepare_apart(self) -> None:
        """The same, with any compiling done by a process that then ends."""
        with self.in_background() as process:
            if process:
                process.wait()
        self.prepare()

    @contextmanager
    def in_background(self) -> Iterator[subprocess.Popen[bytes] | None]:
        """Fill the cache meanwhile, in a process, since compiling holds the interpreter's lock."""
        if not cache.cache_folders().writable or self.is_cached():
            yield None
            return
        package = {"PYTHONPATH": os.pathsep.join(sys.path)}
        command = [sys.executable, "-m", __name__, *self._words]
        with subprocess.Popen(
            command, env=os.environ | package, stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        ) as process:
            try:
                yield process
            finally:
                process.kill()


_prepared: set[KernelSet] = set()

if __name__ == "__main__":
    KernelSet(*(name in sys.argv[1:] for name in KernelSet._fields)).prepare()
