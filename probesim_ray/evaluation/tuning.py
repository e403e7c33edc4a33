"""Choosing the measure by how well its lists find edges that were hidden from them.

Half of the sampled nodes choose our setting and each baseline's. The other half judge the winners.
"""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from probesim_ray.checks import checked_integer
from probesim_ray.engines.choice import EngineOptions
from probesim_ray.evaluation.baselines import EIGHTHS, baselines, most_popular_recalls
from probesim_ray.evaluation.one_step import OneStep, one_step_recalls
from probesim_ray.evaluation.split import Split, hide_edges
from probesim_ray.graph.ids import SOURCE, TARGET
from probesim_ray.graph.labels import as_labels
from probesim_ray.graph.snapshot import Snapshot
from probesim_ray.job.baskets import OwnBaskets
from probesim_ray.job.driver import Driver
from probesim_ray.job.queries import Queries
from probesim_ray.job.row_options import RowOptions
from probesim_ray.machine import cores
from probesim_ray.progress import Progress
from probesim_ray.simrank.parameters import Accuracy

_DECAYS = (0.02, 0.1, 0.2, 0.4, 0.6, 0.8)
_SHALLOW_DECAY = 0.1
_PRECISION, _ROUGH_PRECISION = 0.9, 0.5
_LARGE_GRAPH = 20_000_000  # edges, beyond which fine lists of popular nodes cost too much
_SAMPLE_WORK = 5e9  # the default sample, times the graph's edges
_SAMPLE_SIZES = 200, 4000
_FINE_STEPS = np.arange(-2, 3) / 16  # around the best powers of the coarse grid
_MOST_POPULAR = "most popular"
Record = dict[str, Any]


class Setting(NamedTuple):
    decay: float = Accuracy.decay
    popularity: float = 0.0
    specificity: float = 0.0
    member_popularity: float | None = None  # None where there are no baskets
    one_step: bool = False

    @property
    def options(self) -> dict[str, float]:
        return {name: value for name, value in self._asdict().items() if value is not None}

    def __str__(self) -> str:
        numbers = self.options
        words = ["--one-step"] * bool(numbers.pop("one_step"))
        if self.one_step:  # where the decay changes no rank
            del numbers["decay"]
        words += (f"--{name.replace('_', '-')} {value:g}" for name, value in numbers.items())
        return " ".join(words)


def _margin(recalls: np.ndarray) -> float:
    """Two standard errors of the mean."""
    return float(2 * recalls.std(ddof=1) / np.sqrt(len(recalls))) if len(recalls) > 1 else 1.0


def _figures(recalls: np.ndarray) -> Record:
    return {"recall": float(recalls.mean()), "margin": _margin(recalls)}


@dataclass(frozen=True)
class RecallScorer:
    """Recall by sampled node, of the first k guesses."""

    split: Split
    k: int
    seed: int
    engine_options: EngineOptions

    def of_setting(self, setting: Setting) -> np.ndarray:
        split, links = self.split, self.split.predicts_links
        precision = _ROUGH_PRECISION if split.graph.csr.edge_count > _LARGE_GRAPH else _PRECISION
        accuracy = Accuracy(seed=self.seed, precision=precision, **setting._asdict())
        queries = (Queries if links else OwnBaskets)(split.nodes)
        row_options = RowOptions(self.k, exclude_neighbors=links)
        job = Driver(split.graph, queries, row_options, accuracy, self.engine_options, audited=0)
        job.is_quiet = True
        table, ids = job.table(), split.graph.ids
        ends = (
            ids.find(as_labels(table[name], name), side)
            for name, side in (("query", SOURCE), ("node", TARGET))
        )
        return split.recalls(*ends)

    def of_one_step(self, methods: Iterable[OneStep]) -> dict[OneStep, np.ndarray]:
        return one_step_recalls(self.split, methods, self.k, self.engine_options.workers or cores())

    def of_baselines(self, chosen: dict[str, OneStep]) -> dict[str, np.ndarray]:
        recalls = self.of_one_step(chosen.values())
        popular = most_popular_recalls(self.split, self.k)
        return {name: recalls[method] for name, method in chosen.items()} | {_MOST_POPULAR: popular}


def _grid(powers: Iterable[Iterable[float]], predicts_links: bool) -> list[OneStep]:
    """Of those that our flags can give. A lone query's own popularity changes no rank."""
    members, *others = ([float(power) for power in some if 0 <= power <= 1] for some in powers)
    grid = itertools.product([0.0] if predicts_links else members, *others)
    return list(itertools.starmap(OneStep, grid))


