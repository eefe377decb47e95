"""Spike-triggered averages of the gradient, and the polynomials fitted to them."""

import numpy as np
from numpy.polynomial import legendre

from dendlearn.kernels.kernel import (
    LAG_RANGE,
    LAGS,
    LOCAL_DEGREE,
    LOCAL_RANGE,
    LOCALS,
    MAX_LAG,
    MAX_LOCAL,
    MIN_LOCAL,
    TIME_DEGREE,
    scaled,
)
from dendlearn.kernels.sampling import Sample
from dendlearn.support.arrays import Floats, Integers

# A penalty on curvature along the voltage. Without it the polynomial swings to the wrong sign where no
# sample fell; this much stops that. It costs about 1% of the variance that the fit explains, and 2 points of Fig 3C.
SMOOTHING = 4.0  # mV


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

    def fit_local(self, group: int) -> Floats:
        """Zeros pad the edges of the plane, which few samples reach."""
        lag, local = np.meshgrid(
            np.arange(LAG_RANGE[0], LAG_RANGE[1] + 1),
            np.arange(LOCAL_RANGE[0], LOCAL_RANGE[1] + 1),
            indexing="ij",
        )
        values = np.zeros(lag.shape)
        with np.errstate(invalid="ignore"):
            averages = self.sums[group] / self.counts[group]
        values[(lag >= 0) & (local >= MIN_LOCAL) & (local <= MAX_LOCAL)] = averages.ravel()
        known = np.isfinite(values)
        basis = legendre.legvander2d(scaled(lag, LAG_RANGE), scaled(local, LOCAL_RANGE), [LOCAL_DEGREE] * 2)
        curvature = SMOOTHING**2 * np.diff(basis, 2, axis=1).reshape(-1, basis.shape[-1])
        rows, targets = (
            np.vstack((basis[known], curvature)),
            np.append(values[known], np.zeros(len(curvature))),
        )
        return np.linalg.lstsq(rows, targets, rcond=None)[0].reshape(LOCAL_DEGREE + 1, -1)
