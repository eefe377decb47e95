"""Times as steps of a simulation."""

import numpy as np
from numpy.typing import ArrayLike

from dendlearn.support.arrays import Integers

HALFWAY = 0.5 + 1e-9  # steps


def nearest_step(time: ArrayLike, dt: float) -> Integers:
    """As NEURON delivers events: to the nearest step, and from halfway to the earlier one."""
    return np.asarray(np.ceil(np.divide(time, dt) - HALFWAY), dtype=np.int64)
