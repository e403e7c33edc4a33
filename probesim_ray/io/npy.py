"""NumPy's files, read safely from any thread."""

import threading
from typing import Any, BinaryIO

import numpy as np

# NumPy reads a header with `ast`, which fails in two threads at once before Python 3.11.8.
_parsing = threading.Lock()


def load_array(file: str | BinaryIO) -> Any:
    """A file that is given by its name is mapped."""
    with _parsing:
        return np.load(file, mmap_mode="r" if isinstance(file, str) else None)


def load_arrays(file: BinaryIO) -> dict[str, np.ndarray]:
    with _parsing, np.load(file) as archive:
        return dict(archive)
