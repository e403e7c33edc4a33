"""Names for the ids in a table that people will read."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from probesim_ray.errors import InputError
from probesim_ray.graph.csr import find_sorted
from probesim_ray.graph.ids import UNKNOWN, IdTable
from probesim_ray.graph.labels import TEXT, as_labels
from probesim_ray.io.storage import Location
from probesim_ray.job.queries import has_id, known_nodes, show_ids
from probesim_ray.progress import log
from probesim_ray.readers.files.folders import list_shards
from probesim_ray.readers.options import Column, TableOptions
from probesim_ray.readers.reader import read_list


@dataclass(frozen=True, eq=False)
class Names:
    """Of the nodes on one side, as the two sides of a bipartite graph can share ids."""

    ids: IdTable
    side: int
    nodes: np.ndarray  # sorted
    texts: pa.Array

    def beside(self, table: pa.Table, column: str, is_named: np.ndarray | bool = True) -> pa.Table:
        """With a column of names after this one, which is null where there is none."""
        nodes = self.ids.find(as_labels(table[column], column), self.side)
        places, is_found = find_sorted(self.nodes, nodes)
        names = self.texts.take(pa.array(places, mask=~(is_found & is_named)))
        return table.add_column(table.column_names.index(column) + 1, f"{column}_name", names)


class NamesFile:
    """Making one refuses whatever can be refused without the graph."""

    def __init__(self, path: str, columns: tuple[Column, ...], dialect: TableOptions) -> None:
        if len(columns) not in (0, 2):
            raise InputError("give --names-column twice: for the ids, and then for the names")
        self._place = Location.of(path)
        self._options = replace(dialect, columns=columns or (None, None), rows="names")
        list_shards(self._place)

    def read(self, ids: IdTable, side: int) -> Names:
        options = replace(self._options, is_known=partial(has_id, ids))
        labels, texts = read_list(self._place, options).columns
        nodes, texts = known_nodes(ids, labels, side, "named ids"), texts.cast(TEXT)
        rows = np.flatnonzero((nodes != UNKNOWN) & (pc.binary_length(texts).to_numpy() > 0))
        nodes, firsts, places = np.unique(nodes[rows], return_index=True, return_inverse=True)
        kept = texts.take(rows[firsts])
        others = labels.take(rows).filter(pc.not_equal(texts.take(rows), kept.take(places)))
        if len(others):
            log.warning("ids with several names keep their first: %s", show_ids(pc.unique(others)))
        return Names(ids, side, nodes, kept)
