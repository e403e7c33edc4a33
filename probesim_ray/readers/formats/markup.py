"""JSON Lines and GraphML as tables."""

import itertools
import json
import re
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import ParseError, iterparse

import numpy as np

from probesim_ray.graph.builder import Nodes
from probesim_ray.graph.labels import as_labels
from probesim_ray.readers.files.streams import Stream
from probesim_ray.readers.refusal import Doubt, Row
from probesim_ray.readers.table import Declared, Piece, Table, TypedTable
from probesim_ray.readers.text.text import Text


def is_json_lines(text: Text) -> bool:
    return bool(re.match(rb'\s*\{\s*"[^\r\n]*\}[ \t]*[\r\n]', text.first))


def _records(text: Text) -> Iterator[dict[int, dict[str, Any]]]:
    """For each block, by line."""
    for block in itertools.chain([text.first], text.rest):
        records, lines = dict[int, Any](), block.splitlines()
        for number, line in enumerate(lines, text.line):
            try:
                records |= {number: {**json.loads(line)}} if line.strip() else {}
            except (ValueError, TypeError, RecursionError) as error:
                raise Doubt(f"it is no JSON object ({error})", row=Row(number, [])) from None
        text.line += len(lines)
        yield records


def json_table(text: Text) -> Table:
    first = next(blocks := _records(text))
    names = list(dict.fromkeys(name for record in first.values() for name in record))
    pieces = (
        Piece(
            [[record.get(name) for record in block.values()] for name in names],
            0,
            np.array([*block]),
        )
        for block in itertools.chain([first], blocks)
    )
    table = TypedTable.of_pieces(", ".join(["JSON Lines", *text.details]), names, pieces)
    table.unit = "line"
    return table


def is_graphml(stream: Stream) -> bool:
    return bool(re.match(rb"(?s)\W*<(.*<)?graphml", stream.start.replace(b"\0", b"")))


def graphml_table(stream: Stream) -> Table:
    """An edge without a numeric attribute has its default, or else 1."""
    keys, nodes, edges, graphs = dict[str, tuple[str, str]](), list[str](), [], []
    try:
        for _, element in iterparse(stream.file):
            tag, about = element.tag.rpartition("}")[2], element.attrib
            if tag == "key" and about.get("for", "all") in ("edge", "all"):
                default = element.findtext("{*}default", "1")
                keys[about["id"]] = about.get("attr.name", about["id"]), default
            elif tag == "edge":
                data = {each.get("key"): each.text for each in element.iterfind("{*}data")}
                values = (data.get(key, default) for key, (_, default) in keys.items())
                edges.append([about["source"], about["target"], about.get("directed"), *values])
            elif tag == "hyperedge":
                raise Doubt("it has hyperedges, which are not read")
            nodes += [about["id"]] if tag == "node" else []
            graphs += [about.get("edgedefault")] if tag == "graph" else []
            if tag in ("node", "edge"):
                element.clear()
    except (ParseError, KeyError, LookupError, ValueError) as error:
        raise Doubt(f"it is damaged or cut short ({type(error).__name__}: {error})") from None
    usual = "true" if graphs[-1:] == ["directed"] else "false"
    for edge in edges:
        edge[2] = "directed" if (edge[2] or usual) == "true" else "undirected"
    declared = Declared(
        has_ends=True, undirected=usual == "false" and all(e[2] != "directed" for e in edges)
    )
    declared.nodes.append(Nodes(as_labels(nodes, "its nodes")))
    names = ["source", "target", "type", *(name for name, _ in keys.values())]
    piece = Piece(list(map(list, zip(*edges, strict=True))), len(edges))
    return TypedTable.of_pieces(", ".join(["GraphML", *stream.layers]), names, [piece], declared)
