"""Delta tables as `deltalake` writes them, and the table formats that are refused."""

import json
import os
import subprocess
import sys

import fsspec
import pyarrow as pa
import pytest
from deltalake import DeltaTable, write_deltalake

from probesim_ray import Graph, InputError
from probesim_ray.readers.files import folders
from tests.readers.test_misreads import SMALL, write
from tests.support import edges_of


def table_with_a_deleted_row(path, **options):
    write_deltalake(path, pa.table({"src": [1, 1, 4, 1], "dst": [2, 3, 3, 9]}), **options)
    DeltaTable(path).delete("dst = 9")
    return path


def commit(path, *actions):
    name = f"{DeltaTable(path).version() + 1:020}.json"
    (path / "_delta_log" / name).write_text("\n".join(map(json.dumps, actions)))


def needing(feature):
    features = {"readerFeatures": [feature], "writerFeatures": [feature]}
    return {"protocol": {"minReaderVersion": 3, "minWriterVersion": 7, **features}}


def first_action(path, kind):
    actions = map(json.loads, (path / f"_delta_log/{0:020}.json").read_text().splitlines())
    return next(action[kind] for action in actions if kind in action)


@pytest.mark.parametrize("name", ["table", "day=1", "a b%20#é"])
def test_deleted_rows_stay_deleted_by_any_path(tmp_path, name):
    table_with_a_deleted_row(tmp_path / "made", partition_by=["src"]).rename(
        root := tmp_path / name
    )
    for place in (root, tmp_path, root / "*/*.parquet"):
        assert edges_of(Graph.read(place)) == SMALL
    (link := tmp_path / "link").symlink_to(root / "src=1")
    assert edges_of(Graph.read(link)) == edges_of(Graph.read(root / "src=1")) == {(1, 2), (1, 3)}


def test_a_table_opens_on_any_file_system(tmp_path):
    memory = fsspec.filesystem("memory")
    memory.put(str(table_with_a_deleted_row(tmp_path / "t")), "/lake/t", recursive=True)
    try:
        assert edges_of(Graph.read("memory://lake/t")) == SMALL
    finally:
        memory.rm("/lake", recursive=True)


@pytest.mark.parametrize("below", ["", "*.parquet"])
def test_a_commit_after_the_listing_loses_no_row(tmp_path, monkeypatch, below):
    write_deltalake(tmp_path, pa.table({"src": [1, 1], "dst": [2, 9]}))
    write_deltalake(tmp_path, pa.table({"src": [1, 4], "dst": [3, 3]}), mode="append")
    read_log = folders.read_delta_log

    def after_a_commit(root):
        DeltaTable(tmp_path).delete("dst = 9")
        return read_log(root)

    monkeypatch.setattr(folders, "read_delta_log", after_a_commit)
    assert edges_of(Graph.read(tmp_path / below)) == SMALL


def test_partition_values_come_from_the_log(tmp_path):
    rows = {"user": [1, 2], "item": ["a/b %20", "c"], "rating": [5, 4]}
    write_deltalake(tmp_path, pa.table(rows), partition_by=["item"])
    log = tmp_path / f"_delta_log/{0:020}.json"
    actions = list(map(json.loads, log.read_text().splitlines()))
    for number, added in enumerate(action["add"] for action in actions if "add" in action):
        (tmp_path / f"x{number}").mkdir()
        next(tmp_path.glob(f"*/{os.path.basename(added['path'])}")).rename(
            tmp_path / (path := f"x{number}/part.parquet")
        )
        added["path"] = path
    log.write_text("\n".join(map(json.dumps, actions)))
    assert edges_of(Graph.read(tmp_path)) == {("1", "a/b %20"), ("2", "c")}


