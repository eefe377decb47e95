"""dendlearn's functions that have gradients of their own, as operations of PyTorch's autograd."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor
from torch.autograd.function import once_differentiable

from dendlearn.cell.cell import Cell
from dendlearn.simulators import spike_loss as for_arrays
from dendlearn.simulators.protocol import Injection, Trial
from dendlearn.simulators.settings import Settings
from dendlearn.simulators.solver.gradients import BatchRunner
from dendlearn.simulators.solver.trajectory import by_synapse
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.errors import SimulationError


class Experiment(NamedTuple):
    """All that is not a tensor."""

    cell: Cell
    settings: Settings
    trials: Sequence[Trial]  # with their weights, parameters and fixed stimuli
    electrodes: Integers  # the compartment of each row of the currents
    names: Sequence[str]  # of the parameters


class Simulation(torch.autograd.Function):
    """From weights, currents and each parameter by compartment, to `[trial, site, sample]`."""

    @staticmethod
    def forward(
        ctx: Any, experiment: Experiment, weights: Tensor, currents: Tensor, *values: Tensor
    ) -> Tensor:
        cell, settings, trials, electrodes, names = ctx.experiment = experiment
        trials = [
            replace(trial, injection=_with_currents(trial.injection, electrodes, rows))
            for trial, rows in zip(trials, currents.numpy(force=True), strict=True)
        ]
        settings = settings.freeing([trials[0].parameters], compress(names, ctx.needs_input_grad[3:]))
        ctx.runner = BatchRunner.on_workers(cell, settings, trials, torch.get_num_threads())
        return torch.from_numpy(ctx.runner.forward()).to(weights.dtype)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, seeds: Tensor) -> tuple[Tensor | None, ...]:
        (cell, _, trials, electrodes, names), seeded = ctx.experiment, seeds.numpy(force=True)
        if not (is_finite := np.isfinite(seeded).all(axis=(1, 2))).all():
            raise SimulationError(
                f"The loss's derivative by the traces of trial {is_finite.argmin()} is not finite."
            )
        found, steps = ctx.runner.backward(seeded, electrodes), seeded.shape[2] - 1
        weights = by_synapse(found, trials, len(cell.synapses)).sum(axis=0)
        currents = np.array([one.currents[:, :steps] for one in found])
        sums = {n: torch.from_numpy(sum(one.parameters[n] for one in found)) for n in found[0].parameters}
        return None, torch.from_numpy(weights), torch.from_numpy(currents), *map(sums.get, names)


def _with_currents(fixed: Injection | None, electrodes: Integers, currents: Floats) -> Injection | None:
    if not len(electrodes):
        return fixed
    if fixed is None:
        return Injection(electrodes, currents)
    return Injection(np.append(fixed.compartments, electrodes), np.vstack((fixed.current, currents)))


class _WithDerivative(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, voltage: Tensor, loss_and_derivative: Any) -> Tensor:
        loss, ctx.derivative = map(voltage.new_tensor, loss_and_derivative(voltage.numpy(force=True)))
        return loss

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, seeds: Tensor) -> tuple[Tensor, None]:
        return seeds[..., None] * ctx.derivative, None


def spike_loss(
    cell: Cell,
    voltage: Tensor,
    target: Tensor | ArrayLike,
    *,
    smoothing: float = 10.0,
    threshold: float | None = None,
) -> Tensor:
    """Measure how far spiking traces are from a target, as a loss that PyTorch can differentiate.

    It is `dendlearn.spike_loss` for tensors. It compares the traces' running counts of spikes and their voltages,
    both smoothed in time, and so has a useful gradient even where spikes are far apart.

    Args:
        cell: The neuron, which gives the time step and the threshold.
        voltage: The traces in mV, as a `Neuron` returns them. Time is the last axis.
        target: The wanted trace in mV, at the same times. It gets no gradient.
        smoothing: The standard deviation of the smoothing window, in ms.
        threshold: The voltage in mV that a spike crosses, in place of the cell's own.

    Returns:
        A loss for each trace, without a unit, in the shape of `voltage` less its last axis.

    Example:
        >>> import torch
        >>> from dendlearn.torch import Neuron, spike_loss
        >>> target = dl.simulate(cell, duration=50, current=0.5).soma
        >>> currents = torch.tensor([0.1, 0.3, 0.5]).reshape(3, 1, 1)  # nA, in three trials
        >>> losses = spike_loss(cell, Neuron(cell, 50)(currents), target)
        >>> losses.shape, losses.argmin().item()
        (torch.Size([3, 1]), 2)
    """
    fixed = target.numpy(force=True) if isinstance(target, Tensor) else target
    loss = partial(for_arrays.spike_loss, cell, target=fixed, smoothing=smoothing, threshold=threshold)
    return _WithDerivative.apply(voltage, loss)
