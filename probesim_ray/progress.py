"""Notices, and progress as a bar on a terminal or as occasional lines in a log."""

import logging
import sys
import threading
import time
from functools import cache
from typing import Self

from tqdm import tqdm

from probesim_ray.errors import printable

log = logging.getLogger("probesim_ray")

LONGEST_SILENCE = 7.0  # seconds, which leaves room for imports and a busy machine within ten
_BAR_DELAY = 1.0
_under_way: list["Activity"] = []
_last_notice = time.monotonic()


def _on_notice(record: logging.LogRecord) -> bool:
    global _last_notice
    _last_notice = time.monotonic()
    record.msg, record.args = printable(record.getMessage()), ()
    return True


log.addFilter(_on_notice)


def show_seconds(seconds: float) -> str:
    return f"{seconds:,.0f} s" if seconds >= 100 else f"{max(seconds, 0.001):.3g} s"


@cache
def _start_breaking_silences() -> None:
    """From a thread of its own, as the work may be in one long call."""

    def watch() -> None:
        while True:
            time.sleep(0.5)
            for activity in _under_way[-1:]:
                if time.monotonic() - _last_notice >= LONGEST_SILENCE and activity.seconds > 0.5:
                    activity.report()

    threading.Thread(target=watch, name="probesim-progress", daemon=True).start()


class Activity:
    """Work that says what it is whenever nothing has been said for a while, at the level INFO."""

    def __init__(self, title: str) -> None:
        self._title, self._began = title, time.monotonic()

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    def report(self) -> None:
        log.info("%s: %.0f s so far", self._title, self.seconds)

    def __enter__(self) -> Self:
        if log.isEnabledFor(logging.INFO):
            _start_breaking_silences()
        _under_way.append(self)
        return self

    def __exit__(self, *_: object) -> None:
        _under_way.remove(self)


class Progress(Activity):
    """An activity that can be counted."""

    def __init__(self, title: str, unit: str, total: int | None = None, done: int = 0) -> None:
        super().__init__(title)
        self._unit, self._total, self._done, self._done_before = unit, total, done, done
        self._bar = None
        if log.isEnabledFor(logging.INFO) and sys.stderr.isatty():
            self._bar = tqdm(
                desc=title,
                total=total,
                initial=done,
                unit=f" {unit}",
                unit_scale=True,
                delay=_BAR_DELAY,
                miniters=0,
                leave=False,
            )

    def advance(self, amount: int) -> None:
        self._done += amount
        if self._bar is not None:
            self._bar.update(amount)

    def report(self) -> None:
        if self._bar is None:
            log.info("%s: %s", self._title, self._line())
        else:
            self._bar.update(0)

    def _line(self) -> str:
        if not self._total:
            return f"{self._done:,} {self._unit}"
        line = f"{self._done:,} of {self._total:,} {self._unit}"
        if not (rate := (self._done - self._done_before) / max(self.seconds, 1e-9)):
            return line
        left = tqdm.format_interval(max(self._total - self._done, 0) / rate)
        return f"{line}, {rate:,.{0 if rate >= 10 else 2}f} a second, {left} left"

    def __exit__(self, *_: object) -> None:
        super().__exit__()
        if self._bar is not None:
            self._bar.close()
