"""Noise: two random draws of a value's error, which travel with the value.

Whatever adds or scales values does the same to their noise, and a random choice adds its own error
with a random sign. So the mean square of a score's noise is its variance, and scores that share an
error share its noise. The two draws are the halves of a complex64, which adds them together.
"""

import numpy as np

from probesim_ray.jit.compiler import inline, signed

Noise = np.complex64
NO_NOISE = Noise(0)


@inline
def noise_of(first: float, second: float) -> Noise:
    return Noise(complex(np.float32(first), np.float32(second)))


@inline
def scaled(noise: Noise, factor: float) -> Noise:
    return noise_of(noise.real * np.float32(factor), noise.imag * np.float32(factor))


@inline
def per_unit(noise: Noise, value: float) -> Noise:
    return scaled(noise, min(1.0 / value, 1e30))  # float32 has no room for much more


@inline
def variance(noise: Noise) -> np.float32:
    return np.float32(0.5) * (noise.real * noise.real + noise.imag * noise.imag)


@inline
def with_signs(size: float, bits: np.uint64) -> Noise:
    """±size, by the two lowest bits."""
    first, second = 1 - 2 * (signed(bits) & 1), 1 - (signed(bits) & 2)
    return scaled(noise_of(first, second), size)


@inline
def sampled_noise(relative: Noise, chance: float, bits: np.uint64) -> Noise:
    """Per unit of an amount that was kept with this chance, from a value with this noise per unit.

    A value that is all noise already gains none: one survivor is one error, however often it won.
    """
    added = (np.float32(1) - variance(relative)) * np.float32(1.0 - chance)
    return relative + with_signs(np.sqrt(max(added, np.float32(0))), bits)
