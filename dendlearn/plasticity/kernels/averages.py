"""Spike-triggered averages of the gradient, and the polynomials fitted to them."""

import numpy as np
from numpy.polynomial import legendre

from dendlearn.plasticity.kernels.kernel import (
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
from dendlearn.plasticity.kernels.sampling import Sample
from dendlearn.support.arrays import Floats, Integers

_HALF_TRUSTED = 20  # samples, at which a bin has half of the weight that a full one has
_GUESS_WEIGHT = 0.01  # of a bin without samples
_WRONG_SIGN_WEIGHT = 100.0
_MOST_ROUNDS = 50  # of finding the bins with a wrong sign; about ten are needed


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
        """Least squares for K(t) = Σ c[i] P_i(t), in Legendre polynomials, with a zero just before the spike."""
        sums, counts = self.sums[group].sum(axis=1), self.counts[group].sum(axis=1)
        lags = np.append(LAGS[counts > 0], LAG_RANGE[0])
        values = np.append(sums[counts > 0] / counts[counts > 0], 0.0)
        basis = legendre.legvander(scaled(lags, LAG_RANGE), TIME_DEGREE)
        return np.linalg.lstsq(basis, values, rcond=None)[0]

    def fit_local(self, group: int, kind: str) -> Floats:
        """K(t, v) = Σ c[i, j] P_i(t) P_j(v), which minimises Σ weight (K − average)² + 100 Σ (K − bound)².

        The first sum is over a plane that is padded with zeros. Empty bins have little weight in it, so they do not
        flatten the fit. The second is over the empty bins in which K has the wrong sign, found by iteration.
        """
        sums, counts, sign = self.sums[group], self.counts[group], 1.0 if kind == "excitatory" else -1.0
        axes = (np.arange(low, high + 1) for low, high in (LAG_RANGE, LOCAL_RANGE))
        lag, local = (grid.ravel() for grid in np.meshgrid(*axes, indexing="ij"))
        basis = legendre.legvander2d(scaled(lag, LAG_RANGE), scaled(local, LOCAL_RANGE), [LOCAL_DEGREE] * 2)
        inner = (lag >= 0) & (local >= MIN_LOCAL) & (local <= MAX_LOCAL)  # the bins that samples can reach
        values, weights, is_empty = np.zeros(len(inner)), np.full(len(inner), _GUESS_WEIGHT), inner.copy()
        values[inner] = np.concatenate([_filled(*row) for row in zip(sums, counts, strict=True)])
        weights[inner] = np.maximum(counts / (counts + _HALF_TRUSTED), _GUESS_WEIGHT).ravel()
        is_empty[inner] = (counts == 0).ravel()
        # The other sign is allowed as far as the nearest samples have it, as in the rebound from old inhibition.
        bound = sign * np.minimum(sign * values, 0)
        gram, moments = (basis.T * weights) @ basis, (weights * values) @ basis
        held = np.zeros(len(inner), bool)
        for _ in range(_MOST_ROUNDS):
            resisting = _WRONG_SIGN_WEIGHT * basis[held].T
            found = np.linalg.solve(gram + resisting @ basis[held], moments + resisting @ bound[held])
            is_wrong = is_empty & (sign * (basis @ found - bound) < 0)
            if (is_wrong == held).all():
                break
            held = is_wrong
        return np.asarray(found).reshape(LOCAL_DEGREE + 1, -1)


def _filled(sums: Floats, counts: Floats) -> Floats:
    """One lag's averages, joined by straight lines that fall to 0 just outside the range of voltages."""
    known = counts > 0
    voltages = np.r_[MIN_LOCAL - 1, LOCALS[known], MAX_LOCAL + 1]
    return np.asarray(np.interp(LOCALS, voltages, np.r_[0, sums[known] / counts[known], 0]))
