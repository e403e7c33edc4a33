"""The `probesim` command."""

import gc
import os
import signal
import sys
from collections.abc import Sequence
from typing import NoReturn


class _Unused:
    """Hides the libraries that Arrow and Numba import whenever they are installed."""

    def find_spec(self, name: str, path: object, target: object = None) -> None:
        if name in ("pandas", "scipy") and "ray" not in sys.modules:
            raise ModuleNotFoundError(f"probesim does not load {name}", name=name)


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    # Imports are most of a small query, and the collector would walk them over and over.
    sys.meta_path.insert(0, _Unused())
    gc.set_threshold(200_000)
    from probesim_ray.cli.app import run

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    status = run(arguments)
    if status == 130:
        os._exit(status)  # a thread may be deep in a kernel, and has nothing left to save
    gc.freeze()
    sys.exit(status)
