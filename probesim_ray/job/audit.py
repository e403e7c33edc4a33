"""A job measures itself: some of its lists are made again, far more finely, and compared.

The second list has random numbers of its own, and where it samples it drops nothing. Where both
come from exact passes, the second goes deeper and has a finer D.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np

from probesim_ray.graph.snapshot import Snapshot
from probesim_ray.kernels.lists.rows import split_keys
from probesim_ray.kernels.lists.selection import Filters
from probesim_ray.kernels.merged.attempts import LEAST_SCORE
from probesim_ray.kernels.merged.settings import MergedSettings
from probesim_ray.kernels.primitives.batch import Batch
from probesim_ray.progress import log
from probesim_ray.simrank.batches import joined
from probesim_ray.simrank.budget import plan_budget
from probesim_ray.simrank.parameters import Accuracy
from probesim_ray.simrank.ranker import Ranker
from probesim_ray.simrank.size import Size

SHARE = 0.05  # of a job's work, unless a number of lists is asked for
FEWEST_LISTS, MOST_LISTS = 32, 1000  # fewer mean little, and more narrow the margin little
_LEAST_COST = 4  # of an audited list, in lists of the job
_FINER = 8  # times fewer misses than a precision of 0.95, or than the job's own if that is higher


class Verdict(NamedTuple):
    """On one list."""

    number: int  # in the order of the audit
    hit_share: float
    work: float


class Measurement(NamedTuple):
    precision: float
    margin: float  # two standard errors
    queries: int


@dataclass(frozen=True, eq=False)
class Audit:
    reference: Ranker
    positions: np.ndarray  # of the queries, in the order that they would be audited
    k: int
    is_asked: bool  # for all of them, whatever it costs

    def verdicts(self, ranker: Ranker, batches: list[Batch], first: int) -> list[Verdict]:
        """On the lists of as many of these queries as fit in one call, which is at least one."""
        right = self.reference.answer(joined(batches))
        listed = ranker.answer(joined(batches[: len(right.attempts)]))
        found, best = (np.split(rows.keys, np.cumsum(rows.counts)) for rows in (listed, right))
        work = listed.attempts["spent"] + right.attempts["spent"][: len(listed.attempts)]
        return [
            Verdict(first + i, self._hit_share(found[i], best[i]), float(work[i]))
            for i in range(len(listed.attempts))
        ]

    def _hit_share(self, listed: np.ndarray, right: np.ndarray) -> float:
        ranks, scores = split_keys(right)
        wanted = min(self.k, int(np.sum(scores > LEAST_SCORE)))
        hits = int(np.isin(split_keys(listed)[0], ranks).sum())
        return min(hits / wanted, 1.0) if wanted else 1.0

    def measure(self, job_work: float, run: Callable[[range], list[Verdict]]) -> Measurement | None:
        """In growing rounds, each as large as the work that is left is sure to allow."""
        verdicts, wanted = list[Verdict](), len(self.positions) if self.is_asked else 2
        while wanted > len(verdicts):
            verdicts += sorted(run(range(len(verdicts), wanted)))
            if not self.is_asked:
                spent = sum(verdict.work for verdict in verdicts) + 1
                affordable = int(len(verdicts) * SHARE * job_work / spent)
                if affordable < FEWEST_LISTS:
                    break
                # Half of the rest at a time, as a few lists cost far more than most.
                wanted = min(4 * wanted, (wanted + affordable + 1) // 2, len(self.positions))
        if not verdicts or (len(verdicts) < FEWEST_LISTS and not self.is_asked):
            return None
        shares = np.array([verdict.hit_share for verdict in verdicts])
        margin = 2 * shares.std(ddof=1) / math.sqrt(len(shares)) if len(shares) > 1 else 1.0
        return Measurement(round(float(shares.mean()), 6), round(float(margin), 6), len(shares))


def plan_audit(
    graph: Snapshot,
    accuracy: Accuracy,
    filters: Filters,
    k: int,
    keeps_members: bool,
    count: int,
    asked: int | None,
) -> Audit | None:
    """For a job of `count` queries, of which the user may have asked for some to be audited."""
    is_worthwhile = accuracy.precision and SHARE * count >= _LEAST_COST * FEWEST_LISTS
    lists = min(count, MOST_LISTS * bool(is_worthwhile) if asked is None else asked)
    if not lists:
        return None
    precision = 1 - (1 - max(accuracy.precision or 0, 0.95)) / _FINER
    seed = accuracy.seed ^ (2**64 - 1)
    finer = replace(accuracy, eps=None, precision=precision, probe="merged", shards=1, seed=seed)
    budget = plan_budget(finer, Size.of(graph))
    settings = cast(MergedSettings, budget.settings)
    settings = settings._replace(multiples=settings.multiples._replace(drop_bar=0.0))
    budget = replace(budget, settings=settings)
    positions = np.random.default_rng(seed).choice(count, lists, replace=False)
    reference = Ranker(graph, finer, budget, filters, k, keeps_members, has_ties=True)
    return Audit(reference, positions, k, asked is not None)


def manifest_entries(measured: Measurement | None) -> dict[str, Any]:
    values = measured._asdict() if measured else dict.fromkeys(Measurement._fields)
    return {f"measured_{name}": value for name, value in values.items()}


def in_words(estimated: float | None, measured: Measurement | None) -> str:
    words = [] if estimated is None else [f"estimated precision {estimated:.3f}"]
    if measured:
        figure = f"{measured.precision:.3f} ± {measured.margin:.3f}"
        words.append(f"measured precision {figure} on {measured.queries:,} lists")
    return "; ".join(words)


def warn_if_short(measured: Measurement | None, asked: float | None) -> None:
    if measured and asked and measured.precision + measured.margin < asked:
        log.warning(
            "the lists are less precise than the %g that was asked for: an audit measured %.3f; "
            "run the job again with a higher --precision, or add a small --eps",
            asked,
            measured.precision,
        )
