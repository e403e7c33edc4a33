"""The plan of tasks, on a simulated clock."""

import heapq
from concurrent.futures import Future

import numpy as np
import pytest

from probesim_ray import JobError
from probesim_ray.engines import plan
from probesim_ray.engines.task import Done


class Simulation:
    """An engine whose queries take the given seconds, and the queue that the plan waits on."""

    name = "simulated"

    def __init__(self, costs, workers, monkeypatch, poisoned=-1):
        self.ends, self.workers, self.poisoned = np.append(0, np.cumsum(costs)), workers, poisoned
        self.now, self.events, self.tasks, self.most_pending = 0.0, [], 0, 0
        monkeypatch.setattr(plan.time, "monotonic", lambda: self.now)
        monkeypatch.setattr(plan.queue, "SimpleQueue", lambda: self)

    def slots(self):
        return self.workers

    window = slots

    def submit_span(self, start, stop, seconds, failures):
        stop = int(np.clip(np.searchsorted(self.ends, self.ends[start] + seconds), start + 1, stop))
        done, future = Done(start, stop, self.ends[stop] - self.ends[start]), Future()
        if start <= self.poisoned < stop:
            future.set_exception(MemoryError("too heavy"))
        else:
            future.set_result(done)
        self.tasks += 1
        heapq.heappush(self.events, (self.now + done.seconds, self.tasks, future))
        self.most_pending = max(self.most_pending, len(self.events))
        return future

    def fault_of(self, future):
        return future.exception() and str(future.exception())

    def put(self, future):
        pass

    def get(self, timeout):
        self.now, _, future = heapq.heappop(self.events)
        return future


@pytest.mark.parametrize("hubs", [slice(0, 2000), slice(-2000, None), slice(0, None, 500)])
def test_hubs_do_not_leave_one_worker_running_alone(monkeypatch, hubs):
    costs = np.full(1_000_000, 0.001)
    costs[hubs] = 3.0
    engine = Simulation(costs, 50, monkeypatch)
    spans = sorted((done.start, done.stop) for done in plan.Plan(engine, [range(len(costs))]))
    assert [0, *(stop for _, stop in spans)] == [*(start for start, _ in spans), len(costs)]
    assert engine.now < 1.1 * costs.sum() / 50
    assert engine.most_pending == 50


def test_a_thousand_workers_ask_little_of_the_driver(monkeypatch):
    engine = Simulation(np.full(4_000_000, 0.1), 1000, monkeypatch)
    assert (
        sum(done.stop - done.start for done in plan.Plan(engine, [range(4_000_000)])) == 4_000_000
    )
    assert engine.tasks / engine.now < 100


def test_a_task_that_keeps_failing_ends_the_job(monkeypatch, caplog):
    engine = Simulation(np.full(1000, 0.1), 4, monkeypatch, poisoned=700)
    with pytest.raises(JobError, match=f"failed {plan.MOST_TRIES} times: too heavy"):
        list(plan.Plan(engine, [range(1000)]))
    assert "will run again" in caplog.text


def test_gaps():
    assert plan.gaps([(7, 9), (0, 2), (2, 4)], 12) == [range(4, 7), range(9, 12)]
