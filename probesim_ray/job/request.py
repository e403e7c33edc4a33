"""The options of a query, as the command line and the Python functions both take them."""

import numbers
import os
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any, TypeGuard

import numpy as np

from probesim_ray.checks import check_choice, checked_amount, checked_fraction, checked_integer
from probesim_ray.engines.choice import EngineOptions, check_lasting
from probesim_ray.errors import InputError
from probesim_ray.graph.ids import SOURCE, TARGET, IdTable
from probesim_ray.graph.labels import concat_labels
from probesim_ray.graph.snapshot import Snapshot
from probesim_ray.io.results import check_result_folder
from probesim_ray.io.storage import Location, PathLike
from probesim_ray.job import queries as selection
from probesim_ray.job.baskets import named_baskets, own_baskets
from probesim_ray.job.driver import Driver
from probesim_ray.job.join import joined
from probesim_ray.job.row_options import RowOptions
from probesim_ray.readers.files.folders import list_shards
from probesim_ray.readers.formats.memory import id_list
from probesim_ray.readers.options import LIST_FORMATS, TableOptions
from probesim_ray.readers.parser import Block
from probesim_ray.readers.reader import read_list
from probesim_ray.simrank.budget import plan_budget
from probesim_ray.simrank.graph_size import GraphSize
from probesim_ray.simrank.kernel_set import KernelSet
from probesim_ray.simrank.parameters import DEFAULT_EPS, Accuracy


