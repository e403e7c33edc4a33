"""What the user asks for, checked."""

from dataclasses import dataclass
from typing import Any

from probesim_ray.checks import check_choice, checked_fraction, checked_integer
from probesim_ray.errors import InputError

PROBES = ("auto", "hybrid", "deterministic", "randomized", "merged")
DEFAULT_EPS = 0.05
MOST_SHARDS = 1 << 16


@dataclass(frozen=True)
class Accuracy:
    """With probability 1 - delta, every score of a query is within eps of SimRank at `decay`.

    With a `precision`, that share of the rows is expected to be right, and there is no eps unless
    one is given.
    """

    decay: float = 0.6
    eps: float | None = None
    delta: float = 0.01
    seed: int = 0
    probe: str = "auto"
    shards: int | None = None
    precision: float | None = None
    popularity: float = 0.0

    def __post_init__(self) -> None:
        if self.eps is None and self.precision is None:
            self.__dict__["eps"] = DEFAULT_EPS
        given = [name for name in ("eps", "precision") if getattr(self, name) is not None]
        checked: dict[str, Any] = {
            name: checked_fraction(name, getattr(self, name)) for name in ("decay", "delta", *given)
        }
        checked["popularity"] = checked_fraction("popularity", self.popularity, ends_allowed=True)
        checked["seed"] = checked_integer("seed", self.seed, 0, 2**64 - 1)
        check_choice("probe", self.probe, PROBES)
        if self.precision and self.probe not in ("auto", "merged"):
            raise InputError(f"precision needs the merged probe; drop it, or probe {self.probe}")
        if self.shards is not None:
            checked["shards"] = checked_integer("shards", self.shards, 1, MOST_SHARDS)
        self.__dict__.update(checked)

    @property
    def bound(self) -> float:
        """eps, or its default where only a precision is asked."""
        return self.eps or DEFAULT_EPS
