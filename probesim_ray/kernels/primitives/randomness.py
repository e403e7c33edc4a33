"""Counter-based random numbers (SplitMix64).

A draw depends on its stream and its counter alone, so it is the same in any worker, in any order.
"""

import numpy as np

from probesim_ray.jit.compiler import inline, signed

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@inline
def draw(stream: np.uint64, counter: int) -> np.uint64:
    """64 random bits, which can also serve as a stream of their own."""
    bits = np.uint64(stream) + (np.uint64(counter) + np.uint64(1)) * _GOLDEN
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inline
def unit(bits: np.uint64) -> float:
    """Uniform in [0, 1)."""
    return float(signed(bits >> np.uint64(11))) * 2.0**-53


@inline
def pick(bits: np.uint64, count: int) -> np.uint64:
    """Uniform in [0, count), from the low 32 bits."""
    return ((bits & np.uint64(0xFFFFFFFF)) * np.uint64(count)) >> np.uint64(32)


@inline
def high_half(bits: np.uint64) -> np.uint64:
    return bits >> np.uint64(32)


@inline
def low_unit(bits: np.uint64) -> float:
    """Uniform in [0, 1), from the low 32 bits."""
    return signed(bits & np.uint64(0xFFFFFFFF)) * 2.0**-32
