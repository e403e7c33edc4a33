"""The two ways a job can fail, in words that are safe to print."""

import re

_CONTROLS = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """With whatever could steer a terminal spelt out, as in \\x1b. Line feeds stay."""
    return _CONTROLS.sub(lambda control: ascii(control[0])[1:-1], text)


class InputError(ValueError):
    """A ValueError for bad input or arguments. The message names the cause and the remedy."""

    def __str__(self) -> str:
        return printable(super().__str__())


class JobError(RuntimeError):
    """A RuntimeError for valid work that could not be finished."""

    def __str__(self) -> str:
        return printable(super().__str__())
