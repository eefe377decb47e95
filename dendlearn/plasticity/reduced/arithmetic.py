"""Compiled arithmetic that the reduced models share."""

import numpy as np
from numpy.typing import NDArray

from dendlearn.support.compiling import inlined

# SplitMix64's state. Numba never frees a NumPy Generator that it is given, and training makes one a trial.
Noise = NDArray[np.uint64]


def new_noise(rng: np.random.Generator) -> Noise:
    return rng.integers(2**64, size=1, dtype=np.uint64)


@inlined
def uniform(noise: Noise) -> float:
    """In (0, 1]."""
    noise[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = (noise[0] ^ (noise[0] >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) + 1.0) * 2.0**-53


@inlined
def bounded_exp(x: float) -> float:
    """exp of x clipped to ±30, to 4e-12. Unlike the C library's, it lets a loop be vectorised."""
    y = min(max(x, -30.0), 30.0) * (1 / 256)
    square = y * y
    low = (1 + y) + square * (1 / 2 + y * (1 / 6))
    high = (1 / 24 + y * (1 / 120)) + square * (1 / 720 + y * (1 / 5040) + square * (1 / 40320))
    power = low + square * square * high
    for _ in range(8):
        power *= power
    return power
