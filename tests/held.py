"""Jobs that stop at a known query until a test lets them go, however fast the machine is.

As a script: python -m tests.held GATE QUERY, then the arguments of probesim.
"""

import os
import signal
import sys
import time
from pathlib import Path

from probesim_ray.cli import main
from probesim_ray.job import driver as job_driver
from probesim_ray.job.work import QueryWork


class Chore:
    """The least that an engine needs of work, but for `run_span`."""

    def describe(self, start, stop):
        return "chore"

    def prepare(self):
        pass


def held_work(gate, position):
    """Tasks from `position` on name their process in the folder `gate`, and wait for gate/open."""

    class HeldWork(QueryWork):  # a local class travels to Ray's workers by value
        def run_span(self, start, stop, seconds):
            while start >= position and not (gate / "open").exists():
                (gate / f"{os.getpid()}.pid").touch()
                time.sleep(0.02)
            stop = min(stop, position) if start < position else stop
            return QueryWork.run_span(self, start, stop, seconds)

    return HeldWork


def held_processes(gate):
    return {int(path.stem) for path in gate.glob("*.pid")}


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background shell ignores it
    job_driver.QueryWork = held_work(Path(sys.argv[1]), int(sys.argv[2]))
    main(sys.argv[3:])
