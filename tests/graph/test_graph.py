"""Building graphs, in memory and out of core, and changing them."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse

from probesim_ray import Graph, InputError, single_source, top_k
from probesim_ray.graph import builder, ranking, spool
from probesim_ray.graph.csr import FLOOR_SLACK, base_csr, degrees, edges_at
from probesim_ray.graph.patch import _floors
from tests.support import (
    PROBES,
    as_matrix,
    busy_edges,
    edges_of,
    exact_scores,
    graph_of,
    random_edges,
)


@pytest.mark.parametrize("relabel", [lambda i: i, lambda i: (i - 50) * 10**16, lambda i: f"n{i}"])
def test_building_out_of_core_gives_the_same_arrays(monkeypatch, relabel):
    ends = [[relabel(i) for i in column.tolist()] for column in busy_edges(500, 20)]
    in_memory = Graph.from_edges(*ends)
    for module in (builder, ranking, spool):
        monkeypatch.setattr(module, "RUN_KEYS", 1024)
    monkeypatch.setattr(spool, "IN_MEMORY_BYTES", 0)
    monkeypatch.setattr(builder, "HEAP_EDGES", 0)
    on_disk = Graph.from_edges(*ends)
    assert on_disk._snapshot.fingerprint == in_memory._snapshot.fingerprint
    assert edges_of(on_disk) == set(zip(*ends, strict=True))


@pytest.mark.parametrize(
    ("ids", "expected"),
    [
        (["7", "-2"], [7, -2]),
        (["7", "007"], ["7", "007"]),
        (["-0", "+1"], ["-0", "+1"]),
        ([1, "a"], ["1", "a"]),
        ([2**63 - 1, -(2**63)], [2**63 - 1, -(2**63)]),
        ([2**63, 1], [str(2**63), "1"]),
        (np.array([2**64 - 1, 1], np.uint64), [str(2**64 - 1), "1"]),
        (np.array([1.0, 2.0]), [1, 2]),
        (np.array([1, 2], ">i2"), [1, 2]),
        (pd.Categorical(["x", "y"]), ["x", "y"]),
    ],
)
def test_one_rule_decides_between_integers_and_text(ids, expected):
    assert edges_of(Graph.from_edges(ids[:1], ids[1:])) == {tuple(expected)}


@pytest.mark.parametrize(
    ("sources", "cause"),
    [
        ([1, None], "missing id in row 2"),
        ([1.0, np.nan], "missing id"),
        ([1.5, 2], "integers or text"),
        ([True, False], "integers or text"),
        ([(1, 2), (3, 4)], "integers or text"),
        (["a", ""], "empty id"),
        (["a", "b" * 5000], "over 4096 bytes"),
        (np.zeros((2, 2)), "one dimension"),
        ("ab", "list of ids"),
        ([1], "src has 1 ids"),
    ],
)
def test_bad_ids_are_refused(sources, cause):
    with pytest.raises(InputError, match=cause):
        Graph.from_edges(sources, [1, 2])


@pytest.mark.parametrize("frame", [pa.table, pd.DataFrame, pl.DataFrame])
def test_from_arrow(frame, caplog):
    table = frame({"Weight": [0.5, 2.0], "DST": ["b", "c"], "src": ["a", "b"]})
    assert edges_of(Graph.from_arrow(table)) == {("a", "b"), ("b", "c")}
    assert "'Weight' is ignored" in caplog.text
    swapped = Graph.from_arrow(table, source_column="DST", target_column="src")
    assert edges_of(swapped) == edges_of(Graph.from_arrow(table, reverse=True))
    assert edges_of(swapped.update(add=table)) == edges_of(Graph.from_arrow(table, undirected=True))


def test_from_scipy():
    matrix = scipy.sparse.coo_array(([1, 0, 2], ([0, 1, 2], [1, 2, 0])), shape=(5, 5))
    graph = Graph.from_scipy(matrix.tocsr())
    assert (graph.nodes, edges_of(graph)) == (5, {(0, 1), (2, 0)})
    with pytest.raises(InputError, match="bipartite"):
        Graph.from_scipy(matrix.tocsr()[:3])
    assert Graph.from_scipy(matrix.tocsr()[:3], bipartite=True).nodes == 8


def test_neighbours_at_offsets_past_32_bits(tmp_path):
    small = graph_of(random_edges(0))
    csr, shift, arrays = small._snapshot.csr, 2**32 + 5, []
    for name in ("in", "out"):
        neighbors = np.memmap(tmp_path / name, np.uint32, "w+", shape=shift + csr.edge_count)
        neighbors[shift:] = getattr(csr, f"{name}_neighbors")
        arrays += [getattr(csr, f"{name}_offsets") + shift, neighbors]
    far = base_csr(*arrays)._replace(edge_count=csr.edge_count)
    large = Graph._of(type(small._snapshot)(far, small._snapshot.ids, False))
    large._snapshot.__dict__["nbytes"] = 0  # the files are holes
    assert edges_of(large) == edges_of(small)
    for probe in ("merged", "hybrid"):
        assert top_k(large, all=True, probe=probe).equals(top_k(small, all=True, probe=probe))


def assert_floors_hold(graph):
    csr, nodes = graph._snapshot.csr, np.arange(graph.nodes)
    assert (
        _floors(csr, nodes) <= FLOOR_SLACK * np.maximum(degrees(csr, nodes, inward=True), 1)
    ).all()
    owners, targets = edges_at(csr, nodes, inward=False)
    assert (np.diff(_floors(csr, targets.astype(np.int64)))[np.diff(owners) == 0] >= 0).all()


@pytest.mark.parametrize("seed", range(6))
def test_random_updates_keep_the_promise(seed, tmp_path):
    rng, edges = np.random.default_rng(seed), set(random_edges(seed, nodes=60))
    padding = {(i, i + 1) for i in range(1000, 140_000 if seed == 5 else 0)}  # too large to sweep
    graph = graph_of(sorted(edges | padding))
    for _ in range(12):
        hub = int(rng.choice([0, 1, 9, rng.integers(60)]))
        remove = {e for e in sorted(edges) if rng.random() < (0.8 if e[1] == hub else 0.03)}
        add = set(map(tuple, rng.integers(70, size=(8, 2)).tolist()))
        add |= {(i, (hub + 20) % 60) for i in rng.integers(70, size=15).tolist()}
        graph, edges = graph.update(add, remove), (edges - remove) | add
        assert_floors_hold(graph)
    assert edges_of(graph) == edges | padding
    queries, exact = sorted({b for _, b in edges}), exact_scores(edges, 0.6)
    for probe in PROBES:
        found = as_matrix(single_source(graph, queries, probe=probe), exact.shape)
        assert np.abs(found - exact).max() <= 0.05
    graph.save(tmp_path / "store")
    assert top_k(Graph.read(tmp_path / "store"), queries).equals(top_k(graph, queries))


def test_an_update_leaves_the_graph_and_its_siblings_alone():
    base = graph_of([("p", "a"), ("p", "b")]).update(add=[("q", "a")])
    one, other = base.update(add=[("p", "c")]), base.update(add=[("p", "Z")], remove=[("p", "b")])
    assert [top_k(g, "a")["node"].to_pylist() for g in (base, one, other)] == [
        ["b"],
        ["b", "c"],
        ["Z"],
    ]


def test_an_update_counts_what_it_did():
    graph = graph_of([(1, 2), (2, 3)]).update([(1, 2), (3, 4)], [(2, 3), (3, 1), (8, 9)])
    counts = {"added": 1, "removed": 1, "already_present": 1, "not_found": 2, "new_nodes": 1}
    assert (graph.last_update, edges_of(graph)) == (counts, {(1, 2), (3, 4)})


def test_new_ids_take_their_place_in_ties():
    graph = graph_of([(0, 10), (0, 30), (0, 50)]).update(add=[(0, 40), (0, -1), (0, 2**40)])
    assert top_k(graph, 10)["node"].to_pylist() == [-1, 30, 40, 50, 2**40]
    assert top_k(graph, all=True, k=1)["query"].to_pylist() == [-1, 10, 30, 40, 50, 2**40]


def test_updates_follow_the_kind_of_graph():
    assert edges_of(graph_of([(1, 2)], undirected=True).update([(2, 3)], [(2, 1)])) == {
        (2, 3),
        (3, 2),
    }
    assert edges_of(graph_of([(1, 2)]).update([(2, "x")], ids="text")) == {("1", "2"), ("2", "x")}
    sides = graph_of([(1, 1), (1, 2)], bipartite=True).update([(2, 2), (2, 3)])
    assert (sides.nodes, top_k(sides, [3])["node"].to_pylist()) == (5, [2, 1])


@pytest.mark.parametrize("bipartite", [False, True])
def test_many_changes_are_compacted(bipartite):
    sources, targets = busy_edges(3000, 3)
    graph = Graph.from_edges(sources[:99], targets[:99], bipartite=bipartite)
    graph = graph.update(np.column_stack([sources, targets]))
    fresh = Graph.from_edges(sources, targets, bipartite=bipartite)
    assert graph._snapshot.fingerprint == fresh._snapshot.fingerprint
