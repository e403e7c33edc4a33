"""A table is read where it leaves one reading. Otherwise its refusal has the flags that read it."""

import csv
import io
import json
import random
from decimal import Decimal

import networkx as nx
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from probesim_ray import Graph, InputError
from tests.readers.test_misreads import lines
from tests.support import edges_of, offered_flags, random_edges, readings_of

EDGES = [(11, 21), (11, 22), (12, 21), (12, 23), (13, 22), (13, 23), (14, 21), (14, 24)]
WORDS = "ash bay cob dew elm fig gum hop ivy jay kit log moss nut oak pod quay rye sap tor".split()  # noqa: SIM905
LABELS = [
    lambda i: i + 20,
    lambda i: 7919 * i + 100_003,
    lambda i: f"n{i}",
    lambda i: f"doc:{i:04}",
    lambda i: f"{WORDS[i % 20]}{WORDS[i // 20]}",
    lambda i: f"{WORDS[i % 20].title()} {WORDS[i // 20]}é",
]
NAMES = [
    ("source", "target"),
    ("FromAccount", "ToAccount"),
    ("citing_id", "cited_id"),
    ("START", "END"),
    ("Gene A", "Gene B"),
    ("boss", "worker"),
    ("_c0", "_c1"),
]
EXTRAS = {
    "weight": lambda rng, _: rng.choice([0.5, 1.25, 3.0]),
    "rating": lambda rng, _: rng.randint(1, 5),
    "timestamp": lambda rng, _: rng.randint(10**9, 2 * 10**9),
    "when": lambda rng, _: f"2024-03-{rng.randint(10, 28)}",
    "record": lambda _, row: 1000 + row,
    "": lambda _, row: row,
    "kind": lambda rng, _: rng.choice(["binds", "blocks"]),
    "remark": lambda rng, _: rng.choice(["", "seen, once", 'a "long" one', "fine"]),
}


def fingerprint(edges, **options):
    return Graph.from_edges(*zip(*edges, strict=True), **options)._snapshot.fingerprint


def random_table(rng):
    """Its bytes and its edges."""
    label, names = rng.choice(LABELS), rng.choice(NAMES)
    edges = [(label(a), label(b)) for a, b in random_edges(rng.getrandbits(32))]
    edges = rng.choice([edges, rng.sample(edges, len(edges))])
    columns = list(zip(names, zip(*edges, strict=True), strict=True))
    has_header = rng.random() < 0.6
    if has_header and names in NAMES[:3] and rng.random() < 0.5:
        columns.reverse()
    for name in rng.sample(sorted(EXTRAS), rng.randrange(4)):
        values = [EXTRAS[name](rng, row) for row in range(len(edges))]
        place = rng.choice([0, 1, 9, 9]) if name not in ("rating", "") else 9 * bool(name)
        columns.insert(place, (name, values))
    rows = list(zip(*([name] * has_header + list(values) for name, values in columns), strict=True))
    separator = rng.choice(",;\t|" + " " * all(all(map(str, row)) for row in rows))
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    ending = rng.choice(["\n", "\r\n"])
    text = io.StringIO(newline="")
    text.write(
        f"Export of March{ending}{ending}"
        * (has_header and names in NAMES[:3] and rng.random() < 0.3)
    )
    csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=ending).writerows(rows)
    return text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])), edges


@pytest.mark.parametrize("batch", range(4))
def test_a_table_is_read_exactly_or_refused_with_flags_that_read_it(cli, tmp_path, batch):
    path, refused = tmp_path / "edges", 0
    for seed in range(100 * batch, 100 * (batch + 1)):
        data, edges = random_table(random.Random(seed))
        path.write_bytes(data)
        try:
            assert edges_of(Graph.read(path)) == set(edges), seed
        except InputError:
            refused += 1
            assert fingerprint(edges) in readings_of(cli, path, rounds=1), seed
    assert 5 < refused < 50


