"""NumPy's files as tables: rows of edges, an edge index, named columns or a matrix."""

from collections.abc import Iterator, Sequence

import numpy as np

from probesim_ray.readers.files.numpy_files import NumpyFile
from probesim_ray.readers.formats.matrix import check_square
from probesim_ray.readers.options import TableOptions
from probesim_ray.readers.refusal import Doubt, Reading
from probesim_ray.readers.table import Declared, Piece, Table, TypedTable

_BLOCK_ROWS, _MOST_COLUMNS = 1 << 20, 1000
_EDGES = ("edge_index", "edges", "edge_list", "edgelist")
_WEIGHTS = ("edge_weight", "edge_weights", "weights", "weight")
_MEANINGS = {
    "edges": "each row is an edge",
    "edge-index": "its rows are all sources and all targets",
    "matrix": "it has a row for each source and a column for each target",
}


def columns_table(
    kind: str, names: Sequence[object], arrays: list[np.ndarray], declared: Declared | None = None
) -> Table:
    if len({array.shape for array in arrays}) > 1 or arrays[0].ndim != 1:
        shapes = ", ".join(f"{name} {a.shape}" for name, a in zip(names[:20], arrays, strict=False))
        raise Doubt(
            f"it holds arrays of different shapes ({shapes}); "
            "save the edges alone, or name their array edge_index"
        )
    starts = range(0, len(arrays[0]), _BLOCK_ROWS)
    pieces = (
        Piece(some := [a[at : at + _BLOCK_ROWS] for a in arrays], len(some[0])) for at in starts
    )
    return TypedTable.of_pieces(kind, list(map(str, names)), pieces, declared)


def _format_of(array: np.ndarray, options: TableOptions) -> str:
    height, width = array.shape
    if options.format or any(options.columns) or options.is_list:
        return options.format or "edges"
    fits = {
        "matrix": height == width or min(height, width) > 3,
        "edge-index": height in (2, 3) and (height, width) != (3, 2),
        "edges": width in (2, 3) or 3 < width < height,
    }
    if (fitting := list(filter(fits.get, fits))) in (["edges"], ["edge-index"]):
        return fitting[0]
    readings = [Reading(_MEANINGS[name], f"--format {name}") for name in fitting]
    raise Doubt(
        f"it is an array of {height:,} by {width:,}, not one of two columns or two rows", readings
    )


def _matrix(
    kind: str, shape: Sequence[int], entries: Iterator[list[np.ndarray]], options: TableOptions
) -> Table:
    """A value that is NaN is a gap, as in a pivot table."""
    check_square(shape[0], shape[1], options)
    if options.is_list or any(options.columns) or options.weight_column is not None:
        raise Doubt("it is a matrix, with no columns to choose; see --weighted")
    declared = Declared(
        has_ends=True, has_values=True, id_ranges=(range(shape[0]), range(shape[1]))
    )
    pieces = (Piece([a[(e[2] == e[2]) & (e[2] != 0)] for a in e], len(e[0])) for e in entries)
    return TypedTable.of_pieces(kind, ["row", "column", "value"], pieces, declared)


def _dense_entries(cells: np.ndarray) -> Iterator[list[np.ndarray]]:
    for start in range(0, len(cells), step := max(_BLOCK_ROWS // cells.shape[1], 1)):
        rows, columns = np.nonzero(cells[start : start + step])
        yield [rows + start, columns, cells[rows + start, columns]]


def _indices(array: np.ndarray, length: int, stop: int) -> np.ndarray:
    if array.shape != (length,) or array.dtype.kind not in "iu":
        raise Doubt("it is a damaged SciPy matrix: its arrays do not fit each other")
    if length and (array.min() < 0 or array.max() >= stop):
        raise Doubt("it is a damaged SciPy matrix: an index lies outside it")
    return array


def _sparse_entries(file: NumpyFile, prefix: str, shape: list[int]) -> Iterator[list[np.ndarray]]:
    if not prefix and "format" not in file.names:
        raise Doubt(
            "it does not say whether its arrays list rows (CSR) or columns (CSC), "
            "which decides the way that edges point; save it with scipy.sparse.save_npz"
        )
    layout = "csr" if prefix else file["format"].tolist()  # as the collections' readers have it
    layout = layout.decode(errors="replace") if isinstance(layout, bytes) else layout
    values = file[f"{prefix}data"].reshape(-1)
    if layout == "coo":
        has_pair = "coords" in file.names and file["coords"].shape[:-1] == (2,)
        pair = file["coords"] if has_pair else (file["row"], file["col"])
        ends = [_indices(pair[i], len(values), shape[i]) for i in range(2)]
    elif layout in ("csr", "csc"):
        lines, width = shape[:: (order := 1 if layout == "csr" else -1)]
        starts = _indices(file[f"{prefix}indptr"], lines + 1, len(values) + 1).astype(np.int64)
        if starts[0] or starts[-1] != len(values) or (np.diff(starts) < 0).any():
            raise Doubt("it is a damaged SciPy matrix: its rows are out of order")
        owners = np.repeat(np.arange(lines, dtype=np.uint32), np.diff(starts))
        ends = [owners, _indices(file[f"{prefix}indices"], len(values), width)][::order]
    else:
        raise Doubt(f"it is in SciPy's {layout!r} layout; save its tocsr()")
    for start in range(0, len(values), _BLOCK_ROWS):
        yield [array[start : start + _BLOCK_ROWS] for array in (*ends, values)]


def numpy_table(file: NumpyFile, kind: str, options: TableOptions) -> Table:
    # Collections of graphs put adj_ before SciPy's names, beside other matrices.
    for prefix in ("", "adj_", "adj_matrix."):
        if {f"{prefix}data", f"{prefix}shape"} <= set(file.names):
            shape = _indices(file[f"{prefix}shape"], 2, 1 << 62).tolist()
            return _matrix(
                f"{kind}, a SciPy matrix", shape, _sparse_entries(file, prefix, shape), options
            )
    key = next((key for key in _EDGES if key in file.names), file.names[0])
    if len(file.names) > 1 and key not in _EDGES:
        names = options.named_columns if all(options.columns) and not options.weighted else []
        names = names if names and set(names) <= set(file.names) else file.names[:_MOST_COLUMNS]
        return columns_table(
            kind, [name.removeprefix("arr_") for name in names], [file[name] for name in names]
        )
    if (array := file[key]).dtype.names:
        return columns_table(kind, array.dtype.names, [array[name] for name in array.dtype.names])
    if not array.size or (array.ndim == 1 and options.rows == "ids"):
        return columns_table(kind, [0], [array.reshape(-1)])
    if array.ndim != 2:
        raise Doubt(
            f"it is an array of the shape {array.shape}; save one with two columns or two rows"
        )
    is_index = key == "edge_index" and len(array) == 2 and not options.format
    if (shape_name := "edge-index" if is_index else _format_of(array, options)) == "matrix":
        return _matrix(f"{kind}, a matrix", array.shape, _dense_entries(array), options)
    if shape_name not in _MEANINGS or (shape_name == "edge-index" and len(array) not in (2, 3)):
        raise Doubt(f"it is an array of the shape {array.shape}, which is no {shape_name}")
    arrays = list((array.T if shape_name == "edges" else array)[:_MOST_COLUMNS])
    arrays += [file[key] for key in _WEIGHTS if key in file.names and len(arrays) == 2][:1]
    is_told = shape_name == "edge-index" or key in _EDGES
    return columns_table(kind, range(len(arrays)), arrays, Declared(has_ends=is_told))
