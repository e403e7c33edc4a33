"""Edges, pairs and baskets that a program already holds."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from probesim_ray.errors import InputError
from probesim_ray.graph.labels import as_labels
from probesim_ray.graph.weights import as_weights
from probesim_ray.readers.formats.arrow_table import checked_block, id_columns
from probesim_ray.readers.options import Block, Findings, TableOptions


def is_frame(rows: Any) -> bool:
    return hasattr(rows, "iloc") or hasattr(rows, "__arrow_c_stream__")


def frame_block(frame: Any, options: TableOptions, findings: Findings) -> Block:
    if hasattr(frame, "iloc"):  # pandas: by column, as other columns may hold what Arrow cannot
        chosen = id_columns(list(map(str, frame.columns)), options, "the table", findings)
        return checked_block([frame.iloc[:, i] for i in chosen.places], chosen, "the table")
    try:
        table = pa.table(frame)
    except (TypeError, ValueError) as error:
        raise InputError(f"expected an Arrow table or a data frame: {error}") from None
    chosen = id_columns(table.column_names, options, "the table", findings)
    (columns := table.select(chosen.places)).validate(full=True)
    return checked_block(columns.columns, chosen, "the table")


def rows_block(rows: Any, name: str, options: TableOptions | None = None) -> Block:
    """From a table, an array, or an iterable of pairs of ids, each perhaps with a weight."""
    if is_frame(rows):
        return frame_block(rows, options or TableOptions(), Findings())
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


def baskets_block(baskets: Any) -> Block:
    """From rows, or from a mapping of names to members, or to members with their weights."""
    if not isinstance(baskets, Mapping):
        return rows_block(baskets, "baskets", TableOptions(is_baskets=True))
    rows, has_weights = [], any(isinstance(members, Mapping) for members in baskets.values())
    for name, members in baskets.items():
        if isinstance(members, str | bytes) or not isinstance(members, Iterable):
            raise InputError(f"the basket {name!r} must be a list of ids, not {members!r}")
        if not (weights := members if isinstance(members, Mapping) else dict.fromkeys(members, 1)):
            raise InputError(f"the basket {name!r} is empty; give it a member, or leave it out")
        rows += [(name, *member)[: 2 + has_weights] for member in weights.items()]
    return rows_block(rows, "baskets")
