"""Graphs, an independent SimRank, and small helpers."""

import json
import re
import shlex
import socket
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq

from probesim_ray import Graph
from probesim_ray.graph.builder import Edges
from probesim_ray.graph.csr import edges_at
from probesim_ray.io.storage import Location
from probesim_ray.io.store_update import Change, update_store
from probesim_ray.readers.formats.memory import pair_columns

ROOT = Path(__file__).parents[1]
PROBESIM = [sys.executable, "-m", "probesim_ray"]
PROBES = ("merged", "hybrid", "deterministic", "randomized")
TOY = "ab ac ba bc bd be ca cf cg ch df dg dh eb ef eg eh gc ge hf"  # the paper's Figure 1
TOY_EDGES = [tuple(edge) for edge in TOY.split()]


def graph_of(edges, **options):
    return Graph.from_edges([a for a, _ in edges], [b for _, b in edges], **options)


def edges_of(graph):
    snapshot = graph._snapshot
    lists = []
    for inward in (False, True):
        ends = edges_at(snapshot.csr, np.arange(graph.nodes), inward=inward)
        labels = [snapshot.ids.labels(end).to_pylist() for end in (ends[::-1] if inward else ends)]
        lists.append(sorted(zip(*labels, strict=True)))
    assert lists[0] == lists[1], "in-lists and out-lists disagree"
    return set(lists[0])


def random_edges(seed, nodes=40):
    """With a cycle, self-loops, hubs of both kinds, and nodes without in-edges."""
    rng = np.random.default_rng(seed)
    count = int(nodes * rng.uniform(0.7, 4))
    edges = set(zip(*(nodes * rng.random((2, count)) ** 2).astype(int).tolist(), strict=True))
    edges |= {(i, (i + 1) % 5) for i in range(5)} | {(3, 3), (7, 7)}
    edges |= {(8, i) for i in range(10, nodes, 2)} | {(i, 9) for i in range(10, nodes, 3)}
    return sorted(edges | {(nodes + i, int(rng.integers(nodes))) for i in range(4)})


def busy_edges(nodes, degree, seed=0):
    rng = np.random.default_rng(seed)
    return rng.integers(nodes, size=nodes * degree), (
        nodes * rng.random(nodes * degree) ** 2
    ).astype(int)


def write_edges(path, sources, targets):
    pq.write_table(pa.table({"source": sources, "target": targets}), path)
    return path


def exact_scores(edges, decay, rounds=250, weights=1):
    """For distinct edges with integer ids from 0, with the diagonal cleared."""
    count = max(map(max, edges)) + 1
    step = np.zeros((count, count))
    step[tuple(zip(*edges, strict=True))] = weights
    step /= np.maximum(step.sum(axis=0), 1e-300)
    scores = np.eye(count)
    for _ in range(rounds):
        scores = decay * step.T @ scores @ step
        np.fill_diagonal(scores, 1)
    return scores - np.eye(count)


def formula_scores(edges, decay, specificity, weights=1, rounds=70):
    """Σ_l c^l · H^l · D · o^-B · (H^l)ᵀ, with the diagonal cleared."""
    plain = exact_scores(edges, decay, rounds, weights)
    step = np.zeros(plain.shape)
    step[tuple(zip(*edges, strict=True))] = weights
    worth = np.maximum((step > 0).sum(axis=1), 1.0) ** -specificity
    step /= np.maximum(step.sum(axis=0), 1e-300)
    escapes = 1 - decay * (step.T @ (plain + np.eye(len(plain))) @ step).diagonal()
    scores = np.zeros(plain.shape)
    for _ in range(rounds):
        scores = decay * step.T @ (scores + np.diag(escapes * worth)) @ step
    return scores - np.diag(scores.diagonal())


def as_matrix(table, shape):
    scores = np.zeros(shape)
    scores[table["query"].to_numpy(), table["node"].to_numpy()] = table["score"].to_numpy()
    return scores


def hit_share(table, queries, exact_row, k=50):
    """The mean share of rows that score at least 99% of the true k-th. No list may be short."""
    shares, asked, found = [], table["query"].to_numpy(), table["node"].to_numpy()
    for query in queries:
        exact, listed = exact_row(query).copy(), found[asked == query]
        exact[query] = 0
        if wanted := min(k, np.sum(exact > 1e-7)):
            assert len(listed) >= wanted, f"the list of {query} is short"
            shares.append(min(np.sum(exact[listed] >= 0.99 * np.sort(exact)[-wanted]) / wanted, 1))
    return np.mean(shares)


def manifest(folder):
    return json.loads((folder / "_manifest.json").read_text())


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, seconds=240, pause=0.02):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(pause)
    return value


def assert_concurrent_updates_all_land(store):
    """On a fresh store of the toy graph."""

    def add(number):
        edges = Edges(*pair_columns([("a", f"n{number}")], "add"))
        return update_store(Location.of(store), Change([edges]))[0]

    with ThreadPoolExecutor(4) as pool:
        assert sorted(pool.map(add, range(8))) == list(range(2, 10))
    assert edges_of(Graph.read(store)) == set(TOY_EDGES) | {("a", f"n{i}") for i in range(8)}


def parts_in(folder):
    return sorted(folder.glob("part-*.parquet"))


def interrupt(command, out, how, position, delay=0.0):
    """Signal a driver that cannot pass the query at `position`, `delay` after its next part."""
    before = set(parts_in(out))
    with tempfile.TemporaryDirectory() as gate:
        held = [sys.executable, "-m", "tests.held", gate, str(position), *command, "--out", out]
        with psutil.Popen(held, cwd=ROOT, stderr=subprocess.DEVNULL) as driver:
            wait_for(lambda: set(parts_in(out)) - before or driver.poll() is not None)
            time.sleep(delay)
            family = driver.children(recursive=True)
            driver.send_signal(how)
            status = driver.wait(240)
        for orphan in psutil.wait_procs(family, timeout=3)[1]:
            orphan.kill()
    assert not (out / "_SUCCESS").exists()
    return status


def offered_flags(refusal):
    """Of each reading that a refusal ends with."""
    return [shlex.split(line) for line in re.findall(r"^  (--.*)", str(refusal), re.M)]


def readings_of(cli, path, *flags, rounds=2):
    """The fingerprint of a file; or if it is refused, those that its refusal's flags lead to."""
    outcome = cli("info", path, "--json", *flags, expect=None)
    if not outcome.status:
        yield json.loads(outcome.out)["fingerprint"]
    assert outcome.status in (0, 2), outcome.err
    for more in offered_flags(outcome.err) if rounds else ():
        yield from readings_of(cli, path, *flags, *more, rounds=rounds - 1)
