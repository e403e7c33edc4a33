"""What the user asks for, checked."""

from dataclasses import dataclass, replace
from typing import Any

from probesim_ray.checks import check_choice, checked_amount, checked_fraction, checked_integer
from probesim_ray.errors import InputError

PROBES = ("auto", "hybrid", "deterministic", "randomized", "merged")
DEFAULT_EPS = 0.05
USUAL_PRECISION = 0.95
MOST_SHARDS = 1 << 16
MOST_EFFORT = 1024
_FINER = 3  # times fewer misses than the usual precision, or than a job's own if that is higher


@dataclass(frozen=True)
class Accuracy:
    """With probability 1 - delta, every score of a query is within eps of SimRank at `decay`.

    With a `precision`, that share of the rows is expected to be right, and there is no eps unless
    one is given. An `effort` is what a large job finds that its precision needs.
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
    effort: float | None = None
    one_step: bool = False

    def __post_init__(self) -> None:
        if self.eps is None and self.precision is None and self.effort is None:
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
        if self.effort is not None:
            checked["effort"] = self._checked_effort()
        checked["one_step"] = bool(self.one_step)
        for name in ("precision", "effort", "specificity", "one_step"):
            if checked.get(name):
                self.need_merged_probe(name)
        if self.shards is not None:
            checked["shards"] = checked_integer("shards", self.shards, 1, MOST_SHARDS)
        self.__dict__.update(checked)

    def _checked_effort(self) -> float:
        if not 1 / MOST_EFFORT <= (effort := checked_amount("effort", self.effort)) <= MOST_EFFORT:
            raise InputError(f"effort must be from 0.001 to {MOST_EFFORT}, not {self.effort!r}")
        if self.precision or self.eps or self.shards not in (None, 1):
            raise InputError(
                "effort decides the work by itself; drop it, or precision, eps and shards"
            )
        return effort

    def at_precision(self, precision: float) -> "Accuracy":
        return replace(self, eps=None, precision=precision, effort=None, probe="merged", shards=1)

    def at_effort(self, effort: float | None) -> "Accuracy":
        return replace(self, eps=None, precision=None, effort=effort) if effort else self

    def finer(self) -> "Accuracy":
        """For lists to judge these by, with random numbers of their own."""
        misses = 1 - max(self.precision or 0, USUAL_PRECISION)
        return replace(self.at_precision(1 - misses / _FINER), seed=self.seed ^ (2**64 - 1))

    @property
    def is_merged(self) -> bool:
        return self.probe in ("auto", "merged")

    @property
    def wants_lists(self) -> bool:
        """Whether the work follows from the lists, and not from eps alone."""
        return bool(self.precision or self.effort)

    def need_merged_probe(self, option: str) -> None:
        if not self.is_merged:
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
        return self.is_boosted and not self.specificity and not self.one_step

    @property
    def pair_decay(self) -> float:
        """For the pairs of walks that lower D. One step has D = 1."""
        return 0.0 if self.one_step else self.decay

    @property
    def bound(self) -> float:
        """eps, or its default where there is none."""
        return self.eps or DEFAULT_EPS