def test_a_refusal_shows_the_rows_the_doubt_and_the_flags(tmp_path):
    (path := tmp_path / "facts.tsv").write_text(lines(((a, "_of", b) for a, b in EDGES), "\t"))
    with pytest.raises(InputError) as refusal:
        Graph.read(path)
    said = str(refusal.value).splitlines()
    assert said[:4] == [
        f"{path}: its further columns could be ids too",
        "",
        "  line  [1]  [2]  [3]",
        "  1     11   _of  21",
    ]
    assert said[9:11] == [
        "If its rows are such as '11' -> '22', pass",
        "  --source-column 1 --target-column 3",
    ]
    assert said[-1].startswith("  --")


def table(header, row):
    return lines([header.split(","), *(row(a, b, i) for i, (a, b) in enumerate(EDGES))], ",")


@pytest.mark.parametrize(
    "text",
    [
        table(
            "user_id,item_id,start,end", lambda a, b, i: (a, b, f"2024-03-1{i}", f"2024-04-1{i}")
        ),
        table("source,target,start,end", lambda a, b, i: (a, b, i, i + 5)),
        table("to_account,from_account", lambda a, b, i: (b, a)),
        table("TOACCOUNT,amount,FROMACCOUNT", lambda a, b, i: (b, i, a)),
        table("source_name,target_id,target_name,source_id", lambda a, b, i: ("x", b, "y", a)),
        table("id,date,from,to", lambda a, b, i: (i, "2024-01-01", a, b)),
        table("boss,worker,similarity", lambda a, b, i: (a, b, i / 7)),
        table("| source | target |", lambda a, b, i: [f"| {a} | {b} |"]).replace(
            "|\n", "|\n|---|---|\n", 1
        ),
        "# Record\tGene A\tGene B\n" + lines(((i, *edge) for i, edge in enumerate(EDGES)), "\t"),
        "".join(
            json.dumps({"to": b, "note": [i], "from": a}) + "\n\n" for i, (a, b) in enumerate(EDGES)
        ),
    ],
)
def test_names_that_give_one_direction_need_no_flags(tmp_path, text):
    (tmp_path / "edges").write_text(text)
    assert edges_of(Graph.read(tmp_path / "edges")) == set(EDGES)


def by_source(spell):
    return "id,cites\n" + "".join(
        f"{a},{spell([t for s, t in EDGES if s == a])}\n" for a in range(11, 15)
    )


@pytest.mark.parametrize(
    "text",
    [
        table("room,guest,start,end", lambda a, b, i: (a, b, i, i + 5)),
        table("src,dst,parent,child", lambda a, b, i: (a, b, i, i + 5)),
        table("paper,cited_by", lambda a, b, i: (b, a)),
        table("user,item", lambda a, b, i: (a, b)) + "total\n",
        table("source,target", lambda a, b, i: (a, b)) + "NULL,21\n(9 rows),\n",
        table("day,from,to", lambda a, b, i: (f"2024-01-1{i}", a, b)) + "Total,100,178\n",
        lines(((f"'{a}'", f"'{b}'") for a, b in EDGES), ","),
        lines(((i + 500, a, b) for i, (a, b) in enumerate(EDGES)), " "),
        by_source(lambda ids: ";".join(map(str, ids))),
        by_source(lambda ids: " ".join(map(str, ids))),
        by_source(lambda ids: f'"{list(map(str, ids))}"'),
        by_source(lambda ids: f'"{set(ids)}"'.replace(" ", "")),
    ],
)
def test_what_is_in_doubt_is_refused_with_flags_that_read_it(cli, tmp_path, text):
    (path := tmp_path / "edges").write_text(text)
    assert offered_flags(cli("info", path, expect=2).err)
    assert fingerprint(EDGES) in readings_of(cli, path, rounds=1)


def test_an_id_with_a_blank_and_a_hash_is_never_cut(tmp_path):
    for separator in ",\t":
        (path := tmp_path / "edges").write_text(lines([*EDGES, (11, "300 #1")], separator))
        with pytest.raises(InputError, match="line 9: '300 #1'"):
            Graph.read(path)
        assert ("11", "300 #1") in edges_of(Graph.read(path, ids="text"))