def _best_step(scorer: RecallScorer) -> Setting:
    """On a coarse grid. A fine one around its best has many more chances to win by luck."""
    links, quarters = scorer.split.predicts_links, EIGHTHS[::2]

    def best_of(*powers: Iterable[float]) -> tuple[Any, np.ndarray]:
        recalls = scorer.of_one_step(_grid(powers, links))
        return max(recalls.items(), key=lambda tried: tried[1].mean())

    coarse, its_recalls = best_of(quarters, quarters, EIGHTHS)
    fine, recalls = best_of(*(power + _FINE_STEPS for power in coarse))
    member, specificity, popularity = fine if _is_clearly_better(recalls, its_recalls) else coarse
    return Setting(Accuracy.decay, popularity, specificity, None if links else member, True)


def _is_clearly_better(recalls: np.ndarray, others: np.ndarray) -> bool:
    return (lead := recalls - others).mean() > _margin(lead)


def _winner(tried: dict[Setting, np.ndarray]) -> Setting:
    """One step is far cheaper, so depth has to be clearly better."""
    ranked = sorted(tried, key=lambda setting: -tried[setting].mean())
    step = next(setting for setting in ranked if setting.one_step)
    return ranked[0] if _is_clearly_better(tried[ranked[0]], tried[step]) else step


def _search(scorer: RecallScorer, start: Setting) -> dict[Setting, np.ndarray]:
    """Real jobs go ever deeper until that is clearly worse, and then look at the powers again."""
    tried: dict[Setting, np.ndarray] = {}

    def best_after(*settings: Setting) -> Setting:
        for setting in settings:
            tried[setting] = scorer.of_setting(setting)
            progress.advance(1)
        return max(tried, key=lambda setting: tried[setting].mean())

    with Progress("trying", "settings") as progress:
        best_after(start)
        for decay in _DECAYS:
            best = best_after(deeper := start._replace(decay=decay, one_step=False))
            if _is_clearly_better(tried[best], tried[deeper]):
                break
        # One step is a fair guide to the powers, unless depth or weights have a say.
        is_deep = not best.one_step and best.decay > _SHALLOW_DECAY
        if is_deep or scorer.split.graph.weighted:
            for name, step in (("popularity", 1 / 8), ("specificity", 1 / 4)):
                powers = [best.options[name] + sign * step for sign in (-1, 1)]
                changes: list[Record] = [{name: power} for power in powers if 0 <= power <= 1]
                best = best_after(*(best._replace(**change) for change in changes))
        plain = Setting(member_popularity=None if scorer.split.predicts_links else 0.0)
        if plain not in tried:
            best_after(plain)
    return tried


def _verdict(scorer: RecallScorer, best: Setting, chosen: dict[str, OneStep]) -> Record:
    ours, theirs = scorer.of_setting(best), scorer.of_baselines(chosen)
    rival = max(theirs, key=lambda name: theirs[name].mean())
    lead = ours - theirs[rival]
    is_clear = abs(lead.mean()) > _margin(lead)
    return {
        "judged": {
            **_figures(ours),
            "baselines": [{"name": name} | _figures(found) for name, found in theirs.items()],
            "lead": float(lead.mean()),
            "lead_margin": _margin(lead),
        },
        "best_baseline": rival,
        "verdict": "unclear" if not is_clear else "simrank" if lead.mean() > 0 else "baseline",
    }


def tune(graph: Snapshot, k: int, sample: int | None, seed: int, workers: int | None) -> Record:
    k, seed = checked_integer("k", k, 1), Accuracy(seed=seed).seed
    if sample is None:
        sample = int(np.clip(_SAMPLE_WORK / max(graph.csr.edge_count, 1), *_SAMPLE_SIZES))
    engine_options = EngineOptions("local", workers=workers)
    split = hide_edges(graph, 2 * checked_integer("sample", sample, 1), seed)
    choosing, judging = (RecallScorer(half, k, seed, engine_options) for half in split.halves(seed))
    links, rivals = split.predicts_links, baselines(split.predicts_links)

    one_step = choosing.of_one_step(method for b in rivals for method in b.choices)
    chosen = {b.name: max(b.choices, key=lambda method: one_step[method].mean()) for b in rivals}
    best = _winner(tried := _search(choosing, _best_step(choosing)))
    rows = [
        {"name": name, "parameters": choices[chosen[name]]} | _figures(one_step[chosen[name]])
        for name, choices in rivals
    ]
    popular = _figures(most_popular_recalls(choosing.split, k))
    return {
        "command": "topk --exclude-neighbors" if links else "recommend",
        "k": k,
        "sample": len(judging.split.nodes),
        "choosing_sample": len(choosing.split.nodes),
        "hidden_edges": len(split.hidden),
        "settings": [setting.options | _figures(tried[setting]) for setting in tried],
        "baselines": [*rows, {"name": _MOST_POPULAR, "parameters": {}} | popular],
        **best.options,
        "options": best.options,
        "flags": str(best),
        **_verdict(judging, best, chosen),
    }
