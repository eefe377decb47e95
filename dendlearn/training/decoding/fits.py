"""The result of `fit`."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from dendlearn.support.checkpoints import Arrays
from dendlearn.training.decoding.class_neurons import PerClassFit
from dendlearn.training.run import Run


def as_fit(run: Run, baselines: Mapping[str, ArrayLike], arrays: Arrays) -> Run:
    """A run on a recording with its decoder, which takes what it needs from `arrays`. Any other run is unchanged."""
    return replace(
        run,
        baselines={name: np.array(values) for name, values in baselines.items()},
        _per_class=PerClassFit.restore(arrays) if "decoder" in run.settings else None,
    )
