"""Files as people have them."""

import gzip
import io
import zipfile

import pytest

from probesim_ray import Graph, InputError
from probesim_ray.readers.text import text_blocks
from tests.support import edges_of

PATH = {(1, 2), (2, 3), (3, 10)}
WORDS = {("a", "b"), ("b", "c")}


@pytest.fixture
def read(tmp_path):
    def call(content, **options):
        (path := tmp_path / "edges.dat").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return Graph.read(path, **options)

    return call


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("1 2\r2 3\r3 10", PATH),
        ("\ufeff  1 \t 2  \n\n2\t3\n3 10\n\x1a", PATH),
        ("1, 2\n2, 3\n,\n3, 10,\n", PATH),
        ("1::2::5\n2::3::4\n3::10::1\n", PATH),
        ("1 -> 2\n2 -> 3\n3 -> 10\n", PATH),
        ("1;2;0,5\n2;3;1,5\n3;10;2,0\n", PATH),
        ("1 2 0,5\n2 3 1,5\n3 10 2,0\n", PATH),
        ("1 2 0.5\n2 3\n3 10 1\n", PATH),
        ("1 2 {'weight': 1, 'a': 2}\n2 3 {}\n3 10 {'k': 'x y'}\n", PATH),
        ("1 2 # first\n#2 9\n2 3\n% it's \"quoted\n3 10\n", PATH),
        ("sep=;\nfoo;bar\n1;2\n2;3\n3;10\n", PATH),
        ("Links from here to there\n1 2\n2 3\n3 10\n", PATH),
        ("Report,,\nMay 2024,,\n,,\nWeight,To,From\n1,2,1\n1,3,2\n1,10,3\n", PATH),
        ("Links 2024\nfrom to\n1 2\n2 3\n3 10\n", PATH),
        ("# target source\n2 1\n3 2\n10 3\n", PATH),
        (",x,y\n0,1,2\n1,2,3\n2,3,10\n", PATH),
        (",1,2\n,2,3\n,3,10\n", PATH),
        ('"from" "to"\n"1" 1 2\n"2" 2 3\n"3" 3 10\n', PATH),
        ('"1","2"\n"2","3"\n"3","10"\n', PATH),
        ("src,dst\n1,2\n\ufeffsrc,dst\n2,3\n3,10\n", PATH),
        ('a_id,b_id,note\n1,2,"x\n# y"\n2,3,"""z"""\n3,10\n', PATH),
        ("Target Node,Source Node\nb,a\nc,b\n", WORDS),
        ("node1\tnode2\na\tb\nb\tc\n", WORDS),
        ("boss,worker,since\na,b,2020\nb,c,2021\n", WORDS),
        ("a b\nb c\n", WORDS),
        ("u v\na b\nb c\n", WORDS),
        ("My graph\nfrom to\na b\nb c\n", WORDS),
        ("a,b\n", {("a", "b")}),
        ("root 1\n1 2\n", {("root", "1"), ("1", "2")}),
        ("a,b\nb,c\nc,d\nd,e\nfrom,to\n", WORDS | {("c", "d"), ("d", "e"), ("from", "to")}),
        (
            "New York\tSan José\nLa Paz\tNew York\n",
            {("New York", "San José"), ("La Paz", "New York")},
        ),
        ('"A" Team\t5" disk\n', {('"A" Team', '5" disk')}),
        ('from,to\n" a ","x,""y"""\n"#1",NA\n', {(" a ", 'x,"y"'), ("#1", "NA")}),
        ("1.0 2\n1e3 +2\n", {("1.0", "2"), ("1e3", "+2")}),
        ("9223372036854775807 -9223372036854775808\n", {(2**63 - 1, -(2**63))}),
        ("9223372036854775808 1\n", {(str(2**63), "1")}),
        ("Source,Target,Type\na,b,Undirected\nb,c,Directed\n", WORDS | {("b", "a")}),
        ("% sym positive\n% 1 2 2\n1 2 5 999\n", {(1, 2), (2, 1)}),
        ("1 2\n2 3\n3 10\n".encode("utf-32"), PATH),
        (gzip.compress(b"1 2\n") + gzip.compress(b"2 3\n3 10\n"), PATH),
    ],
)
def test_dialects(read, content, expected):
    assert edges_of(read(content)) == expected


