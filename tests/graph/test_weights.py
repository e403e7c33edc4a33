"""Weighted edges, from the file to the scores."""

import json
import pickle
import shutil

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.sparse

from probesim_ray import Graph, InputError, single_source, top_k
from probesim_ray.graph import builder, ranking, spool
from probesim_ray.graph.csr import edges_at, weights_at
from tests.support import (
    PROBES,
    ROOT,
    as_matrix,
    busy_edges,
    edges_of,
    exact_scores,
    graph_of,
    random_edges,
)

EXPECTED = {(1, 2): 4.5, (2, 3): 1250.0, (3, 1): 2.0}


def weighted(edges, **options):
    return graph_of(list(edges), weights=list(edges.values()), **options)


def weights_of(graph):
    snapshot, nodes = graph._snapshot, np.arange(graph.nodes)
    targets, sources = (
        snapshot.ids.labels(end).to_pylist() for end in edges_at(snapshot.csr, nodes, inward=True)
    )
    found = dict(
        zip(
            zip(sources, targets, strict=True),
            weights_at(snapshot.csr, nodes, inward=True).tolist(),
            strict=True,
        )
    )
    assert set(found) == edges_of(graph)
    return found


def random_weights(seed, spread, nodes=40):
    rng = np.random.default_rng(seed)
    return {
        edge: float(np.float32(10 ** rng.uniform(-spread, spread)))
        for edge in random_edges(seed, nodes)
    }


def by_networkx(edges, decay):
    graph = nx.DiGraph()
    graph.add_nodes_from(range(max(map(max, edges)) + 1))
    graph.add_weighted_edges_from((*edge, weight) for edge, weight in edges.items())
    scores = nx.simrank_similarity(graph, importance_factor=decay, tolerance=1e-7)
    return np.array([list(row.values()) for row in scores.values()]) - np.eye(len(scores))


def largest_error(graph, exact, **options):
    queries = np.flatnonzero(exact.any(axis=1))
    return np.abs(as_matrix(single_source(graph, queries, **options), exact.shape) - exact).max()


@pytest.mark.parametrize("probe", PROBES)
@pytest.mark.parametrize(("seed", "spread", "decay"), [(0, 1, 0.6), (1, 3, 0.8), (2, 30, 0.6)])
def test_every_probe_is_within_eps_of_networkx(probe, seed, spread, decay):
    edges = random_weights(seed, spread)
    assert (
        largest_error(weighted(edges), by_networkx(edges, decay), probe=probe, decay=decay) <= 0.05
    )


@pytest.mark.parametrize("seed", range(4))
def test_updates_keep_the_promise(seed, tmp_path):
    rng, spread = np.random.default_rng(seed), (1, 2, 30, 1)[seed]
    edges = random_weights(seed, spread, nodes=60)
    padding = {(i, i + 1): 1.0 for i in range(1000, 1000 + (1 << 17) * (seed % 2))}
    graph = weighted(edges | padding)
    for _ in range(10):
        hub = int(rng.choice([0, 1, 9]))
        remove = [e for e in sorted(edges) if rng.random() < (0.5 if e[1] == hub else 0.03)]
        ends = {
            *map(tuple, rng.integers(70, size=(12, 2)).tolist()),
            *remove[:2],
            *sorted(edges)[::25],
        }
        add = [
            (*edge, float(np.float32(10 ** rng.uniform(-spread, spread)))) for edge in sorted(ends)
        ]
        graph = graph.update(add, remove)
        edges = {e: w for e, w in edges.items() if e not in remove}
        edges |= {(a, b): float(np.float32(edges.get((a, b), 0) + w)) for a, b, w in add}
    assert weights_of(graph) == edges | padding
    exact = by_networkx(edges, 0.6)
    for probe in PROBES:
        assert largest_error(graph, exact, probe=probe) <= 0.05
    assert largest_error(graph, exact, eps=0.01) <= 0.002  # far inside, as no step is biased
    graph.save(tmp_path / "store")
    queries = sorted({b for _, b in edges})
    assert top_k(Graph.read(tmp_path / "store"), queries).equals(top_k(graph, queries))


def test_long_lists_are_sampled_by_weight():
    rng, width = np.random.default_rng(0), 3000
    edges = {(10 + i, query): rng.lognormal(0, 2) for query in (0, 1) for i in range(width)}
    edges |= {(2 + i % 3, 10 + i): 1.0 for i in range(width)}
    edges = {(a + width * b * (b == 1), b): w for (a, b), w in edges.items()}
    edges |= {(2 + i % 2, 10 + width + i): 1.0 for i in range(width)}
    reach = np.zeros((2, 3))
    for (middle, query), weight in edges.items():
        if query < 2:
            reach[query, (middle - 10) % width % (3 - query)] += weight
    exact = 0.36 * reach[0] @ reach[1] / reach.sum(axis=1).prod()
    for probe in PROBES:
        assert single_source(weighted(edges), 0, probe=probe)["score"].to_pylist() == [
            pytest.approx(exact, abs=0.004)
        ]


