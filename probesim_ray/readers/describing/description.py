"""The one description of a table that the parser reads by, and how a folder's files share it."""

import reprlib
from typing import NamedTuple

from probesim_ray.readers import names as named
from probesim_ray.readers.cells import NULLS, NULLS_OR_NAMES, Cells
from probesim_ray.readers.describing import evidence
from probesim_ray.readers.describing.columns import Chooser
from probesim_ray.readers.describing.readings import HEADER_READINGS, shape_readings
from probesim_ray.readers.options import TableOptions
from probesim_ray.readers.refusal import Doubt, Reading, typed
from probesim_ray.readers.table import Table
from probesim_ray.readers.text.numbers import evident_mark

_ONE_TABLE = "name the files of one table with a glob"
_GROUPED = "[1-9][0-9]{0,2}([., '\u00a0\u202f][0-9]{3})+"
_PUNCTUATED = r"'.*'|.*[;:,]|[(\[{][^)\]}]*"  # as by a wrong separator or quote


class IdColumn(NamedTuple):
    place: int
    are_integers: bool = False  # so that any other value is a stray
    nulls: tuple[str, ...] = ()  # the words that mean no id here


class Description(NamedTuple):
    names: list[str]  # of all columns, those of folders last; empty where one has none
    ids: list[IdColumn]
    weight: int | None
    direction: int | None  # Gephi's Type
    decimal: str | None

    @property
    def ends(self) -> list[int]:
        return [column.place for column in self.ids]

    @property
    def end_names(self) -> list[str]:
        return [self.names[place] for place in self.ends]

    @property
    def places(self) -> list[int]:
        return self.ends + [place for place in (self.weight, self.direction) if place is not None]

    def shown(self, place: int) -> str:
        return repr(self.names[place]) if self.names[place] else str(place + 1)


def _check_cells(table: Table, ends: list[int], options: TableOptions) -> None:
    """That each holds one id and nothing else, however the columns were chosen."""
    sources, targets = map(table.cells, ends)
    for place in ends if options.target_separator is None else ():
        cells = table.cells(place)
        if cells.are(rf"\d{{1,3}}|{_GROUPED}", 1) and cells.are(_GROUPED, 1e-9):
            readings = [Reading("they are ids as they stand", "--ids text")]
            readings += [Reading("a cell holds several", "--target-separator ,")] * cells.has(",")
            raise Doubt(f"the ids of column {place + 1} seem to have thousands marks", readings)
    if options.target_separator is None and (mark := evidence.packing_mark(sources, targets)):
        readings = [
            Reading("it does", f"--target-separator {typed(mark)}"),
            Reading("each cell is one id", "--target-separator none"),
        ]
        example = reprlib.repr(targets.first_with(mark))
        doubt = f"a cell of column {ends[1] + 1} may hold several targets, such as {example}"
        raise Doubt(doubt, readings)
    for place in ends[: 0 if table.is_typed else 1 if options.target_separator else 2]:
        if table.cells(place).are(_PUNCTUATED):
            quoted = [Reading("that quotes them", '--quote "\'"')] * table.cells(place).are("'.*")
            readings = [*quoted, *table.alternatives, *shape_readings(table, options)]
            readings.append(Reading("it is part of the ids", "--ids text"))
            raise Doubt(f"the ids of column {place + 1} have punctuation around them", readings)


def _id_column(table: Table, place: int, options: TableOptions) -> IdColumn:
    if options.is_list or options.ids == "text" or place >= table.width:
        return IdColumn(place)
    cells = table.cells(place)
    has_digits = cells.are(r".*\d.*") or options.ids == "integer"
    is_numeric = cells.are_integers and not options.has_text_ids
    return IdColumn(place, is_numeric, NULLS + NULLS_OR_NAMES * has_digits)


def describe(table: Table, keys: list[str], options: TableOptions) -> Description:
    """`keys` are the columns that folders stand for."""
    chooser = Chooser(table, keys, options)
    weight, decimal = chooser.weight(ends := chooser.ends()), options.decimal
    if table.may_have_header:
        raise Doubt("no other row shares an id with the first", HEADER_READINGS)
    if (
        not (options.is_list or options.is_shaped)
        and options.ids != "text"
        and max(ends) < table.width
    ):
        _check_cells(table, ends, options)
    if weight is not None and weight < table.width:
        decimal = decimal or evident_mark(table.cells(weight).values)
    types = (i for i in named.find(table.names, "type") if i not in ends and not options.is_list)
    direction = next(
        (i for i in types if table.cells(i).are("directed|undirected|mutual", 1)), None
    )
    ids = [_id_column(table, place, options) for place in ends]
    return Description(chooser.names, ids, weight, direction, decimal)


def _other_names(told: Description) -> set[str]:
    return {
        name.lower() for place, name in enumerate(told.names) if name and place not in told.ends
    }


class Shards:
    """The files of a folder as one table: the first is described, and the others must fit it."""

    def __init__(self, options: TableOptions) -> None:
        self._options, self._first_name = options, ""
        self._first: Description | None = None
        self._first_ids: tuple[Cells, ...] = ()
        self._others: set[str] = set()

    def describe(self, name: str, table: Table, keys: list[str]) -> Description:
        if (first := self._first) is None or table.declared.has_ends:
            self._first_name, self._first = name, (first := describe(table, keys, self._options))
            self._others = _other_names(first)
            self._first_ids = tuple(table.cells(i) for i in first.ends if i < table.width)
            return first
        if (names := table.all_names(keys)) == first.names and table.names:
            return first
        own = (
            self._by_name(first, table, keys) if table.names else self._by_place(first, table, keys)
        )
        if own is None:
            columns = names[:20] if table.names else f"1 to {len(names)}"
            raise Doubt(f"it has the columns {columns}, unlike {self._first_name}; {_ONE_TABLE}")
        return own

    def _by_place(self, first: Description, table: Table, keys: list[str]) -> Description | None:
        """A file without a header goes on from the first. It may lack a weight or a time."""
        width = table.width + len(keys)
        may_differ = any(self._options.columns) or max(width, len(first.names)) <= 4
        if max(first.places) >= width or (width != len(first.names) and (keys or not may_differ)):
            return None
        if len(self._first_ids) == 2 and max(first.ends) < table.width:
            both = self._first_ids, tuple(map(table.cells, first.ends))
            if evidence.lists_nodes_of(*both) or evidence.lists_nodes_of(*both[::-1]):
                raise Doubt(f"either it or {self._first_name} lists nodes, not edges; {_ONE_TABLE}")
        return first

    def _by_name(self, first: Description, table: Table, keys: list[str]) -> Description | None:
        """Files may differ in the order and spelling of their columns, and by added ones."""
        names = table.all_names(keys)
        moved = {
            i: at
            for i in first.places
            if (at := named.named_column(names, first.names[i])) is not None
        }
        if len(moved) == len(first.places):
            ids = [column._replace(place=moved[column.place]) for column in first.ids]
            weight, direction = (
                None if i is None else moved[i] for i in (first.weight, first.direction)
            )
            own = Description(names, ids, weight, direction, first.decimal)
        elif named.pairs(names) or named.usual_columns(names, self._options.rows):
            own = describe(table, keys, self._options)
        else:
            return None
        others = _other_names(own)
        if not (others <= self._others or self._others <= others or any(self._options.columns)):
            return None
        self._others |= others
        return own
