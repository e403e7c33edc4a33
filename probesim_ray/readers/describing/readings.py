"""The readings that a refusal offers, the likeliest first."""

import itertools
import shlex
from collections.abc import Sequence

from probesim_ray.readers import names as named
from probesim_ray.readers.describing.evidence import could_be_ids, could_be_matrix
from probesim_ray.readers.options import TableOptions
from probesim_ray.readers.refusal import Reading
from probesim_ray.readers.table import Table

HEADER_READINGS = (
    Reading("the first row names the columns", "--header"),
    Reading("the first row is a row like the others", "--no-header"),
)
SKIP_READING = Reading("such rows can be left out", "--skip-bad-rows")
ESCAPE_READING = Reading("a backslash escapes what follows it", "--escape '\\'")
_MOST_PAIRS, _MOST_COLUMNS = 6, 40


def as_flag(names: Sequence[str], place: int) -> str:
    """By its name, if that is its alone."""
    is_named = any(names[place : place + 1]) and named.named_column(names, names[place]) == place
    return shlex.quote(names[place]) if is_named else str(place + 1)


def weight_columns(table: Table, ends: Sequence[int]) -> list[int]:
    """Those that could be."""
    others = (place for place in range(min(table.width, _MOST_COLUMNS)) if place not in ends)
    return [i for i in others if table.cells(i).are_numbers and not table.cells(i).may_be_times]


def pair_reading(table: Table, names: Sequence[str], ends: Sequence[int]) -> Reading:
    """`names` also has the columns that folders stand for."""
    columns = [
        table.cells(i).text[:9].to_pylist() if i < table.width else ["..."] * 9 for i in ends
    ]
    rows = list(filter(all, zip(*columns, strict=False))) or [()]
    example = " -> ".join(repr(cell[:30]) for cell in rows[len(rows) > 1 and not table.header])
    flags = (
        f"--{end}-column {as_flag(names, i)}"
        for end, i in zip(("source", "target"), ends, strict=False)
    )
    return Reading(f"its rows are such as {example}", " ".join(flags))


def shape_readings(table: Table, options: TableOptions, is_ragged: bool = False) -> list[Reading]:
    """Those in which a line is not one edge."""
    readings, sides = [], " --bipartite" * (not options.two_sided and not options.is_list)
    if table.width > 2 and table.height + bool(table.header) < 4 and not table.is_typed:
        readings.append(
            Reading("one line has all sources, and one all targets", "--format edge-index")
        )
    is_ragged |= table.width < 3 or any(
        table.cells(place).has_gaps for place in (2, table.width - 1)
    )
    is_square = table.width - table.height in (0, 1)
    has_cells = table.width > 1 and (table.cells(1).are_ratings or not table.cells(1).are_numbers)
    if could_be_matrix(table) and (table.width > 3 or (table.cells(1).fit_a_matrix and has_cells)):
        when = "it has a row for each source and a column for each target"
        readings.append(Reading(when, "--format matrix" + sides * (not is_square)))
    if not table.is_typed and (is_ragged or table.cells(2).is_like(table.cells(1))):
        lists = [
            Reading("a line holds a node and all its targets", "--format adjacency-list"),
            Reading("a line holds the items of one basket", "--format baskets" + sides),
        ]
        readings += lists[::-1] if table.cells(0).repeats else lists
    return readings


def _likely_ends(table: Table, names: Sequence[str], count: int) -> list[tuple[int, ...]]:
    def oddity(place: int) -> int:
        if place >= table.width:
            return 0
        cells, is_attribute = (
            table.cells(place),
            named.find(names[place : place + 1], named.ATTRIBUTES),
        )
        signs = cells.are_fractions, cells.may_be_times, cells.are_ratings, len(cells.values) < 2
        return sum(signs) + len(is_attribute) + 3 * (not could_be_ids(table, place))

    def unlikeliness(ends: tuple[int, ...]) -> tuple[int, bool]:
        are_alike = max(ends) < table.width and table.cells(ends[0]).is_like(table.cells(ends[-1]))
        return sum(map(oddities.__getitem__, ends)), not are_alike

    places = [*range(min(table.width, _MOST_COLUMNS)), *range(table.width, len(names))]
    oddities = {place: oddity(place) for place in places}
    usable = sorted(sorted(places, key=oddities.__getitem__)[:12])
    ranked = sorted(itertools.combinations(usable, count), key=unlikeliness)
    ranked = [ends for ends in ranked if unlikeliness(ends)[0] < unlikeliness(ranked[0])[0] + 3]
    # Where a name may give the direction, or a folder the source, both ways are offered.
    turned = [
        ends[::-1]
        for ends in ranked
        if ends[-1] >= table.width or (any(names) and len(ranked) == 1)
    ]
    by_name = [pair[:2] for pair in named.pairs(names) if count == 2]
    return list(dict.fromkeys([*by_name, *ranked[:_MOST_PAIRS], *turned[:2]]))


def likely_readings(table: Table, names: Sequence[str], options: TableOptions) -> list[Reading]:
    readings = []
    for ends in _likely_ends(table, names, len(options.columns)):
        when, flags = pair_reading(table, names, ends)
        if options.weighted and options.weight_column is None and not table.names:
            flags += "".join(f" --weight-column {i + 1}" for i in weight_columns(table, ends)[:1])
        headers = HEADER_READINGS if table.may_have_header else ()
        readings += [
            Reading(f"{when}, and {header.when}", f"{flags} {header.flags}") for header in headers
        ]
        readings += [] if headers else [Reading(when, flags)]
    shapes = shape_readings(table, options)
    if table.width > 3 and not named.pairs(table.names):
        return [*shapes, *readings, *table.alternatives]
    return [*readings, *shapes, *table.alternatives]
