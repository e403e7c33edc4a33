"""What a job would take, from a sample of its queries."""

import time
from typing import NamedTuple

from tqdm import tqdm

from probesim_ray.engines.plan import in_order
from probesim_ray.engines.task import Done
from probesim_ray.io.parts import Part, encode
from probesim_ray.job.judging import BY_LUCK
from probesim_ray.job.pilot import MOST_LISTS, Pilot
from probesim_ray.job.work import QueryWork
from probesim_ray.job.workers import Workers, first_lists
from probesim_ray.progress import Activity, log
from probesim_ray.simrank.parameters import USUAL_PRECISION, Accuracy

PRECISIONS = 0.8, 0.9, USUAL_PRECISION, 0.98
LONG_JOB = 300.0  # seconds
_FIRST_SAMPLE, _ENOUGH_SECONDS = 64, 2.0
_COUNTED_LISTS = 256


class Forecast(NamedTuple):
    precision: float | None
    effort: float | None
    seconds: float  # for the queries, with all the workers
    output_bytes: int


def show_time(seconds: float) -> str:
    return tqdm.format_interval(max(round(seconds), 1))


def _output_bytes(work: QueryWork, start: int, stop: int) -> Done:
    done = work.run_queries(start, stop, _ENOUGH_SECONDS)
    return Done(start, done.stop, value=len(encode(Part(0, 0, 0), done.value)))


def _timed(workers: Workers, pilot: Pilot, accuracy: Accuracy, most: int) -> tuple[float, int]:
    count, timed, seconds, size = len(workers.work.queries), 0, 0.0, 0
    escapes = workers.escapes(accuracy, count)
    while timed < min(count, most) and seconds < _ENOUGH_SECONDS:
        sample = pilot.sample(timed, min(max(4 * timed, _FIRST_SAMPLE), most))
        changes = {"queries": sample, "accuracy": accuracy, "escapes": escapes}
        results = list(workers.run("forecast", _output_bytes, len(sample), **changes))
        seconds += sum(done.seconds for done in results)
        timed, size = timed + len(sample), size + sum(done.value for done in results)
    return seconds * count / timed / min(workers.engine.slots(), count), size * count // timed


def forecast(workers: Workers, pilot: Pilot, accuracy: Accuracy, is_hasty: bool) -> Forecast:
    began = time.perf_counter()
    with Activity("timing a sample of the queries"):
        effort = accuracy.effort or pilot.choose(accuracy, is_hasty).effort
        seconds, size = _timed(workers, pilot, accuracy.at_effort(effort), MOST_LISTS)
    before = (time.perf_counter() - began) * (not is_hasty and effort is not None)
    return Forecast(accuracy.precision, effort, seconds + before, size)


def foretell(workers: Workers, pilot: Pilot, accuracy: Accuracy, left: int) -> None:
    """Tell the user of a long job without a precision what one would save."""
    count, other = len(workers.work.queries), accuracy.at_precision(USUAL_PRECISION)
    if accuracy.wants_lists or not accuracy.is_merged or not pilot.repays(other, left):
        return
    with Activity("timing a sample of the queries"):
        seconds = _timed(workers, pilot, accuracy, _FIRST_SAMPLE)[0] * left / count
    if seconds < LONG_JOB:
        return
    log.info("the queries will take about %s", show_time(seconds))
    if (quicker := forecast(workers, pilot, other, is_hasty=True).seconds) < seconds / 2:
        log.info(
            "with --precision %g in place of the bound on every score, they would take about %s",
            *(USUAL_PRECISION, show_time(quicker)),
        )


def _row_counts(work: QueryWork, start: int, stop: int) -> Done:
    counts = [len(listed.keys) for listed in first_lists(work, work.lister, start, stop)]
    return Done(start, start + len(counts), value=counts)


def foretell_pairs(workers: Workers, pilot: Pilot) -> None:
    """Twins make pairs by the square of their number, which the user may not expect."""
    if (count := len(workers.work.queries)) < 4 * _COUNTED_LISTS:
        return
    with Activity("counting the pairs of a sample"):
        sample = pilot.sample(0, _COUNTED_LISTS)
        results = in_order(workers.run("forecast", _row_counts, len(sample), queries=sample))
        pairs = count * pilot.mean([rows for done in results for rows in done.value])
    word, pairs = ("about", pairs) if pairs else ("fewer than", BY_LUCK * count / _COUNTED_LISTS)
    expected = f"{word} {float(f'{pairs:.2g}'):,.0f}"
    log.info("%s nodes need a query; going by a sample, expect %s pairs", f"{count:,}", expected)
