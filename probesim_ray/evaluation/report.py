"""Scoring lists of answers against the power method, or against each other's pool."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from probesim_ray.engines.choice import EngineOptions
from probesim_ray.evaluation import metrics
from probesim_ray.evaluation.metrics import Truth
from probesim_ray.evaluation.pooling import Judge, judge_pools
from probesim_ray.graph.snapshot import Snapshot

MEASURES = ("abs_error", "precision", "ndcg", "kendall_tau")
_POOL_MEASURES = ("strict_precision", "unresolved", "judge_margin")


class Answer(NamedTuple):
    query: int
    nodes: np.ndarray  # best first
    scores: np.ndarray


class Contestant(NamedTuple):
    answers: Callable[[], Iterable[Answer]]
    k: int
    is_whole: bool  # whether a node that is not listed was given a score of zero
    is_ranked: bool = True  # filtered lists and pairs have errors, but are no attempt at a top k

    boosts: Callable[[np.ndarray], np.ndarray] = np.ones_like  # by node, for the ranking

    def ranked(self, nodes: np.ndarray, truth: Truth) -> Truth:
        """Scaled so that no score passes 1."""
        boosts = self.boosts(nodes).astype(np.float64)
        boosts /= max((truth.scores * boosts).max(initial=0), 1)
        return Truth(truth.scores * boosts, truth.margins * boosts)

    def judged(self) -> Iterator[Answer]:
        """The part of each answer that goes into a pool."""
        count = self.k if self.is_ranked else None
        for query, nodes, scores in self.answers():
            yield Answer(query, nodes[:count], scores[:count])


def _ranking_measures(listed: Truth, best: Truth) -> dict[str, float]:
    return {
        "precision": metrics.precision(listed, best),
        "ndcg": metrics.ndcg(listed, best),
        "kendall_tau": metrics.kendall_tau(listed),
    }


def _summary(each: list[dict[str, float]], names: tuple[str, ...]) -> dict[str, Any]:
    summary: dict[str, Any] = {"queries": len(each)}
    for name in names:
        values = [measures[name] for measures in each if name in measures]
        combine = np.max if name == "judge_margin" else np.mean
        summary[name] = float(combine(values)) if values else None
    return summary | {
        "worst_error": max((measures["abs_error"] for measures in each), default=None)
    }


def against_exact(contestant: Contestant, exact_row: Callable[[int], np.ndarray]) -> dict[str, Any]:
    each = []
    for query, nodes, scores in contestant.answers():
        row = exact_row(query).astype(np.float64)
        row[query] = 0.0
        errors = row.copy() if contestant.is_whole else np.zeros(len(row))
        errors[nodes] = np.abs(row[nodes] - scores)
        each.append({"abs_error": float(errors.max())})
        truth = contestant.ranked(np.arange(len(row)), Truth(row, np.zeros(len(row))))
        if contestant.is_ranked and row.any():
            each[-1] |= _ranking_measures(truth.at(nodes[: contestant.k]), truth.best(contestant.k))
    return _summary(each, MEASURES)


def _against_pool(
    contestant: Contestant, judged: dict[int, tuple[np.ndarray, Truth]]
) -> dict[str, Any]:
    each = []
    for query, nodes, scores in contestant.answers():
        pool, truth = judged[query]
        in_pool = np.isin(nodes, pool)
        places = np.searchsorted(pool, nodes[in_pool])
        errors = truth.scores.copy() if contestant.is_whole else np.zeros(len(pool))
        errors[places] = np.abs(truth.scores[places] - scores[in_pool])
        measures = {
            "abs_error": errors.max(initial=0),
            "judge_margin": truth.margins.max(initial=0),
        }
        if contestant.is_ranked and truth.scores.any():
            truth = contestant.ranked(pool, truth)
            listed, best = truth.at(places[: contestant.k]), truth.best(contestant.k)
            sharp = (Truth(part.scores, 0 * part.margins) for part in (listed, best))
            measures |= _ranking_measures(listed, best)
            measures["strict_precision"] = metrics.precision(*sharp)
            measures["unresolved"] = truth.tied_with(best.scores[-1], best.margins[-1]).sum() - 1
        each.append(measures)
    return _summary(each, MEASURES + _POOL_MEASURES)


def by_pooling(
    graph: Snapshot,
    decay: float,
    contestants: list[Contestant],
    judge: Judge,
    engine_options: EngineOptions,
) -> list[dict[str, Any]]:
    offered = defaultdict(list)
    for contestant in contestants:
        for answer in contestant.judged():
            offered[answer.query].append(answer.nodes.copy())
    pools = [(query, np.unique(np.concatenate(lists))) for query, lists in sorted(offered.items())]
    truths = judge_pools(graph, decay, pools, judge, engine_options)
    judged = {query: (pool, truth) for (query, pool), truth in zip(pools, truths, strict=True)}
    return [_against_pool(contestant, judged) for contestant in contestants]
