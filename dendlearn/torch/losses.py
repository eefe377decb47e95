"""`dendlearn.spike_loss` for tensors."""

from functools import partial
from typing import Any

import torch
from numpy.typing import ArrayLike
from torch import Tensor
from torch.autograd.function import once_differentiable

from dendlearn.cell.cell import Cell
from dendlearn.simulators import spike_loss as for_arrays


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
    """The loss of `dendlearn.spike_loss` for each trace, with a gradient by `voltage`.

    Args:
        cell: The neuron, which gives the time step and the threshold.
        voltage: In mV, as a `Neuron` returns it. Time is the last axis.
        target: In mV, at the same times. It gets no gradient.
        smoothing: The standard deviation of the window, in ms.
        threshold: The voltage in mV that a spike crosses, in place of the cell's own.

    Example:
        >>> target = dl.simulate(cell, duration=50, current=0.5).soma
        >>> spike_loss(cell, Neuron(cell, 50)(torch.full((3, 1, 1), 0.4)), target).shape
        torch.Size([3, 1])
    """
    fixed = target.numpy(force=True) if isinstance(target, Tensor) else target
    loss = partial(for_arrays.spike_loss, cell, target=fixed, smoothing=smoothing, threshold=threshold)
    return _WithDerivative.apply(voltage, loss)
