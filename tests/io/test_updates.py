"""Updates as a schedule brings them: retried, empty, mistyped, and on a damaged store."""

import json
import shutil

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from probesim_ray import Graph, InputError
from probesim_ray.io import store_format
from tests.support import ROOT, busy_edges, edges_of

OLD, NEW = ["1,2,1,7", "1,3,2,7", "4,2,1,7"], ["4,3,3,7", "1,2,5,7"]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(name, *rows, head="source,target,weight,qty"):
    with open(name, "w") as file:
        file.writelines(f"{line}\n" for line in (head, *rows))
    return name


@pytest.fixture
def info(cli):
    return lambda *arguments: json.loads(cli("info", *arguments, "--json").out)


@pytest.mark.parametrize(
    "flags",
    [
        "--reverse",
        "--undirected",
        "--bipartite --reverse",
        "--source-column target --target-column source",
        "--source-column qty --reverse --target-column source",
        "--weighted --weight-column qty",
        "--weight-column 3",
        "--count-repeats",
    ],
)
@pytest.mark.parametrize("again", [False, True])
def test_an_update_is_read_as_the_import_was(cli, info, flags, again):
    flags = flags.split()
    cli("import", table("old.csv", *OLD), "--out", "store", *flags)
    for rows in (NEW[:1], NEW[1:]):  # the record outlives a compaction
        cli("update", "store", "--add", table("new.csv", *rows), "--compact", *flags * again)
    whole = info(table("whole.csv", *OLD, *NEW), *flags)["fingerprint"]
    assert info("store")["fingerprint"] == info("store", *flags)["fingerprint"] == whole
    cli("update", "store", "--remove", "whole.csv", *flags * again)
    assert info("store")["edges"] == 0


def test_flags_override_the_record_for_one_update(cli, info):
    Graph.read(table("old.csv", "1,2,1,1"), reverse=True).save("store")
    assert info("store")["imported_with"] == "--reverse"
    cli("update", "store", "--add", table("a.csv", "3,4,1,1"), "--no-reverse")
    columns = "--source-column", "qty", "--target-column", "weight"
    cli("update", "store", "--add", table("b.csv", "0,0,5,6"), *columns)
    cli("update", "store", "--add", table("c.csv", "7,8,1,1"))
    assert edges_of(Graph.read("store")) == {(2, 1), (3, 4), (5, 6), (8, 7)}
    assert (9, 1) in edges_of(Graph.read("store").update([(9, 1)]))


def test_columns_that_were_chosen_by_number_are_asked_for_again(cli):
    columns = "--source-column", 2, "--target-column", 1
    cli("import", table("old.csv", *OLD), "--out", "store", *columns)
    update = "update", "store", "--add", table("new.csv", *NEW)
    assert "--source-column 2 --target-column 1" in cli(*update, expect=2).err
    cli(*update, *columns)
    assert (3, 4) in edges_of(Graph.read("store"))


def test_receipts_would_merge_with_the_stores_first_ones(cli):
    flags = "--format", "baskets", "--bipartite"
    cli("import", table("old.txt", "c,d", head="a,b"), "--out", "store", *flags)
    assert "have no ids" in cli("update", "store", "--add", "old.txt", *flags, expect=2).err


@pytest.mark.parametrize("flag", ["--add", "--remove"])
@pytest.mark.parametrize("stray", ["NULL", "\\N", "total", "007", "1.5"])
def test_text_in_a_store_of_integers_is_refused_with_its_line(cli, info, flag, stray):
    cli("import", table("old.csv", *OLD), "--out", "store")
    before, new = info("store"), table("new.csv", "4,3,1,1", f"{stray},3,1,1")
    said = cli("update", "store", flag, new, expect=2).err
    assert "line 3" in said and info("store") == before
    cli("update", "store", flag, new, "--skip-bad-rows")
    assert info("store")["ids"] == "int64" and info("store")["edges"] == 3 + (flag == "--add")


def test_ids_become_text_only_when_asked(cli):
    cli("import", table("old.csv", *OLD), "--out", "store")
    pq.write_table(pa.table({"source": ["4", "x"], "target": [3, 3]}), "new.parquet")
    assert "row 2" in cli("update", "store", "--add", "new.parquet", expect=2).err
    with pytest.raises(InputError, match='ids="text"'):
        Graph.read("store").update([("x", 3)])
    expected = edges_of(Graph.read("store").update([("x", 3), (4, 3)], ids="text"))
    cli("update", "store", "--add", "new.parquet", "--ids", "text")
    assert edges_of(Graph.read("store")) == expected > {("x", "3"), ("1", "2")}


@pytest.mark.parametrize("flags", [[], ["--weighted"], ["--ids", "text"]])
@pytest.mark.parametrize("text", ["source,target,weight\n", "", "\n\n", "# nothing today\n"])
def test_a_file_without_rows_changes_nothing(cli, info, tmp_path, flags, text):
    cli("import", table("old.csv", *OLD), "--out", "store", *flags)
    before = info("store")
    (tmp_path / "new.csv").write_text(text)
    pq.write_table(
        pa.table(dict.fromkeys(["source", "target", "weight"], pa.array([], "string"))),
        "new.parquet",
    )
    for new in ("new.csv", "new.parquet"):
        cli("update", "store", "--add", new, "--remove", new, "--batch", "monday")
    assert info("store") == before


@pytest.fixture
def weighted(cli, info):
    """An update of a store, and a check that it has been applied this often."""
    cli("import", table("old.csv", *OLD), "--weighted", "--out", "store")

    def has_applied(times):
        cli("update", "store", "--compact")
        whole = info(table("whole.csv", *OLD, *NEW * times), "--weighted")
        return info("store")["fingerprint"] == whole["fingerprint"]

    return ("update", "store", "--add", table("new.csv", *NEW)), has_applied


