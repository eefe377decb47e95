"""Spike-triggered averages of the gradient, and the polynomials fitted to them."""

import numpy as np
from numpy.polynomial import legendre

from dendlearn.plasticity.kernels.kernel import (
    LAG_RANGE,
    LAGS,
    LOCALS,
    MAX_LAG,
    MAX_LOCAL,
    MIN_LOCAL,
    TIME_DEGREE,
    scaled,
)
from dendlearn.plasticity.kernels.recipes import PENALISED, SIGNED
from dendlearn.plasticity.kernels.sampling import Sample
from dendlearn.plasticity.kernels.surfaces import penalised_surface, signed_surface
from dendlearn.support.arrays import Floats, Integers


class Averages:
    """Running sums in bins centred on whole ms and mV, for each group of synapses."""

    def __init__(self, synapse_group: Integers) -> None:
        self._group = synapse_group
        self.sums, self.counts = np.zeros((2, synapse_group.max() + 1, len(LAGS), len(LOCALS)))

    def add(self, sample: Sample) -> None:
        lag = np.rint(sample.lag).astype(int)
        recent = lag <= MAX_LAG
        synapse = sample.synapse[recent]
        local = np.rint(np.clip(sample.local[synapse], MIN_LOCAL, MAX_LOCAL)).astype(int) - MIN_LOCAL
        bins = (self._group[synapse], lag[recent], local)
        np.add.at(self.sums, bins, sample.gradient[recent])
        np.add.at(self.counts, bins, 1)

    def fit_time_only(self, group: int) -> Floats:
        sums, counts = self.sums[group].sum(axis=1), self.counts[group].sum(axis=1)
        lags = np.append(LAGS[counts > 0], LAG_RANGE[0])
        values = np.append(sums[counts > 0] / counts[counts > 0], 0.0)
        return np.linalg.lstsq(legendre.legvander(scaled(lags, LAG_RANGE), TIME_DEGREE), values, rcond=None)[
            0
        ]

    def fit_local(self, group: int, kind: str, recipe: str = SIGNED) -> Floats:
        if recipe == PENALISED:
            return penalised_surface(self.sums[group], self.counts[group])
        return signed_surface(self.sums[group], self.counts[group], 1.0 if kind == "excitatory" else -1.0)
