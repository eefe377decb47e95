"""Summaries of what the reduced models' replicates return."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from dendlearn.support.arrays import Floats

Key = TypeVar("Key")

BINS = 40  # of a learning curve


def across(conditions: Mapping[Key, Mapping[str, Floats]], name: str) -> dict[Key, Floats]:
    """One outcome of every condition."""
    return {key: outcomes[name] for key, outcomes in conditions.items()}


def bin_means(by_trial: ArrayLike) -> Floats:
    """A learning curve: the means over equal numbers of trials."""
    series = np.asarray(by_trial, float)
    return np.array([part.mean() for part in np.array_split(series, min(BINS, len(series)))])


def bin_ends(trials: int) -> Floats:
    """The x values of `bin_means` over so many trials."""
    return np.linspace(0, trials, min(BINS, trials) + 1)[1:]


def last_tenth(by_trial: list[float]) -> float:
    """The mean over the last tenth of the trials."""
    return float(np.mean(by_trial[-len(by_trial) // 10 :]))
