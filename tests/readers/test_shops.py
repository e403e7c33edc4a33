"""Shops' files: read rightly, or refused with advice that gives the right graph."""

import json
import random

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from probesim_ray import Graph, InputError, recommend
from tests.readers.test_misreads import lines
from tests.support import readings_of

GOODS = ["tea", "plum jam", "bun", "egg", "oil", "book", "rye", "ale"]


def ratings(seed=0, users=14, items=None, share=0.4):
    """Every user and every item has one."""
    rng, items = random.Random(seed), items or [10 * (i + 1) for i in range(7)]
    rows = [
        (101 + 3 * user, item, rng.randint(1, 5))
        for user in range(users)
        for place, item in enumerate(items)
        if rng.random() < share or place == user % len(items)
    ]
    return pd.DataFrame(rows, columns=["userId", "movieId", "rating"])


def fingerprint(graph):
    return graph._snapshot.fingerprint


def plain(sources, targets, weights=None):
    ends = list(sources), list(targets)
    return fingerprint(Graph.from_edges(*ends, weights=weights, bipartite=True))


def can_be_read(cli, path, expected, *flags):
    """Whether it is read so, or is refused with flags that read it so."""
    return expected in readings_of(cli, path, "--bipartite", *flags)


def pivot(log, **options):
    return log.pivot_table(index="userId", columns="movieId", values="rating", **options)


PIVOTS = {
    "blanks": lambda log: pivot(log).to_csv(),
    "zeros": lambda log: pivot(log, fill_value=0).to_csv(),
    "whole zeros": lambda log: pivot(log, fill_value=0).astype(int).to_csv(sep="\t"),
    "NA": lambda log: pivot(log).to_csv(na_rep="NA"),
    "decimal commas": lambda log: (pivot(log) / 2).to_csv(sep=";", decimal=","),
    "no corner": lambda log: pivot(log).rename_axis(None).to_csv(),
    "unusual corner": lambda log: pivot(log).rename_axis("Kunde").to_csv(),
    "three headers": lambda log: log.pivot_table(index="userId", columns="movieId").to_csv(),
    "row numbers too": lambda log: pivot(log).reset_index().to_csv(),
    "Excel's": lambda log: "Sum of rating,Column Labels\n" + pivot(log).to_csv(),
    "true and false": lambda log: pivot(log).notna().to_csv(),
    "unsorted": lambda log: pivot(log).rename_axis("Kunde").iloc[::-1, ::-1].to_csv(),
    "crosses": lambda log: pivot(log).notna().map(lambda has: "x" * has).to_csv(),
    "dummies": lambda log: pd.get_dummies(
        log[["userId", "movieId"]], prefix="", prefix_sep="", columns=["movieId"]
    ).to_csv(index=False),
    "ones": lambda log: pd.crosstab(log.userId, log.movieId).to_csv(),
}


@pytest.mark.parametrize("items", [None, GOODS[:5], [f"s{i}" for i in range(40)]], ids=str)
@pytest.mark.parametrize("kind", PIVOTS)
def test_pivot_tables(cli, tmp_path, kind, items):
    for seed in range(6):
        log = ratings(seed, items=items)
        if seed % 2:
            log["userId"] = [f"u{user}" for user in log.userId]
        (path := tmp_path / "table").write_text(PIVOTS[kind](log))
        assert can_be_read(cli, path, plain(log.userId, log.movieId)), seed


def test_pivot_tables_with_few_labels_or_few_gaps(cli, tmp_path):
    log, path = ratings(items=[10 * (i + 1) for i in range(9)]), tmp_path / "table"
    rows, columns = (log.userId - 101) // 3, log.movieId // 10 - 1
    for text, expected in (
        (pivot(log).rename_axis("0").to_csv(), (log.userId, log.movieId)),
        (pivot(log).to_csv(header=False), (log.userId, columns)),
        (pivot(log).to_csv(header=False, index=False), (rows, columns)),
        (pivot(log).notna().to_csv(header=False, index=False), (rows, columns)),
    ):
        path.write_text(text)
        assert can_be_read(cli, path, plain(*expected))
    full = ratings(share=1)
    pivot(full).rename_axis(None).to_csv(path)
    assert can_be_read(cli, path, plain(full.userId, full.movieId))


