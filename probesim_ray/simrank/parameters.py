"""What the user asks for, checked."""

import numbers
from dataclasses import dataclass
from typing import Any

from probesim_ray.errors import InputError

PROBES = ("auto", "hybrid", "deterministic", "randomized", "merged")
MOST_SHARDS = 1 << 16


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def checked_integer(name: str, value: Any, low: int, high: int | None = None) -> int:
    is_integer = isinstance(value, int | numbers.Integral) and not isinstance(value, bool)
    if not is_integer or value < low or (high is not None and value > high):
        limits = f"of at least {low}" if high is None else f"from {low} to {high}"
        raise InputError(f"{name} must be a whole number {limits}, not {value!r}")
    return int(value)


def checked_fraction(name: str, value: Any, *, ends_allowed: bool = False) -> float:
    is_number = isinstance(value, float | numbers.Real) and not isinstance(value, bool)
    if not is_number or not (0 <= value <= 1 if ends_allowed else 0 < value < 1):
        limits = "from 0 to 1" if ends_allowed else "above 0 and below 1"
        raise InputError(f"{name} must be a number {limits}, not {value!r}")
    return float(value)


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
