"""What was understood of an input, gathered over all of its files, and how it is told."""

from collections import Counter
from dataclasses import dataclass, field

from probesim_ray.progress import log
from probesim_ray.readers import names as named
from probesim_ray.readers.describing.columns import usual_weights
from probesim_ray.readers.describing.description import Description
from probesim_ray.readers.describing.readings import as_flag
from probesim_ray.readers.options import TableOptions
from probesim_ray.readers.parser import BAD_ROW
from probesim_ray.readers.table import Table


def ignored_weights(what: str, remedy: str) -> str:
    return f"{what} is ignored; for weighted edges, pass {remedy}"


@dataclass
class Findings:
    files: int = 0
    rows: int = 0  # those that were skipped too
    skipped: Counter[str] = field(default_factory=Counter)
    notices: dict[str, str] = field(default_factory=dict)  # one for each topic
    formats: dict[str, None] = field(default_factory=dict)  # and columns, in words
    header: tuple[str, ...] | None = None  # of the first text file
    has_typed_text: bool = False  # in a format that tells text from numbers

    def note(self, table: Table, told: Description, options: TableOptions) -> None:
        ends = list(map(told.shown, told.ends))
        words = f"column{'s' * (len(ends) > 1)} {' -> '.join(ends)}"
        words += "" if told.weight is None else f", weights in {told.shown(told.weight)}"
        words += "" if table.header or table.is_typed else ", no header"
        self.formats |= dict.fromkeys([table.kind] if options.is_shaped else [table.kind, words])
        self.skipped["title line"] += table.titles
        if self.header is None and not table.is_typed:
            self.header = tuple(table.header)
        if told.weight is None:
            self._note_unread(table, told, options)
        if not options.is_list and any(p.is_two_sided for p in named.pairs(told.end_names)):
            self.notices["sides"] = (
                f"{' and '.join(ends)} look like two kinds of node; "
                "--bipartite keeps their ids apart and follows edges both ways"
            )

    def _note_unread(self, table: Table, told: Description, options: TableOptions) -> None:
        unread = [place for place in range(table.width) if place not in told.places]
        if options.rows == "baskets" and table.names and unread:
            self.notices["amounts"] = (
                f"the members of a basket count alike, and {told.shown(unread[0])} is not read; "
                "to weigh them by a column, name it weight"
            )
        if options.is_list or "weights" in self.notices:
            return
        numbers = [
            place for place in unread[:1] if not table.names and table.cells(place).are_numbers
        ]
        for place in (numbers or usual_weights(told.names, told.ends))[:1]:
            flag = f"--weight-column {as_flag(told.names, place)}"
            self.notices["weights"] = ignored_weights(f"column {told.shown(place)}", flag)

    @property
    def has_bad_rows(self) -> bool:
        return any(count for what, count in self.skipped.items() if what.startswith(BAD_ROW))

    def in_words(self, *facts: str) -> str:
        kinds = ((what if "{s}" in what else what + "{s}", n) for what, n in self.skipped.items())
        skipped = ", ".join(f"{n:,} {what.format(s='s' * (n > 1))}" for what, n in kinds if n)
        files = f"{self.files} files" * (self.files > 1)
        return "; ".join(
            filter(None, [files, *self.formats, *facts, skipped and f"skipped {skipped}"])
        )

    def warn(self, **settled: bool) -> None:
        for topic, notice in self.notices.items():
            if not settled.get(topic):
                log.warning("%s", notice)
