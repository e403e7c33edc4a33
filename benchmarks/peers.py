"""Running the C++ programs that we compare with, in their own file formats."""

import re
import resource
import subprocess
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv as csv

from benchmarks.cases import Case, Scored
from benchmarks.reporting import best_of
from probesim_ray.graph.csr import pack
from probesim_ray.machine import available_memory

_PROBESIM_EPS = (0.1, 0.05, 0.025, 0.0125)
Point = tuple[float, float, list[Scored]]  # ε, milliseconds a query, the answers


def _write_columns(path: Path, columns: list[np.ndarray], first_line: str = "") -> None:
    with path.open("wb") as file:
        file.write(first_line.encode())
        table = pa.table(columns, [str(i) for i in range(len(columns))])
        csv.write_csv(table, file, csv.WriteOptions(include_header=False, delimiter=" "))


def _edges(case: Case) -> list[np.ndarray]:
    """Numbered from 0 in the order of the ids, as a file of this graph would have them."""
    graph, ranks = case.snapshot.csr, case.snapshot.ids.rank_of_node
    sources, targets = np.repeat(ranks, np.diff(graph.out_offsets)), ranks[graph.out_neighbors]
    keys = np.sort(sources.astype(np.int64) << 32 | targets)
    return [keys >> 32, keys & 0xFFFFFFFF]


def _read_answer(path: Path, query: int) -> Scored:
    values = np.array(path.read_text().split(), float).reshape(-1, 2)
    nodes, scores = values[:, 0].astype(np.int64), values[:, 1]
    path.unlink()
    kept = (nodes != query) & (scores > 0)
    return nodes[kept], scores[kept]


def _run(program: Path, folder: Path, *arguments: object) -> str:
    command = [str(program.resolve()), *map(str, arguments)]
    return subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout


def probesim_points(program: Path, case: Case, folder: Path) -> Iterator[Point]:
    queries, edges = case.ranks(case.queries), folder / "edges.txt"
    _write_columns(edges, _edges(case), f"{case.graph.nodes}\n")
    with edges.open("r+b") as file:  # after a last newline it would read the last edge twice
        file.truncate(edges.stat().st_size - 1)
    (folder / "queries.txt").write_text("\n".join(map(str, queries)))
    (folder / "out").mkdir()

    def run(eps: float) -> float:
        arguments = "-g", edges.name, "-e", eps, "-q", "queries.txt", "-d", "out/"
        return float(re.findall(r"probe time: ([-+.e\d]+)", _run(program, folder, *arguments))[0])

    for eps in _PROBESIM_EPS:
        seconds = best_of(partial(run, eps))
        yield eps, 1000 * seconds, [_read_answer(folder / f"out/{q}.txt", q) for q in queries]


def simpush_points(program: Path, case: Case, folder: Path) -> Iterator[Point]:
    """The program sweeps ε by itself, and repeats each setting; its best repeat counts."""
    for name in ("graph", "query", "result"):
        (folder / name).mkdir()
    queries, edges, count = case.ranks(case.queries), _edges(case), case.graph.nodes
    _write_columns(folder / "graph/g.txt", edges)
    _write_columns(
        folder / "graph/g_deg.txt", [np.bincount(e, minlength=count) for e in edges[::-1]]
    )
    (folder / "graph/g_stat.txt").write_text(f"{count} {case.graph.edges}\n")
    _write_columns(folder / "query/g.query", [queries])
    for section in _run(program, folder, "-f", "g", "-qn", len(queries)).split("\neps: ")[1:]:
        eps, times = section.split()[0], re.findall(r"^([-+.e\d]+) ms", section, re.M)
        answers = [_read_answer(folder / f"result/g_{q}_{eps}_online.txt", q) for q in queries]
        yield float(eps), min(map(float, times)), answers


def r2lp_runs(
    program: Path, case: Case, score: float, limit: float, folder: Path
) -> Iterator[tuple[float, np.ndarray | None]]:
    """Its seconds and its pairs, each time with one more halving of its ε.

    It halves ε until a share ρ of its candidates is sure to reach the score. A run that is stopped,
    or that runs out of memory, has no pairs and is the last.
    """
    home, rho, memory = folder / "run/code", 0.0, int(0.8 * available_memory())
    for name in (home, folder / "dataset"):
        name.mkdir(parents=True)
    _write_columns(folder / "dataset/g.txt", _edges(case), f"{case.graph.nodes}\n")
    cap = partial(resource.setrlimit, resource.RLIMIT_AS, (memory, memory))
    while rho <= 1:
        command = [str(program.resolve()), "g", str(score), f"{rho:.6f}"]
        began = time.perf_counter()
        try:
            said = subprocess.check_output(
                command, cwd=home, text=True, timeout=limit, preexec_fn=cap
            )
        except subprocess.SubprocessError:
            yield min(time.perf_counter() - began, limit), None
            return
        (result,) = (folder / "run/result_thres/g").iterdir()
        names = csv.ReadOptions(column_names=["high", "low", "score"])
        rows = csv.read_csv(result, names, csv.ParseOptions(delimiter=" "))
        result.unlink()
        seconds = float(re.findall(r"rbspush finish, use time = (\S+)", said)[0])
        yield seconds, pack(rows["low"].to_numpy(), rows["high"].to_numpy())
        sure, unsure = map(int, re.findall(r"= (\d+), num of candidate = (\d+)", said)[-1])
        rho = sure / (sure + unsure) + 2e-6
