"""dendlearn, through its public functions. Each form returns a call that gives a row per trial."""

from collections.abc import Callable
from typing import Any

import numpy as np

import dendlearn as dl
from benchmarks.common import DURATION, GRADIENT_AT

BATCH = 128


def batch(cell: dl.Cell, spikes: dl.Spikes) -> Callable[[], Any]:
    return lambda: [trace.soma for trace in dl.simulate(cell, [spikes] * BATCH, DURATION, workers=1)]


def blocked(cell: dl.Cell, spikes: dl.Spikes, method: str = "reference") -> Callable[[], Any]:
    options: dict[str, Any] = {"block_spikes": True, "method": method, "workers": 1}
    return lambda: [trace.soma for trace in dl.simulate(cell, [spikes] * BATCH, DURATION, **options)]


def adaptive(cell: dl.Cell, spikes: dl.Spikes) -> Callable[[], Any]:
    return blocked(cell, spikes, "adaptive")


def alone(cell: dl.Cell, spikes: dl.Spikes) -> Callable[[], Any]:
    return lambda: [dl.simulate(cell, spikes, DURATION).soma]


def gradient(cell: dl.Cell, spikes: dl.Spikes, method: str = "reference") -> Callable[[], Any]:
    last = np.zeros(round(GRADIENT_AT / cell.biophysics.dt) + 1)
    last[-1] = 1
    return lambda: dl.loss_gradient(
        cell, [spikes] * BATCH, GRADIENT_AT, lambda soma, trial: last, method=method
    )


def adaptive_gradient(cell: dl.Cell, spikes: dl.Spikes) -> Callable[[], Any]:
    return gradient(cell, spikes, "adaptive")
