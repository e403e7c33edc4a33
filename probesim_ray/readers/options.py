"""The flags that settle how a table is read, and what a reader reports back."""

import codecs
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from probesim_ray.checks import check_choice, checked_integer
from probesim_ray.errors import InputError
from probesim_ray.graph.labels import concat_labels
from probesim_ray.graph.snapshot import Meaning
from probesim_ray.progress import log

Column = str | int | None
_SEPARATOR_WORDS = {
    "tab": "\t",
    "\\t": "\t",
    "space": " ",
    "whitespace": " ",
    "comma": ",",
    "semicolon": ";",
    "none": "\n",
    "^A": "\x01",
}
_ESCAPE = re.compile(r"\\(x[0-9a-fA-F]{2}|u[0-9a-fA-F]{4}|[0-7]{3})")
FORMATS = ("edges", "adjacency-list", "matrix", "edge-index", "baskets")
LIST_FORMATS = ("edges", "baskets")
ID_KINDS = ("text", "integer")


@dataclass(frozen=True)
class TableOptions:
    """None leaves a setting to be found from the content."""

    columns: tuple[Column, ...] = (None, None)  # a name, or a number from 1
    separator: str | None = None
    header: bool | None = None
    comment: str | None = None
    encoding: str | None = None
    skip_lines: int = 0
    format: str | None = None
    weight_column: Column = None
    weighted: bool = False  # without a column: take the weights where the format has them
    decimal: str | None = None
    skip_bad_rows: bool = False
    ids: str | None = None
    two_sided: bool = False  # whether the graph is to be bipartite
    is_baskets: bool = False  # a list of basket names, members, and perhaps weights
    is_names: bool = False  # a list of ids and their names, which may be any text or none
    is_known: Callable[[str], bool] | None = None  # for a list: whether the graph has this id

    def __post_init__(self) -> None:
        checked_integer(self.flag("skip-lines"), self.skip_lines, 0)
        if self.separator is not None:
            if isinstance(self.separator, str):
                typed = _SEPARATOR_WORDS.get(self.separator, self.separator)
                self.__dict__["separator"] = _ESCAPE.sub(
                    lambda code: codecs.decode(code[0], "unicode_escape"), typed
                )
            if not isinstance(self.separator, str) or self.separator in ("", '"', "\r", "\0"):
                raise InputError(f"{self.flag('separator')} cannot be {self.separator!r}")
        if self.format is not None:
            check_choice("format", self.format, FORMATS)
        if self.ids is not None:
            check_choice("ids", self.ids, ID_KINDS)
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be '.' or ',', not {self.decimal!r}")
        if self.is_shaped and (any(self.columns) or self.weight_column is not None):
            raise InputError(
                f"{self.flag('format')} {self.format} has no columns to choose; "
                "for weights, pass --weighted"
            )
        if self.comment is not None and not (str(self.comment).isascii() and self.comment != '"'):
            raise InputError(f"{self.flag('comment')} takes characters such as '#', or none")
        if self.encoding is not None:
            try:
                "".encode(self.encoding)
                codecs.getincrementaldecoder(self.encoding)
            except (LookupError, TypeError):
                raise InputError(f"{self.flag('encoding')} {self.encoding!r} is unknown") from None

    @property
    def is_shaped(self) -> bool:
        """Whether a line holds anything but one edge."""
        return self.format not in (None, "edges")

    @property
    def has_weights(self) -> bool:
        return self.weighted or self.weight_column is not None

    @property
    def is_guessed(self) -> bool:
        """Whether nothing says that the rows are edges, or where their ids are."""
        return self.format is None and not any(self.columns) and not self.is_list

    @property
    def named_columns(self) -> list[str]:
        return [
            c for c in (*self.columns, self.weight_column) if isinstance(c, str) and not c.isdigit()
        ]

    @property
    def is_list(self) -> bool:
        return self.is_known is not None

    @property
    def markers(self) -> str:
        return {None: "#%", "none": ""}.get(self.comment, self.comment or "")

    def flag(self, name: str) -> str:
        return f"--list-{name}" if self.is_list else f"--{name}"

    @property
    def column_flags(self) -> str:
        if self.is_names:
            return "--names-column"
        return "--list-column" if self.is_list else "--source-column and --target-column"

    @property
    def or_skip(self) -> str:
        """The end of the advice for a bad row."""
        return "" if self.is_list or self.is_baskets else ", or pass --skip-bad-rows"

    @property
    def header_flags(self) -> str:
        return f"{self.flag('header')} or {self.flag('no-header')}"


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
        flags = bool(table.weighted), bool(self.count_repeats)
        return Meaning(bool(self.reverse), source, target, weight, *flags)


BAD_ROW = "row{s} with "  # and then its fault, as a key of `Findings.skipped`


@dataclass
class Findings:
    """What was understood of an input, gathered over all of its files."""

    files: int = 0
    rows: int = 0
    formats: dict[str, None] = field(default_factory=dict)
    columns: dict[str, None] = field(default_factory=dict)
    skipped: Counter[str] = field(default_factory=Counter)
    warnings: dict[str, str] = field(default_factory=dict)  # one for each topic
    first_edge: str | None = None
    numbered_rows: int = 0  # that have no id of their own
    has_text: bool = False
    has_typed_text: bool = False  # in a format that tells text from numbers

    def warn(self, *, bipartite: bool, undirected: bool, weighted: bool) -> None:
        settled = {"sides": bipartite, "direction": undirected, "weights": weighted}
        for topic in self.warnings:
            if not settled.get(topic):
                self.warn_of(topic)

    def warn_of(self, topic: str) -> None:
        if warning := self.warnings.get(topic):
            log.warning("%s", warning)

    def row_numbers(self, count: int) -> pa.Array:
        """They go on from one file to the next."""
        self.numbered_rows += count
        return pa.array(np.arange(self.numbered_rows - count, self.numbered_rows))

    @property
    def bad_rows(self) -> int:
        return sum(count for what, count in self.skipped.items() if what.startswith(BAD_ROW))

    def describe_skipped(self) -> str:
        kinds = ((what if "{s}" in what else what + "{s}", n) for what, n in self.skipped.items())
        skipped = [f"{n:,} {what.format(s='s' * (n > 1))}" for what, n in kinds if n]
        return f"skipped {', '.join(skipped)}" * bool(skipped)

    def describe(self, counts: str) -> str:
        parts = [f"{self.files} files"] * (self.files > 1)
        parts += [" and ".join(self.formats), ", ".join(self.columns), self.first_edge or ""]
        parts += [counts, self.describe_skipped()]
        return "; ".join(filter(None, parts))


class Block(NamedTuple):
    """Some rows of a table."""

    columns: list[pa.Array]  # of ids
    both_ways: np.ndarray | None = None
    weights: np.ndarray | None = None


def joined(blocks: list[Block]) -> Block:
    """Of one or more. Where only some have weights, the rows of the others weigh 1."""
    columns = [concat_labels(parts) for parts in zip(*(b.columns for b in blocks), strict=True)]
    if all(block.weights is None for block in blocks):
        return Block(columns)
    weights = [
        np.ones(len(b.columns[0]), np.float32) if b.weights is None else b.weights for b in blocks
    ]
    return Block(columns, None, np.concatenate(weights))


class LineError(Exception):
    """A fault at a line of a block, counted from 0. The reader adds the file and the block."""

    def __init__(self, line: int, message: str) -> None:
        self.line, self.message = int(line), message
