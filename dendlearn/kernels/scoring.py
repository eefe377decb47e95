"""How well a kernel predicts the gradients of simulations that it was not fitted on."""

import numpy as np

from dendlearn.kernels.sampling import Sample
from dendlearn.support.arrays import Floats, Integers


class Score:
    """Running moments of predicted against true gradient: a pair per somatic spike and active synapse.

    Silent synapses are left out, since their zeros are trivially right.
    """

    def __init__(self, synapse_group: Integers) -> None:
        self._group = synapse_group
        self.moments = np.zeros((6, synapse_group.max() + 1))

    def add(self, sample: Sample, predicted: Floats) -> None:
        active = np.unique(sample.synapse)
        x = predicted[active]
        y = np.bincount(sample.synapse, sample.gradient)[active]
        for moment, terms in zip(self.moments, (None, x, y, x * x, y * y, x * y), strict=True):
            moment += np.bincount(self._group[active], terms, len(moment))

    def r2(self, group: int | None = None) -> float:
        return _squared_correlation(self.moments.sum(axis=1) if group is None else self.moments[:, group])


def _squared_correlation(moments: Floats) -> float:
    n, x, y, xx, yy, xy = moments
    variances = (n * xx - x * x) * (n * yy - y * y)
    return round(float((n * xy - x * y) ** 2 / variances), 4) if variances > 0 else 0.0
