"""What the user asks for, checked."""

from dataclasses import dataclass
from typing import Any

from probesim_ray.checks import check_choice, checked_fraction, checked_integer

PROBES = ("auto", "hybrid", "deterministic", "randomized", "merged")
MOST_SHARDS = 1 << 16


@dataclass(frozen=True)
class Accuracy:
    """With probability 1 - delta, every score of a query is within eps of SimRank at `decay`."""

    decay: float = 0.6
    eps: float = 0.05
    delta: float = 0.01
    seed: int = 0
    probe: str = "auto"
    shards: int | None = None

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            name: checked_fraction(name, getattr(self, name)) for name in ("decay", "eps", "delta")
        }
        checked["seed"] = checked_integer("seed", self.seed, 0, 2**64 - 1)
        check_choice("probe", self.probe, PROBES)
        if self.shards is not None:
            checked["shards"] = checked_integer("shards", self.shards, 1, MOST_SHARDS)
        self.__dict__.update(checked)
