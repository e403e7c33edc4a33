"""NumPy's and SciPy's files."""

import gzip
import io
import random
import zipfile
from contextlib import suppress

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from probesim_ray import Graph, InputError, top_k
from probesim_ray.readers.files import streams
from tests.readers.test_reading_properties import COMPRESSORS, mutated
from tests.readers.test_shops import fingerprint
from tests.support import edges_of, random_edges


def saved(save, *arrays, **named):
    save(buffer := io.BytesIO(), *arrays, **named)
    return buffer.getvalue()


def random_arrays(rng, edges):
    """The bytes, and the format that they need."""
    rows = np.array(edges, rng.choice(["i8", ">i4", "u2", "f8", "U5", "S5"]))
    sources, targets = np.array(edges).T
    size, ones = np.max(edges) + 1, np.ones(len(edges))
    matrix = sp.coo_array((ones, (sources, targets)), (size, size))
    archive = rng.choice([np.savez, np.savez_compressed])
    return rng.choice(
        [
            (saved(np.save, rows), None),
            (saved(np.save, rows.T), None),
            (saved(np.save, np.ascontiguousarray(rows.T)), None),
            (saved(np.save, np.c_[sources, targets, ones / 2]), None),
            (saved(np.save, np.rec.fromarrays([targets, sources], names="dst,src")), None),
            (saved(archive, rows), None),
            (saved(archive, sources, targets), None),
            (saved(archive, target=targets, source=sources), None),
            (saved(archive, x=np.ones((size, 2)), edge_index=rows.T), None),
            (saved(np.save, matrix.toarray().astype(rng.choice(["?", "f4"]))), "matrix"),
            *((saved(sp.save_npz, matrix.asformat(f)), None) for f in ("coo", "csr", "csc")),
        ]
    )


def test_every_layout_reads_back_the_same_graph(tmp_path):
    for seed in range(300):
        rng, edges = random.Random(seed), random_edges(seed)
        data, format_ = random_arrays(rng, edges)
        (path := tmp_path / "edges").write_bytes(rng.choice(COMPRESSORS)(data))
        assert edges_of(Graph.read(path, format=format_)) == set(edges), seed
        for _ in range(3):
            path.write_bytes(mutated(rng, data))
            with suppress(InputError):  # anything else is a fault
                Graph.read(path, format=format_)


@pytest.mark.parametrize("layout", ["coo", "csr", "csc"])
def test_a_saved_matrix_is_the_matrix(tmp_path, layout, caplog):
    matrix = sp.random_array((9, 30), density=0.2, rng=0, format=layout)
    sp.save_npz(path := tmp_path / "m.npz", matrix)
    for weighted in (False, True):
        options = {"bipartite": True, "weighted": weighted}
        expected = fingerprint(Graph.from_scipy(matrix, **options))
        assert fingerprint(Graph.read(path, **options)) == expected
    assert "pass --weighted" in caplog.text
    with pytest.raises(InputError, match="--bipartite"):
        Graph.read(path)


def test_a_list_of_ids(tmp_path):
    np.save(path := tmp_path / "ids.npy", [2])
    assert top_k(Graph.from_edges([0, 0, 0], [1, 2, 3]), 1, candidates=path)[
        "node"
    ].to_pylist() == [2]


def claiming(shape):
    header = {"descr": "<i8", "fortran_order": False, "shape": shape}
    return saved(np.lib.format.write_array_header_1_0, header) + bytes(64)


def archived(data):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("edges.npy", data)
    return buffer.getvalue()


def csr(**changes):
    arrays = {"format": "csr", "shape": (2, 2), "data": [1], "indices": [1], "indptr": [0, 1, 1]}
    return saved(np.savez, **arrays | changes)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("it was unpickled",)


REFUSED = {
    "pickled": saved(np.save, np.array([Trap()])),
    "pickled Python": saved(np.savez, edges=np.array([Trap()])),
    "claims": claiming((10**15, 2)),
    "greater than file size": archived(claiming((10**15, 2))),
    "cut short": gzip.compress(claiming((10**30, 2))),
    "goes on after": saved(np.save, np.ones((5, 2))) * 2,
    "(?s)--format edge-index.*--format edges": saved(np.save, [[1, 2], [3, 4]]),
    "--format matrix": saved(np.save, np.eye(9)),
    "  --format matrix": saved(np.save, np.eye(3)[[0, 1, 2] * 4]),
    "of the shape": saved(np.save, np.arange(8)),
    "different shapes": saved(np.savez, src=[1, 2], dst=[1]),
    "outside it": csr(indices=[2]),
    "out of order": csr(indptr=[1, 0, 1]),
    "declares": csr(shape=(10**9, 10**9)),
    "tocsr": saved(sp.save_npz, sp.eye_array(3)),
    "no edges": saved(np.save, np.empty((0, 2))),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals(tmp_path, cause):
    (tmp_path / "file").write_bytes(REFUSED[cause])
    with pytest.raises(InputError, match=cause):
        Graph.read(tmp_path / "file")


@pytest.mark.parametrize(
    "pack", [archived, gzip.compress, lambda data: gzip.compress(archived(data))]
)
def test_an_archive_may_not_unpack_past_the_limit(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(streams, "_FREE_BYTES", 1 << 20)
    (tmp_path / "file").write_bytes(pack(saved(np.save, np.zeros((1 << 20, 2)))))
    with pytest.raises(InputError, match="over 100 times its size"):
        Graph.read(tmp_path / "file")


def test_a_file_of_format_3_has_utf8_names(tmp_path):
    edges = np.array([(1, 2)], [("от", "i8"), ("к", "i8")])
    with open(tmp_path / "e.npy", "wb") as file:
        np.lib.format.write_array(file, edges, (3, 0))
    assert edges_of(Graph.read(file.name, source_column="к", target_column="от")) == {(2, 1)}


def test_compressed_arrays_that_do_not_name_their_layout_are_refused(tmp_path):
    matrix = sp.csc_array(np.array([[0, 1], [0, 0]]))
    parts = {name: getattr(matrix, name) for name in ("data", "indices", "indptr", "shape")}
    np.savez(tmp_path / "m.npz", **parts)
    with pytest.raises(InputError, match=r"CSR.*CSC.*save_npz"):
        Graph.read(tmp_path / "m.npz")


def test_an_explicit_zero_is_no_edge_in_either_matrix_format(tmp_path):
    matrix = sp.coo_array(([2.0, 0.0, -1.0], ([0, 1, 2], [1, 2, 0])), (3, 3))
    scipy.io.mmwrite(tmp_path / "m.mtx", matrix)
    sp.save_npz(tmp_path / "m.npz", matrix)
    assert edges_of(Graph.read(tmp_path / "m.npz")) == {(0, 1), (2, 0)}
    assert edges_of(Graph.read(tmp_path / "m.mtx")) == {(1, 2), (3, 1)}
