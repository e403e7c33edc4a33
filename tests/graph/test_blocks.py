"""A large graph finds most in-lists from a small table, and not from their offsets."""

import numpy as np
import pytest

from probesim_ray import Graph, top_k
from probesim_ray.graph import csr
from tests.support import busy_edges


def graph_with_blocks(monkeypatch, cached_nodes, is_weighted):
    monkeypatch.setattr(csr, "FLOOR_BLOCKS", 256)
    monkeypatch.setattr(csr, "_CACHED_NODES", cached_nodes)
    sources, targets = busy_edges(3000, 3)
    weights = {"weights": 1 + sources % 5} if is_weighted else {}
    return Graph.from_edges(sources, targets, **weights)


@pytest.mark.parametrize("options", [{}, {"effort": 4}, {"popularity": 0.5}])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_the_table_changes_no_row(monkeypatch, is_weighted, options):
    tables = []
    for cached_nodes in (1 << 30, 0):
        graph = graph_with_blocks(monkeypatch, cached_nodes, is_weighted)
        added = [(5, 9), (7, 5000), (5000, 11)]
        graph = graph.update(add=[(*edge, 2) if is_weighted else edge for edge in added])
        tables.append(top_k(graph, [*range(5, 3000, 50), 9, 11, 5000], 10, **options))
    assert len(tables[0]) > 300 and tables[0].equals(tables[1])


@pytest.mark.parametrize("node_count", [1, 8, 9, 64, 1000])
def test_the_table_agrees_with_the_offsets(monkeypatch, node_count):
    monkeypatch.setattr(csr, "_CACHED_NODES", 0)
    degrees = np.sort(np.random.default_rng(node_count).geometric(0.4, node_count) - 1)
    offsets, nodes = np.append(0, np.cumsum(degrees)), np.arange(node_count)
    table = csr._block_lists(offsets, 3)
    origins, found = table[np.minimum(nodes >> 3, len(table) - 1)].T
    is_level = found != csr.MIXED
    assert is_level.mean() > 0.9 or node_count < 1000
    assert (found == degrees)[is_level].all()
    assert (origins + nodes * found == offsets[:-1])[is_level].all()
