"""The `probesim` command."""

import gc
import sys
from collections.abc import Sequence
from typing import NoReturn

from probesim_ray.cli.stopping import STOPPED, exit_as_stopped, was_asked_to_stop, watch_for_signals


class _Unused:
    """Hides the libraries that Arrow and Numba import whenever they are installed."""

    def find_spec(self, name: str, path: object, target: object = None) -> None:
        if name in ("pandas", "scipy") and "ray" not in sys.modules:
            raise ModuleNotFoundError(f"probesim does not load {name}", name=name)


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    watch_for_signals()
    # Imports are most of a small query, and the collector would walk them over and over.
    sys.meta_path.insert(0, _Unused())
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
