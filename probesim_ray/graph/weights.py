"""Edge weights: their checks, and what is derived from them.

An in-list holds each edge's weight. An out-list holds its *gain*, the weight over a *floor* of its
target's total, and is ordered by falling gain. In a fresh graph the floor is the total, and a gain
is the chance of taking the edge. An update keeps the floor while the total stays near it, so
that it need not rewrite the out-list of every source of a target that it touches.
"""

from typing import Any

import numpy as np
import pyarrow as pa

from probesim_ray.errors import InputError
from probesim_ray.graph.csr import (
    FLOOR_SLACK,
    IN_END,
    IN_START,
    MARK_SHIFT,
    Csr,
    Weights,
    pack,
    read_only,
)
from probesim_ray.graph.spool import SpooledPiece
from probesim_ray.jit.compiler import kernel

LIGHTEST, HEAVIEST = float(np.finfo(np.float32).tiny), float(np.finfo(np.float32).max)
_FLOOR_REACH = 16.0  # how far a total may grow above its floor


def find_bad_weight(values: np.ndarray) -> tuple[int, str] | None:
    """The first value that cannot be a weight, and what is wrong with it. NaN means missing."""
    is_good = (values == 0) | ((values >= LIGHTEST) & (values <= HEAVIEST))
    if is_good.all():
        return None
    place = int(is_good.argmin())
    if np.isnan(value := float(values[place])):
        return place, "is missing; fill it in or drop the row"
    if value < 0:
        return place, f"is negative ({value:g}); mend or drop the row"
    if value == np.inf:
        return place, "is infinite; give a finite one"
    return place, f"is {value:g}, outside {LIGHTEST:.0e} to {HEAVIEST:.0e}; scale the weights"


def as_weights(values: Any, name: str) -> np.ndarray:
    """Check a column of weights, in any usual container."""
    try:
        if isinstance(values, pa.Array | pa.ChunkedArray):
            values = values.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        elif hasattr(values, "iloc"):
            values = values.to_numpy(np.float64, na_value=np.nan)
        elif np.iscomplexobj(values := values if hasattr(values, "__array__") else list(values)):
            raise TypeError("they are complex")
        numbers = np.ma.filled(np.ma.asarray(values, np.float64), np.nan)
    except (TypeError, ValueError, OverflowError, pa.ArrowException) as error:
        raise InputError(f"{name} must hold numbers to be weights: {error}") from None
    if numbers.ndim != 1:
        raise InputError(f"{name} must have one dimension, not the shape {numbers.shape}")
    if bad := find_bad_weight(numbers):
        raise InputError(f"{name} in row {bad[0] + 1}: the weight {bad[1]}")
    return numbers.astype(np.float32)


def run_starts(values: np.ndarray) -> np.ndarray:
    """Where each run of equal values begins."""
    is_first = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=is_first[1:])
    return np.flatnonzero(is_first)


def run_sums(starts: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.add.reduceat(weights.astype(np.float64), starts) if len(starts) else np.empty(0)


def narrowed(sums: np.ndarray) -> np.ndarray:
    if sums.max(initial=0) > HEAVIEST:
        raise InputError(f"the weights of an edge add up to over {HEAVIEST:.0e}; scale them down")
    return sums.astype(np.float32)


def summed(piece: SpooledPiece) -> tuple[np.ndarray, np.ndarray]:
    """Each of the sorted keys once, with the sum of its weights."""
    keys, weights = piece
    assert weights is not None
    starts = run_starts(keys)
    return keys[starts], narrowed(run_sums(starts, weights))


def gains_of(weights: np.ndarray, floors: np.ndarray) -> np.ndarray:
    return np.maximum(weights / floors, LIGHTEST).astype(np.float32)  # kernels hold no zeros


def gain_keys(sources: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """They sort by source, then by falling gain."""
    return pack(sources, ~gains.view(np.uint32))


def fitting_floors(base_totals: np.ndarray, totals: np.ndarray) -> np.ndarray:
    is_near = (base_totals <= FLOOR_SLACK * totals) & (totals <= _FLOOR_REACH * base_totals)
    return np.where(is_near & (totals > 0), base_totals, np.ldexp(0.5, np.frexp(totals)[1]))


@kernel
def _summarize(
    starts: np.ndarray, ends: np.ndarray, weights: np.ndarray, sums: np.ndarray, marks: np.ndarray
) -> None:
    for row in range(len(sums)):
        total = squares = 0.0
        for place in range(starts[row], ends[row]):
            if place & ((1 << MARK_SHIFT) - 1) == 0:
                marks[place >> MARK_SHIFT] = total
            weight = np.float64(weights[np.uint64(place)])
            total, squares = total + weight, squares + weight * weight
        sums[row, 0], sums[row, 1] = total, squares / (total * total) if total else 0.0


def _tables(
    starts: np.ndarray, ends: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    sums, marks = np.empty((len(starts), 2)), np.zeros((len(weights) >> MARK_SHIFT) + 1)
    bounds = [np.ascontiguousarray(array).view() for array in (starts, ends)]
    for array in bounds:
        array.flags.writeable = False
    _summarize(*bounds, weights, sums, marks)
    sums.flags.writeable = marks.flags.writeable = False
    return sums, marks


def with_tables(csr: Csr, weights: Weights, base_tables: list[np.ndarray]) -> Csr:
    """What a step of a walk needs. `base_tables` is filled once for all versions of a base."""
    if not base_tables:
        base_tables[:] = _tables(csr.in_offsets[:-1], csr.in_offsets[1:], weights.inward)
    patch_tables = _tables(csr.patch_rows[:, IN_START], csr.patch_rows[:, IN_END], weights.patch)
    (sums, marks), (patch_sums, patch_marks) = base_tables, patch_tables
    tables = weights._replace(
        sums=sums, marks=marks, patch_sums=patch_sums, patch_marks=patch_marks
    )
    return read_only(csr._replace(weights=tables))


def table_bytes(csr: Csr) -> int:
    return 16 * csr.node_count + 8 * (csr.edge_count >> MARK_SHIFT)
