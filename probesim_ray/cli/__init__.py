"""The `probesim` command."""

import gc
import sys
from collections.abc import Sequence
from typing import NoReturn

from probesim_ray.cli.stopping import STOPPED, exit_as_stopped, was_asked_to_stop, watch_for_signals


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    watch_for_signals()
    # Imports are most of a small query, and the collector would walk them over and over.
    gc.set_threshold(200_000)
    try:
        from probesim_ray.cli.app import run

        if hasattr(sys.stdout, "reconfigure"):
            sys.stdout.reconfigure(errors="backslashreplace")
        status = run(arguments)
    except BaseException as error:  # Ray's own handler raises SystemExit
        if not was_asked_to_stop() and not isinstance(error, KeyboardInterrupt):
            raise
        status = STOPPED
    if status == STOPPED or (status and was_asked_to_stop()):
        exit_as_stopped()
    gc.freeze()
    sys.exit(status)
