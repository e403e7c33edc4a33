"""The flags that settle how a table is read, and what a reader reports back."""

import codecs
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from probesim_ray.checks import checked_integer
from probesim_ray.errors import InputError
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
}


@dataclass(frozen=True)
class TableOptions:
    """None leaves a setting to be found from the content."""

    columns: tuple[Column, ...] = (None, None)  # a name, or a number from 1
    separator: str | None = None
    header: bool | None = None
    comment: str | None = None
    encoding: str | None = None
    skip_lines: int = 0
    is_known: Callable[[str], bool] | None = None  # for a list: whether the graph has this id

    def __post_init__(self) -> None:
        checked_integer(self.flag("skip-lines"), self.skip_lines, 0)
        if self.separator is not None:
            if not isinstance(self.separator, str) or self.separator in ("", '"', "\r"):
                raise InputError(f"{self.flag('separator')} cannot be {self.separator!r}")
            self.__dict__["separator"] = _SEPARATOR_WORDS.get(self.separator, self.separator)
        if self.comment is not None and not (str(self.comment).isascii() and self.comment != '"'):
            raise InputError(f"{self.flag('comment')} takes characters such as '#', or none")
        if self.encoding is not None:
            try:
                "".encode(self.encoding)
                codecs.getincrementaldecoder(self.encoding)
            except (LookupError, TypeError):
                raise InputError(f"{self.flag('encoding')} {self.encoding!r} is unknown") from None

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
        return "--list-column" if self.is_list else "--source-column and --target-column"

    @property
    def header_flags(self) -> str:
        return f"{self.flag('header')} or {self.flag('no-header')}"


@dataclass
class Findings:
    """What was understood of an input, gathered over all of its files."""

    files: int = 0
    rows: int = 0
    formats: dict[str, None] = field(default_factory=dict)
    columns: dict[str, None] = field(default_factory=dict)
    skipped: Counter[str] = field(default_factory=Counter)
    warnings: dict[str, str] = field(default_factory=dict)  # one for each topic
    has_text: bool = False

    def warn(self, *, bipartite: bool, undirected: bool) -> None:
        settled = {"sides": bipartite, "direction": undirected}
        for topic, warning in self.warnings.items():
            if not settled.get(topic):
                log.warning("%s", warning)

    def describe(self, counts: str) -> str:
        parts = [f"{self.files} files"] * (self.files > 1)
        parts += [" and ".join(self.formats), " and ".join(self.columns), counts]
        skipped = [f"{n:,} {what}{'s' * (n > 1)}" for what, n in self.skipped.items() if n]
        parts += [f"skipped {', '.join(skipped)}"] * bool(skipped)
        return "; ".join(filter(None, parts))


class LineError(Exception):
    """A fault at a line of a block, counted from 0. The reader adds the file and the block."""

    def __init__(self, line: int, message: str) -> None:
        self.line, self.message = int(line), message
