"""The one way to refuse a table: the doubt, its rows as they were split, and the flags to pass."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from probesim_ray.errors import InputError
from probesim_ray.readers.options import SEPARATOR_WORDS, TableOptions

SHOWN_ROWS, SHOWN_COLUMNS, _SHOWN_LETTERS = 5, 12, 28
_NOT_FOR_LISTS = re.compile(r"--(ids|skip-bad|weight|target-sep|bipartite|decimal|format [am])")


class Row(NamedTuple):
    number: int  # of its line, or among the rows, from 0
    cells: list[str]


class Reading(NamedTuple):
    when: str  # what follows "If"
    flags: str


@dataclass
class Doubt(Exception):
    """Why a table has no single reading."""

    cause: str
    readings: Sequence[Reading] = ()
    row: Row | None = None  # where it arose

    def below(self, lines: int) -> "Doubt":
        """With its row counted from the top of the file."""
        row = self.row and Row(self.row.number + lines, self.row.cells)
        return Doubt(self.cause, self.readings, row)


def typed(mark: str) -> str:
    """As the value of a flag."""
    words = (word for word, meant in SEPARATOR_WORDS.items() if meant == mark and mark not in ",;")
    return shlex.quote(next(words, mark))


def _grid(unit: str, rows: list[Row]) -> list[str]:
    width = min(max(len(row.cells) for row in rows), SHOWN_COLUMNS)
    grid = [[unit, *(f"[{place + 1}]" for place in range(width))]]
    for number, cells in rows:
        shown = [cell if cell.isprintable() else ascii(cell) for cell in cells[:width]]
        shown = [c if len(c) <= _SHOWN_LETTERS else f"{c[: _SHOWN_LETTERS - 3]}..." for c in shown]
        label = str(number + 1) if number >= 0 else "names"
        grid.append([label, *shown, *["..."] * (len(cells) > width)])
    sizes = [max(len(line[i]) for line in grid if i < len(line)) for i in range(width + 1)]
    return ["  " + "  ".join(map(str.ljust, line, [*sizes, 0])).rstrip() for line in grid]


def _for_list(flags: str, options: TableOptions) -> str:
    column = "--names-column" if options.rows == "names" else "--list-column"
    return re.sub(r"--list-(source|target)-column", column, re.sub(r"(?<!\S)--", "--list-", flags))


def refusal(
    doubt: Doubt, name: str, options: TableOptions, unit: str = "line", first: Sequence[Row] = ()
) -> InputError:
    """`first` are the table's first rows."""
    where = f"{name}, {unit} {doubt.row.number + 1}" if doubt.row else name
    lines = [f"{where}: {doubt.cause}"]
    own = [doubt.row] if doubt.row and doubt.row.cells else []
    if rows := sorted({row.number: row for row in [*own, *first[:SHOWN_ROWS]]}.values()):
        lines += ["", *_grid(unit, rows), ""]
    for when, flags in {reading.flags: reading for reading in doubt.readings}.values():
        if not options.is_list:
            lines += [f"If {when}, pass", f"  {flags}"]
        elif not _NOT_FOR_LISTS.search(flags):
            lines += [f"If {when}, pass", f"  {_for_list(flags, options)}"]
    return InputError("\n".join(lines).rstrip())
