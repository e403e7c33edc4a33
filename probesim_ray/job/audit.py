"""A job checks itself: some of its lists are made again, far more finely, and compared.

It takes other queries than the pilot did, and has no say in the rows.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from probesim_ray.engines.plan import in_order
from probesim_ray.engines.task import Done
from probesim_ray.graph.csr import find_sorted
from probesim_ray.job import judging
from probesim_ray.job.judging import BY_LUCK, RightRows
from probesim_ray.job.pair_judging import PairFigures, PairHits, RightPairs
from probesim_ray.job.pilot import MOST_JOIN_LISTS, drawn
from probesim_ray.job.work import QueryWork
from probesim_ray.job.workers import Workers, first_lists
from probesim_ray.kernels.lists.rows import TIE, split_keys
from probesim_ray.progress import Progress, log
from probesim_ray.simrank.parameters import USUAL_PRECISION
from probesim_ray.simrank.ranker import Ranker

SHARE = 0.05  # of a job's work, unless a number of lists is asked for
FEWEST_LISTS, MOST_LISTS = 32, 1000  # fewer mean little, and more narrow the margin little
_LEAST_COST = 4  # of an audited list, in lists that settle by themselves
_HEAD, _SCORES_A_LIST = 10, 64


class ListCheck(NamedTuple):
    """On one list."""

    hit_share: float
    work: float
    head_share: float = 1.0
    errors: np.ndarray = np.empty(0)  # relative, of listed scores that the finer list has too
    pair_hits: PairHits | None = None  # of a join


class Measurement(NamedTuple):
    precision: float
    margin: float  # two standard errors
    queries: int
    score_error: float
    poor_share: float | None = None
    top_10: float | None = None
    recall: float | None = None  # of a join, in place of those two


def _score_errors(listed: np.ndarray, finer: np.ndarray) -> np.ndarray:
    ranks, scores = split_keys(finer)
    own_ranks, own_scores = split_keys(listed[:: len(listed) // _SCORES_A_LIST + 1].copy())
    order = np.argsort(ranks)
    places, is_found = find_sorted(ranks[order], own_ranks)
    return np.abs(own_scores[is_found] / scores[order[places[is_found]]] - 1)


def check_list(listed: np.ndarray, finer: np.ndarray, ranker: Ranker, work: float) -> ListCheck:
    k, errors = ranker.k, _score_errors(listed, finer)
    if ranker.is_join:
        hits = RightPairs.of(finer, ranker.filters.min_score).hits_in(listed)
        return ListCheck(0.0, work, errors=errors, pair_hits=hits)
    scores, head = split_keys(finer)[1], min(_HEAD, k)
    in_head = finer[scores >= TIE * scores[:head].min(initial=np.inf)]
    shares = (
        RightRows.of(finer, k).share_in(listed),
        RightRows.of(in_head, head).share_in(listed[:head]),
    )
    return ListCheck(shares[0], work, shares[1], errors)


def _checks(work: QueryWork, start: int, stop: int) -> Done:
    ranker = work.lister
    finer = first_lists(work, work.ranker.as_reference(), start, stop)
    listed = first_lists(work, ranker, start, start + len(finer))
    checks = [
        check_list(own.keys, right.keys, ranker, own.work + right.work)
        for own, right in zip(listed, finer, strict=False)
    ]
    return Done(start, start + len(checks), value=checks)


def in_rounds(
    fewest: int, most: int, job_work: float, run: Callable[[int, int], list[ListCheck]]
) -> list[ListCheck]:
    """Each round is as large as the work that is left is sure to allow."""
    checks, wanted = list[ListCheck](), max(fewest, 2)
    while min(wanted, most) > len(checks):
        checks += run(len(checks), min(wanted, most))
        spent = sum(check.work for check in checks) + 1
        if (affordable := int(len(checks) * SHARE * job_work / spent)) < FEWEST_LISTS:
            break
        # Half of the rest at a time, as a few lists cost far more than most.
        wanted = min(4 * wanted, (wanted + affordable + 1) // 2)
    return checks if fewest or len(checks) >= FEWEST_LISTS else []


def audit(
    workers: Workers, asked: int | None, job_work: float, **changes: Any
) -> Measurement | None:
    """Of as many lists as are asked for. By default, a job that a pilot steered always has one."""
    queries, accuracy = workers.work.queries, workers.work.ranker.accuracy
    is_worthwhile = accuracy.wants_lists and SHARE * len(queries) >= _LEAST_COST * FEWEST_LISTS
    usual = MOST_JOIN_LISTS if workers.work.ranker.is_join else MOST_LISTS
    most = min(len(queries), usual * is_worthwhile if asked is None else asked)
    if not most:
        return None
    fewest = 2 * FEWEST_LISTS * bool(changes["accuracy"].effort) if asked is None else most
    places, weights = drawn(workers.work, most, is_for_audit=True)

    def run(start: int, stop: int) -> list[ListCheck]:
        sample, checks = queries.take(workers.work.graph.ids, places[start:stop]), []
        for done in in_order(workers.run("audit", _checks, len(sample), queries=sample, **changes)):
            progress.advance(len(done.value))
            checks += done.value
        return checks

    with Progress("auditing", "lists") as progress:
        checks = in_rounds(fewest, most, job_work, run)
    if not checks:
        return None
    return _summed_up(checks, weights[: len(checks)], accuracy.precision or USUAL_PRECISION)


def _summed_up(
    checks: list[ListCheck], weights: np.ndarray, precision: float
) -> Measurement | None:
    """Nothing, for a join whose sample has no pair."""
    errors = np.concatenate([check.errors for check in checks])
    error, count = float(np.median(errors)) if len(errors) else 0.0, len(checks)
    if hits := [check.pair_hits for check in checks if check.pair_hits]:
        if not np.any(hits):
            return None
        recall, right, margin = PairFigures.of(hits, weights)
        # A few pairs that are all found show no spread, though others could be missed.
        margin = max(margin, BY_LUCK / max(sum(each.needed for each in hits), BY_LUCK))
        found = Measurement(right, margin, count, error, recall=recall)
    else:
        shares = np.array([check.hit_share for check in checks])
        mean, margin = float(shares.mean()), judging.margin(shares)
        head = float(np.mean([check.head_share for check in checks]))
        found = Measurement(mean, margin, count, error, judging.poor_share(shares, precision), head)
    return Measurement._make(value and round(value, 6) for value in found)


def manifest_entries(measured: Measurement | None) -> dict[str, Any]:
    values = measured._asdict() if measured else dict.fromkeys(Measurement._fields)
    return {f"measured_{name}": value for name, value in values.items()}


def in_words(estimated: float | None, measured: Measurement | None) -> str:
    words = [] if estimated is None else [f"estimated precision {estimated:.3f}"]
    if measured:
        figure = f"{measured.precision:.3f} ± {measured.margin:.3f}"
        if measured.recall is None:
            words.append(f"measured precision {figure} on {measured.queries:,} lists")
        else:
            words.append(
                f"measured precision {measured.precision:.3f} and recall {measured.recall:.3f}, "
                f"± {measured.margin:.3f}, on the pairs of {measured.queries:,} nodes"
            )
    return "; ".join(words)


def warn_if_short(measured: Measurement | None, asked: float | None) -> None:
    if not measured or not asked:
        return
    least = min(measured.precision, 1.0 if measured.recall is None else measured.recall)
    if least + measured.margin < asked:
        found = f"{least:.3f}"
    elif (measured.poor_share or 0) - judging.poor_margin(measured.queries) > judging.MOST_POOR:
        found = f"under {1 - judging.POOR * (1 - asked):g} in {measured.poor_share:.0%} of them"
    else:
        return
    log.warning(
        "the lists are less precise than the %g that was asked for: an audit measured %s; "
        "run the job again with a higher --precision, or add a small --eps",
        asked,
        found,
    )
