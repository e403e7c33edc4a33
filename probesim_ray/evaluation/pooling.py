"""Judging a pool of nodes for each query by single-pair Monte Carlo."""

import math
import time
from dataclasses import dataclass

import numpy as np

from probesim_ray.checks import checked_fraction, checked_integer
from probesim_ray.engines.choice import EngineOptions, start_engine
from probesim_ray.engines.plan import Plan, in_order
from probesim_ray.engines.sizing import Needs
from probesim_ray.engines.task import Done
from probesim_ray.evaluation.meeting import count_meetings
from probesim_ray.evaluation.metrics import Truth
from probesim_ray.graph.csr import Csr, read_only
from probesim_ray.graph.snapshot import Snapshot
from probesim_ray.progress import Progress

_FIRST_PAIRS = 4096
_GROWTH = 1.5
_MOST_ROUNDS = 64
_CLEAR_MARGIN = 10  # tolerances: enough for a node whose place in the order is beyond doubt


@dataclass(frozen=True)
class Judge:
    """With probability `confidence`, a pair's true score lies within its margin."""

    tolerance: float = 0.001
    confidence: float = 0.999
    seed: int = 0

    def __post_init__(self) -> None:
        checked_fraction("tolerance", self.tolerance)
        checked_fraction("confidence", self.confidence)
        checked_integer("seed", self.seed, 0, 2**64 - 1)

    def margins(self, meetings: np.ndarray, pairs: np.ndarray) -> np.ndarray:
        """Bernstein's inequality solved for the unknown mean, and holding for every round."""
        scale = math.log(2 * _MOST_ROUNDS / (1 - self.confidence)) / pairs
        return 4 * scale / 3 + np.sqrt(2 * scale * meetings / pairs + 16 * scale**2 / 9)

    def scores(self, graph: Csr, decay: float, query: int, nodes: np.ndarray) -> Truth:
        rng, lanes = np.random.default_rng([self.seed, query]), np.empty((256, 2), np.int64)
        meetings, pairs = np.zeros(len(nodes)), np.zeros(len(nodes))
        open_places, truth = np.arange(len(nodes)), Truth(meetings, pairs)
        for turn in range(_MOST_ROUNDS):
            if not len(open_places):
                break
            wanted = round(_FIRST_PAIRS * _GROWTH**turn)
            for i in open_places:
                more, stream = wanted - int(pairs[i]), int(rng.integers(2**63))
                meetings[i] += count_meetings(
                    graph, query, int(nodes[i]), decay, more, stream, lanes
                )
                pairs[i] = wanted
            truth = Truth(meetings / pairs, self.margins(meetings, pairs))
            enough = np.where(_is_clear(truth), _CLEAR_MARGIN, 1) * self.tolerance
            open_places = np.flatnonzero(truth.margins > enough)
        return truth


def _is_clear(truth: Truth) -> np.ndarray:
    """Whose interval overlaps no other."""
    lows, highs = truth.scores - truth.margins, truth.scores + truth.margins
    begun = np.searchsorted(np.sort(lows), highs, "right")
    ended = np.searchsorted(np.sort(highs), lows)
    return (begun - ended == 1) & (lows > 0) & (len(lows) > 1)


@dataclass(eq=False)
class _PoolWork:
    graph: Csr
    decay: float
    judge: Judge
    pools: list[tuple[int, np.ndarray]]
    is_cancelled: bool = False

    def describe(self, start: int, stop: int) -> str:
        return f"evaluate queries {start + 1}-{stop}"

    def prepare(self) -> None:
        count_meetings(read_only(self.graph), 0, 0, 0.5, 0, 0, np.empty((1, 2), np.int64))

    def run_span(self, start: int, stop: int, seconds: float) -> Done:
        began = time.perf_counter()
        done = Done(start, start, value=[])
        graph = read_only(self.graph)
        while done.stop < stop and done.seconds <= seconds and not self.is_cancelled:
            done.value.append(self.judge.scores(graph, self.decay, *self.pools[done.stop]))
            done.stop, done.seconds = done.stop + 1, time.perf_counter() - began
        return done


def judge_pools(
    graph: Snapshot,
    decay: float,
    pools: list[tuple[int, np.ndarray]],
    judge: Judge,
    engine_options: EngineOptions,
) -> list[Truth]:
    """For each (query, nodes), the scores of those nodes."""
    work, truths = _PoolWork(graph.walkable, decay, judge, pools), []
    with (
        start_engine(engine_options, work, Needs(graph.nbytes, 0), len(pools)) as engine,
        Progress("judging", "queries", len(pools)) as progress,
    ):
        for done in in_order(Plan(engine, [range(len(pools))])):
            truths += done.value
            progress.advance(done.stop - done.start)
    return truths
