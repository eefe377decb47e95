"""How well a kernel predicts the gradients of simulations that it was not fitted on."""

import numpy as np

from dendlearn.support.arrays import Floats, Integers


class Score:
    """Running moments of predicted against true gradient: a pair per somatic spike and active synapse.

    Silent synapses are left out, since their zeros are trivially right.
    """

    def __init__(self, synapse_group: Integers) -> None:
        self._group = synapse_group
        self.moments = np.zeros((6, synapse_group.max() + 1))

    def add(self, active: Integers, predicted: Floats, true: Floats) -> None:
        x, y = predicted[active], true[active]
        for moment, terms in zip(self.moments, (None, x, y, x * x, y * y, x * y), strict=True):
            moment += np.bincount(self._group[active], terms, len(moment))

    def r2(self, groups: int | list[int] | slice = slice(None)) -> float:
        return round(squared_correlation(self.moments[:, groups].reshape(6, -1).sum(axis=1)), 4)


def squared_correlation(moments: Floats) -> float:
    """r² = (n Σxy − Σx Σy)² / ((n Σx² − (Σx)²) (n Σy² − (Σy)²))."""
    n, x, y, xx, yy, xy = moments
    variances = (n * xx - x * x) * (n * yy - y * y)
    return float((n * xy - x * y) ** 2 / variances) if variances > 0 else 0.0
