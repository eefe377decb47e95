"""True gradients at the somatic spikes of a cell under random input."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dendlearn.cell.cell import Cell, draw_weights, membrane_kind
from dendlearn.plasticity.kernels.credit import extended_design
from dendlearn.plasticity.kernels.kernel import MAX_LAG
from dendlearn.simulators.backends import open_solver
from dendlearn.simulators.protocol import UPSWING, Trial
from dendlearn.simulators.schemes import REFERENCE, Scheme
from dendlearn.simulators.settings import Settings
from dendlearn.support.arrays import Floats, Integers

DURATION = 10_000.0  # ms
INITIAL_VOLTAGE = -65.0  # mV
WINDOW = 150.0  # ms before the credited time, which must hold no other somatic spike


@dataclass(frozen=True, slots=True)
class Sample:
    """The window before one somatic spike."""

    synapse: Integers  # by presynaptic spike
    lag: Floats  # ms before the credited time
    gradient: Floats  # mV/nS
    local: Floats  # by synapse: mV at the credited time
    simulation: int = 0
    design: Any = None  # by synapse, for an extended kernel

    @property
    def summed_gradient(self) -> Floats:
        return np.asarray(np.bincount(self.synapse, self.gradient, len(self.local)), float)


def bombardment(cell: Cell, seed: int, simulation: int) -> Trial:
    """Fresh weights, and Poisson input at a lognormal(0, 1) rate in Hz for each synapse."""
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(simulation,)))
    counts = rng.poisson(rng.lognormal(0, 1, len(cell.synapses)) * DURATION / 1000)
    synapse = np.repeat(np.arange(len(counts)), counts)
    return Trial(synapse, rng.uniform(0, DURATION, len(synapse)), draw_weights(cell, rng), DURATION)


def sample(
    cell: Cell, seed: int, simulations: range, *, extended: bool = False, scheme: Scheme = REFERENCE
) -> tuple[range, list[Sample], int]:
    """These simulations, their samples, and their number of somatic spikes, kept or not."""
    simulator = open_solver(cell, Settings(scheme=scheme))
    trials = [bombardment(cell, seed, simulation) for simulation in simulations]
    initial = INITIAL_VOLTAGE if membrane_kind(cell).starts_in_steady_state else None
    spikes = simulator.isolated_windows(trials, WINDOW + UPSWING, initial)
    if not len(spikes.trial):
        return simulations, [], spikes.all_crossings
    fired, credited = [trials[number] for number in spikes.trial], spikes.start + simulator.steps(WINDOW)
    found = [
        (trial.synapse[one.spike], step * simulator.dt - trial.time[one.spike], one.gradient)
        for trial, step, one in zip(fired, credited, spikes.gradients(credited), strict=True)
    ]
    # Voltages are those of the spiking cell: the upswing has lifted nearby dendrites, and a rule sees that too.
    samples = [
        Sample(*one, local, simulations[number])
        for one, local, number in zip(found, spikes.voltages(credited), spikes.trial, strict=True)
    ]
    if extended:
        samples = [
            replace(one, design=extended_design(cell, one.synapse, one.lag, trial.weights, history))
            for one, trial, history in zip(samples, fired, spikes.histories(MAX_LAG), strict=True)
        ]
    return simulations, samples, spikes.all_crossings
