"""Spike trains for the reduced models' experiments."""

import numpy as np
from numpy.typing import ArrayLike

from dendlearn.inputs.spikes import Spikes
from dendlearn.support.arrays import Floats, Integers


def poisson(rates: ArrayLike, duration: float, rng: np.random.Generator) -> Spikes:
    """A rate in Hz for each afferent."""
    return Spikes(*poisson_times(rates, duration, rng))


def poisson_times(rates: ArrayLike, duration: float, rng: np.random.Generator) -> tuple[Integers, Floats]:
    counts = rng.poisson(np.multiply(rates, duration / 1000))
    return np.repeat(np.arange(len(counts)), counts), rng.uniform(0, duration, counts.sum())


def looped(pattern: Spikes, period: float, times: int) -> Spikes:
    return Spikes(
        np.tile(pattern.synapse, times), np.add.outer(period * np.arange(times), pattern.time).ravel()
    )
