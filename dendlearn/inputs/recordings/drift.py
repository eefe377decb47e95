"""Whether slow drift could explain how classes that were recorded in blocks differ.

The model is: spike count = the class's mean + a random walk in time + noise. The walk's strength is judged by
restricted maximum likelihood, which sees only what happens within the classes. Generalised least squares then tests
the classes' means. The stronger the walk, the more that rests on the steps at the edges of the blocks.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy  # its modules load on first use

from dendlearn.inputs.recordings.design import Observations
from dendlearn.inputs.recordings.recording import Recording, spike_counts
from dendlearn.support.arrays import Floats

_STRENGTHS = np.append(0, np.logspace(-2, 7, 37))  # a walk's variance over the session ÷ that of the noise
_PLAUSIBLE = 1.0  # how far a strength's log likelihood may be below the best
_BINS = (1, 5)  # of a trial: its rates, and then their timing
_DIFFERENT, _STANDS_OUT = 0.01, 0.05  # each a p
_TINY = 1e-12  # of the variance, which stands in for the noise of data that have none


class Drift(NamedTuple):
    """The p of three findings."""

    classes_differ: float  # if nothing drifts
    counts_drift: float  # within the classes, in a way that bears on telling them apart
    classes_stand_out: float  # from the strongest drift that is plausible


class _Whitened(NamedTuple):
    """With the noise and the walk together made independent in time. Rows are the steps between observations."""

    classes: Floats  # an indicator for each
    values: Floats
    rest: Floats  # what the classes' means leave of the values
    freedom: int
    log_volume: float


def drift_between_blocks(recording: Recording, seen: Observations) -> Drift | None:
    """None if drift has nothing to explain: the classes are not in blocks, or their spike counts are alike."""
    for bins in _BINS if seen.are_in_blocks else ():
        drift = drift_in(seen, seen.means(spike_counts(recording, bins=bins)))
        if drift.classes_differ < _DIFFERENT:
            return drift
    return None


def drift_in(seen: Observations, counts: Floats) -> Drift:
    """From `[observation, count]`. The classes must stand out both in all counts and in a linear decoder's scores.

    The first test alone is fooled if all units drift together, and the second if each drifts in its own way.
    """
    roots = np.sqrt(counts[:, np.ptp(counts, axis=0) > 0])
    if not roots.size or len(roots) < seen.answers.max() + 4:
        return Drift(1.0, 1.0, 1.0)
    basis, size, _ = np.linalg.svd((roots - roots.mean(axis=0)) / roots.std(axis=0), full_matrices=False)
    # What a ridge regression on all other observations gives for each.
    targets = np.eye(seen.answers.max() + 1)[seen.answers]
    targets -= targets.mean(axis=0)
    kept = size**2 / (size**2 + roots.shape[1])
    leverage = (basis**2 @ kept)[:, None]
    scores = (basis @ (kept[:, None] * (basis.T @ targets)) - leverage * targets) / (1 - leverage)
    differ, drift, stand_out = zip(
        _tested(seen, basis * size, _means_differ), _tested(seen, scores, _own_score_leads), strict=True
    )
    # Counts also vary within a class if a table is sorted by a second condition. That leaves the scores standing out.
    relevant = min(drift) if stand_out[1] >= _STANDS_OUT else drift[1]
    return Drift(max(differ), min(1.0, 2 * relevant), max(stand_out))


def _tested(seen: Observations, values: Floats, test: Callable[[_Whitened], float]) -> Drift:
    values = values / (np.sqrt(values.var(axis=0).sum()) or 1.0)
    still = _whitened(seen, values, 0.0)
    rank, fits = _rank(still), (_whitened(seen, values, strength) for strength in _STRENGTHS)
    likelihood = rank * np.array([-one.freedom / 2 * np.log(_noise(one)) - one.log_volume for one in fits])
    plausible = _STRENGTHS[likelihood >= likelihood.max() - _PLAUSIBLE]
    return Drift(
        test(still),
        float(scipy.special.ndtr(-np.sqrt(2 * (likelihood.max() - likelihood[0])))),
        max(test(_whitened(seen, values, strength)) for strength in plausible),
    )


def _whitened(seen: Observations, values: Floats, strength: float) -> _Whitened:
    # Steps have no mean, and a tridiagonal covariance: 2 + the walk's variance in that time, beside −1.
    walk, count = strength * np.diff(seen.times) / (np.ptp(seen.times) or 1.0), seen.answers.max() + 1
    root = scipy.linalg.cholesky_banded([2 + walk, -np.ones(len(walk))], lower=True)
    steps = np.diff(np.hstack((np.eye(count)[seen.answers], values)), axis=0)
    classes, values = np.hsplit(scipy.linalg.solve_banded((1, 0), root, steps), [count])
    basis, triangle = np.linalg.qr(classes[:, 1:])
    log_volume = np.log(root[0]).sum() + np.log(abs(triangle.diagonal())).sum()
    return _Whitened(classes, values, values - basis @ (basis.T @ values), len(steps) + 1 - count, log_volume)


def _noise(fit: _Whitened) -> float:
    return float((fit.rest**2).sum() / fit.freedom + _TINY)


def _rank(fit: _Whitened) -> float:
    """How many independent columns the noise is worth: tr(Σ)² / tr(Σ²), with the bias of few rows taken out."""
    n, square = fit.freedom, ((fit.rest.T @ fit.rest / fit.freedom) ** 2).sum()
    unbiased = (square - _noise(fit) ** 2 / n) * n**2 / ((n - 1) * (n + 2))
    return max(1.0, _noise(fit) ** 2 / unbiased) if unbiased > 0 else 1.0


def _means_differ(fit: _Whitened) -> float:
    """Dempster's test, which is the F test summed over columns."""
    contrasts, rank = fit.classes.shape[1] - 1, _rank(fit)
    ratio = ((fit.values - fit.rest) ** 2).sum() / contrasts / _noise(fit)
    return float(scipy.special.fdtrc(contrasts * rank, fit.freedom * rank, ratio))


def _own_score_leads(fit: _Whitened) -> float:
    """A one-sided t-test of whether each class's score is higher in its own observations."""
    variance = ((fit.classes.T @ fit.classes) * (fit.rest.T @ fit.rest)).sum() / fit.freedom + _TINY
    return float(scipy.special.stdtr(fit.freedom, -(fit.classes * fit.values).sum() / np.sqrt(variance)))
