"""Files that are not plain edge lists: read rightly, or refused with advice that works."""

import json
import random
import subprocess
import uuid

import pandas as pd
import pyarrow as pa
import pyarrow.orc as orc
import pyarrow.parquet as pq
import pytest

from probesim_ray import Graph, InputError, top_k
from tests.support import PROBESIM, edges_of, offered_flags, random_edges, readings_of

EDGES = sorted(set(random_edges(1, nodes=12)) | {(i, 0) for i in range(16)})
COUNT = 16
SMALL = {(1, 2), (1, 3), (4, 3)}


def lines(rows, separator):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def relabelled(label):
    return {(label(a), label(b)) for a, b in EDGES}


def cells(source):
    return [int((source, target) in EDGES) for target in range(COUNT)]


def lists(label=int):
    return [[label(a), *(label(t) for s, t in EDGES if s == a)] for a in range(COUNT)]


def named(i):
    return f"doc:{i}"


OTHER_SHAPES = {
    "adjacency list": (lines(lists(), " "), set(EDGES)),
    "adjacency list of names": (lines(lists(named), "\t"), relabelled(named)),
    "packed adjacency list": (
        "".join(f"{a}\t{','.join(map(str, rest))}\n" for a, *rest in lists()),
        set(EDGES),
    ),
    "adjacency list with colons": ("".join(f"{a}: {rest}\n" for a, *rest in lists()), set(EDGES)),
    "matrix": (lines(map(cells, range(COUNT)), ","), set(EDGES)),
    "matrix of floats": (
        lines(([f"{c:.18e}" for c in cells(a)] for a in range(COUNT)), " "),
        set(EDGES),
    ),
    "matrix from pandas": (
        lines([["", *range(COUNT)], *([a, *cells(a)] for a in range(COUNT))], ","),
        set(EDGES),
    ),
    "matrix from R": (
        lines([map(named, range(COUNT)), *([named(a), *cells(a)] for a in range(COUNT))], " "),
        relabelled(named),
    ),
    "matrix with a corner": (
        lines(
            [["id", *map(named, range(COUNT))], *([named(a), *cells(a)] for a in range(COUNT))], ";"
        ),
        relabelled(named),
    ),
    "matrix with a header": (
        lines([map(named, range(COUNT)), *map(cells, range(COUNT))], ","),
        relabelled(named),
    ),
    "edge index": (lines(zip(*EDGES, strict=True), ","), set(EDGES)),
    "edge index from pandas": (
        lines([range(len(EDGES)), *zip(*EDGES, strict=True)], ","),
        set(EDGES),
    ),
    "triples": (
        lines(((a + 900, ("_part", "_kind")[a % 2], b + 900) for a, b in EDGES), "\t"),
        relabelled(lambda i: i + 900),
    ),
    "triples of names": (
        lines(((named(a), "cites", named(b)) for a, b in EDGES), " "),
        relabelled(named),
    ),
    "row numbers": (lines(((i, *edge) for i, edge in enumerate(EDGES)), ","), set(EDGES)),
    "edge ids": (
        lines(((7 * i % 101, named(a), "|", named(b)) for i, (a, b) in enumerate(EDGES)), "\t"),
        relabelled(named),
    ),
    "sizes": (lines([(COUNT, len(EDGES)), *EDGES], " "), set(EDGES)),
    "sizes of a matrix": (lines([(COUNT, COUNT, len(EDGES)), *EDGES], " "), set(EDGES)),
    "sizes above weights": (
        lines([(COUNT, COUNT, len(EDGES)), *((*e, 1) for e in EDGES)], " "),
        set(EDGES),
    ),
}


@pytest.mark.parametrize("kind", OTHER_SHAPES)
def test_following_the_advice_gives_the_right_graph(cli, tmp_path, kind):
    content, expected = OTHER_SHAPES[kind]
    (path := tmp_path / "edges").write_text(content)
    assert offered_flags(cli("info", path, expect=2).err)
    clean = Graph.from_edges(*zip(*expected, strict=True))
    assert clean._snapshot.fingerprint in readings_of(cli, path, rounds=1)


