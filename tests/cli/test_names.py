"""Lists that go with a query: names to print, and ids to leave out."""

import json
import re

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from probesim_ray import Graph, InputError, recommend, single_source, top_k
from tests.support import busy_edges

PURCHASES = "user,item\n1,1\n1,2\n2,1\n2,2\n2,3\n3,3\n3,4\n"
NAMES = {"1": "Tea, green", "2": "007", "3": "-", "4": "Crème brûlée"}


@pytest.fixture
def shop(tmp_path):
    (path := tmp_path / "purchases.csv").write_text(PURCHASES)
    return path, "--bipartite"


def rows_of(printed):
    head, *lines = (re.split(r"  +", line) for line in printed.splitlines())
    return [dict(zip(head, line, strict=True)) for line in lines]


@pytest.mark.parametrize(
    "text",
    [
        'movieId,title,genres\n1,"Tea, green",a|b\n2,007,c\n3,,d\n4,Crème brûlée,e|f\n',
        "1\tTea, green\n2\t007\n4\tCrème brûlée\n",
        "\ufeffprice;product_name;sku\r\n9;Tea, green;1\r\n8;007;2\r\n7;Crème brûlée;4\r\n",
        "1::Tea, green::x\n2::007::y\n4::Crème brûlée::z\n",
        ',item_id,name\n0,1,"Tea, green"\n1,2,007\n2,4,Crème brûlée\n3,4,Crème brûlée\n',
        "Nummer;Bezeichnung\n1;Tea, green\n2;007\n3\n4;Crème brûlée\n",
        None,
    ],
)
def test_names_stand_beside_the_ids(text, shop, cli, tmp_path):
    names = tmp_path / "names"
    if text is None:
        titles = [NAMES["1"], NAMES["2"], None, NAMES["4"]]
        pq.write_table(pa.table({"title": titles, "id": [1, 2, 3, 4]}), names)
    else:
        names.write_bytes(text.encode())
    rows = rows_of(cli("topk", *shop, "--all", "--names", names).out)
    assert list(rows[0]) == ["query", "query_name", "node", "node_name", "rank", "score"]
    assert len(rows) == 12
    for end in ("query", "node"):
        assert {(row[end], row[f"{end}_name"]) for row in rows} == set(NAMES.items())


def test_a_buyer_does_not_get_the_name_of_an_item_with_the_same_id(shop, cli, tmp_path):
    (names := tmp_path / "names.csv").write_text("1,tea\n2,jam\n3,bun\n4,yak\n")
    rows = rows_of(cli("recommend", *shop, "--query", 1, "--names", names).out)
    assert [row["node_name"] for row in rows] == ["bun", "yak"] and "query_name" not in rows[0]
    rows = json.loads(cli("explain", *shop, 1, 2, "--json", "--names", names).out)
    assert {(row["steps"] % 2, row["node_name"] is None) for row in rows} == {(1, True), (0, False)}
    rows = rows_of(cli("explain", *shop, 3, 1, "--basket", "--names", names).out)
    assert [row["node_name"] for row in rows] == ["bun", "yak"]


def test_faults_in_names_are_named(shop, cli, tmp_path):
    def said(text, *flags, expect=0):
        (names := tmp_path / "names.txt").write_text(text)
        return cli("topk", *shop, "--query", 1, "--names", names, *flags, expect=expect).err

    assert "not in the graph: 9" in said("1,tea\n9,ale\n")
    assert "none of the named ids" in said("8,tea\n9,ale\n", expect=2)
    assert "several names" in said("1,tea\n1,chai\n")
    assert "put a tab" in said("1 green tea\n2 plum jam\n", expect=2)
    assert "--names-column" in said("a,b,c\n5,1,tea\n6,2,jam\n", expect=2)
    assert "'b' -> 'c'" in said("a,b,c\n5,1,tea\n", "--names-column", "b", "--names-column", "c")
    assert "only the ids" in said("1,tea\n", "--out", tmp_path / "out")


@pytest.mark.parametrize("ask", [top_k, single_source, recommend])
@pytest.mark.parametrize("nodes", [64, 67])
def test_excluding_is_allowing_all_others(ask, nodes):
    graph, blocked = Graph.from_edges(*busy_edges(nodes, 9)), range(0, nodes, 3)
    allowed, options = set(range(nodes)) - set(blocked), {"all": True, "eps": 0.02}
    table = ask(graph, exclude=blocked, **options)
    assert set(table["node"].to_pylist()) == allowed
    assert table.equals(ask(graph, candidates=sorted(allowed), **options))
    both = ask(graph, candidates=range(20), exclude=blocked, **options)
    assert set(both["node"].to_pylist()) == allowed & set(range(20))


def test_a_block_list_may_be_empty_or_name_unknown_ids(shop, cli, tmp_path):
    def listed(text, expect=0):
        (blocked := tmp_path / "blocked.txt").write_text(text)
        outcome = cli("recommend", *shop, "--query", 1, "--exclude", blocked, expect=expect)
        return outcome.err if expect else [row["node"] for row in rows_of(outcome.out)], outcome.err

    assert listed("")[0] == listed("item\n")[0] == ["3", "4"]
    nodes, said = listed("3\n99\n")
    assert nodes == ["4"] and "not in the graph: 99" in said
    assert "none of the excluded ids" in listed("99\n", expect=2)[0]
    with pytest.raises(InputError, match="every one of the candidates"):
        top_k(Graph.read(shop[0], bipartite=True), 1, candidates=[2], exclude=[2, 3])
