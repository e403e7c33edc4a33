"""The flags that say how a table is read."""

import codecs
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

from probesim_ray.checks import check_choice, checked_integer
from probesim_ray.errors import InputError
from probesim_ray.graph.snapshot import Meaning

Column = str | int | None
FORMATS = ("edges", "adjacency-list", "matrix", "edge-index", "baskets")
LIST_FORMATS = ("edges", "baskets")
ID_KINDS = ("text", "integer")
SEPARATOR_WORDS = {"tab": "\t", "space": " ", "none": "\n", "comma": ",", "semicolon": ";"}
SEPARATOR_WORDS |= {"^A": "\x01", "\\t": "\t", "whitespace": " "}
_ESCAPE = re.compile(r"\\(x[0-9a-fA-F]{2}|u[0-9a-fA-F]{4}|[0-7]{3})")


@dataclass(frozen=True)
class TableOptions:
    """None leaves a setting to the evidence."""

    columns: tuple[Column, ...] = (None, None)  # of the ids: a name, or a number from 1
    separator: str | None = None
    header: bool | None = None
    comment: str | None = None
    encoding: str | None = None
    skip_lines: int = 0
    quote: str | None = None
    escape: str | None = None
    format: str | None = None
    weight_column: Column = None
    weighted: bool = False  # without a column: take the weights where the format has them
    decimal: str | None = None
    skip_bad_rows: bool = False
    ids: str | None = None
    target_separator: str | None = None

    # What the caller knows.
    rows: Literal["edges", "ids", "pairs", "baskets", "names"] = "edges"
    two_sided: bool | None = None  # whether the graph is bipartite, where that is settled
    is_known: Callable[[str], bool] | None = None  # for a list: whether the graph has this id
    has_text_ids: bool = False  # the store that is being updated
    usual_header: tuple[str, ...] | None = None  # that of its import, or () for none

    def __post_init__(self) -> None:
        checked_integer(self.flag("skip-lines"), self.skip_lines, 0)
        for name in ("separator", "target_separator"):
            if (given := getattr(self, name)) is not None:
                if not isinstance(given, str) or given in ("", '"', "\r", "\0"):
                    raise InputError(f"{self.flag(name.replace('_', '-'))} cannot be {given!r}")
                typed = SEPARATOR_WORDS.get(given, given)
                self.__dict__[name] = _ESCAPE.sub(
                    lambda c: codecs.decode(c[0], "unicode_escape"), typed
                )
        for name in ("quote", "escape"):
            if not re.fullmatch(r"None|none|[!-/:-@\[-`{-~]", str(getattr(self, name))):
                raise InputError(f"{self.flag(name)} takes one punctuation mark, or none")
        for name, choices in (("format", FORMATS), ("ids", ID_KINDS), ("decimal", (".", ","))):
            if getattr(self, name) is not None:
                check_choice(name, getattr(self, name), choices)
        columns = (*self.columns[self.format == "matrix" :], self.weight_column)
        if self.is_shaped and any((*columns, self.target_separator)):
            raise InputError(
                f"{self.flag('format')} {self.format} has no columns to choose; "
                "for weights, pass --weighted"
            )
        if self.comment is not None and not (str(self.comment).isascii() and self.comment != '"'):
            raise InputError(f"{self.flag('comment')} takes characters such as '#', or none")
        try:
            "".encode(self.encoding or "utf-8")
        except (LookupError, TypeError):
            raise InputError(f"{self.flag('encoding')} {self.encoding!r} is unknown") from None

    @property
    def is_shaped(self) -> bool:
        """Whether a line holds anything but one edge."""
        return self.format not in (None, "edges")

    @property
    def is_list(self) -> bool:
        return self.rows != "edges"

    @property
    def has_weights(self) -> bool:
        return self.weighted or self.weight_column is not None

    @property
    def named_columns(self) -> list[str]:
        given = (*self.columns, self.weight_column)
        return [column for column in given if isinstance(column, str) and not column.isdigit()]

    def flag(self, name: str) -> str:
        return f"--list-{name}" if self.is_list else f"--{name}"


@dataclass(frozen=True)
class GraphOptions:
    table: TableOptions = field(default_factory=TableOptions)
    undirected: bool = False
    reverse: bool | None = None
    bipartite: bool = False
    count_repeats: bool = False
    store_version: int | None = None

    def __post_init__(self) -> None:
        if self.count_repeats and self.table.has_weights:
            raise InputError(
                "--count-repeats makes each row weigh 1; drop it, or the other weights"
            )

    @property
    def weighted(self) -> bool:
        return self.count_repeats or self.table.has_weights

    @property
    def meaning(self) -> Meaning:
        table = self.table
        source, target, weight = (
            column if isinstance(column, str | None) else int(column)
            for column in (*table.columns, table.weight_column)
        )
        weighing = weight, bool(table.weighted), bool(self.count_repeats)
        return Meaning(
            bool(self.reverse), source, target, *weighing, table.target_separator, table.ids
        )
