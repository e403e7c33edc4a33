"""Binary search in sorted UTF-8 strings, laid out as Arrow lays them out."""

import numpy as np

from probesim_ray.jit.compiler import inline, kernel


@inline
def _is_less(left: np.ndarray, right: np.ndarray) -> bool:
    for i in range(min(len(left), len(right))):
        if left[i] != right[i]:
            return left[i] < right[i]
    return len(left) < len(right)


@kernel
def search_text(
    offsets: np.ndarray,
    data: np.ndarray,
    wanted_offsets: np.ndarray,
    wanted_data: np.ndarray,
    places: np.ndarray,
) -> None:
    """For each wanted string, the place of the first string that is not less."""
    for i in range(len(places)):
        wanted = wanted_data[wanted_offsets[i] : wanted_offsets[i + 1]]
        low, high = 0, len(offsets) - 1
        while low < high:
            middle = (low + high) // 2
            if _is_less(data[offsets[middle] : offsets[middle + 1]], wanted):
                low = middle + 1
            else:
                high = middle
        places[i] = low