@pytest.mark.parametrize("items", [None, GOODS, GOODS[:3]], ids=str)
@pytest.mark.parametrize("cells", [(False, True), (0, 1), ("no", "yes"), ("", 1.0), ("?", "t")])
def test_one_hot_tables_without_row_labels(cli, tmp_path, cells, items):
    log = ratings(items=items)
    table = pivot(log).notna().map(cells.__getitem__)
    table.to_csv(path := tmp_path / "table", index=False)
    assert can_be_read(cli, path, plain((log.userId - 101) // 3, log.movieId))


@pytest.mark.parametrize("items", [None, GOODS], ids=str)
def test_pivot_tables_in_parquet(cli, tmp_path, items):
    log, path = ratings(items=items), tmp_path / "table"
    table = pivot(log).rename(columns=str)
    for saved in (table, table.reset_index(), table.fillna(0).astype(int)):
        saved.to_parquet(path)
        assert can_be_read(
            cli, path, plain(*log.T.values.tolist()), "--format", "matrix", "--weighted"
        )
        assert "--format matrix" in cli("info", path, expect=2).err
    table.notna().to_parquet(path, index=False)
    assert can_be_read(cli, path, plain((log.userId - 101) // 3, log.movieId))


def test_row_labels_may_be_in_any_column(tmp_path):
    log = ratings(items=GOODS)
    pivot(log).reset_index().iloc[:, ::-1].to_csv(tmp_path / "table", index=False)
    graph = Graph.read(tmp_path / "table", format="matrix", bipartite=True)
    assert fingerprint(graph) == plain(log.userId, log.movieId)


def test_a_pivot_of_several_values_is_refused(tmp_path):
    log = ratings().assign(price=2)
    log.pivot_table(index="userId", columns="movieId").to_csv(path := tmp_path / "table")
    with pytest.raises(InputError, match="pivot only one"):
        Graph.read(path, format="matrix", bipartite=True)


@pytest.mark.parametrize(
    "spelling",
    ["%Y-%m-%dT%H:%M:%S.000Z", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%y", "[%d/%b/%Y:%X]", "%a %d %b %Y"],
)
@pytest.mark.parametrize("order", ["u t i r", "u t x y i", "t u e i", "u t e i"])
def test_logs_with_a_time_among_the_ids(cli, tmp_path, spelling, order):
    log = ratings()
    times = pd.date_range("2019-03-02", periods=len(log), freq="7h").strftime(spelling)
    events = np.resize(["view", "buy"], len(log))
    columns = {"u": log.userId, "i": log.movieId, "r": log.rating, "t": times, "e": events}
    columns |= {"x": log.index / 7 + 0.01, "y": -log.index / 9}
    (path := tmp_path / "log").write_text(
        lines(zip(*map(columns.get, order.split()), strict=True), ",")
    )
    assert can_be_read(cli, path, plain(log.userId, log.movieId))


@pytest.mark.parametrize("start", [1_551_520_820 * 1000**power for power in range(4)])
def test_times_as_numbers_are_asked_about(cli, tmp_path, start):
    log, path = ratings(), tmp_path / "log"
    path.write_text(lines(zip(log.userId, start + log.index, log.movieId, strict=True), " "))
    assert "--target-column 3" in cli("info", path, expect=2).err
    np.save(array := tmp_path / "log.npy", np.c_[log.userId, start + log.index, log.movieId])
    assert "--target-column 3" in cli("info", array, expect=2).err
    path.write_text(lines(zip(log.userId, start + log.index, log.rating, strict=True), " "))
    assert Graph.read(path).edges == len(log)


@pytest.mark.parametrize("top", ["{id}:\n", "{names}\n", ""])
@pytest.mark.parametrize("names", ["userId", "userId,rating", "userId,date", "userId,rating,date"])
def test_a_file_for_each_item(cli, tmp_path, top, names):
    for item, rows in ratings().assign(date="2005-09-06").groupby("movieId"):
        text = rows[names.split(",")].to_csv(index=False, header=False)
        (tmp_path / f"{item}.txt").write_text(top.format(id=item, names=names) + text)
    assert "put that id in every row" in cli("info", tmp_path, "--bipartite", expect=2).err


def test_shards_with_few_targets_are_no_files_for_each_item(cli, tmp_path):
    for shard in range(5):
        rows = [(1000 + 10 * shard + user // 2, user % 3) for user in range(10)]
        (tmp_path / f"{shard}.txt").write_text(lines(rows, ","))
    assert Graph.read(tmp_path).edges == 50


def test_one_id_with_and_without_a_decimal_point(cli, tmp_path):
    (tmp_path / "1.csv").write_text("customer,item\n501.0,11A\n7.0,7\n")
    assert "look alike" not in cli("info", tmp_path, "--bipartite").err
    (tmp_path / "2.csv").write_text("customer,item\n501,12\n")
    assert "'501' and '501.0' look alike" in cli("info", tmp_path, "--bipartite", expect=2).err


def receipts(items, seed=0):
    rng = random.Random(seed)
    return [rng.sample(items, rng.randint(1, 5)) for _ in range(20)]


def of_receipts(rows):
    return plain(*zip(*((i, item) for i, row in enumerate(rows) for item in row), strict=True))


def padded(rows):
    return pd.DataFrame([row + [None] * (5 - len(row)) for row in rows], dtype=object)


RECEIPTS = {
    "commas": lambda rows: lines(rows, ","),
    "bars": lambda rows: lines(rows, " | "),
    "padded": lambda rows: padded(rows).to_csv(index=False, header=False),
    "pandas' header": lambda rows: padded(rows).to_csv(),
    "a header": lambda rows: "Item 1;Item 2;Item 3;Item 4;Item 5\n" + lines(rows, ";"),
    "fenced": lambda rows: f"```csv\n{lines(rows, ',')}```\n",
    "a title": lambda rows: "Sales of March\n\n" + lines(rows, ","),
    "one cell": lambda rows: "".join(f'"{",".join(map(str, row))}"\n' for row in rows),
    "Python's lists": lambda rows: "".join(f"{row}\n" for row in rows),
}


@pytest.mark.parametrize("items", [GOODS, range(30, 60)], ids=str)
@pytest.mark.parametrize("kind", RECEIPTS)
def test_receipts(cli, tmp_path, kind, items):
    (path := tmp_path / "receipts").write_text(RECEIPTS[kind](rows := receipts(items)))
    assert can_be_read(cli, path, of_receipts(rows), "--format", "baskets")
    assert "--format baskets" in cli("info", path, "--bipartite", expect=2).err
    assert can_be_read(cli, path, of_receipts(rows))


def test_receipts_of_one_size_and_in_several_files(cli, tmp_path):
    rows = [random.Random(i).sample(GOODS, 3) for i in range(20)]
    for name, some in (("a", rows[:9]), ("b", rows[9:])):
        (tmp_path / name).write_text(lines(some, ","))
    assert can_be_read(cli, tmp_path, of_receipts(rows))
    (tmp_path / "a").write_text("1,2\n")
    assert "--bipartite" in cli("info", tmp_path / "a", "--format", "baskets", expect=2).err


BAD_ROWS = [(1, 7, 2), (None, 7, 1), (1, None, 1), (2, 7, None), (2, 8, -1), (2, 9, 0), (3, 8, 4)]


@pytest.mark.parametrize("form", ["csv", "NA", "bare", "parquet", "npy"])
def test_bad_rows_are_skipped_and_counted(cli, tmp_path, form):
    table, path = pd.DataFrame(BAD_ROWS, columns=["user", "item", "qty"]), tmp_path / "log.npy"
    if form in ("parquet", "npy"):
        table.to_parquet(path) if form == "parquet" else np.save(path, table.to_numpy())
    else:
        table.astype("Int64").to_csv(
            path, index=False, header=form != "bare", na_rep="NA" * (form == "NA")
        )
    assert "--skip-bad-rows" in cli("info", path, "--weighted", expect=2).err
    outcome = cli("info", path, "--bipartite", "--weighted", "--skip-bad-rows", "--json")
    assert json.loads(outcome.out)["fingerprint"] == plain([1, 2, 3], [7, 9, 8], [2, 0, 4])
    assert "first edge 1 -> 7 of weight 2" in outcome.err and outcome.err.count(" skipped ") == 1
    for count in ("2 rows with a missing id", "a missing weight", "a negative", "row of weight 0"):
        assert count in outcome.err


def test_bad_rows_in_a_frame_and_words_for_weights(cli, tmp_path, caplog):
    table = pd.DataFrame({"user": ["NA", None, "b"], "item": [1, 1, 2], "qty": ["2", "1", "many"]})
    graph = Graph.from_arrow(table, weight_column="qty", skip_bad_rows=True, bipartite=True)
    assert fingerprint(graph) == plain(["NA"], [1], [2]) and "not a number" in caplog.text
    table.to_csv(path := tmp_path / "log", index=False)
    assert can_be_read(cli, path, fingerprint(graph), "--weighted")


def test_words_are_never_taken_for_weights(cli, tmp_path):
    (path := tmp_path / "log").write_text("1,tea,buy,2\n1,jam,play,3\n")
    for flags in ([], ["--skip-bad-rows"]):
        assert "--weight-column" in cli("info", path, "--weighted", *flags, expect=2).err
    path.write_text("user,item,rating,plays\n1,tea,good,2\n1,jam,poor,3\n")
    assert can_be_read(cli, path, plain([1, 1], ["tea", "jam"], [2, 3]), "--weighted")


CHAIN = Graph.from_edges(np.arange(10) // 2, (np.arange(10) + 1) // 2 + 1, bipartite=True)
CARTS = pd.DataFrame({"cart": ["a", "a", "b"], "item": [1, 2, 6], "qty": [9, 1, 2]}, [5, 4, 3])
MEMBERS, AMOUNTS = {"a": [1, 2], "b": [6]}, {"a": {1: 9, 2: 1}, "b": {6: 2}}


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        (CARTS, AMOUNTS),
        (CARTS.set_index(["cart", "item"])["qty"], AMOUNTS),
        (CARTS.set_index("cart")["item"], MEMBERS),
        (CARTS.groupby("cart")["item"].apply(list), MEMBERS),
        (CARTS.groupby("cart")["item"].unique(), MEMBERS),
        (CARTS.groupby("cart").agg(list).reset_index(), AMOUNTS),
        (dict(iter(CARTS.groupby("cart")["item"])), MEMBERS),
        (dict(CARTS.pivot(index="cart", columns="item", values="qty").iterrows()), AMOUNTS),
        ({name: pd.Series(held) for name, held in AMOUNTS.items()}, AMOUNTS),
        ({name: pd.Series(held) for name, held in MEMBERS.items()}, MEMBERS),
    ],
)
def test_baskets_from_pandas(given, meant):
    assert recommend(CHAIN, baskets=given).equals(recommend(CHAIN, baskets=meant))
    assert not recommend(CHAIN, baskets=MEMBERS).equals(recommend(CHAIN, baskets=AMOUNTS))


def test_baskets_from_files(tmp_path, caplog):
    def read(text, **options):
        (tmp_path / "carts").write_text(text)
        return recommend(CHAIN, baskets=tmp_path / "carts", **options)

    members, amounts = (recommend(CHAIN, baskets=meant) for meant in (MEMBERS, AMOUNTS))
    assert read(CARTS.to_csv(index=False)).equals(amounts)
    assert read("a,1,gift\na,2,own\nb,6,own\n").equals(members)
    assert read(CARTS.rename(columns={"qty": "Menge"}).to_csv(index=False)).equals(members)
    assert "'Menge' is not read" in caplog.text
    with pytest.raises(InputError, match="--list-format baskets"):
        read("1 2\n6\n3 4 5\n")
    assert read("1 2\n6\n", list_format="baskets").equals(
        recommend(CHAIN, baskets={0: [1, 2], 1: [6]})
    )
    pq.write_table(pa.table({"cart": ["a", "b"], "items": [[1, 2], [6]]}), tmp_path / "carts")
    assert recommend(CHAIN, baskets=tmp_path / "carts").equals(members)
