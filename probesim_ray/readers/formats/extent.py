"""What only a whole text file can show: ids outside what it declares, and an odd first row."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from probesim_ray.errors import InputError
from probesim_ray.graph.builder import Nodes
from probesim_ray.graph.csr import MAX_NODES
from probesim_ray.graph.labels import is_text, plain_integers
from probesim_ray.readers.formats.text_table import TextTable
from probesim_ray.readers.options import Block, Findings

_SPARSEST = 64  # declared nodes for each edge, beyond the first _FREE_NODES
_FREE_NODES = 1 << 24
_NODE_BLOCK = 1 << 22


def too_many_nodes(declared: int, edges: int) -> str | None:
    if declared > min(_FREE_NODES + _SPARSEST * edges, MAX_NODES):
        return f"it declares {declared:,} nodes for {edges:,} edges; correct the count"
    return None


def declared_nodes(first: int, count: int, side: int) -> Iterator[Nodes]:
    for start in range(first, first + count, _NODE_BLOCK):
        yield Nodes(pa.array(np.arange(start, min(start + _NODE_BLOCK, first + count))), side)


class Extent:
    """The range of a file's ids, held against what it declares."""

    def __init__(self) -> None:
        self.is_inside = True
        # Of each column after the first row; infinite for text.
        self._lowest, self._highest = [np.inf, np.inf], [-1.0, -1.0]
        self._skip = 1

    def check(self, block: Block, table: TextTable) -> Block:
        declared = table.declared
        for side, ids in enumerate(block.columns):
            if is_text(ids):
                self._highest[side] = np.inf
            elif len(ids) > self._skip:
                low, high = (end.as_py() for end in pc.min_max(ids[self._skip :]).values())
                self._lowest[side] = min(self._lowest[side], low)
                self._highest[side] = max(self._highest[side], high)
        strays = []
        for ids, size in zip(block.columns, declared.sizes or (), strict=False):
            first, last = declared.first_id, declared.first_id + size - 1
            values = None if is_text(ids) else ids.to_numpy()
            outside = ~plain_integers(ids) if values is None else (values < first) | (values > last)
            if outside.any():
                row = int(outside.argmax())
                strays.append((row, f"the id {ids[row]} is not among {first} to {last}"))
        self.is_inside &= not strays
        if strays and declared.is_strict:
            (row, fault), line = min(strays), declared.line + 1
            remedy = f"correct it, or pass --skip-lines {line}"
            raise table.refuse_row(row, f"{fault}, which line {line} declares; {remedy}")
        self._skip = 0
        return block

    def _counts_the_rest(self, first: list[int], table: TextTable, rows: int) -> bool:
        """Whether it could be the nodes, or the rows and columns, and then the edges."""
        highest, (*sizes, edges) = max(self._highest), first
        if edges != rows - 1 or rows < 5:
            return False
        if len(sizes) == 1:
            return rows > 5 and sizes[0] - highest in (0, 1) and max(first) > highest
        fits = all(
            high <= size <= 2 * high + 2 for size, high in zip(sizes, self._highest, strict=False)
        )
        weights = [row.fields[2] for row in table.layout.sample[1:] if len(row.fields) > 2]
        is_no_weight = all(not weight.isdigit() or 2 * int(weight) < edges for weight in weights)
        return fits and (is_no_weight or rows > 20)

    def check_first_row(self, table: TextTable, rows: int, findings: Findings) -> None:
        layout, line = table.layout, table.first_line + 1
        first = layout.sample[0].fields if layout.sample and not layout.names else []
        if len(first) < 2 or not all(re.fullmatch("[0-9]{1,19}", field) for field in first):
            return
        where = f"{table.name}, line {line}: {' '.join(first)}"
        if len(first) <= 3 and self._counts_the_rest(list(map(int, first)), table, rows):
            raise InputError(
                f"{where} could be the numbers of nodes and edges, or an edge; pass "
                f"--skip-lines {line} or --header to pass over it, or else --no-header"
            )
        is_numbered = first == [str(i) for i in range(len(first))] and layout.separator != " "
        if is_numbered and rows > 1 and min(self._lowest) > 1:
            findings.warnings["header"] = (
                f"{where} is read as an edge, but looks like the header that pandas writes for "
                "columns without names; if it is, pass --header"
            )