def test_a_spreadsheets_error_is_no_comment(tmp_path):
    (tmp_path / "edges").write_text(lines([*EDGES, ("#DIV/0!", 21)], ","))
    with pytest.raises(InputError, match="line 9"):
        Graph.read(tmp_path / "edges")


def test_ids_as_text_or_as_integers(tmp_path):
    (path := tmp_path / "edges").write_text("1.0,2\n1,NULL\n1,x\n3,2\n")
    assert edges_of(Graph.read(path, ids="text")) == {
        ("1.0", "2"),
        ("1", "NULL"),
        ("1", "x"),
        ("3", "2"),
    }
    assert edges_of(Graph.read(path, ids="integer", skip_bad_rows=True)) == {(1, 2), (3, 2)}


def test_users_and_items_that_share_ids_are_not_merged_unasked(cli, tmp_path):
    (path := tmp_path / "log").write_text("user,item\n1,1\n1,2\n2,2\n")
    edges = [(1, 1), (1, 2), (2, 2)]
    assert list(readings_of(cli, path)) == [fingerprint(edges, bipartite=True), fingerprint(edges)]


@pytest.mark.parametrize(
    ("text", "flags", "edges"),
    [
        (
            'from,to\na,"12\\" disk"\na,"x\\",y"\n',
            ["--escape", "\\"],
            {("a", '12" disk'), ("a", 'x",y')},
        ),
        ('from\tto\tnote\na\tb\t"x\na\tc\ty"\n', ["--quote", "none"], {("a", "b"), ("a", "c")}),
        ("from,to\na,b\\,c\na,d\\\\\n", None, {("a", "b,c"), ("a", "d\\")}),
    ],
)
def test_quotes_and_escapes(cli, tmp_path, text, flags, edges):
    (path := tmp_path / "edges").write_text(text)
    assert flags is None or flags in offered_flags(cli("info", path, expect=2).err)
    assert list(readings_of(cli, path, *flags or ["--escape", "\\"], rounds=0)) == [
        fingerprint(edges)
    ]


def test_a_cell_of_references_may_be_empty_and_weighs_each_alike(tmp_path):
    (path := tmp_path / "papers").write_text("id,refs,w\na,\"['b', 'c']\",2\nb,[],1\nc,,1\n")
    graph = Graph.read(path, target_separator=",", weight_column="w", header=True)
    assert graph._snapshot.fingerprint == fingerprint([("a", "b"), ("a", "c")], weights=[2, 2])


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiDiGraph])
@pytest.mark.parametrize("weight", [None, "w"])
def test_graphml_is_read_as_networkx_has_it(tmp_path, kind, weight):
    graph = kind(
        [("a", "b", {"w": 2.5}), ("b", "é", {"note": "x"}), ("a", "a"), ("a", "b", {"w": 1.5})]
    )
    graph.add_node("alone", w=7)
    nx.write_graphml(graph, tmp_path / "g")
    read, given = (
        Graph.read(tmp_path / "g", weight_column=weight),
        Graph.from_networkx(graph, weight=weight),
    )
    assert read._snapshot.fingerprint == given._snapshot.fingerprint
    assert read._snapshot.undirected == given._snapshot.undirected


def test_faults_in_json_lines_are_named_by_line(tmp_path):
    for last, cause in (
        ('{"src": 1}', "missing"),
        ("[1, 2]", "no JSON object"),
        ('{"src": 1,', "no JSON"),
    ):
        (tmp_path / "e").write_text(f'{{"src": 1, "dst": 2}}\n\n{last}\n')
        with pytest.raises(InputError, match=f"line 3: .*{cause}"):
            Graph.read(tmp_path / "e")


