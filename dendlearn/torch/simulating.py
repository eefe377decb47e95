"""The solver as one operation of PyTorch's autograd."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from dendlearn.cell.cell import Cell
from dendlearn.simulators.passes import Passes
from dendlearn.simulators.protocol import Injection, Sites, Trial
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.errors import SimulationError


@dataclass(frozen=True, slots=True)
class Experiment:
    """All that is not a tensor."""

    cell: Cell
    trials: Sequence[Trial]  # with their weights, parameters and fixed stimuli
    electrodes: Integers  # the compartment of each row of the currents
    sites: Sites
    names: Sequence[str]  # of the parameters
    block_spikes: bool
    precision: str


class Simulation(torch.autograd.Function):
    """From weights, currents and each parameter by compartment, to `[trial, site, sample]`."""

    @staticmethod
    def forward(
        ctx: Any, experiment: Experiment, weights: Tensor, currents: Tensor, *values: Tensor
    ) -> Tensor:
        trials = [
            replace(trial, injection=_with_currents(trial.injection, experiment.electrodes, rows))
            for trial, rows in zip(experiment.trials, currents.numpy(force=True), strict=True)
        ]
        wanted = [
            name for name, needed in zip(experiment.names, ctx.needs_input_grad[3:], strict=True) if needed
        ]
        options = experiment.block_spikes, experiment.precision, torch.get_num_threads()
        ctx.experiment = experiment
        ctx.passes = Passes(experiment.cell, trials, experiment.sites, wanted, *options)
        ctx.batches = ctx.passes.forward()
        return torch.from_numpy(np.concatenate([batch.traces for batch in ctx.batches])).to(weights.dtype)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, seeds: Tensor) -> tuple[Tensor | None, ...]:
        experiment, seeded = ctx.experiment, seeds.numpy(force=True)
        if not (is_finite := np.isfinite(seeded).all(axis=(1, 2))).all():
            raise SimulationError(
                f"The loss's derivative by the traces of trial {is_finite.argmin()} is not finite."
            )
        found = ctx.passes.backward(ctx.batches, seeded, experiment.electrodes)
        sums = {name: torch.from_numpy(rows.sum(axis=0)) for name, rows in found.parameters.items()}
        weights, currents = torch.from_numpy(found.weights.sum(axis=0)), torch.from_numpy(found.currents)
        return None, weights, currents, *map(sums.get, experiment.names)


def _with_currents(fixed: Injection | None, electrodes: Integers, currents: Floats) -> Injection | None:
    if not len(electrodes):
        return fixed
    if fixed is None:
        return Injection(electrodes, currents)
    return Injection(np.append(fixed.compartments, electrodes), np.vstack((fixed.current, currents)))
