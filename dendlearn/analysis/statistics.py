"""The tests and correlations that the analyses share."""

from collections.abc import Mapping

import numpy as np
import scipy  # its stats module is slow to load, and does so on first use
from numpy.typing import ArrayLike

from dendlearn.support.arguments import validated
from dendlearn.support.arrays import Booleans, Floats, frozen_column
from dendlearn.support.errors import InputError

_FLAT = 1e-9  # a profile that varies by less than this share of its size is constant
_MOST_FLIPS = 4096  # all that twelve replicates have
_NEWTON_STEPS, _CONVERGED = 30, 1e-6


@validated
def wilcoxon(first: ArrayLike, second: ArrayLike) -> float:
    """The two-tailed p of Wilcoxon's signed-rank test, for whether paired replicates differ.

    Runs with the same seed and the same number of synapses are paired, so this can compare their accuracies.

    Args:
        first: A value for each replicate, such as `run.accuracy`.
        second: The values to compare them with, in the same order.

    Returns:
        The p-value, which is 1 if no pair differs.

    Example:
        If all six replicates improve, p is 2 / 2⁶:

        >>> dl.wilcoxon([0.91, 0.82, 0.73, 0.94, 0.85, 0.76], [0.5] * 6)
        0.03125
    """
    one, other = frozen_column("first", first, float), frozen_column("second", second, float)
    if len(one) != len(other):
        counts = f"{len(one)} and {len(other)}"
        raise InputError(f"A paired test needs as many replicates on each side, not {counts}.")
    differences = (one - other).round(12)  # so that equal differences tie
    return float(scipy.stats.wilcoxon(differences).pvalue) if differences.any() else 1.0


def family_wise(differences: Floats) -> Floats:
    """From `[test, replicate]`, each test's two-tailed p for a mean of 0, allowing for all the others.

    This is Westfall and Young's step-down test. The signs of whole replicates are flipped, which keeps the tests'
    correlations, and each t statistic is held against the largest among itself and the weaker ones. NaN is left out.

    With the tests in rising order of |t|, pᵢ = max over j ≥ i of P(max over k ≤ j of flipped |tₖ| ≥ |tⱼ|).
    """
    values = np.nan_to_num(differences).round(12)
    count = values.shape[1]
    if 2**count <= _MOST_FLIPS:
        flipped = np.arange(2**count)[:, None] >> np.arange(count) & 1
    else:
        flipped = np.random.default_rng(0).integers(2, size=(_MOST_FLIPS, count))
        flipped[0] = 0
    # The sum of a unit vector rises with its t statistic.
    lengths = np.linalg.norm(values, axis=1, keepdims=True)
    sizes = np.abs((1 - 2 * flipped) @ (values / np.where(lengths, lengths, 1)).T)
    order = np.argsort(sizes[0])
    reached = (np.maximum.accumulate(sizes[:, order], axis=1) >= sizes[0, order] - 1e-9).mean(axis=0)
    return np.asarray(np.maximum.accumulate(reached[::-1])[::-1][np.argsort(order)])


def correlation(first: Floats, second: Floats) -> float:
    """Pearson's, or NaN if either is constant."""
    if any(not profile.size or profile.std() <= _FLAT * np.abs(profile).max() for profile in (first, second)):
        return np.nan
    return float(np.corrcoef(first.ravel(), second.ravel())[0, 1])


@validated
def semipartial_correlations(predictors: Mapping[str, ArrayLike], target: ArrayLike) -> dict[str, float]:
    """What each predictor adds to the others: the target's correlation with the part that they do not explain.

    That part is the residual of a linear regression on the other predictors. The order of the rows does not matter.

    Args:
        predictors: A column of numbers for each name. With n predictors, there must be at least 4 (n + 2) rows.
        target: The number to be explained, for each row.

    Returns:
        Pearson's correlation for each name, or NaN where the target or the residual is constant.

    Example:
        A noisy copy of the true cause correlates with the target, but adds nothing:

        >>> cause, noise = np.random.default_rng(0).normal(size=(2, 4000))
        >>> found = dl.semipartial_correlations({"cause": cause, "copy": cause + noise}, target=cause)
        >>> round(found["cause"], 1), abs(found["copy"]) < 0.1
        (0.7, True)
    """
    values = frozen_column("target", target, float)
    columns = {name: frozen_column(name, column, float) for name, column in predictors.items()}
    fewest = 4 * (len(columns) + 2)
    if len(values) < fewest or any(len(column) != len(values) for column in columns.values()):
        raise InputError(f"The target and each predictor need the same {fewest} or more rows.")
    return semipartials(columns, values, fitted=slice(None), scored=slice(None))


def semipartials(
    columns: Mapping[str, Floats], target: Floats, fitted: slice, scored: slice
) -> dict[str, float]:
    """For each column x, corr(target, x − Z b), where b is the least-squares fit of x by the other columns Z."""
    found, ones = {}, np.ones(len(target))
    for name, column in columns.items():
        others = np.column_stack([ones, *(one for key, one in columns.items() if key != name)])
        explained = others[scored] @ np.linalg.lstsq(others[fitted], column[fitted], rcond=None)[0]
        residual = column[scored] - explained
        # What is left of a predictor that the others explain wholly is rounding error.
        is_redundant = residual.std() <= _FLAT * np.abs(column).max()
        found[name] = np.nan if is_redundant else correlation(residual, target[scored])
    return found


def left_out_predictions(regressors: Floats, labels: Booleans, *, balanced: bool) -> Booleans:
    """Each row's label by a logistic regression on the other rows, in which both labels may count alike.

    Newton's method minimises Σ sᵢ log(1 + exp(∓(w·xᵢ + b))) + |w|²/2, as scikit-learn does by default. Loading
    that and fitting each fold with it would take a quarter of a report's time.
    """
    rows = np.column_stack((regressors, np.ones(len(labels))))
    ridge, scores = np.diag([1.0] * regressors.shape[1] + [0.0]), np.zeros(len(labels))
    for out in range(len(labels)):
        others, fit = np.arange(len(labels)) != out, np.zeros(len(ridge))
        alike = np.where(labels, (others & labels).sum(), (others & ~labels).sum()).clip(1)
        shares = others * (others.sum() / (2 * alike) if balanced else 1.0)
        for _ in range(_NEWTON_STEPS):
            p = scipy.special.expit(rows @ fit)
            curvature = rows.T * (shares * p * (1 - p)) @ rows + ridge
            fit -= (step := np.linalg.solve(curvature, rows.T @ (shares * (p - labels)) + ridge @ fit))
            if np.abs(step).max() < _CONVERGED:
                break
        scores[out] = rows[out] @ fit
    return scores > _FLAT  # so that a tie is not decided by rounding error


def by_label(values: Floats, labels: Booleans) -> tuple[Floats, Floats]:
    """From `[replicate, pattern]`, each replicate's mean over its (+) and its (−) patterns. NaN is left out."""
    known = np.ma.masked_where(np.isnan(values), values)
    plus, minus = (np.ma.masked_where(labels != label, known).mean(axis=1) for label in (True, False))
    return plus.filled(np.nan), minus.filled(np.nan)