def test_flags_always_win(tmp_path):
    (path := tmp_path / "edges").write_text(OTHER_SHAPES["row numbers"][0])
    expected = {(i, edge[0]) for i, edge in enumerate(EDGES)}
    for flags in ({"format": "edges"}, {"source_column": 1, "target_column": 2}):
        assert edges_of(Graph.read(path, **flags)) == expected


def ordinary_rows(rng):
    count = rng.choice([2, 3, 4, 5, 6, 10, 40, 300])
    edges = rng.choice(
        [
            [
                (rng.randrange(count), rng.randrange(count))
                for _ in range(rng.randint(1, 3 * count))
            ],
            [(i, rng.randrange(i)) for i in range(1, count)],
            [(rng.randrange(i), i) for i in range(1, count)],
            [(i, (i + 1) % count) for i in range(count)],
            [(0, i) for i in range(1, count)],
        ]
    )
    label = rng.choice([int, lambda i: i + 1, lambda i: i * 7919, named])
    extras = [
        lambda: rng.randint(1, 5),
        lambda: rng.randint(1, 100),
        lambda: round(rng.uniform(0.1, 9), 2),
    ]
    extras = [rng.choice(extras), lambda: rng.randint(10**9, 2 * 10**9)][: rng.randrange(3)]
    edges = rng.choice([sorted, list, lambda rows: sorted(rows)[::-1]])(edges)
    return [(label(a), label(b), *(extra() for extra in extras)) for a, b in edges]


def test_times_beside_few_items_are_no_triples(tmp_path):
    for user in (int, named):
        rows = [(user(i), ("tea", "jam")[i % 2], f"2024-01-{i + 1:02}") for i in range(20)]
        (tmp_path / "edges").write_text(lines(rows, ","))
        assert Graph.read(tmp_path / "edges").nodes == 22


def test_an_ordinary_edge_list_is_refused_only_if_its_first_column_could_number_or_label_it(
    tmp_path,
):
    refused = []
    for seed in range(400):
        rows = ordinary_rows(rng := random.Random(seed))
        (tmp_path / "edges").write_text(lines(rows, rng.choice(" ,\t;")))
        try:
            assert edges_of(Graph.read(tmp_path / "edges")) == {row[:2] for row in rows}, seed
        except InputError as error:
            assert ["--source-column", "1", "--target-column", "2"] in offered_flags(
                error
            ) or "--no-header" in str(error), seed
            refused.append((seed, len(rows), len({row[0] for row in rows}), str(error)[:400]))
    assert not [each for each in refused if each[1] > max(each[2], 12) and each[2] > 1]
    assert len(refused) < 400 / 15


def ordinary_log(rng):
    """Who took what, and the columns that a shop keeps beside them."""
    users, items = rng.choice([3, 30, 10**6]), rng.choice([3, 30, 10**6])
    user = rng.choice([int, lambda i: i + 1, lambda i: f"u{i}", lambda i: f"{i * 7919:08x}"])
    item = rng.choice([int, lambda i: i + 1, lambda i: f"B{i:05}", lambda i: f"item {i}"])
    further = {
        "rating": lambda: rng.choice([1, 2, 3.5, 5]),
        "clicked": lambda: rng.randrange(2),
        "returned": lambda: rng.random() < 0.2,
        "discount": lambda: rng.choice([0, 0, 0.1]),
        "coupon": lambda: rng.choice(["", "", 10]),
        "event": lambda: rng.choice(["view", "buy"]),
        "timestamp": lambda: rng.randint(10**9, 2 * 10**9),
        "date": lambda: f"2021-03-{rng.randint(10, 28)}",
    }
    names = rng.sample(sorted(further), rng.randrange(5))
    pairs = [(rng.randrange(users), rng.randrange(items)) for _ in range(rng.choice([5, 20, 300]))]
    rows = [
        (user(a), item(b), *(further[name]() for name in names))
        for a, b in rng.choice([sorted, list])(pairs)
    ]
    return (*rng.choice([("user_id", "item_id"), ("customer", "product")]), *names), rows


