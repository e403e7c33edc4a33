"""What engines know of the work that they run."""

from dataclasses import dataclass, field
from typing import Any, Protocol

from probesim_ray.io.parts import Part


@dataclass
class Done:
    """A task got through items start to stop - 1, which may be fewer than it was given."""

    start: int
    stop: int
    seconds: float = 0.0  # of computing
    value: Any = None  # the rows, unless they went into parts
    parts: list[Part] = field(default_factory=list)
    notes: list[Any] = field(default_factory=list)  # for the job's notices
    node: str | None = None  # of a cluster, where it ran


class Work(Protocol):
    is_cancelled: bool

    def describe(self, start: int, stop: int) -> str:
        """These items in a few words, to name their task."""

    def prepare(self) -> None:
        """Compile."""

    def run_span(self, start: int, stop: int, seconds: float) -> Done:
        """Do at least one item, and stop early once `seconds` have passed."""
