"""Ridge regression with an intercept, in which trials have weights that average 1.

With features X and targets Y centred, and each row scaled by the root of its trial's weight, the coefficients
B = (XᵀX + λI)⁻¹ XᵀY = Xᵀ (XXᵀ + λI)⁻¹ Y minimise |Y − XB|² + λ|B|². The form with the smaller matrix is used.
"""

from collections.abc import Sequence

import numpy as np

from dendlearn.support.arrays import Floats, Integers


def centred(values: Floats, weight: Floats) -> Floats:
    """Less their mean over trials, which are the first axis."""
    return np.asarray(values - weight @ values / len(values))


class Ridge:
    """A penalty is relative to the mean squared length of a trial's features, so it has no unit."""

    def __init__(self, features: Floats, weight: Floats) -> None:
        self._weight, self._root = weight, np.sqrt(weight)[:, None]
        self._rows = rows = centred(features.astype(float), weight)
        rows *= self._root
        self._is_wide = rows.shape[0] <= rows.shape[1]
        self._gram = rows @ rows.T if self._is_wide else rows.T @ rows
        self._unit = np.trace(self._gram) / len(rows) or 1.0

    def solve(self, targets: Floats, penalty: float) -> Floats:
        """From `[trial, target]` to `[target, feature]`."""
        scaled = self._root * centred(targets, self._weight)
        matrix = self._gram + penalty * self._unit * np.eye(len(self._gram))
        if self._is_wide:
            return np.asarray(np.linalg.solve(matrix, scaled).T @ self._rows)
        return np.linalg.solve(matrix, self._rows.T @ scaled).T

    def left_out(
        self, targets: Floats, penalties: Floats, together: Sequence[Integers] = ()
    ) -> list[tuple[Floats, float]]:
        """By penalty: what the fit to all other trials predicts of each trial, and the coefficients' RMS.

        With the hat matrix H = 11ᵀ/n + U diag(s / (s + λ)) Uᵀ, where XXᵀ = U diag(s) Uᵀ, the residual of a group g
        that is left out is (I − H_gg)⁻¹ (Y − HY)_g. For a single trial, that is a division by 1 − its leverage.

        Each array of `together` is `[group, trial]`, and the trials of a group are left out at once.
        """
        spectrum, basis = np.linalg.eigh(self._gram)
        is_positive = spectrum > 1e-10 * self._unit
        spectrum, basis = spectrum[is_positive], basis[:, is_positive]
        if not self._is_wide:
            basis = self._rows @ basis / np.sqrt(spectrum)
        scaled = self._root * centred(targets, self._weight)
        projected, squares, found = basis.T @ scaled, basis**2, []
        for penalty in penalties * self._unit:
            shrinkage = spectrum / (spectrum + penalty)
            leverage = self._weight / len(targets) + squares @ shrinkage
            residual = scaled - basis @ (shrinkage[:, None] * projected)
            held_out = residual / (1 - leverage)[:, None]
            for groups in together:
                own, root = basis[groups], self._root[groups]
                hat = (own * shrinkage) @ own.swapaxes(1, 2) + root * root.swapaxes(1, 2) / len(targets)
                held_out[groups] = np.linalg.solve(np.eye(groups.shape[1]) - hat, residual[groups])
            size = (shrinkage / (spectrum + penalty)) @ (projected**2).mean(axis=1) / self._rows.shape[1]
            found.append((targets - held_out / self._root, float(np.sqrt(size))))
        return found