def test_no_ordinary_log_is_refused(tmp_path):
    for seed in range(1000):
        header, rows = ordinary_log(rng := random.Random(seed))
        ends = [[row[end] for row in rows] for end in range(2)]
        expected = edges_of(Graph.from_edges(*ends, bipartite=True))
        is_plain = len(header) < 5 and not {"coupon", "event"} & set(header)
        is_bare = (
            is_plain and seed % 2 and len(set(ends[0])) < len(rows) > 5 and "clicked" not in header
        )
        (path := tmp_path / "log").write_text(lines([header, *rows][is_bare:], rng.choice(",\t;")))
        assert edges_of(Graph.read(path, bipartite=True)) == expected, seed
        pd.DataFrame(rows, columns=header).replace("", None).to_parquet(path)
        assert edges_of(Graph.read(path, bipartite=True)) == expected, seed


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("1\x012\n1\x013\n4\x013\n", {}, SMALL),
        ("1\x022\n1\x023\n4\x023\n", {"separator": "\\x02"}, SMALL),
        ("1.0 2\n1e+00 3.00\n0.4e1 3\n", {}, SMALL),
        ("1.0 2\n1.5 3\n", {"format": "edges"}, {("1.0", "2"), ("1.5", "3")}),
        ("1.0 9007199254740993\n", {}, {("1.0", "9007199254740993")}),
        ("1.0 1.00000000000000000001\n", {"format": "edges"}, {("1.0", "1.00000000000000000001")}),
        ("2310009E13 1E5\n", {}, {("2310009E13", "1E5")}),
        (",0,1\n0,1,2\n1,1,3\n2,4,3\n", {}, SMALL),
        ("sep=;\n1;2;3\n4;3\n", {"format": "adjacency-list"}, SMALL),
        ("from 1 1 4\nto 2 3 3\n", {"format": "edge-index"}, SMALL),
        ("x 1\n2 3\n", {"format": "edge-index"}, {("x", "2"), ("1", "3")}),
        ("ORC1 ORC2\n", {}, {("ORC1", "ORC2")}),
        ("1\t\t2\n1\t\t3\n4\t\t3\n", {}, SMALL),
    ],
)
def test_the_evident_reading_is_taken(tmp_path, content, options, expected):
    (tmp_path / "edges").write_text(content)
    assert edges_of(Graph.read(tmp_path / "edges", **options)) == expected


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("1\t2\t5\n\t3\t7\n4\t3\t1\n", {}, "line 2.*missing"),
        ("1\t2\t5\n1\t\t7\n4\t3\t1\n", {}, "line 2.*missing"),
        ("a,kind,b,of\n1,kind,7,of\n2,kind,7,of\n", {}, "--source-column"),
        ("_id,_start,_end\n0,,\n,0,1\n", {}, "line 2.*'_start'"),
        ("0 1 0\n1 0 1\n", {"format": "matrix"}, "--bipartite"),
        ("0 1\n1 x\n", {"format": "matrix"}, "line 2.*not a number"),
        ("0 1 2\n1 2\n", {"format": "edge-index"}, "line 2.*one length"),
        ("0 1\n", {"format": "rows"}, "one of edges"),
    ],
)
def test_what_cannot_be_told_is_refused(tmp_path, content, options, cause):
    (tmp_path / "edges").write_text(content)
    with pytest.raises(InputError, match=cause):
        Graph.read(tmp_path / "edges", **options)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a\tb\n\\N\tc\na\tc\n", "line 2.*a missing id"),
        ("u1,i1\nNA,i2\n", "line 2.*a missing id"),
        ("p,caf\u00e9\np,cafe\u0301\n", "look alike"),
        ("p,New York\np,New\u00a0York\n", "look alike"),
        ("1,2\n1,3\n2,x\n", "line 3.*among integers"),
        ("a b\na c\n(2 rows)\n", "line 3.*footer"),
        ("from;to\n7;1.250\n7;980\n", "thousands"),
        ("'a','b'\n'a','c'\n", "punctuation"),
    ],
)
def test_doubtful_ids_are_refused_unless_all_are_text(tmp_path, content, cause):
    (tmp_path / "edges").write_text(content)
    with pytest.raises(InputError, match=f"(?s){cause}.*--ids text"):
        Graph.read(tmp_path / "edges")
    assert Graph.read(tmp_path / "edges", ids="text").edges == content.count("\n") - content.count(
        "from"
    )


