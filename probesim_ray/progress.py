"""Notices, and progress as a bar on a terminal or as occasional lines in a log."""

import logging
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import TracebackType
from typing import Self

from tqdm import tqdm

log = logging.getLogger("probesim_ray")

_BAR_DELAY = 1.0
_LINE_INTERVAL = 10.0


def show_seconds(seconds: float) -> str:
    return f"{seconds:,.0f} s" if seconds >= 100 else f"{max(seconds, 0.001):.3g} s"


@contextmanager
def notice_if_slow(message: str) -> Iterator[None]:
    timer = threading.Timer(3.0, log.info, [message])
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


class Progress:
    """Silent for short work, and unless the logger is set to INFO."""

    def __init__(self, title: str, unit: str, total: int | None = None, done: int = 0) -> None:
        self._title, self._unit, self._total, self._done = title, unit, total, done
        self._began = self._last_line = time.monotonic()
        self._done_before, self._bar = done, None
        if log.isEnabledFor(logging.INFO) and sys.stderr.isatty():
            self._bar = tqdm(
                desc=title,
                total=total,
                initial=done,
                unit=f" {unit}",
                unit_scale=True,
                delay=_BAR_DELAY,
                leave=False,
            )

    def advance(self, amount: int) -> None:
        self._done += amount
        if self._bar is not None:
            self._bar.update(amount)
        elif time.monotonic() - self._last_line >= _LINE_INTERVAL:
            self._last_line = time.monotonic()
            log.info("%s: %s", self._title, self._line(self._last_line - self._began))

    def _line(self, seconds: float) -> str:
        if not self._total:
            return f"{self._done:,} {self._unit}"
        line = f"{self._done:,} of {self._total:,} {self._unit}"
        if not (rate := (self._done - self._done_before) / max(seconds, 1e-9)):
            return line
        left = tqdm.format_interval(max(self._total - self._done, 0) / rate)
        return f"{line}, {rate:,.{0 if rate >= 10 else 2}f} a second, {left} left"

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if self._bar is not None:
            self._bar.close()
