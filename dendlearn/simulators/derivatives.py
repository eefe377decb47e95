"""How each synapse moves the somatic voltage. Spiking is blocked throughout."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike

from dendlearn.cell.cell import Cell
from dendlearn.inputs.spikes import Spikes, synapse_rows
from dendlearn.inputs.stimuli import Stimulus
from dendlearn.simulators.methods import with_method
from dendlearn.simulators.names import FAST, Precision, Tolerance, method_named
from dendlearn.simulators.protocol import Trial
from dendlearn.simulators.settings import Settings
from dendlearn.simulators.solver.gradients import sensitivities
from dendlearn.simulators.solver.simulator import NumbaSimulator
from dendlearn.simulators.trials import make_trials, require_fits
from dendlearn.support.arguments import OneOf, validated
from dendlearn.support.arrays import Floats, Integers, frozen_column
from dendlearn.support.errors import InputError
from dendlearn.support.progress import progress_bar

METHODS = ("adjoint", "forward", "adaptive", "reference")


@dataclass(frozen=True, eq=False)
class Gradient:
    """What `gradient` found: how the somatic voltage at one moment depends on each synaptic weight.

    All but `per_synapse` have an entry for each presynaptic spike before that moment, in time order.

    Attributes:
        synapse: The id of each spike's synapse.
        time: The time of each spike, in ms.
        per_spike: The derivative by the weight of that one spike, in mV/nS.
        local_voltage: The voltage of the spike's compartment in mV, at the moment of the gradient.
        per_synapse: The derivative by each synapse's weight, in mV/nS and in the order of `cell.synapses`. It is
            the sum of `per_spike` over the synapse's spikes.

    Example:
        >>> found = dl.gradient(cell, dl.Spikes(synapse=[0, 0], time=[10, 20]), at=30)
        >>> found.per_spike.round(1), found.per_synapse[:2].round(1)
        (array([0.2, 0.4]), array([0.6, 0. ]))
    """

    synapse: Integers
    time: Floats
    per_spike: Floats
    local_voltage: Floats
    per_synapse: Floats


@validated
def gradient(
    cell: Cell,
    spikes: Spikes | None,
    at: float,
    *,
    stimuli: Sequence[Stimulus] = (),
    weights: ArrayLike | None = None,
    method: Annotated[str, OneOf(METHODS, also=(FAST,))] = "adjoint",
    tolerance: Tolerance | None = None,
    settled: bool = False,
    precision: Precision = "float32",
    progress: bool = False,
) -> Gradient:
    """The derivative of the somatic voltage at one moment by every synaptic weight, with spiking blocked.

    Args:
        cell: The neuron.
        spikes: The presynaptic spikes, or None for a trial without any.
        at: The moment, in ms.
        stimuli: The `Step` and `Waveform` currents that are injected meanwhile.
        weights: Synaptic weights in nS, one per synapse, in place of the cell's own.
        method: "adjoint", also called "reference", gets every derivative from one pass backwards in time.
            "adaptive" does so with the steps of the adaptive method. "forward" solves the variational equations
            once per spike, which is slow, and serves as a check.
        tolerance: That of the adaptive method in mV, as in `simulate`. If dendrites can spike, the default is 1e-5.
        settled: Whether an imported cell starts from the rest that it settles to, as in training.
        precision: The arithmetic, "float32" or "float64".
        progress: Whether the "forward" method shows a progress bar.

    Returns:
        A `Gradient`, with the derivative in mV/nS for each synapse and for each presynaptic spike.

    Example:
        The gradient predicts what another 0.01 nS at synapse 0 does to the soma, in mV:

        >>> spikes = dl.Spikes(synapse=[0], time=[10])
        >>> predicted = 0.01 * dl.gradient(cell, spikes, at=20).per_synapse[0]
        >>> weights = [cell.synapses.weight, cell.synapses.weight + 0.01]
        >>> before, after = dl.simulate(cell, [spikes, spikes], 20, weights=weights, block_spikes=True)
        >>> print(f"{predicted:.3f} {after.soma[-1] - before.soma[-1]:.3f}")
        0.004 0.004
    """
    trial = _only(make_trials(cell, spikes, at, weights, stimuli, "at", start=bool(settled)))
    settings = Settings(precision=precision, is_blocked=True)
    steps = "adaptive" if method_named(method) == "adaptive" else "reference"
    simulator = NumbaSimulator(
        cell, with_method(settings, cell, steps, tolerance, [trial], is_differentiated=True)
    )
    count = int(np.searchsorted(trial.time, at))
    if method != "forward":
        (found,) = simulator.gradients_at([trial])
        per_spike, local = found.by_spike(count), found.local
    else:
        (final,) = simulator.run(simulator.prepare([trial]), keep_states=True).state
        per_spike, local = np.zeros(count), simulator.layout.synapse_voltages(final)
        with progress_bar("Variational equations", count, progress) as advance:
            for groups, slopes in sensitivities(simulator, trial, np.arange(len(trial.time)), count):
                per_spike[groups] = slopes[:, -1]
                advance(len(slopes))
    rows = trial.synapse[:count]
    per_synapse = np.bincount(rows, per_spike, len(cell.synapses)).astype(float)
    return Gradient(
        cell.synapses.ids[rows], trial.time[:count], per_spike, local[rows].astype(float), per_synapse
    )


@validated
def sensitivity(
    cell: Cell,
    spikes: Spikes | None,
    duration: float,
    *,
    stimuli: Sequence[Stimulus] = (),
    synapses: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    settled: bool = False,
    precision: Precision = "float32",
) -> Floats:
    """The derivative of the somatic voltage by synaptic weights at every time step, with spiking blocked.

    Its cost grows with the number of synapses that spike. For a single moment, `gradient` is much faster.

    Args:
        cell: The neuron.
        spikes: The presynaptic spikes, or None for a trial without any.
        duration: How long to simulate, in ms.
        stimuli: The `Step` and `Waveform` currents that are injected meanwhile.
        synapses: The ids of the synapses to differentiate by. The default is all of them.
        weights: Synaptic weights in nS, one per synapse, in place of the cell's own.
        settled: Whether an imported cell starts from the rest that it settles to, as in training.
        precision: The arithmetic, "float32" or "float64".

    Returns:
        The derivative in mV/nS as `[synapse, sample]`, with a sample at time 0 and after every step.

    Example:
        A synapse has no influence until its spike arrives, here at 10 ms:

        >>> courses = dl.sensitivity(cell, dl.Spikes(synapse=[0], time=[10]), 20, synapses=[0])
        >>> courses.shape, courses[0, [0, 100, 200]].round(1)
        ((1, 201), array([0. , 0. , 0.4]))
    """
    trial = _only(make_trials(cell, spikes, duration, weights, stimuli, start=bool(settled)))
    ids = cell.synapses.ids if synapses is None else frozen_column("synapses", synapses, np.int64)
    require_fits(cell, duration, len(ids))
    rows = synapse_rows(ids, cell.synapses.ids)
    active = np.intersect1d(rows, trial.synapse)  # the others' sensitivities are zero
    group = np.full(len(cell.synapses), -1)
    group[active] = np.arange(len(active))
    simulator = NumbaSimulator(cell, Settings(precision=precision, is_blocked=True))
    result = np.zeros((len(active) + 1, simulator.steps(duration) + 1))
    for groups, slopes in sensitivities(simulator, trial, group[trial.synapse], len(active)):
        result[groups] = slopes
    return result[group[rows]]


def _only(trials: Sequence[Trial]) -> Trial:
    if trials[0].number is not None:
        raise InputError("This takes one trial: one dendlearn.Spikes, and a flat list of stimuli.")
    return trials[0]