def test_a_retry_without_a_name_cannot_add_weight_twice(cli, weighted):
    update, has_applied = weighted
    assert "1 gained weight" in cli(*update).err
    table("new.csv", *NEW[::-1])
    for _ in range(2):  # before and after a compaction
        assert "--batch" in cli(*update, expect=2).err and has_applied(1)
    cli(*update, "--batch", "meant")
    assert has_applied(2)


def test_an_update_that_sets_weights_can_be_repeated(cli, weighted):
    for _ in range(2):
        cli(*weighted[0], "--remove", "new.csv")


def test_a_batch_is_applied_once(cli, weighted):
    update, has_applied = weighted
    for times, name in ((1, "monday"), (1, "monday"), (2, "tuesday"), (2, "monday")):
        cli(*update, "--batch", name)
        assert has_applied(times)
    other = "update", "store", "--add", "old.csv", "--batch", "monday"
    assert "other changes" in cli(*other, expect=2).err and has_applied(2)


def test_a_batch_that_changed_nothing_is_remembered_too(cli):
    cli("import", table("old.csv", *OLD), "--out", "store")
    cli(*(monday := ("update", "store", "--add", "old.csv", "--batch", "monday")))
    cli("update", "store", "--remove", table("gone.csv", OLD[0]))
    cli(*monday)
    assert edges_of(Graph.read("store")) == {(1, 3), (4, 2)}


def test_undo_and_earlier_versions(cli, info, weighted):
    update, has_applied = weighted
    first = info("store")["fingerprint"]
    assert "no earlier version" in cli("update", "store", "--undo", expect=2).err
    cli(*update, "--batch", "monday", "--compact")
    cli("update", "store", "--undo")
    assert info("store").items() >= {"fingerprint": first, "store_version": 3}.items()
    assert info("store", "--store-version", 2)["edges"] == 4
    cli(*update, "--batch", "monday")  # its name went with it
    assert has_applied(1)
    for node in range(10, 22):
        cli("update", "store", "--add", table("more.csv", f"1,{node},1,1"))
    assert info("store")["kept_versions"] == list(range(10, 18))
    assert Graph.read("store", store_version=10).edges == 9
    assert "it has 10, 11" in cli("topk", "store", "--all", "--store-version", 9, expect=2).err
    assert "not a store" in cli("info", "old.csv", "--store-version", 1, expect=2).err


@pytest.mark.parametrize(
    "name", ["ids", "node_of_rank", "in_offsets", "in_neighbors", "in_weights", "in_block_sums"]
)
def test_an_update_checks_what_it_builds_on(cli, tmp_path, name):
    sources, targets = busy_edges(20_000, 8)
    Graph.from_edges(sources, targets, weights=1 + sources % 3).save("store")
    (file,) = tmp_path.glob(f"store/base-*/{name}.npy")
    data = bytearray(file.read_bytes())
    data[-4] ^= 1  # the in-list of node 0, the largest, comes last
    file.write_bytes(data)
    new = table("new.csv", "1,0,1,1")
    assert file.name in cli("update", "store", "--add", new, "--weight-column", 3, expect=2).err
    assert len(list(tmp_path.glob("store/versions/*"))) == 1


def test_a_small_update_checks_few_of_the_lists(cli, monkeypatch):
    Graph.from_edges(*busy_edges(20_000, 20)).save("store")
    whole, blocks, verify, block_sums = [], [], store_format._verify, store_format._block_sums
    monkeypatch.setattr(
        store_format, "_verify", lambda p, *a: whole.append(p.name) or verify(p, *a)
    )
    monkeypatch.setattr(
        store_format, "_block_sums", lambda a, b: blocks.extend(b) or block_sums(a, b)
    )
    cli("update", "store", "--add", table("new.csv", "1,5000,1,1"))
    assert 1 <= len(blocks) <= 2 and "ids.npy" in whole
    assert not [name for name in whole if "neighbors" in name]


def test_a_file_system_that_cannot_keep_writers_apart_needs_a_promise(cli, tmp_path):
    cli("import", table("old.csv", *OLD), "--out", store := f"arrow://{tmp_path}/store")
    update = "update", store, "--add", table("new.csv", *NEW)
    assert "--single-writer" in cli(*update, expect=2).err
    cli(*update, "--single-writer")
    assert Graph.read(store).edges == 4


@pytest.mark.parametrize("version", [1, 2, 3])
def test_stores_of_every_format_open_update_and_undo(cli, tmp_path, version):
    stores = list((ROOT / f"tests/fixtures/format-{version}").glob("*store"))
    for fixture in stores:
        before = Graph.read(store := shutil.copytree(fixture, tmp_path / fixture.name))
        weights = ["--weight-column", "qty"] * before._snapshot.weighted
        cli("update", store, "--add", table("new.csv", "801,802,1,1"), *weights, "--batch", "a")
        assert Graph.read(store).nodes == before.nodes + 2
        cli("update", store, "--undo")
        assert Graph.read(store)._snapshot.fingerprint == before._snapshot.fingerprint
    assert stores


def test_an_older_store_has_its_lists_checked_whole(cli, tmp_path):
    store = shutil.copytree(ROOT / "tests/fixtures/format-1/integer-store", tmp_path / "store")
    neighbors = np.load(file := next(store.glob("base-*/in_neighbors.npy")))
    np.save(file, neighbors ^ np.uint32(1))
    assert file.name in cli("update", store, "--add", table("new.csv", "1,2,1,1"), expect=2).err
