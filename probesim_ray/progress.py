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
        self._last_line = time.monotonic()
        self._bar = None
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
            of_total = f" of {self._total:,}" if self._total else ""
            log.info("%s: %s%s %s", self._title, f"{self._done:,}", of_total, self._unit)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if self._bar is not None:
            self._bar.close()
