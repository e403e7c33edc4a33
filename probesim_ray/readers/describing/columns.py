"""Which columns hold the ids and the weights: by flag, by name, or as in a plain list."""

from probesim_ray.readers import names as named
from probesim_ray.readers.describing import evidence
from probesim_ray.readers.describing.readings import (
    as_flag,
    likely_readings,
    pair_reading,
    weight_columns,
)
from probesim_ray.readers.options import Column, TableOptions
from probesim_ray.readers.refusal import Doubt, Reading
from probesim_ray.readers.table import Table

_WIDEST_LIST = 40  # columns; a wider table is not looked through for its two ids


def usual_weights(names: list[str], ends: list[int]) -> list[int]:
    found = (named.find(names, words) for words in (named.WEIGHTS, named.AMOUNTS))
    return next(filter(None, ([i for i in places if i not in ends] for places in found)), [])


class Chooser:
    def __init__(self, table: Table, keys: list[str], options: TableOptions) -> None:
        """`keys` are the columns that folders stand for."""
        self._table, self._keys, self._options = table, keys, options
        self.names = table.all_names(keys)
        self._weight = None if table.declared.has_values else self._given(options.weight_column)

    def _doubt(self, cause: str) -> Doubt:
        table = self._table
        odd = (row for row in table.first_rows() if len(row.cells) == 1 < table.width)
        return Doubt(cause, likely_readings(table, self.names, self._options), next(odd, None))

    def _given(self, column: Column) -> int | None:
        for names in (self.names, self._table.header):
            if (place := named.named_column(names, column)) is not None or column is None:
                return place
        if str(column).isdecimal() and 1 <= int(str(column)) <= len(self.names):
            return int(str(column)) - 1
        raise self._doubt(f"it has no single column {column!r}")

    def _is_attribute(self, place: int) -> bool:
        is_named_so = named.find([self.names[place]], named.ATTRIBUTES)
        return bool(is_named_so) or not evidence.could_be_ids(self._table, place)

    def _settles(self, pair: named.Pair) -> bool:
        """Names such as start and end do not, if they may be times and the ids may come first."""
        columns = [self._table.cells(place) for place in pair[:2] if place < self._table.width]
        if any(cells.are_dates for cells in columns):
            return False
        if not pair.may_be_times or not all(cells.are_numbers for cells in columns):
            return True
        before = range(min(*pair[:2], self._table.width))
        return sum(not self._is_attribute(place) for place in before) < 2

    def _check_pair(self, pair: named.Pair) -> None:
        table, (source, target, _, is_two_sided) = self._table, pair
        if evidence.could_be_pivot(table, source, target):
            raise self._doubt("its other columns hold amounts, as those of a pivot table do")
        is_open = is_two_sided and self._options.two_sided is None and not self._options.is_list
        if (
            is_open
            and table.cells(source).are_integers
            and table.cells(source).shares(table.cells(target))
        ):
            kinds = f"{self.names[source]!r} and {self.names[target]!r}"
            alike = pair_reading(table, self.names, (source, target)).flags
            readings = [
                Reading("they are", "--bipartite"),
                Reading("an id means the same node in both", alike),
            ]
            raise Doubt(f"{kinds} share ids, but look like two kinds of node", readings)

    def _by_name(self, given: list[int | None]) -> list[int]:
        """Empty if the names settle nothing."""
        if (usual := named.usual_columns(self.names, self._options.rows)) or len(given) == 1:
            return usual
        pairs = [
            pair
            for pair in filter(self._settles, named.pairs(self.names))
            if all(mine in (None, its) for mine, its in zip(given, pair, strict=False))
        ]
        is_unaided = given == [None, None] and self._options.format is None
        if len(pairs) > 1 and is_unaided:
            raise self._doubt("more than one pair of its names gives a direction")
        if len(pairs) == 1 and is_unaided and max(pairs[0][:2]) < self._table.width:
            self._check_pair(pairs[0])
        return list(pairs[0][:2]) if len(pairs) == 1 else []

    def _free_columns(self, given: list[int | None]) -> list[int]:
        """Those that could be the ids of a plain list, in order."""
        table, wanted = self._table, given.count(None)
        taken = [*given, self._weight, 0 if any(map(named.is_index, table.header[:1])) else None]
        free = [i for i in range(min(table.width, _WIDEST_LIST)) if i not in taken]
        free = [i for i in free if not table.cells(i).is_empty]
        if table.names and len(free) > wanted and self._options.format is None:
            amounts = [place for place in free[2:] if table.cells(place).are_fractions]
            free = [i for i in free if i not in amounts and not self._is_attribute(i)]
            if len(free) > wanted or table.width > _WIDEST_LIST:
                raise self._doubt("its names do not say which columns hold the ids")
        if len(free) < wanted:
            raise self._doubt(f"it has too few columns of ids; {evidence.ONE_FILE_EACH}")
        return free

    def _by_place(self, given: list[int | None]) -> list[int]:
        table, options, others = self._table, self._options, self._free_columns(given)
        ends = [others.pop(0) if place is None else place for place in given]
        if given != [None, None] or options.is_list or options.format:
            return ends
        causes = [
            None if table.names else evidence.against_others(table, ends, others, options.weighted),
            evidence.against_ends(table, ends),
            *(
                f"the folders' {key!r} may be an id"
                for key in self._keys
                if named.is_id_name(key) and not table.names
            ),
            *(
                "some of its names could be of ids or of times"
                for pair in named.pairs(table.names)
                if pair.may_be_times and table.cells(pair.source).are_numbers
            ),
        ]
        for cause in filter(None, causes):
            raise self._doubt(cause)
        return ends

    def ends(self) -> list[int]:
        options = self._options
        if self._table.declared.has_ends and (options.is_shaped or not any(options.columns)):
            return [0, 1]
        given = list(map(self._given, options.columns))
        ends = [place for place in given if place is not None]
        if len(ends) < len(given):
            ends = self._by_name(given) or self._by_place(given)
        if len({*ends, self._weight}) <= len(ends):
            raise Doubt("one column was chosen twice; name another")
        return ends

    def weight(self, ends: list[int]) -> int | None:
        table, is_optional = self._table, self._options.rows == "baskets"
        if self._weight is not None or table.declared.has_values:
            return 2 if self._weight is None else self._weight
        if not self._options.weighted and not is_optional:
            return None
        numbers = weight_columns(table, ends)
        usual = usual_weights(self.names, ends) if table.names else [max(ends) + 1]
        is_there = table.names and not is_optional  # a column of gaps is refused row by row
        found = [
            i
            for i in usual
            if i in numbers or (is_there and (i >= table.width or table.cells(i).is_empty))
        ]
        if len(found) == 1 or is_optional:
            return next(iter(found), None)
        readings = [
            Reading(
                f"the first weight is {table.cells(i).values[0]}",
                f"--weight-column {as_flag(self.names, i)}",
            )
            for i in numbers
        ]
        raise Doubt(
            "it is not clear which column holds the weights; --weight-column names one", readings
        )