def test_equal_weights_give_the_unweighted_scores():
    edges = random_edges(5)
    assert largest_error(weighted(dict.fromkeys(edges, 7.5)), exact_scores(edges, 0.6)) <= 0.005


@pytest.mark.parametrize("options", [{}, {"undirected": True}, {"bipartite": True}], ids=str)
def test_order_blocks_and_compaction_leave_no_trace(monkeypatch, options):
    sources, targets = busy_edges(300, 30)
    weights = np.random.default_rng(0).integers(0, 4, len(sources))
    whole = Graph.from_edges(sources, targets, weights=weights, **options)
    grown = Graph.from_edges(sources[:99], targets[:99], weights=weights[:99], **options)
    grown = grown.update(np.column_stack([sources, targets, weights])[99:])
    for module in (builder, ranking, spool):
        monkeypatch.setattr(module, "RUN_KEYS", 1024)
    monkeypatch.setattr(spool, "IN_MEMORY_BYTES", 0)
    monkeypatch.setattr(builder, "HEAP_EDGES", 0)
    on_disk = Graph.from_edges(sources[::-1], targets[::-1], weights=weights[::-1], **options)
    assert (
        whole._snapshot.fingerprint == on_disk._snapshot.fingerprint == grown._snapshot.fingerprint
    )


def test_every_constructor_takes_weights():
    rows = [(1, 2, 4), (1, 2, 0.5), (2, 3, 1250), (3, 1, 2), (3, 2, 0)]
    sources, targets, weights = zip(*rows, strict=True)
    frame = pd.DataFrame(rows, columns=["src", "dst", "amount"])
    multigraph = nx.MultiDiGraph([(a, b, {"plays": w}) for a, b, w in rows])
    for graph in (
        Graph.from_edges(sources, targets, weights=weights),
        Graph.from_arrow(frame, weight_column="amount"),
        Graph.from_arrow(pa.table(frame), weight_column=3),
        Graph.from_scipy(
            scipy.sparse.coo_array((weights, (sources, targets)), (4, 4)), weighted=True
        ),
        Graph.from_networkx(multigraph, weight="plays"),
    ):
        assert weights_of(graph) == EXPECTED
    assert weights_of(Graph.from_arrow(frame, count_repeats=True))[1, 2] == 2
    assert weights_of(weighted({(1, 1): 3, (1, 2): 1, (2, 1): 1}, undirected=True)) == {
        (1, 1): 3,
        (1, 2): 2,
        (2, 1): 2,
    }


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("1 2 4.5\n2 3 1.25e3\n3 1 2\n", {"weight_column": 3}),
        ("1 2 4.5\n2 3 1250\n3 1 2\n", {"weighted": True}),
        ("w,to,from\n4.5,2,1\n1250,3,2\n2,1,3\n", {"weight_column": "w"}),
        ("4.5,1,2\n1250,2,3\n2,3,1\n", {"weight_column": 1}),
        ("from;to;w\n1;2;4,5\n2;3;1.250\n3;1;2\n", {"weight_column": "w"}),
        ("1\t2\t4,5\n2\t3\t1\u00a0250,0\n3\t1\t2 \n", {"weight_column": 3}),
        ('1,2,4.5\n2,3,"1,250"\n3,1,2\n', {"weight_column": 3}),
        ("1;2;4\n1;2;0,5\n2;3;1.250\n3;1;2\n", {"weight_column": 3, "decimal": ","}),
        (
            "1 2 {'a': 1, 'weight': 4.5}\n2 3 {'weight': 1250}\n3 1 {'weight': np.float64(2.0)}\n",
            {"weight_column": "weight"},
        ),
        (
            "%%MatrixMarket matrix coordinate real general\n3 3 3\n1 2 4.5\n2 3 1250\n3 1 2\n",
            {"weighted": True},
        ),
        (";1;2;3\n1;;4,5;\n2;0;0;1250\n3;2;0;0\n", {"format": "matrix", "weighted": True}),
        ("1 2 3\n2 3 1\n4.5 1250 2\n", {"format": "edge-index", "weighted": True}),
    ],
)
def test_weights_in_text(tmp_path, content, options):
    (tmp_path / "edges").write_text(content)
    assert weights_of(Graph.read(tmp_path / "edges", **options)) == EXPECTED


@pytest.mark.parametrize(
    ("weight", "cause"),
    [
        ("-1", "negative"),
        ("", "missing"),
        ("NaN", "missing"),
        ("inf", "infinite"),
        ("1e99", "scale"),
        ("1e-99", "scale"),
        ("$5", "not a number"),
        ("1.250", "--decimal"),
        ("1,250", "--decimal"),
    ],
)
@pytest.mark.parametrize("source", ["2", "b"])
def test_a_bad_weight_is_refused_with_its_line(tmp_path, weight, cause, source):
    (tmp_path / "e.csv").write_text(f"from;to;w\n{source};2;1\n{source};3;{weight}\n{source};1;2\n")
    with pytest.raises(InputError, match=f"(?s)e.csv, line 3: .*{cause}"):
        Graph.read(tmp_path / "e.csv", weight_column="w")


