"""What a text format declares above its rows: Matrix Market, KONECT, SNAP, a node count."""

import re
from dataclasses import dataclass

from probesim_ray.readers.options import Findings, LineError

_OTHER_FORMATS = {
    "XML or HTML": r"<(\?xml|!doctype|html|graphml|gexf)",
    "JSON": r'[\[{]\s*([\[{]|$)|\{\s*"|\[\s*("[^"]*"|\d+)\s*,.*\]',
    "Pajek": r"\*(vertices|network)\b",
    "GML": r'graph\s*\[|creator\s+"',
    "DOT": r"(strict\s+)?(di)?graph\b[^,;]*\{",
    "DIMACS": r"(c( .*)?\n)*p [a-z]+ \d+ \d+$",
    "a Git LFS pointer": r"version https://git-lfs",
}


@dataclass
class Declared:
    format: str | None = None
    line: int = 0  # of the sizes
    lines: int = 0  # to pass over
    first_id: int = 1
    sizes: tuple[int, int] | None = None  # the sources and targets that exist
    rows: int | None = None
    is_strict: bool = False  # whether other ids or another number of rows are an error
    both_ways: bool = False
    bipartite: bool = False
    has_values: bool = False  # of which 0 is no edge


def _numbers(text: str) -> list[int]:
    words = text.split()
    return list(map(int, words)) if all(re.fullmatch("[0-9]{1,40}", w) for w in words) else []


def _matrix_market(lines: list[str], first: int) -> Declared:
    words = lines[first].lower().split()
    if "coordinate" not in words:
        raise LineError(first, "a dense matrix is no edge list; save it in coordinate format")
    place = next((i for i in range(first, len(lines)) if lines[i][:1] not in ("", "%")), first)
    sizes = _numbers(lines[place])
    if len(sizes) != 3:
        raise LineError(place, "expected the Matrix Market sizes: rows, columns and entries")
    return Declared(
        "Matrix Market",
        line=place,
        lines=place + 1,
        sizes=(sizes[0], sizes[1]),
        rows=sizes[2],
        has_values="pattern" not in words,
        is_strict=True,
        both_ways=bool({"symmetric", "skew-symmetric", "hermitian"} & set(words)),
    )


def _konect(lines: list[str], first: int, kind: str) -> Declared:
    declared = Declared("KONECT", first + 1, both_ways=kind == "sym", bipartite=kind == "bip")
    second = "".join(lines[first + 1 : first + 2])
    if second.startswith("%") and len(sizes := _numbers(second[1:])) in (2, 3):
        declared.rows, declared.sizes = sizes[0], (sizes[1], sizes[-1])
    return declared


def read_declarations(lines: list[str], findings: Findings) -> Declared:
    """`lines` are a file's first, stripped."""
    first = next((i for i, line in enumerate(lines) if line), None)
    if first is None:
        return Declared()
    start = "\n".join(lines[first:])
    for name, pattern in _OTHER_FORMATS.items():
        if re.match(pattern, start, re.I | re.M):
            is_list = re.fullmatch(r"\[[^\[{]+\]", lines[first])
            other = ", or if each line lists the items of one basket, pass --format baskets"
            remedy = f"export an edge list{other if is_list else ''}"
            raise LineError(first, f"this is {name}, which is not read; {remedy}")
    if re.match(r"%+\s*MatrixMarket", start, re.I):
        return _matrix_market(lines, first)
    if konect := re.match(r"%\s*(sym|asym|bip)\b", start):
        return _konect(lines, first, konect[1])
    rows = [i for i, line in enumerate(lines) if line and line[0] not in "#%"]
    if len(rows) > 1 and len(count := _numbers(lines[rows[0]])) == 1:  # noqa: SIM102
        if len(_numbers(" ".join(re.split(r"[\s,;]+", lines[rows[1]])[:2]))) == 2:
            sizes = count[0], count[0]
            name = "node count and edges"
            return Declared(name, rows[0], rows[0] + 1, 0, sizes, is_strict=True)
    comments = "\n".join(lines[: rows[0]] if rows else lines)
    if re.search(r"^#\s*undirected graph", comments, re.I | re.M):
        findings.warnings["direction"] = (
            "the file calls itself undirected; if it lists each edge once, pass --undirected"
        )
    snap = re.search(r"^#\s*Nodes: ?\d+\s+Edges: ?(\d{1,20})", comments, re.M)
    return Declared("SNAP", rows=int(snap[1])) if snap else Declared()
