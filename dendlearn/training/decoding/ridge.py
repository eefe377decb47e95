"""Ridge regression with an intercept, in which trials have weights that average 1."""

from collections.abc import Sequence

import numpy as np

from dendlearn.support.arrays import Floats, Integers


def centred(values: Floats, importance: Floats) -> Floats:
    """Less their mean over trials, which are the first axis."""
    return np.asarray(values - importance @ values / len(values))


class Ridge:
    """A penalty is relative to the mean squared length of a trial's features, so it has no unit."""

    def __init__(self, features: Floats, importance: Floats) -> None:
        self._importance, self._root = importance, np.sqrt(importance)[:, None]
        self._rows = rows = centred(features.astype(float), importance)
        rows *= self._root
        self._is_wide = rows.shape[0] <= rows.shape[1]
        self._gram = rows @ rows.T if self._is_wide else rows.T @ rows
        self._unit = np.trace(self._gram) / len(rows) or 1.0

    def solve(self, targets: Floats, penalty: float) -> Floats:
        """From `[trial, target]` to `[target, feature]`."""
        wanted = self._root * centred(targets, self._importance)
        matrix = self._gram + penalty * self._unit * np.eye(len(self._gram))
        if self._is_wide:
            return np.asarray(np.linalg.solve(matrix, wanted).T @ self._rows)
        return np.linalg.solve(matrix, self._rows.T @ wanted).T

    def left_out(
        self, targets: Floats, penalties: Floats, together: Sequence[Integers] = ()
    ) -> list[tuple[Floats, float]]:
        """By penalty: what the fit to all other trials predicts of each trial, and the coefficients' RMS.

        Each array of `together` is `[group, trial]`, and the trials of a group are left out at once.
        """
        power, basis = np.linalg.eigh(self._gram)
        power, basis = power[power > 1e-10 * self._unit], basis[:, power > 1e-10 * self._unit]
        if not self._is_wide:
            basis = self._rows @ basis / np.sqrt(power)
        wanted = self._root * centred(targets, self._importance)
        along, squares, found = basis.T @ wanted, basis**2, []
        for penalty in penalties * self._unit:
            kept = power / (power + penalty)
            leverage = self._importance / len(targets) + squares @ kept
            residual = wanted - basis @ (kept[:, None] * along)
            missed = residual / (1 - leverage)[:, None]
            for groups in together:  # (I − H)⁻¹ residual, with the group's block of the hat matrix H
                own, root = basis[groups], self._root[groups]
                hat = (own * kept) @ own.swapaxes(1, 2) + root * root.swapaxes(1, 2) / len(targets)
                missed[groups] = np.linalg.solve(np.eye(groups.shape[1]) - hat, residual[groups])
            size = (kept / (power + penalty)) @ (along**2).mean(axis=1) / self._rows.shape[1]
            found.append((targets - missed / self._root, float(np.sqrt(size))))
        return found
