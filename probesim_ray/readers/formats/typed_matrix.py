"""Matrices whose cells are numbers already: SciPy's, NumPy's, and tables such as Parquet."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from probesim_ray.errors import InputError
from probesim_ray.graph.builder import Edges, Nodes
from probesim_ray.graph.ids import SOURCE, TARGET
from probesim_ray.graph.labels import as_labels
from probesim_ray.readers.files.numpy_files import NumpyFile
from probesim_ray.readers.formats.arrow_table import checked_block, pandas_index
from probesim_ray.readers.formats.extent import declared_nodes, too_many_nodes
from probesim_ray.readers.formats.matrix import not_square, note_totals
from probesim_ray.readers.guessing.columns import Chosen, is_id_name, note_weights
from probesim_ray.readers.options import Findings, TableOptions

_BLOCK_CELLS = 1 << 22
_ENTRY = Chosen(["row", "column", "value"], 3, [0, 1])


@dataclass(frozen=True)
class MatrixReader:
    name: str
    options: TableOptions
    findings: Findings

    def _check_square(self, height: int, width: int) -> None:
        if height != width and not self.options.two_sided:
            raise InputError(f"{self.name}: {not_square(height, width)}")

    def _edges(self, sources: object, targets: object, values: np.ndarray) -> Edges:
        if (values != 1).any():
            note_weights("the value of each cell", "--weighted", self.findings)
        chosen = _ENTRY._replace(weight=2 if self.options.weighted else None)
        columns = [sources, targets, values][: len(chosen.places)]
        ids, _, weights = checked_block(columns, chosen, self.name, self.options, self.findings)
        return Edges(ids[0], ids[1], weights=weights)

    def _present(self, cells: np.ndarray) -> tuple[np.ndarray, ...]:
        """A cell that is NaN is a gap, as in a pivot table."""
        if cells.dtype.kind not in "biuf":
            raise InputError(f"{self.name}: the cells of a matrix are numbers, not {cells.dtype}")
        return np.nonzero((cells != 0) & (cells == cells))

    def _numbered(self, height: int, width: int) -> Iterator[Nodes]:
        for side, size in ((SOURCE, height), (TARGET, width)):
            yield from declared_nodes(0, size, side)

    def dense(self, cells: np.ndarray) -> Iterator[Edges | Nodes]:
        self._check_square(*cells.shape)
        for start in range(0, len(cells), step := max(_BLOCK_CELLS // cells.shape[1], 1)):
            rows, columns = self._present(cells[start : start + step])
            yield self._edges(rows + start, columns, cells[rows + start, columns])
        yield from self._numbered(*cells.shape)

    def _damaged(self, cause: str) -> InputError:
        return InputError(f"{self.name} is a damaged SciPy matrix: {cause}; save it again")

    def _indices(self, array: np.ndarray, length: int, stop: int) -> np.ndarray:
        if array.shape != (length,) or array.dtype.kind not in "iu":
            raise self._damaged("its arrays do not fit each other")
        if length and (array.min() < 0 or array.max() >= stop):
            raise self._damaged("an index lies outside it")
        return array

    def _coordinates(
        self, file: NumpyFile, prefix: str, shape: list[int], count: int
    ) -> list[np.ndarray]:
        if not prefix and "format" not in file.names:
            raise InputError(
                f"{self.name} does not say whether its arrays list rows (CSR) or columns (CSC), "
                "which decides the way that edges point; save it with scipy.sparse.save_npz"
            )
        layout = "csr" if prefix else file["format"].tolist()  # as the collections' readers have it
        layout = layout.decode(errors="replace") if isinstance(layout, bytes) else layout
        if layout == "coo":
            has_pair = "coords" in file.names and file["coords"].shape[:-1] == (2,)
            ends = file["coords"] if has_pair else (file["row"], file["col"])
            return [self._indices(ends[i], count, shape[i]) for i in range(2)]
        if layout not in ("csr", "csc"):
            raise InputError(f"{self.name} is in SciPy's {layout!r} layout; save its tocsr()")
        order = 1 if layout == "csr" else -1
        lines, width = shape[::order]
        starts = self._indices(file[f"{prefix}indptr"], lines + 1, count + 1).astype(np.int64)
        if starts[0] or starts[-1] != count or (np.diff(starts) < 0).any():
            raise self._damaged("its rows are out of order")
        owners = np.repeat(np.arange(lines, dtype=np.uint32), np.diff(starts))
        return [owners, self._indices(file[f"{prefix}indices"], count, width)][::order]

    def sparse(self, file: NumpyFile, prefix: str) -> Iterator[Edges | Nodes]:
        values = file[f"{prefix}data"]
        shape = self._indices(file[f"{prefix}shape"], 2, 1 << 62).tolist()
        if fault := too_many_nodes(max(shape), values.size):
            raise InputError(f"{self.name}: {fault}")
        self._check_square(*shape)
        rows, columns = self._coordinates(file, prefix, shape, values.size)
        for start in range(0, values.size, _BLOCK_CELLS):
            kept = start + self._present(values.reshape(-1)[start : start + _BLOCK_CELLS])[0]
            yield self._edges(rows[kept], columns[kept], values.reshape(-1)[kept])
        yield from self._numbered(*shape)

    def _row_labels(self, table: pa.Table) -> tuple[pa.Array | None, pa.Table]:
        """And the columns of cells."""
        index, first = pandas_index(table.schema), table.schema[0]
        is_cell = pa.types.is_floating(first.type) or pa.types.is_boolean(first.type)
        is_number = pa.types.is_integer(first.type)
        is_distinct = is_number and len(table[0].unique()) == len(table) > 2
        names = [index] if index in table.column_names else []
        if not is_cell and (not is_number or (is_id_name(first.name) and is_distinct)):
            names.insert(0, first.name)
        if names:
            labels = as_labels(table[names[0]], f"{self.name}, column {names[0]!r},")
            return labels, table.drop_columns(list(set(names)))
        if isinstance(index, dict) and (index.get("name") or index.get("start")):
            return pa.array(index["start"] + index["step"] * np.arange(len(table))), table
        return None, table

    def table(self, table: pa.Table) -> Iterator[Edges | Nodes]:
        sources, cells = self._row_labels(table)
        targets = as_labels(cells.column_names, f"the header of {self.name}")
        if sources is None:
            self._check_square(*cells.shape)
            sources = self.findings.row_numbers(len(table)) if self.options.two_sided else targets
        note_totals(self.name, (sources, targets), self.findings)
        places, values = [np.empty((2, 0), np.int64)], [np.empty(0)]
        for place, column in enumerate(cells.columns):
            try:
                numbers = column.cast(pa.float64(), safe=False).to_numpy()
            except pa.ArrowException:
                name = cells.column_names[place]
                raise InputError(
                    f"{self.name}: column {name!r} holds no numbers; drop it"
                ) from None
            (rows,) = self._present(numbers)
            places.append(np.stack([rows, np.full(len(rows), place)]))
            values.append(numbers[rows])
        rows, columns = np.concatenate(places, axis=1)
        yield from (Nodes(sources, SOURCE), Nodes(targets, TARGET))
        yield self._edges(sources.take(rows), targets.take(columns), np.concatenate(values))
