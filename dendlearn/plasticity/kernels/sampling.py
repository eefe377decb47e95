"""True gradients at the somatic spikes of a cell under random input."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dendlearn.cell.cell import Cell, draw_weights
from dendlearn.plasticity.kernels.credit import extended_design
from dendlearn.plasticity.kernels.kernel import MAX_LAG
from dendlearn.plasticity.kernels.recipes import PENALISED, SIGNED
from dendlearn.simulators.protocol import UPSWING, Trial
from dendlearn.simulators.schemes import BOMBARDED, FAST, REFERENCE
from dendlearn.simulators.solver.gradients import AdjointSimulator
from dendlearn.simulators.solver.simulator import Lookbacks
from dendlearn.simulators.solver.workspace import Inputs, prepare_inputs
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
    cell: Cell,
    seed: int,
    simulations: range,
    *,
    extended: bool = False,
    is_fast: bool = False,
    recipe: str = SIGNED,
) -> tuple[range, list[Sample], int]:
    """These simulations, their samples, and their number of somatic spikes, kept or not."""
    simulator = AdjointSimulator(cell, scheme=BOMBARDED if is_fast else REFERENCE)
    layout = simulator.layout
    trials = [bombardment(cell, seed, simulation) for simulation in simulations]
    inputs = prepare_inputs(layout, trials)
    initial = simulator.start(inputs) if cell.biophysics.imported else layout.initial_state(INITIAL_VOLTAGE)
    fast = AdjointSimulator(cell, scheme=FAST) if is_fast else None
    span = fast.steps(WINDOW) * fast.dt if fast else WINDOW
    spikes = simulator.isolated_spikes(inputs, lookback=span + UPSWING, initial=initial)
    if not len(spikes.trial):
        return simulations, [], spikes.all_crossings
    credited = spikes.start + simulator.steps(span)
    if fast:
        found = _in_long_steps(fast, simulator, inputs, trials, spikes, span)
    else:
        found = _in_own_steps(simulator, inputs, trials, spikes, credited)
    samples = [replace(one, simulation=simulations[n]) for n, one in zip(spikes.trial, found, strict=True)]
    if recipe != PENALISED:
        # The upswing has already lifted nearby dendrites by some mV, and a rule sees that too.
        voltages = simulator.synapse_voltages_at(inputs, spikes, credited)
        samples = [replace(one, local=local) for one, local in zip(samples, voltages, strict=True)]
    if extended:
        histories = simulator.histories(inputs, spikes, MAX_LAG, block_spikes=recipe == PENALISED)
        samples = [
            replace(one, design=extended_design(cell, one.synapse, one.lag, trials[n].weights, history))
            for n, one, history in zip(spikes.trial, samples, histories, strict=True)
        ]
    return simulations, samples, spikes.all_crossings


def _in_own_steps(
    simulator: AdjointSimulator, inputs: Inputs, trials: list[Trial], spikes: Lookbacks, credited: Integers
) -> list[Sample]:
    windows = simulator.at_steps(inputs, spikes.trial, spikes.start, spikes.state, credited)
    return [
        Sample(trials[n].synapse[w.spike], step * simulator.dt - trials[n].time[w.spike], w.gradient, w.local)
        for n, step, w in zip(spikes.trial, credited, windows, strict=True)
    ]


def _in_long_steps(
    fast: AdjointSimulator,
    simulator: AdjointSimulator,
    inputs: Inputs,
    trials: list[Trial],
    spikes: Lookbacks,
    span: float,
) -> list[Sample]:
    """Spike trains need short steps. The windows, in which spiking is blocked, take long ones."""
    windows = []
    for number, start in zip(spikes.trial, spikes.start, strict=True):
        trial, events = trials[number], inputs.between(number, start, start + simulator.steps(span))
        inside = inputs.events.spike[events]
        windows.append(
            Trial(trial.synapse[inside], trial.time[inside] - start * simulator.dt, trial.weights, span)
        )
    own, numbers = prepare_inputs(fast.layout, windows), np.arange(len(windows))
    found = fast.at_steps(
        own, numbers, 0 * numbers, fast.layout.taken_over(simulator.layout, spikes.state), own.steps
    )
    return [
        Sample(window.synapse, span - window.time, one.by_spike(len(window.time)), one.local)
        for window, one in zip(windows, found, strict=True)
    ]