@dataclass(eq=False)
class Request:
    """Making one refuses whatever can be refused without the graph."""

    queries: Any = None
    query_file: PathLike | None = None
    sample: int | None = None
    all: bool = False
    pairs: Any = None  # two columns of ids, or a path
    recommends: bool = False
    joins: bool = False
    baskets: Any = None  # a block of names, members and weights, or a path
    side: str | None = None
    skip_unknown: bool = False
    list_options: TableOptions | None = None
    list_format: str | None = None  # of a file of baskets

    k: int | None = None
    min_score: float = 0.0
    min_degree: int = 0
    candidates: Any = None  # ids, or a path
    exclude: Any = None  # likewise
    exclude_neighbors: bool = False
    keep_members: bool = False

    decay: float = Accuracy.decay
    eps: float | None = None
    delta: float = Accuracy.delta
    seed: int = Accuracy.seed
    probe: str = Accuracy.probe
    shards: int | None = None
    precision: float | None = None
    popularity: float = 0.0
    specificity: float = 0.0
    member_popularity: float | None = None
    effort: float | None = None
    one_step: bool = False
    audit: int | None = None

    engine: str = EngineOptions.engine
    address: str | None = None
    workers: int | None = None
    out: PathLike | None = None
    overwrite: bool = False

    folder: Location | None = field(init=False, default=None)

    def __post_init__(self) -> None:
        if self.joins:
            if not checked_amount("min_score", self.min_score):
                raise InputError("a join needs a min_score above 0, the lowest score of a pair")
            if self.eps is self.precision is self.effort is None:
                self.eps = min(DEFAULT_EPS, self.min_score / 2)
        self._accuracy = Accuracy(*(getattr(self, each.name) for each in fields(Accuracy)))
        self._engine_options = EngineOptions(self.engine, self.address, self.workers)
        self._row_options = RowOptions(
            self.k, self.min_score, self.exclude_neighbors, self.keep_members, self.min_degree
        )
        if self.keep_members:
            self._accuracy.need_merged_probe("keep_members")
        if self.keep_members and self.exclude_neighbors and self.baskets is None:
            raise InputError(
                "a query's members are its neighbours, so --exclude-neighbors would undo "
                "--keep-members; drop one of them"
            )
        if not self._accuracy.is_boosted:
            checked_fraction("min_score", self.min_score, ends_allowed=True)
        plan_budget(self._accuracy, GraphSize(1, 1))
        is_listed = self.queries is not None or self.query_file is not None
        others = (self.sample, self.pairs, self.baskets)
        chosen = [is_listed, bool(self.all), self.joins, *(given is not None for given in others)]
        if sum(chosen) != 1:
            ways = "--query, --queries, --sample or --all" + ", or else --baskets" * self.recommends
            raise InputError(f"choose the queries in one way: {ways}")
        if self.list_format is not None:
            check_choice("list_format", self.list_format, LIST_FORMATS)
            if not _is_path(self.baskets):
                raise InputError("--list-format is for a file of baskets; give one with --baskets")
        if self.sample is not None:
            checked_integer("sample", self.sample, 1)
        if self.audit is not None:
            self.audit = checked_integer("audit", self.audit, 0)
        for source in (self.query_file, self.pairs, self.baskets, self.candidates, self.exclude):
            if _is_path(source):
                list_shards(Location.of(source))
        if self.out is not None:
            self.folder = Location.of(self.out)
            check_lasting(self.folder)
            check_result_folder(self.folder)

    def kernel_set(self, weighted: bool) -> KernelSet:
        return KernelSet.of(self._accuracy, weighted)

    def _read(self, path: PathLike, count: int, ids: IdTable, may_be_empty: bool = False) -> Block:
        options = self.list_options or TableOptions(columns=())
        if len(options.columns) not in (0, count):
            raise InputError(f"give --list-column {'once' if count == 1 else 'twice'} for {path}")
        columns = options.columns or (None,) * count
        is_known, is_baskets = partial(selection.has_id, ids), path is self.baskets
        options = replace(
            options,
            columns=columns,
            is_known=is_known,
            rows="baskets" if is_baskets else "pairs" if count == 2 else "ids",
        )
        options = replace(options, format=self.list_format) if is_baskets else options
        return read_list(Location.of(path), options, may_be_empty)

    def _queries(self, ids: IdTable, side: int) -> selection.Queries:
        if self.all:
            return selection.everything(ids, side)
        if self.sample is not None:
            return selection.sampled(ids, self.sample, side, self._accuracy.seed)
        if self.pairs is not None:
            lefts, rights = (
                self._read(self.pairs, 2, ids).columns if _is_path(self.pairs) else self.pairs
            )
            return selection.paired(ids, lefts, rights, side, self.skip_unknown)
        is_one = isinstance(self.queries, str | numbers.Integral)
        given = [self.queries] if is_one else [] if self.queries is None else self.queries
        labels = id_list(given, "the list of queries")
        if self.query_file is not None:
            labels = concat_labels([labels, *self._read(self.query_file, 1, ids).columns])
        return selection.listed(ids, labels, side, self.skip_unknown)

    def _baskets(self, graph: Snapshot, side: int) -> selection.Queries:
        """`side` is that of the baskets' owners."""
        if self.baskets is None:
            is_listed = not self.all and self.sample is None
            return own_baskets(graph, self._queries(graph.ids, side), is_listed, self.skip_unknown)
        rows = self._read(self.baskets, 2, graph.ids) if _is_path(self.baskets) else self.baskets
        return named_baskets(graph.ids, rows, SOURCE + TARGET - side, self.skip_unknown)

    def _bits(self, given: Any, what: str, ids: IdTable, side: int) -> np.ndarray | None:
        if given is None:
            return None
        if _is_path(given):
            (labels,) = self._read(given, 1, ids, may_be_empty=given is self.exclude).columns
        else:
            labels = id_list(given, f"the list of {what}")
        return selection.node_bits(ids, labels, side, what)

    def sides(self, ids: IdTable) -> tuple[int, int]:
        """Of the queries, and of the nodes that are listed."""
        side = selection.side_of(ids, self.side, SOURCE if self.recommends else TARGET)
        return side, SOURCE + TARGET - side if self.recommends else side

    def driver(self, graph: Snapshot) -> Driver:
        ids, (asked, listed) = graph.ids, self.sides(graph.ids)
        row_options = replace(
            self._row_options,
            candidates=self._bits(self.candidates, "candidates", ids, listed),
            exclude=self._bits(self.exclude, "excluded ids", ids, listed),
        )
        if self.joins:
            queries = joined(graph, asked, self._accuracy, row_options.filters(graph.csr))
        else:
            queries = self._baskets(graph, asked) if self.recommends else self._queries(ids, asked)
        return Driver(graph, queries, row_options, self._accuracy, self._engine_options, self.audit)


def _is_path(source: Any) -> TypeGuard[PathLike]:
    return isinstance(source, str | os.PathLike)
