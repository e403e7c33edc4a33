"""Checks of single arguments."""

import math
import numbers
from typing import Any

from probesim_ray.errors import InputError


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


def checked_amount(name: str, value: Any) -> float:
    is_number = isinstance(value, float | numbers.Real) and not isinstance(value, bool)
    if not is_number or not 0 <= value < math.inf:
        raise InputError(f"{name} must be a number of at least 0, not {value!r}")
    return float(value)