@pytest.mark.parametrize("bad", [-1.0, None, float("inf")])
def test_bad_weights_in_tables_are_refused(tmp_path, bad):
    pq.write_table(
        pa.table({"src": [1, 2], "dst": [2, 3], "w": [1.0, bad]}), tmp_path / "e.parquet"
    )
    with pytest.raises(InputError, match=r"e.parquet, row 2.*'w'"):
        Graph.read(tmp_path / "e.parquet", weight_column="w")
    with pytest.raises(InputError, match="row 2"):
        Graph.from_edges([1, 2], [2, 3], weights=[1.0, bad])
    with pytest.raises(InputError, match="add up"):
        Graph.from_edges([1, 1], [2, 2], weights=[3e38, 3e38])


def test_updates_must_match_the_store(cli, tmp_path):
    (edges := tmp_path / "e.csv").write_text("from,to,w\n1,2,4\n2,3,1250\n")
    (gone := tmp_path / "gone.csv").write_text("1,2\n")
    plain = tmp_path / "plain"
    assert "--weight-column w" in cli("import", edges, "--out", plain).err
    cli("import", edges, "--weight-column", "w", "--out", store := tmp_path / "store")
    assert (
        "import the graph again"
        in cli("update", plain, "--add", edges, "--weight-column", "w", expect=2).err
    )
    Graph.from_edges([1], [2], weights=[1]).save(untold := tmp_path / "untold")
    assert "--weight-column" in cli("update", untold, "--add", edges, expect=2).err
    cli("update", store, "--add", edges, "--remove", gone, "--weight-column", "w")
    assert weights_of(Graph.read(store)) == {(1, 2): 4, (2, 3): 2500}
    cli("update", store, "--remove", gone, "--compact")
    assert (
        weights_of(Graph.read(store)) == {(2, 3): 2500}
        and json.loads(cli("info", store, "--json").out)["weighted"]
    )
    with pytest.raises(InputError, match="triples"):
        Graph.read(store).update(add=[(1, 2)])
    with pytest.raises(InputError, match="no weights"):
        Graph.read(plain).update(add=[(1, 2, 3.0)])


@pytest.mark.parametrize(("reference", "popularity"), [("power", 0), ("pool", 0), ("power", 1)])
def test_evaluate_knows_weights_and_popularity(cli, tmp_path, reference, popularity):
    (graph := weighted(random_weights(0, 2))).save(tmp_path / "store")
    top_k(graph, range(8), 5, popularity=popularity, out=tmp_path / "out")
    flags = "--reference", reference, "--tolerance", 0.005, "--json"
    (report,) = json.loads(cli("evaluate", tmp_path / "store", tmp_path / "out", *flags).out)
    assert report["precision"] >= 0.97 and report["worst_error"] < (
        0.003 if reference == "power" else 0.05
    )


def test_an_undirected_graph_keeps_its_lists_once(tmp_path):
    ends = busy_edges(1000, 50)
    Graph.from_edges(*ends, undirected=True).save(tmp_path / "once")
    once = Graph.read(tmp_path / "once")
    twice = Graph.from_edges(np.concatenate(ends), np.concatenate(ends[::-1]))
    assert (
        not list(tmp_path.rglob("out_*"))
        and once._snapshot.fingerprint == twice._snapshot.fingerprint
    )
    for changed in (once, once.update(add=[(0, 5000)])):
        assert len(pickle.dumps(changed._snapshot)) < 0.55 * len(pickle.dumps(twice._snapshot))


def test_format_2_still_opens(cli, tmp_path):
    shutil.copytree(ROOT / "tests/fixtures/format-2", old := tmp_path / "old")
    assert weights_of(Graph.read(old / "weighted-store")) == {
        ("p", "a"): 3,
        ("p", "b"): 1,
        ("q", "b"): 3,
        ("q", "é"): 0.5,
    }
    assert edges_of(Graph.read(old / "undirected-store")) == {(1, 2), (2, 1), (2, 3), (3, 2)}
    command = (
        "topk",
        old / "weighted-store",
        "--all",
        "--precision",
        0.9,
        "--popularity",
        0.5,
        "--out",
        old / "results",
    )
    assert "already holds" in cli(*command).err
    (report,) = json.loads(cli("evaluate", old / "weighted-store", old / "results", "--json").out)
    assert report["precision"] == 1.0


def test_an_undirected_store_of_format_1_updates_and_compacts(cli, tmp_path):
    shutil.copytree(ROOT / "tests/fixtures/format-1/undirected-store", store := tmp_path / "store")
    (tmp_path / "add.txt").write_text("3 4\n")
    path = {(1, 2), (2, 1), (2, 3), (3, 2)}
    assert edges_of(Graph.read(store)) == path
    for flags in (["--add", tmp_path / "add.txt"], ["--compact"]):
        cli("update", store, *flags)
        assert edges_of(Graph.read(store)) == path | {(3, 4), (4, 3)}
