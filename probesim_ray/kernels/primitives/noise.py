"""Noise: two random draws of a value's error, which travel with the value.

Whatever adds or scales values does the same to their noise, and a random choice adds its own error
with a random sign. So the mean square of a score's noise is its variance, and scores that share an
error share its noise.

The two draws are float32s in the bits of one float64, so that one instruction serves both. Only the
functions here may do arithmetic on it.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from probesim_ray.jit.compiler import inline, signed

Noise = np.float64
NO_NOISE = Noise(0)
_PAIR, _INDEX = ir.VectorType(ir.FloatType(), 2), ir.IntType(32)


@intrinsic
def _noise_of(_context: Any, _first: Any, _second: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        pair = ir.Constant(_PAIR, None)
        for place, draw in enumerate(arguments):
            pair = builder.insert_element(pair, draw, _INDEX(place))
        return builder.bitcast(pair, ir.DoubleType())

    return types.float64(types.float32, types.float32), generate


@intrinsic
def _draw(_context: Any, _noise: Any, _place: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.extract_element(builder.bitcast(arguments[0], _PAIR), arguments[1])

    return types.float32(types.float64, types.int64), generate


def _by_draw(instruction: str) -> Any:
    def combine(_context: Any, _left: Any, _right: Any) -> Any:
        def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            pairs = (builder.bitcast(noise, _PAIR) for noise in arguments)
            return builder.bitcast(getattr(builder, instruction)(*pairs), ir.DoubleType())

        return types.float64(types.float64, types.float64), generate

    return intrinsic(combine)


added, _multiplied = _by_draw("fadd"), _by_draw("fmul")


@inline
def scaled(noise: Noise, factor: float) -> Noise:
    return _multiplied(noise, _noise_of(np.float32(factor), np.float32(factor)))


def all_scaled(noises: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """As `scaled`, outside a kernel."""
    draws = np.ascontiguousarray(noises).view(np.float32)
    return (draws * np.repeat(factors, 2)).astype(np.float32).view(Noise)


@inline
def per_unit(noise: Noise, value: float) -> Noise:
    return scaled(noise, min(1.0 / value, 1e30))  # float32 has no room for much more


@inline
def variance(noise: Noise) -> np.float32:
    squares = _multiplied(noise, noise)
    return np.float32(0.5) * (_draw(squares, 0) + _draw(squares, 1))


@inline
def with_signs(size: float, bits: np.uint64) -> Noise:
    """±size, by the two lowest bits."""
    first, second = 1 - 2 * (signed(bits) & 1), 1 - (signed(bits) & 2)
    return scaled(_noise_of(np.float32(first), np.float32(second)), size)


@inline
def sampled_noise(relative: Noise, chance: float, bits: np.uint64) -> Noise:
    """Per unit of an amount that was kept with this chance, from a value with this noise per unit.

    A value that is all noise already gains none: one survivor is one error, however often it won.
    """
    gained = (np.float32(1) - variance(relative)) * np.float32(1.0 - chance)
    return added(relative, with_signs(np.sqrt(max(gained, np.float32(0))), bits))
