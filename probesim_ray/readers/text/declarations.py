"""What a text format declares above its rows: Matrix Market, KONECT, SNAP, a node count."""

import re

from probesim_ray.readers.refusal import Doubt, Reading, Row
from probesim_ray.readers.table import Declared

_OTHER_FORMATS = {
    "XML or HTML": r"<(\?xml|!doctype|html|gexf)",
    "JSON": r'[\[{]\s*([\[{]|$)|\{\s*"|\[\s*("[^"]*"|\d+)\s*,.*\]',
    "Pajek": r"\*(vertices|network)\b",
    "GML": r'graph\s*\[|creator\s+"',
    "DOT": r"(strict\s+)?(di)?graph\b[^,;]*\{",
    "DIMACS": r"(c( .*)?\n)*p [a-z]+ \d+ \d+$",
    "a Git LFS pointer": r"version https://git-lfs",
}
_SIZES = r"[ \t]*([0-9]{1,40})[ \t]+([0-9]{1,40})(?:[ \t]+([0-9]{1,40}))?$"


def _from_one(*sizes: str) -> tuple[range, range]:
    return range(1, int(sizes[0]) + 1), range(1, int(sizes[-1]) + 1)


def _matrix_market(text: str, banner: re.Match[str]) -> Declared:
    words = set(banner[1].lower().split())
    sizes = re.compile(rf"\n(?:(?:%.*)?\n)*{_SIZES}", re.M).match(text, banner.end())
    if "coordinate" not in words:
        raise Doubt("a dense matrix is no edge list; save it in coordinate format")
    if not sizes or not sizes[3]:
        raise Doubt("its Matrix Market banner is not followed by rows, columns and entries")
    return Declared(
        has_ends=True,
        has_values=not words & {"pattern", "complex"},
        both_ways=bool(words & {"symmetric", "skew-symmetric", "hermitian"}),
        rows=int(sizes[3]),
        is_exact=True,
        id_ranges=_from_one(sizes[1], sizes[2]),
        line=text.count("\n", 0, sizes.end()),
    )


def read_declarations(text: str) -> tuple[str | None, Declared, int]:
    """The format's name, what it declares, and the lines to pass over.

    `text` is a file's first lines, each stripped.
    """
    for name, pattern in _OTHER_FORMATS.items():
        if re.match(rf"\s*(?:{pattern})", text, re.I | re.M):
            baskets = Reading(
                "a line lists the items of one basket", "--format baskets --bipartite"
            )
            cause = f"this is {name}, which is not read; export an edge list"
            raise Doubt(cause, [baskets] * bool(re.match(r"\s*\[[^\[{\n]+\]\n", text)), Row(0, []))
    if banner := re.match(r"\s*%+\s*MatrixMarket(.*)", text, re.I):
        declared = _matrix_market(text, banner)
        return "Matrix Market", declared, declared.line + 1
    if konect := re.match(rf"\s*%\s*(sym|asym|bip)\b.*(?:\n%{_SIZES})?", text, re.M):
        declared = Declared(True, both_ways=konect[1] == "sym", bipartite=konect[1] == "bip")
        if konect[2]:
            declared.rows, declared.line = int(konect[2]), text.count("\n", 0, konect.end())
            declared.id_ranges = _from_one(konect[3], konect[4] or konect[3])
        return "KONECT", declared, 0
    comments = "".join(re.findall(r"\A(?:(?:[#%].*)?\n)*", text))
    if count := re.match(r"([0-9]{1,40})\n+[0-9]+[ \t,;]+[0-9]+\b", text[len(comments) :]):
        nodes, line = range(int(count[1])), comments.count("\n")
        return "node count and edges", Declared(True, id_ranges=(nodes, nodes), line=line), line + 1
    snap = re.search(r"^#\s*Nodes: ?\d+\s+Edges: ?(\d{1,20})", comments, re.M)
    is_undirected = bool(re.search(r"^#\s*undirected graph", comments, re.I | re.M))
    return snap and "SNAP", Declared(undirected=is_undirected, rows=snap and int(snap[1])), 0
