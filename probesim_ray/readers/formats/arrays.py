"""What the arrays of a NumPy file are: rows of edges, an edge index, columns or a matrix."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from probesim_ray.errors import InputError
from probesim_ray.graph.builder import Edges, Nodes
from probesim_ray.readers.files.numpy_files import NumpyFile
from probesim_ray.readers.formats.arrow_table import checked_block, id_columns
from probesim_ray.readers.formats.typed_matrix import MatrixReader
from probesim_ray.readers.guessing.columns import note_weights
from probesim_ray.readers.guessing.other_columns import note_times
from probesim_ray.readers.guessing.sample import Sample
from probesim_ray.readers.options import Block, Findings, TableOptions

_BLOCK_ROWS, _SAMPLE_ROWS, _MOST_COLUMNS = 1 << 20, 200, 1000
_EDGES, _WEIGHTS = ("edge_index", "edges", "edge_list"), ("edge_weight", "weights", "weight")
_ADVICE = {
    "edges": "--format edges if each row starts with one edge",
    "edge-index": "--format edge-index if its rows are all sources and all targets",
    "matrix": "--format matrix if it has a row for each source and a column for each target",
}
Columns = dict[str, np.ndarray]


def _format_of(array: np.ndarray, name: str, options: TableOptions) -> str:
    height, width = array.shape
    if options.format in (None, "edges") and not options.is_guessed:
        return "edges"
    fitting = [
        kind
        for kind, fits in {
            "edge-index": height in (2, 3) and (height, width) != (3, 2),
            "edges": width in (2, 3) or 3 < width < height,
            "matrix": height == width or min(height, width) > 3,
        }.items()
        if fits
    ]
    if array.dtype.kind in "biuf" and array.size > 16 and np.isin(array[:99, :99], (0, 1)).all():
        fitting = list(dict.fromkeys(["matrix", *fitting]))
    if options.format in ("matrix", *fitting):
        return str(options.format)
    if options.format or not fitting:
        raise InputError(
            f"{name} is an array of {height:,} by {width:,}, "
            f"which is no {options.format or 'graph'}; "
            "save an array with two columns or two rows: the sources and the targets"
        )
    if len(fitting) > 1 or fitting == ["matrix"]:
        advice = ", or ".join(map(_ADVICE.__getitem__, fitting))
        raise InputError(f"{name} is an array of {height:,} by {width:,}; pass {advice}")
    return fitting[0]


def _blocks(
    columns: Columns, name: str, options: TableOptions, findings: Findings
) -> Iterator[Block]:
    arrays = list(columns.values())
    if len({array.shape for array in arrays}) > 1 or arrays[0].ndim != 1:
        shapes = ", ".join(f"{key} {array.shape}" for key, array in list(columns.items())[:20])
        raise InputError(
            f"{name} holds arrays of different shapes ({shapes}); save the edges alone, "
            "or name their array edge_index"
        )
    chosen = id_columns(list(columns), options, name, findings)
    if not chosen.names and len(arrays) > 2:
        note_weights("the third value of each edge", "--weighted", findings)
        if options.is_guessed and len(arrays[0]) and all(a.dtype.kind in "iuf" for a in arrays):
            rows = zip(*(array[:_SAMPLE_ROWS].tolist() for array in arrays), strict=True)
            note_times(Sample([list(map(str, row)) for row in rows], False), name, findings)
    for start in range(0, len(arrays[0]), _BLOCK_ROWS):
        some = [arrays[place][start : start + _BLOCK_ROWS] for place in chosen.places]
        yield checked_block(some, chosen, name, options, findings, start + 1)


def _numbered(arrays: list[np.ndarray]) -> Columns:
    return {str(place): array for place, array in enumerate(arrays)}


def _sparse_prefix(names: list[str]) -> str | None:
    """Collections of graphs put adj_ before SciPy's names, beside other matrices."""
    prefixes = ("", "adj_", "adj_matrix.")
    return next((p for p in prefixes if {f"{p}data", f"{p}shape"} <= set(names)), None)


def read_arrays(
    file: NumpyFile, options: TableOptions, findings: Findings
) -> Iterator[Block | Edges | Nodes]:
    name, matrices = file.name, MatrixReader(file.name, options, findings)
    if (prefix := _sparse_prefix(file.names)) is not None:
        if options.is_list or any(options.columns) or options.weight_column is not None:
            raise InputError(f"{name} is a SciPy matrix, with no columns to choose; see --weighted")
        findings.columns["a SciPy matrix"] = None
        return matrices.sparse(file, prefix)
    key = next((key for key in _EDGES if key in file.names), file.names[0])
    if len(file.names) > 1 and key not in _EDGES:
        names = options.named_columns if all(options.columns) else []
        if options.weighted or not names or not set(names) <= set(file.names):
            names = file.names[:_MOST_COLUMNS]
        columns = {key: file[key] for key in names}
        is_nameless = names == [f"arr_{i}" for i in range(len(names))]
        columns = _numbered(list(columns.values())) if is_nameless else columns
        return _blocks(columns, name, options, findings)
    if not (array := file[key]).size:
        return iter(())
    if array.dtype.names:
        return _blocks({key: array[key] for key in array.dtype.names}, name, options, findings)
    if array.ndim == 1 and len(options.columns) == 1:
        return _blocks(_numbered([array]), name, options, findings)
    if array.ndim != 2:
        raise InputError(
            f"{name} is an array of the shape {array.shape}; "
            "save one with two columns or two rows: the sources and the targets"
        )
    if key == "edge_index" and options.is_guessed and len(array) == 2:
        options = replace(options, format="edge-index")
    if (kind := _format_of(array, name, options)) == "matrix":
        return matrices.dense(array)
    findings.columns[f"an edge in each {'row' if kind == 'edges' else 'column'}"] = None
    arrays = list((array.T if kind == "edges" else array)[:_MOST_COLUMNS])
    weights = [key for key in _WEIGHTS if key in file.names and len(arrays) == 2]
    return _blocks(_numbered(arrays + [file[key] for key in weights[:1]]), name, options, findings)
