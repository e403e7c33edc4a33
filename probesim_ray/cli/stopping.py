"""Ctrl-C and SIGTERM end a command within seconds, even one that is deep in a kernel.

Whatever a command writes is safe from a kill, so there is nothing that it must finish first.
"""

import os
import signal
import threading
import time
from contextlib import suppress
from typing import NoReturn

import psutil

STOPPED = 130  # the exit status
_GRACE_SECONDS = 2.5  # for it to stop by itself; `ray job stop` kills after 3
_was_asked = threading.Event()
_last_words = threading.Lock()


def was_asked_to_stop() -> bool:
    return _was_asked.is_set()


def exit_as_stopped() -> NoReturn:
    """Without waiting for threads, and with the processes that this one started."""
    _last_words.acquire()
    with suppress(OSError):
        os.write(2, b"stopped; the same command goes on from what was finished\n")
    with suppress(psutil.Error):
        for child in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                child.kill()
    os._exit(STOPPED)


def watch_for_signals() -> None:
    """Python runs a handler only between two calls, but it writes to this pipe at once."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    signal.set_wakeup_fd(writer)

    def watch() -> None:
        while os.read(reader, 1)[0] not in (signal.SIGINT, signal.SIGTERM):
            pass
        _was_asked.set()
        time.sleep(_GRACE_SECONDS)
        exit_as_stopped()

    threading.Thread(target=watch, name="probesim-signals", daemon=True).start()
