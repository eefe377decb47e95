"""Between the cell's own steps, in which users give and get traces, and the fast method's longer ones."""

from functools import lru_cache
from typing import Any

import numpy as np

from dendlearn.support.arrays import Floats


def mean_around_steps(current: Floats, stride: float) -> Floats:
    """Of `[electrode, own step]`, over a long step's time around the end of each. The first takes all before it."""
    own = np.arange(current.shape[1] + 1)
    edges = np.append(0, (np.arange(np.ceil(own[-1] / stride - 1e-9)) + 1.5) * stride)
    held = np.column_stack((np.zeros(len(current)), current, 2 * stride * current[:, -1]))  # the last goes on
    charges = [np.interp(edges, np.append(own, own[-1] + 2 * stride), row) for row in held.cumsum(axis=1)]
    return np.diff(charges) / stride


@lru_cache(4)
def interpolation(samples: int, stride: float, own_samples: int) -> Any:
    """A sparse `[own sample, sample]`, which draws straight lines. Its transpose takes a derivative back."""
    from scipy import sparse

    position = np.minimum(np.arange(own_samples) / stride, samples - 1)
    before = np.minimum(position.astype(int), samples - 2)
    later = position - before
    return sparse.csr_matrix(
        (
            np.ravel((1 - later, later), "F"),
            np.ravel((before, before + 1), "F"),
            2 * np.arange(own_samples + 1),
        ),
        (own_samples, samples),
    )
