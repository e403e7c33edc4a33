"""Random graphs in random dialects, whole and mutated."""

import bz2
import csv
import gzip
import io
import lzma
import random
import zipfile
from contextlib import suppress

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from probesim_ray import Graph, InputError
from tests.support import edges_of, random_edges

HEADERS = [("source", "target"), ("From", "TO"), ("src_id", "dst_id"), (":START_ID", ":END_ID")]
LABELS = [
    lambda i: i,
    lambda i: (i - 9) * 10**16,
    lambda i: f"{i:03d}",
    lambda i: f"é#{i}",
    lambda i: f'a "b", c;{i}|d',
]


def zipped(data):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("edges", data)
    return buffer.getvalue()


COMPRESSORS = [bytes, bytes, gzip.compress, bz2.compress, lzma.compress, zipped]
COMPRESSORS.append(lambda data: pa.compress(data, "zstd", asbytes=True))


def encoded(rng, lines):
    for _ in range(rng.randrange(3)):
        lines.insert(rng.randrange(3, len(lines)), rng.choice(["", "# a comment, with; words"]))
    text = rng.choice(["\n", "\r\n", "\r"]).join([*lines, *[""] * rng.randrange(3)])
    return text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-32"]))


def delimited(rng, edges):
    label, separator = rng.choice(LABELS), rng.choice(",;\t| ")
    edges = [(label(a), label(b)) for a, b in edges]
    rows = [[*edge, *[0.5] * (len(edges) % 2)] for edge in edges]
    title, is_tricky = [], " " in str(label(0))
    if is_tricky or rng.random() < 0.6:
        order = rng.sample(range(len(rows[0])), len(rows[0]))
        rows = [[row[i] for i in order] for row in [[*rng.choice(HEADERS), "weight"], *rows]]
        title = rng.choice([[], ["Export of all the links", ""]])
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC])
    csv.writer(text := io.StringIO(), delimiter=separator, quoting=quoting).writerows(rows)
    return encoded(rng, title + text.getvalue().splitlines()), edges


def declared(rng, edges):
    count, size = len(edges), max(map(max, edges)) + 1
    first, head = rng.choice(
        [
            (0, [f"# Nodes: {size} Edges: {count}", "# FromNodeId\tToNodeId"]),
            (0, [str(size)]),
            (1, ["% asym unweighted", f"% {count} {size} {size}"]),
            (1, ["%%MatrixMarket matrix coordinate pattern general", f"{size} {size} {count}"]),
        ]
    )
    edges = [(a + first, b + first) for a, b in edges]
    return encoded(rng, head + [f"{a} {b}" for a, b in edges]), edges


def columnar(rng, edges):
    label, names = rng.choice(LABELS), rng.choice(HEADERS)
    edges = [(label(a), label(b)) for a, b in edges]
    sources, targets = (pa.array(column) for column in zip(*edges, strict=True))
    table = pa.table({names[1]: targets.dictionary_encode(), "x": targets, names[0]: sources})
    writer = rng.choice([pq.ParquetWriter, pa.ipc.new_file, pa.ipc.new_stream])
    with writer(sink := pa.BufferOutputStream(), table.schema) as file:
        file.write_table(table, 20)
    return sink.getvalue().to_pybytes(), edges


def shaped(rng, edges):
    """The bytes, the edges, and the format."""
    label, separator, size = rng.choice(LABELS[:4]), rng.choice(",;\t "), max(map(max, edges)) + 1
    labels, known = [label(i) for i in range(size)], set(edges)
    kind, rows = rng.choice(
        [
            (
                "adjacency-list",
                [[labels[a], *(labels[t] for s, t in edges if s == a)] for a in range(size)],
            ),
            ("edge-index", [[labels[edge[end]] for edge in edges] for end in range(2)]),
            (
                "matrix",
                [
                    ["id", *labels],
                    *(
                        [labels[a], *(int((a, b) in known) for b in range(size))]
                        for a in range(size)
                    ),
                ],
            ),
        ]
    )
    text = ["# made up", "", "", *(separator.join(map(str, row)) for row in rows)]
    return encoded(rng, text), {(labels[a], labels[b]) for a, b in edges}, kind


def test_receipts_read_back_the_same_graph(tmp_path):
    for seed in range(90):
        rng, path = random.Random(seed), tmp_path / "edges"
        label, separator = rng.choice(LABELS), rng.choice(",;\t|")
        rows = [list(map(label, rng.sample(range(20), rng.randint(2, 6)))) for _ in range(9)]
        width = rng.choice([0, 6])  # spreadsheets pad their rows
        writer = csv.writer(text := io.StringIO(), delimiter=separator)
        writer.writerows(row + [""] * (width - len(row)) for row in rows)
        data = encoded(rng, text.getvalue().splitlines())
        path.write_bytes(rng.choice(COMPRESSORS)(data))
        graph = Graph.read(path, format="baskets", bipartite=True)
        ends = zip(*((i, item) for i, row in enumerate(rows) for item in row), strict=True)
        assert edges_of(graph) == edges_of(Graph.from_edges(*ends, bipartite=True)), seed
        path.write_bytes(mutated(rng, data))
        with suppress(InputError):  # anything else is a fault
            Graph.read(path, format="baskets", bipartite=True)


def test_every_shape_reads_back_the_same_graph(tmp_path):
    for seed in range(90):
        data, edges, kind = shaped(rng := random.Random(seed), random_edges(seed))
        (tmp_path / "edges").write_bytes(rng.choice(COMPRESSORS)(data))
        assert edges_of(Graph.read(tmp_path / "edges", format=kind)) == edges, seed
        (tmp_path / "edges").write_bytes(mutated(rng, data))
        with suppress(InputError):  # anything else is a fault
            Graph.read(tmp_path / "edges", format=kind, weighted=seed % 2 and kind == "matrix")


def random_file(seed):
    rng, edges = random.Random(seed), random_edges(seed)
    rng.shuffle(edges)
    data, edges = rng.choice([delimited, delimited, declared, columnar])(rng, edges)
    return rng.choice(COMPRESSORS)(data), set(edges)


def test_every_dialect_reads_back_the_same_graph(tmp_path):
    for seed in range(160):
        data, edges = random_file(seed)
        (tmp_path / "edges").write_bytes(data)
        assert edges_of(Graph.read(tmp_path / "edges")) == edges, seed


def mutated(rng, data):
    data = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        place = rng.randrange(rng.choice([min(60, len(data)), len(data)]) + 1)
        noise = rng.choice(
            [b"", b'"', b"\n", b"\r", b",", b"#", b"\xef", b"9" * 25, rng.randbytes(2)]
        )
        data[place : place + rng.choice([0, 1, 1, 5, 10**6])] = noise
    return bytes(data)


@pytest.mark.parametrize("batch", range(4))
def test_mutated_files_give_a_graph_or_a_refusal(tmp_path, batch):
    outcomes = set()
    for seed in range(200 * batch, 200 * (batch + 1)):
        (tmp_path / "edges").write_bytes(mutated(random.Random(seed), random_file(seed)[0]))
        try:
            assert edges_of(Graph.read(tmp_path / "edges")), seed
            outcomes.add("read")
        except InputError as error:
            assert "edges" in str(error), seed
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}