def test_floats_match_as_queries_and_in_updates(cli, tmp_path):
    (path := tmp_path / "edges").write_text("1.0 2.0\n1.0 3.0\n")
    cli("import", path, "--out", store := tmp_path / "store")
    assert top_k(Graph.read(store), "2.0")["node"].to_pylist() == [3]
    path.write_text("4.0 3.0\n")
    cli("update", store, "--add", path)
    assert edges_of(Graph.read(store)) == SMALL


def write(path, **columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns), path)


def test_orc_and_uuids(tmp_path):
    orc.write_table(pa.table({"dst": [2, 3, 3], "src": [1, 1, 4]}), tmp_path / "orc")
    assert edges_of(Graph.read(tmp_path / "orc")) == SMALL
    ids = [uuid.UUID(int=10**30 + i) for i in range(3)]
    raw = pa.array([id_.bytes for id_ in ids], pa.binary(16))
    write(tmp_path / "uuids", src=raw[:2], dst=raw[1:].cast(pa.uuid()))
    assert edges_of(Graph.read(tmp_path / "uuids")) == {
        (str(ids[i]), str(ids[i + 1])) for i in range(2)
    }


def test_shards_match_by_name_and_other_tables_are_refused(tmp_path):
    write(tmp_path / "0.parquet", boss=[1, 1], worker=[2, 3])
    write(tmp_path / "1.parquet", worker=[3], boss=[4], note=["added later"])
    assert edges_of(Graph.read(tmp_path)) == SMALL
    write(tmp_path / "2.parquet", boss=[7], worker=[8], salary=[1])
    with pytest.raises(InputError, match=r"2\.parquet: it has the columns"):
        Graph.read(tmp_path)


@pytest.mark.parametrize("is_text", [False, True])
def test_partition_folders_are_columns(tmp_path, is_text):
    for source, targets in ((1, [2, 3]), (4, [3])):
        write(path := tmp_path / f"day=9/src={source}/part", dst=targets, other=targets)
        if is_text:
            path.write_text("dst,other\n" + lines(zip(targets, targets, strict=True), ","))
    for place in (tmp_path, tmp_path / "*/src=*", tmp_path / "**/part"):
        assert edges_of(Graph.read(place)) == SMALL
    assert edges_of(Graph.read(tmp_path, source_column="day", target_column="dst")) == {
        (9, 2),
        (9, 3),
    }


def test_links_are_followed_and_hidden_folders_are_not(tmp_path):
    write(tmp_path / "_data/a/0.parquet", src=[1, 1], dst=[2, 3])
    write(tmp_path / "_data/a/_temporary/1.parquet", src=[8], dst=[9])
    write(tmp_path / "elsewhere/2.parquet", src=[4], dst=[3])
    (tmp_path / "_data/b").symlink_to(tmp_path / "elsewhere")
    assert edges_of(Graph.read(tmp_path / "_data/a/**/*.parquet")) == SMALL - {(4, 3)}
    (tmp_path / "_data/a/circle").symlink_to(tmp_path / "_data")
    assert edges_of(Graph.read(tmp_path / "_data")) == SMALL


@pytest.mark.slow
def test_standard_input():
    run = subprocess.run(
        [*PROBESIM, "info", "-", "--json"], input=lines(SMALL, " ").encode(), capture_output=True
    )
    assert json.loads(run.stdout)["edges"] == 3 and b"standard input" in run.stderr
