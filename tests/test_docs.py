"""The manual's examples."""

import doctest
import re

import pyarrow.parquet as pq
import pytest

from tests.support import ROOT


@pytest.mark.parametrize("page", ["recipes.md", "usage.md"])
def test_examples(page):
    failed, tried = doctest.testfile(
        str(ROOT / "docs" / page), module_relative=False, encoding="utf-8"
    )
    assert tried and not failed


def test_downstream_readers(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cli("topk", ROOT / "examples/imports.csv", "--all", "-k", 3, "--out", "results/demo")
    rows = pq.read_table("results/demo").to_pylist()
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/output.md").read_text(), re.S)
    assert len(blocks) == 4
    for block in blocks:
        exec(block, names := {})
        assert len(names["counts"]) == len({row["node"] for row in rows if row["rank"] == 1})


def test_the_readmes_recipe(cli, monkeypatch):
    monkeypatch.chdir(ROOT)
    recipe = r"```sh\nprobesim (recommend .*?)```\s+```text\n(.*?)```"
    command, shown = re.search(recipe, (ROOT / "README.md").read_text(), re.S).groups()
    printed = cli(*command.replace("\\", "").split()).out
    for ours, theirs in zip(printed.split(), shown.split(), strict=True):
        assert ours == theirs or float(ours) == pytest.approx(float(theirs), rel=0.01)


def test_links_lead_somewhere():
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)