@pytest.mark.parametrize(
    ("content", "cause", "remedy", "expected"),
    [
        (
            "1 2\n2 3 4 5\n3 10\n",
            "line 2.*--source-column",
            {"source_column": 1, "target_column": 2},
            PATH,
        ),
        (
            "x,y,z\n1,2,3\n",
            "x +y +z.*--source-column",
            {"source_column": "Z", "target_column": "x"},
            {(3, 1)},
        ),
        ("a,b;c\nd,e;f\n", "line 1.*--separator", {"separator": ";"}, {("a,b", "c"), ("d,e", "f")}),
        ("a b\n#tag b\n", "line 2.*--comment", {"comment": "none"}, {("a", "b"), ("#tag", "b")}),
        ("#tag b\na b\n", "line 1.*--comment", {"comment": "#"}, {("a", "b")}),
        ("boss worker\na b\nb c\n", "--header", {"header": True}, WORDS),
        ("3\n1 2\n2 3\n3 10\n", "line 4.*--skip-lines 1", {"skip_lines": 1}, PATH),
        (
            "3 5\n0 1\n1 2\n2 0\n0 2\n1 0\n",
            "line 1.*--skip-lines 1",
            {"skip_lines": 1},
            {(0, 1), (1, 2), (2, 0), (0, 2), (1, 0)},
        ),
        (
            "1 2\n2 3\n3 10\n".encode("utf-16-le"),
            "line 1.*utf-16-le",
            {"encoding": "utf-16-le"},
            PATH,
        ),
        (
            "é,€\n".encode("cp1252"),
            "line 1.*--encoding cp1252",
            {"encoding": "cp1252"},
            {("é", "€")},
        ),
        (
            "東京 大阪\n".encode("shift_jis"),
            "line 1.*--encoding",
            {"encoding": "shift_jis"},
            {("東京", "大阪")},
        ),
    ],
)
def test_ambiguous_files_are_refused_with_the_flag_that_settles_them(
    read, content, cause, remedy, expected
):
    with pytest.raises(InputError, match=f"(?s)edges.dat.*{cause}"):
        read(content)
    assert edges_of(read(content, **remedy)) == expected


def zipped(*names):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name in names:
            archive.writestr(name, "1 2\n")
    return buffer.getvalue()


MATRIX = "%%MatrixMarket matrix coordinate pattern general\n"
MALFORMED = [
    ("", "no edges"),
    ("source,target\n", "no edges"),
    ("1\n", "too few columns"),
    ("1 2\n2\n3 4\n", "line 2"),
    ("2\n0 1\n4 2\n", "line 3"),
    ("1,2\n,3\n4,5\n", "line 2.*missing"),
    ("from,to\nSmith, J,b\n", "line 2"),
    ("a b\nNew York c\nd a\n", "line 2"),
    ('a,b\n"c,d\ne,f\n', "line 2.*quote"),
    ("a b\nc \0\n", "line 2.*zero byte"),
    ("é a\n".encode() + b"b \xe9\n", "line 2.*--encoding"),
    ("a " + "b" * 5000, "line 1.*4096 bytes"),
    ("1 2\n" + "9" * 9_000_000, "line 2.*MiB long"),
    ("99999999999\n0 1\n", "line 1.*limit"),
    ("2000000000\n0 1\n", "line 1.*2,000,000,000 nodes"),
    (MATRIX + "3 3 2\n1 2\n", "line 2.*declares 2 edges but has 1"),
    (MATRIX + "3 3 1\n0 2\n", "line 3"),
    (MATRIX + "2 3 1\n1 3\n", "--bipartite"),
    ("%%MatrixMarket matrix array real general\n1 1\n1\n", "dense"),
    ("<!DOCTYPE html>\n<html lang=en>\n", "HTML"),
    ('[{"source": 1, "target": 2}]\n', "JSON"),
    (b"Obj\x01\x04", "Avro.*Parquet"),
    (b"\xd0\xcf\x11\xe0\xa1", "spreadsheet.*CSV"),
    (gzip.compress(b"1 2\n" * 999)[:-6], "cut short"),
    (zipped("a.txt", "b.txt"), "2 files"),
    (zipped("[Content_Types].xml", "xl/workbook.xml"), "spreadsheet"),
    (b"PAR1\x15 and nothing more", "damaged"),
]