def test_the_columns_and_their_order_come_from_the_log(tmp_path):
    rows = pa.table({"fan": [1, 2], "film": [7, 8], "rating": [5, 4]})
    write_deltalake(path := tmp_path / "middle", rows, partition_by=["film"])
    assert edges_of(Graph.read(path, source_column=1, target_column=2)) == {(1, 7), (2, 8)}
    write_deltalake(path := tmp_path / "user=9/first", rows.select([0, 1]), partition_by=["fan"])
    assert edges_of(Graph.read(path)) == {(1, 7), (2, 8)}


def test_a_column_that_was_added_later_is_empty_in_earlier_files(tmp_path):
    write_deltalake(tmp_path, pa.table({"src": [1], "dst": [2]}))
    more = pa.table({"weight": [2.0], "dst": [3], "src": [1]})
    write_deltalake(tmp_path, more, mode="append", schema_mode="merge")
    assert edges_of(Graph.read(tmp_path, source_column=1, target_column=2)) == {(1, 2), (1, 3)}
    with pytest.raises(InputError, match="weight in column 'weight' is missing"):
        Graph.read(tmp_path, weighted=True)


def test_a_missing_library_names_the_extra(tmp_path, monkeypatch):
    table_with_a_deleted_row(tmp_path)
    monkeypatch.setitem(sys.modules, "deltalake", None)
    with pytest.raises(InputError, match=r"probesim-ray\[delta\]"):
        Graph.read(tmp_path)


def test_a_table_whose_early_log_has_expired(tmp_path):
    DeltaTable(table_with_a_deleted_row(tmp_path)).create_checkpoint()
    write_deltalake(tmp_path, pa.table({"src": [5], "dst": [6]}), mode="append")
    (tmp_path / f"_delta_log/{0:020}.json").unlink()
    assert edges_of(Graph.read(tmp_path)) == SMALL | {(5, 6)}


def test_what_the_table_needs_of_a_reader_is_respected(tmp_path):
    commit(unknown := table_with_a_deleted_row(tmp_path / "a"), needing("madeUp"))
    with pytest.raises(InputError, match="madeUp"):
        Graph.read(unknown)
    write_deltalake(path := tmp_path / "b", pa.table({"src": [1, 1, 4], "dst": [2, 3, 3]}))
    commit(path, needing("deletionVectors"))
    assert edges_of(Graph.read(path)) == SMALL
    vector = {"storageType": "u", "pathOrInlineDv": "ab^-aqEH.-t@S}K{vb[*k^", "offset": 4}
    added = first_action(path, "add")
    marked = added | {"deletionVector": vector | {"sizeInBytes": 40, "cardinality": 1}}
    commit(path, {"remove": {"path": added["path"], "dataChange": True}}, {"add": marked})
    with pytest.raises(InputError, match=r"deletion vectors.*from_arrow"):
        Graph.read(path)


def test_a_damaged_table_is_refused(tmp_path):
    os.unlink(DeltaTable(table_with_a_deleted_row(tmp_path)).file_uris()[0])
    with pytest.raises(InputError, match="has lost"):
        Graph.read(tmp_path)
    (tmp_path / f"_delta_log/{0:020}.json").write_text("{")
    with pytest.raises(InputError, match="cannot read the log"):
        Graph.read(tmp_path)


@pytest.mark.slow
def test_the_library_is_imported_only_for_a_table(tmp_path):
    write(tmp_path / "0.parquet", src=[1], dst=[2])
    script = "import sys, probesim_ray as p; p.Graph.read('.'); print('deltalake' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path) == b"False\n"


@pytest.mark.parametrize(
    ("mark", "kind"), [(".hoodie/x", "Hudi"), ("metadata/v1.metadata.json", "Iceberg")]
)
def test_other_table_formats_are_refused(tmp_path, mark, kind):
    for name in (mark, "data/0.parquet"):
        write(tmp_path / name, src=[1], dst=[2])
    for place in (tmp_path, tmp_path / "data"):
        with pytest.raises(InputError, match=kind):
            Graph.read(place)
