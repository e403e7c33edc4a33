"""Choosing decay and popularity by how well the lists find edges that were hidden from them.

An undirected graph is judged by each node's most similar non-neighbours. Any other is judged by
recommendations for the basket of a node's out-neighbours.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from probesim_ray.engines.choice import Running
from probesim_ray.errors import InputError
from probesim_ray.evaluation import baselines
from probesim_ray.graph.builder import Edges
from probesim_ray.graph.csr import degrees, edges_at, pack, unpack
from probesim_ray.graph.ids import SOURCE, TARGET
from probesim_ray.graph.labels import as_labels
from probesim_ray.graph.snapshot import Snapshot
from probesim_ray.graph.update import update
from probesim_ray.job.baskets import OwnBaskets
from probesim_ray.job.job import Job
from probesim_ray.job.listing import Listing
from probesim_ray.job.queries import Queries
from probesim_ray.progress import Progress
from probesim_ray.simrank.parameters import Accuracy

HIDDEN_SHARE = 0.2
_POPULARITIES = (0.0, 0.25, 0.5, 0.75, 1.0)
_DECAYS = (0.2, 0.4, 0.6, 0.8)
_PRECISION, _ROUGH_PRECISION = 0.9, 0.5
_LARGE_GRAPH = 20_000_000  # edges, beyond which fine lists of popular nodes cost too much
_MOST_EDGES = 2000  # of a sampled node: a few hubs would take most of the time
_SAMPLE_WORK = 5e9  # the default sample, times the graph's edges
_SAMPLE_SIZES = 200, 4000
_POPULAR_NODES = 4 * _MOST_EDGES


class Setting(NamedTuple):
    decay: float
    popularity: float

    def __str__(self) -> str:
        return f"--decay {self.decay:g} --popularity {self.popularity:g}"


@dataclass(frozen=True, eq=False)
class Split:
    """The graph without some edges of the sampled nodes, and those edges."""

    graph: Snapshot
    nodes: np.ndarray  # sorted
    hidden: np.ndarray  # (node, neighbour) keys

    @property
    def predicts_links(self) -> bool:
        return self.graph.undirected and not self.graph.ids.bipartite

    def recalls(self, owners: np.ndarray, guesses: np.ndarray) -> np.ndarray:
        """By sampled node."""
        found = owners[np.isin(pack(owners, guesses), self.hidden)]
        hits, wanted = (
            np.bincount(np.searchsorted(self.nodes, n), minlength=len(self.nodes))
            for n in (found, unpack(self.hidden)[0])
        )
        return hits / wanted


def hide_edges(graph: Snapshot, sample: int | None, seed: int) -> Split:
    csr, ids, rng = graph.csr, graph.ids, np.random.default_rng(seed)
    sample = sample or int(np.clip(_SAMPLE_WORK / max(csr.edge_count, 1), *_SAMPLE_SIZES))
    ranks = ids.side_ranks(SOURCE)
    nodes = ids.nodes_at(
        rng.choice(len(ranks), min(16 * sample, len(ranks)), replace=False) + ranks.start
    )
    sizes = degrees(csr, nodes, inward=False)
    nodes = nodes[(sizes > 1) & (sizes <= _MOST_EDGES)]
    owners, ends = edges_at(csr, nodes, inward=False)
    # Both directions of an edge share one draw.
    edges, places = np.unique(
        pack(np.minimum(owners, ends), np.maximum(owners, ends)), return_inverse=True
    )
    is_hidden = (rng.random(len(edges)) < HIDDEN_SHARE)[places] & (owners != ends)
    nodes = np.sort(
        nodes[np.isin(nodes, owners[is_hidden]) & np.isin(nodes, owners[~is_hidden])][:sample]
    )
    if not len(nodes):
        raise InputError(
            "the graph has too few nodes with two or more out-edges to hide some and "
            "find them again"
        )
    owners, ends = (end[is_hidden & np.isin(owners, nodes)] for end in (owners, ends))
    thinned, _ = update(graph, [], [Edges(ids.labels(owners), ids.labels(ends))])
    return Split(thinned, nodes, pack(owners, ends))


def simrank_recalls(
    split: Split, setting: Setting, k: int, seed: int, running: Running
) -> np.ndarray:
    queries = (Queries if split.predicts_links else OwnBaskets)(split.nodes)
    precision = _ROUGH_PRECISION if split.graph.csr.edge_count > _LARGE_GRAPH else _PRECISION
    accuracy = Accuracy(
        setting.decay, seed=seed, precision=precision, popularity=setting.popularity
    )
    job = Job(
        split.graph,
        queries,
        Listing(k, exclude_neighbors=split.predicts_links),
        accuracy,
        running,
        audited=0,
    )
    job.is_quiet = True
    table, ids = job.table(), split.graph.ids
    ends = (
        ids.find(as_labels(table[name], name), side)
        for name, side in (("query", SOURCE), ("node", TARGET))
    )
    return split.recalls(*ends)


def baseline_recalls(split: Split, k: int) -> dict[str, np.ndarray]:
    csr, ids = split.graph.csr, split.graph.ids
    popular = np.arange(max(csr.base_nodes - _POPULAR_NODES, 0), csr.node_count)
    popular = popular[ids.sides(popular) == TARGET] if ids.bipartite else popular
    methods: dict[str, baselines.Baseline] = {"cosine": baselines.cosine}
    if split.predicts_links:
        methods = {
            "Adamic-Adar": baselines.adamic_adar,
            "common neighbours": baselines.common_neighbors,
        }
    recalls = {}
    for name, method in (methods | {"most popular": baselines.most_popular(popular)}).items():
        guesses = [baselines.best_guesses(csr, method, node, k) for node in split.nodes.tolist()]
        recalls[name] = split.recalls(
            np.repeat(split.nodes, list(map(len, guesses))), np.concatenate(guesses)
        )
    return recalls


def _margin(recalls: np.ndarray) -> float:
    """Two standard errors of the mean."""
    return float(2 * recalls.std(ddof=1) / np.sqrt(len(recalls))) if len(recalls) > 1 else 1.0


def tune(
    graph: Snapshot, k: int, sample: int | None, seed: int, running: Running
) -> dict[str, Any]:
    split, ours = hide_edges(graph, sample, seed), dict[Setting, np.ndarray]()

    def best_after(settings: list[Setting]) -> Setting:
        for setting in settings:
            if setting not in ours:
                ours[setting] = simrank_recalls(split, setting, k, seed, running)
                progress.advance(1)
        return max(ours, key=lambda setting: ours[setting].mean())

    with Progress("trying", "settings") as progress:
        best = best_after(
            [Setting(Accuracy.decay, 0.0), *(Setting(_DECAYS[0], power) for power in _POPULARITIES)]
        )
        best = best_after([best._replace(decay=decay) for decay in _DECAYS])
        nearby = [
            best.popularity + step for step in (-0.125, 0.125) if 0 <= best.popularity + step <= 1
        ]
        best = best_after([best._replace(popularity=power) for power in nearby])
    theirs = baseline_recalls(split, k)
    rival = max(theirs, key=lambda name: theirs[name].mean())
    lead = ours[best] - theirs[rival]
    is_clear = abs(lead.mean()) > _margin(lead)
    return {
        "command": "topk --exclude-neighbors" if split.predicts_links else "recommend",
        "k": k,
        "sample": len(split.nodes),
        "hidden_edges": len(split.hidden),
        "settings": [
            s._asdict() | {"recall": float(ours[s].mean()), "margin": _margin(ours[s])}
            for s in sorted(ours)
        ],
        "baselines": [
            {"name": name, "recall": float(r.mean()), "margin": _margin(r)}
            for name, r in theirs.items()
        ],
        **best._asdict(),
        "flags": str(best),
        "best_baseline": rival,
        "verdict": "unclear" if not is_clear else "simrank" if lead.mean() > 0 else "baseline",
    }
