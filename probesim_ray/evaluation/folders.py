"""Evaluating result folders."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from probesim_ray.engines.choice import EngineOptions
from probesim_ray.errors import InputError
from probesim_ray.evaluation.pooling import Judge
from probesim_ray.evaluation.power import power_bytes, power_fits, power_method
from probesim_ray.evaluation.report import Answer, Contestant, against_exact, by_pooling
from probesim_ray.graph.csr import degrees
from probesim_ray.graph.ids import SOURCE, TARGET, UNKNOWN
from probesim_ray.graph.labels import as_labels
from probesim_ray.graph.snapshot import Snapshot
from probesim_ray.io.manifest import read_manifest, read_parts, read_query_ranks
from probesim_ray.io.parts import Record
from probesim_ray.io.storage import Location
from probesim_ray.machine import show_bytes
from probesim_ray.progress import log

REFERENCES = ("auto", "power", "pool")
DEFAULT_K = 50


def _answers(
    graph: Snapshot, folder: Location, manifest: Record, ranks: np.ndarray
) -> Iterator[Answer]:
    ids, waiting = graph.ids, dict.fromkeys(graph.ids.nodes_at(ranks).tolist())
    side = SOURCE if len(ranks) and int(ranks[0]) in ids.side_ranks(SOURCE) else TARGET
    wanted = np.array(list(waiting))
    plain = "simrank" if manifest["parameters"].get("popularity") else "score"
    for table in read_parts(folder, manifest):
        queries, nodes = (
            ids.find(as_labels(table[c], str(folder)), side) for c in ("query", "node")
        )
        if UNKNOWN in queries or UNKNOWN in nodes:
            raise InputError(f"{folder} lists ids that the graph lacks; run its job again")
        kept = np.isin(queries, wanted) & (queries != nodes)
        queries, nodes, scores = queries[kept], nodes[kept], table[plain].to_numpy()[kept]
        starts = np.flatnonzero(np.diff(queries, prepend=-1))
        for start, stop in zip(starts, [*starts[1:], len(queries)], strict=False):
            waiting.pop(query := int(queries[start]), None)
            yield Answer(query, nodes[start:stop], scores[start:stop])
    for query in waiting:
        yield Answer(query, np.empty(0, np.int64), np.empty(0))


def _contestant(
    graph: Snapshot,
    folder: Location,
    manifest: Record,
    k: int | None,
    sample: int | None,
    seed: int,
) -> Contestant:
    if manifest["graph"]["fingerprint"] != graph.fingerprint:
        sizes = f"{manifest['graph']['nodes']:,} nodes, {manifest['graph']['edges']:,} edges"
        version = manifest["graph"]["store_version"]
        flags = f"--store-version {version}" if version else "the same reading flags"
        raise InputError(
            f"{folder} was made from another graph ({sizes}); name that graph, with {flags}"
        )
    if manifest["command"] == "recommend":
        raise InputError(f"{folder} holds recommendations; probesim tune measures those")
    if manifest["command"] == "join":
        raise InputError(f"{folder} holds a join; run its job with --audit to measure it")
    for flag in ("specificity", "one-step"):
        if manifest["parameters"].get(flag.replace("-", "_")):
            raise InputError(
                f"{folder} was made with --{flag}, and the references are of plain SimRank; "
                "run its job with --audit to measure its lists"
            )
    parameters, ranks = manifest["parameters"], np.unique(read_query_ranks(folder, manifest))
    if sample is not None and sample < len(ranks):
        ranks = np.sort(np.random.default_rng(seed).choice(ranks, sample, replace=False))
    filters = "min_score", "min_degree", "candidates", "exclude", "exclude_neighbors"
    is_filtered = any(map(parameters.get, filters))
    is_ranked = manifest["command"] != "pairs" and not is_filtered
    if not is_ranked:
        log.warning("%s is filtered or holds pairs, so only its errors are measured", folder)
    return Contestant(
        answers=lambda: _answers(graph, folder, manifest, ranks),
        k=min(filter(None, (k, parameters["k"])), default=DEFAULT_K),
        is_whole=is_ranked and manifest["command"] == "single-source",
        is_ranked=is_ranked,
        boosts=lambda nodes: (
            degrees(graph.csr, nodes, inward=True) ** parameters.get("popularity", 0.0)
        ),
    )


def evaluate_folders(
    graph: Snapshot,
    folders: list[Location],
    reference: str,
    k: int | None,
    sample: int | None,
    judge: Judge,
    engine_options: EngineOptions,
) -> list[dict[str, Any]]:
    manifests, node_count = [read_manifest(folder) for folder in folders], graph.csr.node_count
    contestants = [
        _contestant(graph, folder, manifest, k, sample, judge.seed)
        for folder, manifest in zip(folders, manifests, strict=True)
    ]
    if reference == "power" and not power_fits(node_count):
        needed = show_bytes(power_bytes(node_count))
        raise InputError(f"the power method needs {needed} of memory; pass --reference pool")
    if reference == "auto":
        reference = "power" if power_fits(node_count) else "pool"
    if reference == "pool":
        log.warning("judged by pooling, which cannot see a node that every folder missed")
    decays = [manifest["parameters"]["decay"] for manifest in manifests]
    reports: dict[int, dict[str, Any]] = {}
    for decay in set(decays):
        places = [i for i in range(len(folders)) if decays[i] == decay]
        group = [contestants[i] for i in places]
        if reference == "power":
            exact = power_method(graph.walkable, decay)
            measured = [against_exact(contestant, exact.__getitem__) for contestant in group]
            del exact
        else:
            measured = by_pooling(graph, decay, group, judge, engine_options)
        reports.update(zip(places, measured, strict=True))
    return [
        {"folder": str(folder), "reference": reference, "k": contestants[i].k} | reports[i]
        for i, folder in enumerate(folders)
    ]