def test_whole_numbers_in_decimal_columns_are_ids(tmp_path):
    pq.write_table(pa.table({"src": [Decimal("11.00")], "dst": [Decimal("21.0")]}), tmp_path / "e")
    assert edges_of(Graph.read(tmp_path / "e")) == {(11, 21)}
    with pytest.raises(InputError, match="integers or text"):
        Graph.from_arrow(pa.table({"src": [Decimal("11.50")], "dst": [1]}))


def test_only_known_side_files_are_left_out(tmp_path):
    for name, edge in zip(
        ("licensees.csv", "readme_links.csv", "meta.csv", "_late.csv"), EDGES, strict=False
    ):
        (tmp_path / name).write_text(lines([("from", "to"), edge], ","))
    for name in ("README.md", "LICENSE", "_SUCCESS", "meta.csv.md5", ".meta.csv.crc", "Thumbs.db"):
        (tmp_path / name).write_text("not edges at all")
    assert edges_of(Graph.read(tmp_path)) == set(EDGES[:4])


def test_only_folders_below_the_named_path_are_columns(tmp_path):
    (folder := tmp_path / "client=acme").mkdir()
    (folder / "links.csv").write_text(table("product,related", lambda a, b, i: (a, b)))
    for place in (folder, folder / "links.csv", folder / "*.csv"):
        assert edges_of(Graph.read(place)) == set(EDGES)


@pytest.mark.parametrize("name", ["a.txt", "z.txt"])
def test_a_table_of_names_beside_the_edges_is_refused(tmp_path, name):
    (tmp_path / "m.txt").write_text(lines(((f"n{a}", f"n{b}") for a, b in EDGES), "\t"))
    ids = sorted({node for edge in EDGES for node in edge})
    (tmp_path / name).write_text(lines(((f"n{i}", f"site{i}.org") for i in ids), "\t"))
    with pytest.raises(InputError, match="lists nodes, not edges"):
        Graph.read(tmp_path)


def test_a_first_line_that_counts_the_edges_adds_no_nodes(cli, tmp_path):
    (path := tmp_path / "train2id.txt").write_text(
        "16\n" + lines([(i % 5, i // 5) for i in range(16)], " ")
    )
    assert ["--skip-lines", "1"] in offered_flags(cli("info", path, expect=2).err)
    assert Graph.read(path, format="edges").nodes == 16


def test_ids_with_blanks_and_digits_are_no_lists(tmp_path):
    edges = {("Ann", "AA2 35"), ("Ann", "M1 35"), ("Bo", "AA2 35"), ("Bo", "W2")}
    (tmp_path / "edges").write_text(lines([("Source", "Target"), *edges], ","))
    assert edges_of(Graph.read(tmp_path / "edges")) == edges


def test_what_a_snap_file_declares_holds(tmp_path):
    (tmp_path / "0.txt").write_text("# Undirected graph: x\n# Nodes: 3 Edges: 2\n1 2\n")
    with pytest.raises(InputError, match="lacks 1 of the edges"):
        Graph.read(tmp_path)
    (tmp_path / "1.txt").write_text("2 3\n")
    assert edges_of(Graph.read(tmp_path)) == {(1, 2), (2, 1), (2, 3), (3, 2)}


def test_an_update_has_the_header_of_its_import(cli, tmp_path):
    (path := tmp_path / "e.csv").write_text("boss,worker\nann,bo\nann,cy\n")
    cli("import", path, "--header", "--out", store := tmp_path / "store")
    for rows in ("", "di,ed\n"):
        path.write_text(f"boss,worker\n{rows}")
        cli("update", store, "--add", path)
    assert edges_of(Graph.read(store)) == {("ann", "bo"), ("ann", "cy"), ("di", "ed")}


def test_a_refusal_quotes_the_cell_that_may_hold_several_targets(tmp_path):
    rows = [("source", "target"), *((f"u{a}", f"v{b}") for a, b in EDGES), ("u11", "v24;v22")]
    (path := tmp_path / "edges.csv").write_text(lines(rows, ","))
    with pytest.raises(InputError, match="several targets, such as 'v24;v22'"):
        Graph.read(path)