@pytest.mark.parametrize(("content", "cause"), MALFORMED, ids=[cause for _, cause in MALFORMED])
def test_malformed_files_are_refused(read, content, cause):
    with pytest.raises(InputError, match=f"(?s)edges.dat.*({cause})"):
        read(content)


@pytest.mark.parametrize(
    ("content", "options", "nodes", "edges"),
    [
        ("5\n0 1\n", {}, 5, 1),
        (MATRIX + "% note\n4 4 1\n1 2\n", {}, 4, 1),
        (MATRIX + "2 3 1\n1 1\n", {"bipartite": True}, 5, 2),
        ("% bip unweighted\n1 1\n1 2\n", {}, 3, 4),
        (":START_ID(User),:END_ID(Movie)\n1,1\n", {}, 2, 2),
        (zipped("a.txt", "__MACOSX/._a.txt", "README"), {}, 2, 1),
    ],
)
def test_what_formats_declare(read, content, options, nodes, edges):
    graph = read(content, **options)
    assert (graph.nodes, graph.edges) == (nodes, edges)


def test_later_blocks_count(read, monkeypatch):
    monkeypatch.setattr(text_blocks, "BLOCK_BYTES", 1001)
    body = "".join(f"{i},{i + 1},1\r\n" for i in range(2000))
    assert ("1999", "2000") in edges_of(read(body + "007,1,1\r\n"))
    for last, cause in (("é,1,1\r\n", "among integers"), ("é,1,1".encode("cp1252"), "UTF-8")):
        with pytest.raises(InputError, match=f"line 2001:.*{cause}"):
            read(body.encode() + (last.encode() if isinstance(last, str) else last))
    long_note = '5,1,"' + "line\r\n" * 500 + '"\r\n'
    assert read(body + long_note + body).edges == 2001
    with pytest.raises(InputError, match="line 4502:"):
        read(body + long_note + body + "oops\r\n")


def test_shards(tmp_path):
    (tmp_path / "day=2").mkdir()
    files = {
        "a.csv": "to,from\n2,1\n",
        "b.csv": "3,2\n",
        "day=2/c.tsv": "src\tdst\n3\t10\n",
        "d.csv": "",
    }
    for name, content in (files | {"_SUCCESS": "", ".a.crc": "?", "README.md": "a b"}).items():
        (tmp_path / name).write_text(content)
    assert edges_of(Graph.read(tmp_path)) == PATH
    assert edges_of(Graph.read(tmp_path / "*.csv")) == {(1, 2), (2, 3)}
    (tmp_path / "nodes.csv").write_text("id,name\n1,one\n2,two\n")
    with pytest.raises(InputError, match=r"nodes\.csv: it has the columns"):
        Graph.read(tmp_path)


def test_one_line_says_what_was_understood(cli, tmp_path):
    (path := tmp_path / "e.csv").write_text("Routes\n# c\nfrom;to;weight\n1;2;5\n1;2;5\n2;3;1\n")
    summary, warning = cli("info", path).err.splitlines()
    for fact in (
        "CSV (;)",
        "'from' -> 'to'",
        "3 nodes, 2 edges, 1 repeats",
        "1 title line",
    ):
        assert fact in summary
    assert "'weight' is ignored" in warning


@pytest.mark.parametrize(
    "content",
    [
        "New York\n#tag\nSmith, J\n",
        'id,\nNew York,\n#tag,\n"Smith, J",\n',
        '\ufeffid\r\n"New York"\r\n\r\n#tag\r\n"Smith, J"\r\n',
        'size;Node\n1;New York\n2;"#tag"\n3;Smith, J\n',
    ],
)
def test_lists_of_ids(cli, tmp_path, content):
    (graph := tmp_path / "g.tsv").write_text("p\tNew York\np\t#tag\np\tSmith, J\n")
    (listed := tmp_path / "list").write_text(content)
    lines = cli(
        "topk", graph, "--queries", listed, "--candidates", listed, "-k", 1
    ).out.splitlines()
    assert [line.split("  ")[0] for line in lines] == ["query", "New York", "#tag", "Smith, J"]
