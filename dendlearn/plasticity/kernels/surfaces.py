"""A polynomial in lag and local voltage, fitted to averages that cover only part of that plane."""

import numpy as np
from numpy.polynomial import legendre

from dendlearn.plasticity.kernels.kernel import (
    LAG_RANGE,
    LOCAL_DEGREE,
    LOCAL_RANGE,
    LOCALS,
    MAX_LOCAL,
    MIN_LOCAL,
    scaled,
)
from dendlearn.support.arrays import Booleans, Floats

_HALF_TRUSTED = 20  # samples, at which a bin has half of the weight that a full one has
_GUESS_WEIGHT = 0.01  # of a bin without samples
_WRONG_SIGN_WEIGHT = 100.0
_MOST_ROUNDS = 50  # of finding the bins with a wrong sign; about ten are needed
_SMOOTHING = 4.0  # mV


def _padded_plane() -> tuple[Floats, Booleans]:
    """The basis as [lag, voltage, coefficient], and the bins that samples can reach."""
    lag, local = np.meshgrid(
        np.arange(LAG_RANGE[0], LAG_RANGE[1] + 1),
        np.arange(LOCAL_RANGE[0], LOCAL_RANGE[1] + 1),
        indexing="ij",
    )
    basis = legendre.legvander2d(scaled(lag, LAG_RANGE), scaled(local, LOCAL_RANGE), [LOCAL_DEGREE] * 2)
    return basis, (lag >= 0) & (local >= MIN_LOCAL) & (local <= MAX_LOCAL)


def signed_surface(sums: Floats, counts: Floats, sign: float) -> Floats:
    """From bins as [lag, voltage], for synapses whose gradient usually has this `sign`.

    Empty bins hardly pull on the fit, so they do not flatten it. They only resist a wrong sign.
    """
    basis, inner = _padded_plane()
    basis, inner = basis.reshape(inner.size, -1), inner.ravel()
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


def penalised_surface(sums: Floats, counts: Floats) -> Floats:
    """With zeros round the plane, and a penalty on curvature along the voltage."""
    basis, inner = _padded_plane()
    values = np.zeros(inner.shape)
    with np.errstate(invalid="ignore"):
        values[inner] = (sums / counts).ravel()
    known = np.isfinite(values)
    curvature = _SMOOTHING**2 * np.diff(basis, 2, axis=1).reshape(-1, basis.shape[-1])
    rows, targets = np.vstack((basis[known], curvature)), np.append(values[known], np.zeros(len(curvature)))
    return np.linalg.lstsq(rows, targets, rcond=None)[0].reshape(LOCAL_DEGREE + 1, -1)
