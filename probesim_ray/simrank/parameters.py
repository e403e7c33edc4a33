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
    specificity: float = 0.0
    member_popularity: float | None = None

    def __post_init__(self) -> None:
        if self.eps is None and self.precision is None:
            self.__dict__["eps"] = DEFAULT_EPS
        given = [name for name in ("eps", "precision") if getattr(self, name) is not None]
        checked: dict[str, Any] = {
            name: checked_fraction(name, getattr(self, name)) for name in ("decay", "delta", *given)
        }
        if self.member_popularity is None:
            self.__dict__["member_popularity"] = self.popularity
        for name in ("popularity", "specificity", "member_popularity"):
            checked[name] = checked_fraction(name, getattr(self, name), ends_allowed=True)
        checked["seed"] = checked_integer("seed", self.seed, 0, 2**64 - 1)
        check_choice("probe", self.probe, PROBES)
        for name in ("precision", "specificity"):
            if checked.get(name):
                self.need_merged_probe(name)
        if self.shards is not None:
            checked["shards"] = checked_integer("shards", self.shards, 1, MOST_SHARDS)
        self.__dict__.update(checked)

    def need_merged_probe(self, option: str) -> None:
        if self.probe not in ("auto", "merged"):
            raise InputError(f"{option} needs the merged probe; drop it, or probe {self.probe}")

    @property
    def root_popularity(self) -> float:
        """The power of the in-degree of the query, or of a basket's member (M)."""
        return self.member_popularity or 0.0

    @property
    def is_boosted(self) -> bool:
        """Whether in-degrees multiply the scores, which can then pass 1."""
        return bool(self.popularity or self.member_popularity)

    @property
    def has_simranks(self) -> bool:
        """Whether rows give plain SimRank beside their scores."""
        return self.is_boosted and not self.specificity

    @property
    def bound(self) -> float:
        """eps, or its default where only a precision is asked."""
        return self.eps or DEFAULT_EPS
