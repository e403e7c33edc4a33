"""Edges, pairs and baskets that a program already holds."""

import itertools
import sys
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from probesim_ray.errors import InputError
from probesim_ray.graph.labels import as_labels
from probesim_ray.graph.weights import as_weights
from probesim_ray.readers.names import AMOUNTS, WEIGHTS, find, is_id_name
from probesim_ray.readers.options import TableOptions
from probesim_ray.readers.parser import Block, joined
from probesim_ray.readers.reader import Reader
from probesim_ray.readers.table import Piece, Table, TypedTable

TABLE = "the table"


def is_dataset(rows: Any) -> bool:
    """Whether it is one of Ray's, which this does not import."""
    return isinstance(rows, getattr(sys.modules.get("ray.data"), "Dataset", ()))


def is_frame(rows: Any) -> bool:
    return hasattr(rows, "iloc") or hasattr(rows, "__arrow_c_stream__") or is_dataset(rows)


def frame_table(frame: Any) -> Table:
    """A Ray Dataset comes as it is computed, and is never held whole."""
    if hasattr(frame, "iloc"):  # pandas: by column, as other columns may hold what Arrow cannot
        columns = [frame.iloc[:, place].array for place in range(frame.shape[1])]
        return TypedTable.of_pieces(
            "pandas", list(map(str, frame.columns)), [Piece(columns, len(frame))]
        )
    try:
        tables = filter(
            len,
            frame.iter_batches(batch_size=None, batch_format="pyarrow")
            if is_dataset(frame)
            else [pa.table(frame)],
        )
    except (TypeError, ValueError) as error:
        raise InputError(f"expected an Arrow table or a data frame: {error}") from None
    first = list(itertools.islice(tables, 1))
    names = first[0].column_names if first else []
    pieces = (
        Piece((t if t is first[0] else t.select(names)).columns, len(t))
        for t in itertools.chain(first, tables)
    )
    return TypedTable.of_pieces("Arrow", names, pieces)


def _frame_block(frame: Any, options: TableOptions) -> Block:
    reader = Reader(options)
    block = joined(list(reader.blocks(TABLE, frame_table(frame), {})), len(options.columns))
    reader.findings.warn(sides=True, weights=True)
    return block


def id_list(given: Any, name: str) -> pa.Array:
    """From any container of ids, or from the column of ids of a Ray Dataset."""
    if is_dataset(given):
        return _frame_block(given, TableOptions((None,), rows="ids")).columns[0]
    return as_labels(given, name)


def rows_block(rows: Any, name: str, options: TableOptions | None = None) -> Block:
    """From a table, an array, or an iterable of pairs of ids, each perhaps with a weight."""
    if is_frame(rows):
        return _frame_block(rows, options or TableOptions(rows="pairs"))
    if isinstance(rows, np.ndarray) and rows.ndim == 2 and rows.shape[1] in (2, 3):
        columns = list(rows.T)
    elif isinstance(rows, str | bytes) or not isinstance(rows, Iterable):
        raise InputError(f"{name} must be a list of pairs of ids, not {rows!r}")
    else:
        rows = list(rows)
        for row in rows:
            if not isinstance(row, tuple | list | np.ndarray) or len(row) not in (2, 3):
                raise InputError(f"{name} must hold pairs of ids, not {row!r}")
            if len(row) != len(rows[0]):
                raise InputError(
                    f"{name} has {rows[0]!r} and {row!r}; give every row a weight, or none"
                )
        columns = [[row[i] for row in rows] for i in range(len(rows[0]) if rows else 2)]
    weights = as_weights(columns[2], name) if len(columns) == 3 else None
    return Block([as_labels(column, name) for column in columns[:2]], None, weights)


def pair_columns(pairs: Any, name: str) -> list[pa.Array]:
    block = rows_block(pairs, name)
    if block.weights is not None:
        raise InputError(f"{name} must hold pairs of ids, not triples")
    return block.columns


def _is_series(values: Any) -> bool:
    return hasattr(values, "iloc") and values.ndim == 1


def _members(given: Any) -> Any:
    """A pandas Series has either the members, as a column does, or their weights by member."""
    if not _is_series(given) or given.dtype.kind not in "biuf" or not given.index.is_unique:
        return given
    index, name = given.index, "" if given.name is None else str(given.name)
    is_counted = index.name is None and list(index) == list(range(len(index)))
    is_labelled = not name or index.name is not None or index.dtype.kind not in "iu"
    if find([name], f"{WEIGHTS} {AMOUNTS}") or (
        is_labelled and not is_counted and not is_id_name(name)
    ):
        return given.dropna().to_dict()
    return given


def _series_rows(series: Any) -> Any:
    """Indexed by basket, with members or lists of them; or by basket and member, with weights."""
    if series.index.nlevels == 2:
        return [(*key, weight) for key, weight in series.dropna().items()]
    are_lists = all(isinstance(v, Iterable) and not isinstance(v, str | bytes) for v in series)
    if are_lists and not series.index.is_unique:
        raise InputError("two baskets have the same name in the index; see reset_index")
    return dict(series.items()) if are_lists else list(series.items())


def baskets_block(baskets: Any) -> Block:
    """From rows, or from a mapping of names to members, or to members with their weights."""
    baskets = _series_rows(baskets) if _is_series(baskets) else baskets
    if not isinstance(baskets, Mapping):
        try:
            return rows_block(baskets, "baskets", TableOptions(rows="baskets"))
        except InputError as error:
            hint = "; for a list of lists of members, pass dict(enumerate(baskets))"
            raise InputError(f"{error}{hint * isinstance(baskets, list)}") from None
    baskets = {name: _members(members) for name, members in baskets.items()}
    rows, has_weights = [], any(isinstance(members, Mapping) for members in baskets.values())
    for name, members in baskets.items():
        if isinstance(members, str | bytes) or not isinstance(members, Iterable):
            raise InputError(f"the basket {name!r} must be a list of ids, not {members!r}")
        if not (weights := members if isinstance(members, Mapping) else dict.fromkeys(members, 1)):
            raise InputError(f"the basket {name!r} is empty; give it a member, or leave it out")
        rows += [(name, *member)[: 2 + has_weights] for member in weights.items()]
    return rows_block(rows, "baskets")
