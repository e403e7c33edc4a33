"""The shape of the package: its imports, its help and its compile cache."""

import ast
import graphlib
import os
import re
import shutil
import subprocess
import sys

import click
import pytest

from probesim_ray import top_k
from probesim_ray.cli.app import probesim
from probesim_ray.jit.cache import prune, source_digest
from tests.support import ROOT, graph_of

PACKAGE = ROOT / "probesim_ray"


def module_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def imports():
    """For each module, the package's modules that it imports, at any depth of its code."""
    paths = {module_of(path): path for path in PACKAGE.rglob("*.py")}
    found = {module: set() for module in paths}
    for module, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                found[module] |= {alias.name for alias in node.names} & paths.keys()
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{module} has a relative import"
                named = [f"{node.module}.{alias.name}" for alias in node.names]
                found[module] |= {n if n in paths else node.module for n in named} & paths.keys()
    return found


def test_imports_only_point_up_the_documented_table():
    table = (ROOT / "docs/architecture.md").read_text().split("## ")[1].split("\n\n")[1]
    layers = re.findall(r"^\| `([\w/]+)/` \|", table, re.M)

    def layer(module):
        path = module.removeprefix("probesim_ray").replace(".", "/") + "/"
        inside = [name for name in layers if path.startswith(f"/{name}/")]
        if inside:
            return layers.index(max(inside, key=len))
        assert not (PACKAGE / path.strip("/")).is_dir() or path == "/", f"{module} is not listed"
        return len(layers) if path in ("/", "/__main__/") else -1

    for module, imported in imports().items():
        assert not [other for other in imported if layer(other) > layer(module)], module


def test_imports_make_no_circle():
    graph = imports()
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)


def test_the_two_methods_do_not_import_each_other():
    for module, imported in imports().items():
        if ".kernels.paper." in module:
            assert not [other for other in imported if ".kernels.merged" in other], module


@pytest.mark.parametrize("name", probesim.commands)
def test_every_flag_has_help_and_a_group_and_every_command_an_example(cli, name):
    flags = [p for p in probesim.commands[name].params if isinstance(p, click.Option)]
    assert not [flag.name for flag in flags if not flag.help or not flag.group]
    assert f"probesim {name} " in cli(name, "--help").out.partition("Example:")[2]


def test_editing_any_kernel_renews_the_cache_but_moving_the_code_does_not(tmp_path):
    copy = shutil.copytree(PACKAGE, tmp_path / "copy", ignore=shutil.ignore_patterns("*.pyc"))
    seen = {source_digest(copy)}
    assert seen == {source_digest(PACKAGE)}
    compiled = re.compile(r"^@(kernel|subroutine|inline|macro|intrinsic|overload)", re.M)
    sources = [path for path in copy.rglob("*.py") if compiled.search(path.read_text())]
    for path in [*sources, copy / "graph/csr.py"]:
        path.write_text(path.read_text() + "# edited\n")
        seen.add(source_digest(copy))
    assert len(seen) == len(sources) + 2 > 20


def test_the_cache_keeps_only_versions_in_use(tmp_path):
    for number in range(30):
        (tmp_path / str(number)).mkdir()
        if number < 20:
            os.utime(tmp_path / str(number), (number, number))
    prune(tmp_path / "29")
    assert {int(path.name) for path in tmp_path.iterdir()} == set(range(20, 30))


@pytest.mark.slow
def test_a_copy_of_the_code_elsewhere_compiles_nothing(tmp_path):
    top_k(graph_of([(0, 1)]), [1])
    shutil.copytree(
        PACKAGE, tmp_path / "probesim_ray", ignore=shutil.ignore_patterns("__pycache__")
    )
    script = """
import probesim_ray as p
from probesim_ray.kernels.queries import answer_queries as kernel
p.top_k(p.Graph.from_edges([0], [1]), [1])
print(p.__file__, len(kernel.stats.cache_hits), len(kernel.stats.cache_misses))"""
    said = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert said.split() == [str(tmp_path / "probesim_ray/__init__.py"), "1", "0"]


@pytest.mark.slow
def test_a_worker_can_have_another_process_compile(tmp_path):
    script = """
from probesim_ray.kernels.queries import answer_queries as kernel
from probesim_ray.simrank.kernel_set import KernelSet
KernelSet(paper=False, weighted=False).prepare_apart()
print(len(kernel.stats.cache_hits), len(kernel.stats.cache_misses))"""
    empty_cache = os.environ | dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME"], str(tmp_path))
    said = subprocess.check_output([sys.executable, "-c", script], env=empty_cache, text=True)
    assert said.split() == ["1", "0"]


@pytest.mark.slow
def test_after_compile_no_list_needs_another_kernel():
    script = """
from probesim_ray import join, top_k
from probesim_ray.cli.app import run
from probesim_ray.kernels import bounds, groups, queries
from tests.kernels.test_ranking import best_seller_graph, fans
kernels = queries.answer_queries, groups.answer_by_passes
kernels += bounds.tighten_norms, bounds.count_siblings, bounds.give_turns
run(["compile"])
print([len(kernel.signatures) for kernel in kernels])
for graph in (best_seller_graph(), fans(weighted=True).graph):
    for options in ({}, {"precision": 0.95}, {"precision": 0.9, "popularity": 0.5}):
        top_k(graph, range(12, 24), candidates=range(400), **options)
    join(graph, min_score=0.01, effort=1, candidates=range(400), audit=2)
print([len(kernel.signatures) for kernel in kernels])"""
    said = subprocess.check_output([sys.executable, "-c", script], cwd=PACKAGE.parent, text=True)
    assert said.splitlines() == [str([2] * 5)] * 2
