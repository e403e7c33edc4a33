"""A driver whose work fills half of a test node's object store. It takes an address and a gate."""

import os
import sys
import time
from pathlib import Path

import numpy as np

from probesim_ray.engines.choice import EngineOptions, start_engine
from probesim_ray.engines.plan import Plan
from probesim_ray.engines.sizing import Needs
from probesim_ray.engines.task import Done
from tests.held import Chore


class Heavy(Chore):
    def __init__(self, gate):
        self.gate, self.ballast = gate, np.ones(45 << 20, np.uint8)

    def run_span(self, start, stop, seconds):
        (self.gate / str(os.getpid())).touch()
        while not (self.gate / "open").exists():
            time.sleep(0.02)
        return Done(start, stop)


if __name__ == "__main__":
    engine_options, work = EngineOptions("ray", address=sys.argv[1]), Heavy(Path(sys.argv[2]))
    with start_engine(engine_options, work, Needs(work.ballast.nbytes, 0), 4) as engine:
        list(Plan(engine, [range(i, i + 1) for i in range(4)]))
