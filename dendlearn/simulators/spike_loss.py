"""A distance between voltage traces that has a useful gradient when they hold spikes."""

from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike

from dendlearn.cell.cell import Cell
from dendlearn.support.arguments import Within, validated
from dendlearn.support.arrays import Floats
from dendlearn.support.errors import InputError

_SOFTNESS = 4.0  # mV; an upstroke spends a few steps within this of the threshold
_AS_ONE_SPIKE = 2.0  # mV


@validated
def spike_loss(
    cell: Cell,
    voltage: ArrayLike,
    target: ArrayLike,
    *,
    smoothing: Annotated[float, Within(0, 10_000, "ms")] = 10.0,
    threshold: Annotated[float, Within(-150, 100, "mV")] | None = None,
) -> tuple[Floats, Floats]:
    """A distance between a spiking voltage trace and a target, whose gradient is a useful guide for fitting.

    It is the mean square difference between their running counts of spikes, plus that between their voltages in
    units of 2 mV, both smoothed in time. The first grows with the distance between matching spikes, however far
    apart they are. The second guides a cell that is silent.

    Args:
        cell: The neuron, which gives the time step and the threshold.
        voltage: The trace in mV, as `simulate` gives it. Time is the last axis, and any others give a loss each.
        target: The wanted trace in mV, at the same times.
        smoothing: The standard deviation of the smoothing window, in ms.
        threshold: The voltage in mV that a spike crosses, in place of the cell's own.

    Returns:
        The loss of each trace, and its derivative per mV of each sample, in the shape of `voltage`. The derivative
            is what `parameter_gradient` and `loss_gradient` ask your function for.

    Example:
        >>> steps = [[dl.Step(0, 200, amplitude)] for amplitude in (0.3, 0.35, 0.5)]
        >>> target, near, far = (trace.soma for trace in dl.simulate(cell, duration=200, stimuli=steps))
        >>> loss, derivative = dl.spike_loss(cell, [near, far], target)
        >>> bool(loss[0] < loss[1]), derivative.shape
        (True, (2, 2001))
    """
    from scipy.special import expit

    dt, threshold = cell.biophysics.dt, cell.spiking.threshold if threshold is None else threshold
    voltage, target = _traces(voltage, target)
    width, samples = 2 * round(smoothing / dt) + 1, voltage.shape[-1]

    # Every spike takes this from 0 to 1, wherever the samples fall, so its rises count spikes.
    above, wanted = (expit((one - threshold) / _SOFTNESS) for one in (voltage, target))
    rise, wanted_rise = (np.diff(one, prepend=one[..., :1]).clip(0) for one in (above, wanted))
    counts = _smoothed(np.cumsum(rise - wanted_rise, axis=-1), width)
    voltages = _smoothed(voltage - target, width) / _AS_ONE_SPIKE

    by_rise = np.cumsum(_smoothed(counts, width)[..., ::-1], axis=-1)[..., ::-1] * (rise > 0)
    by_counts = -np.diff(by_rise, append=0) * above * (1 - above) / _SOFTNESS
    derivative = (by_counts + _smoothed(voltages, width) / _AS_ONE_SPIKE) * (2 / samples)
    return np.mean(counts**2 + voltages**2, axis=-1), derivative


def _traces(voltage: ArrayLike, target: ArrayLike) -> tuple[Floats, Floats]:
    voltage, target = np.asarray(voltage, float), np.asarray(target, float)
    if not (voltage.size and target.ndim) or voltage.shape[-target.ndim :] != target.shape:
        raise InputError(
            f"The voltage has the shape {voltage.shape}, and the target {target.shape}. Both need a sample at time 0 "
            "and after every step of the cell's dt; np.interp resamples a recording."
        )
    if not (np.isfinite(voltage).all() and np.isfinite(target).all()):
        raise InputError("The voltage and the target must be finite.")
    return voltage, target


def _smoothed(values: Floats, width: int) -> Floats:
    """Nearly by a Gaussian, and exactly its own transpose."""
    from scipy.ndimage import uniform_filter1d

    for _ in range(3):
        values = uniform_filter1d(values, width, mode="constant")
    return values
