"""Spike trains and learning curves for the reduced models' experiments."""

import numpy as np
from numpy.typing import ArrayLike

from dendlearn.inputs.spikes import Spikes
from dendlearn.support.arrays import Floats, Integers

SPANS = 40  # of a learning curve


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


def curve(values: ArrayLike) -> Floats:
    """Means over equal spans."""
    series = np.asarray(values, float)
    return np.array([span.mean() for span in np.array_split(series, min(SPANS, len(series)))])


def span_ends(trials: int) -> Floats:
    """The x values of a `curve` over so many trials."""
    return np.linspace(0, trials, min(SPANS, trials) + 1)[1:]
