"""The manual's examples."""

import doctest
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import probesim_ray
from probesim_ray import Graph, top_k
from tests.support import ROOT


@pytest.mark.parametrize("page", ["recipes.md", "usage.md", "reference.md"])
def test_examples(page):
    names = {name: getattr(probesim_ray, name) for name in probesim_ray.__all__}
    failed, tried = doctest.testfile(
        str(ROOT / "docs" / page),
        module_relative=False,
        globs=names if page == "reference.md" else {},
        encoding="utf-8",
    )
    assert tried and not failed


def test_the_reference_is_that_of_the_docstrings():
    page = runpy.run_path(str(ROOT / "scripts/reference.py"))["page"]()
    assert page + "\n" == (ROOT / "docs/reference.md").read_text(encoding="utf-8")


def test_downstream_readers(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cli("topk", ROOT / "examples/imports.csv", "--all", "-k", 3, "--out", "results/demo")
    rows = pq.read_table("results/demo").to_pylist()
    blocks = re.findall(r"```python\n(import .*?)```", (ROOT / "docs/output.md").read_text(), re.S)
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


@pytest.mark.slow
def test_the_nightly_script_and_its_reader(cli, tmp_path, monkeypatch):
    script = re.search(r"```sh\n(set -eu.*?)```", (ROOT / "docs/recipes.md").read_text(), re.S)[1]
    page = (ROOT / "docs/output.md").read_text()
    exec(re.search(r"```python\n(from pathlib.*?)```", page, re.S)[1], reader := {})
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    cli("import", ROOT / "examples/imports.csv", "--count-repeats", "--out", "store")
    for day in ("monday", "monday", "tuesday"):
        Path("new.csv").write_text(f"source,target\n{day},json\n{day},bz2\n")
        subprocess.run(["sh", "-c", script, "-", "store", "new.csv", "results", day], check=True)
    added = [(day, module, 1) for day in ("monday", "tuesday") for module in ("json", "bz2")]
    graph = Graph.read(ROOT / "examples/imports.csv", count_repeats=True)
    expected = top_k(graph.update(added[:2]).update(added[2:]), all=True, k=10, precision=0.95)
    assert reader["read_lists"](Path("results")).equals(expected)


def test_links_lead_somewhere():
    for page in (*ROOT.glob("*.md"), *(ROOT / "docs").glob("*.md")):
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)
