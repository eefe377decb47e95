"""The gradient of any loss on recorded traces, by the weights or by the cell's parameters."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from dendlearn.cell.cell import Cell, detailed
from dendlearn.inputs.spikes import Spikes
from dendlearn.inputs.stimuli import Site
from dendlearn.morphology.tree import SOMA
from dendlearn.simulators.methods import with_method
from dendlearn.simulators.names import Method, Precision, Tolerance
from dendlearn.simulators.protocol import Trial
from dendlearn.simulators.settings import Settings, Sites
from dendlearn.simulators.solver.gradients import BatchRunner
from dendlearn.simulators.solver.lanes import WIDTH
from dendlearn.simulators.solver.trajectory import Gradients, by_synapse
from dendlearn.simulators.trials import (
    MAX_SAMPLES,
    Changes,
    Probe,
    Starts,
    Stimuli,
    make_trials,
    require_fits,
    sites_of,
    starting_from,
)
from dendlearn.support.arguments import validated
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.errors import InputError

Derivative = Callable[[Floats, int], ArrayLike]


@validated
def loss_gradient(
    cell: Cell,
    spikes: Spikes | Sequence[Spikes | None] | None,
    duration: float,
    derivative: Callable[[Floats, int], ArrayLike],
    *,
    stimuli: Stimuli = (),
    weights: ArrayLike | None = None,
    record: Sequence[Site | Probe] | None = None,
    block_spikes: bool = True,
    method: Method = "reference",
    tolerance: Tolerance | None = None,
    settled: bool = False,
    start: Starts | None = None,
    precision: Precision | None = None,
) -> Floats:
    """The gradient of any loss on the cell's traces by its synaptic weights.

    You supply the derivative of the loss by the trace, and one pass backwards in time carries it to every weight.

    Args:
        cell: The neuron.
        spikes: A list with each trial's presynaptic spikes, or one `Spikes` for all trials.
        duration: How long each trial lasts, in ms.
        derivative: A function of a trial's somatic trace in mV, as `simulate` gives it, and of that trial's
            number. It returns the loss's derivative by each sample of the trace.
        stimuli: A list of `Step` and `Waveform` currents for every trial, or one such list for each trial.
        weights: Synaptic weights in nS, in place of the cell's own, as `[synapse]` or `[trial, synapse]`.
        record: The sites that the loss depends on, in place of the soma, as `simulate` names them. `derivative`
            then gets and returns an array `[site, sample]`.
        block_spikes: Whether the channels that make spikes are removed. Unlike in `simulate`, they are by default.
        method: "reference" or "adaptive", as in `simulate`. The gradient holds the adaptive steps fixed.
        tolerance: That of the adaptive method in mV, as in `simulate`. With spiking on, the default is 1e-6, or
            1e-5 in float32, and no more than 1e-5 is accepted. If only dendrites can spike, the default is 1e-5.
        settled: Whether an imported cell starts from the rest that it settles to, as in training.
        start: A state to go on from, or one for each trial, as in `simulate`. The gradient holds it fixed.
        precision: The arithmetic, "float32" or "float64". The default is float64 if spiking is on.

    Returns:
        The change of each trial's loss per nS of each weight, as `[trial, synapse]`.

    Example:
        The loss is the squared distance from −60 mV. The cell is below that, so the loss falls as synapse 0 grows.
        Synapse 1 has no spike, and so no effect:

        >>> spikes = dl.Spikes(synapse=[0], time=[10])
        >>> found = dl.loss_gradient(cell, spikes, 40, lambda soma, trial: 2 * (soma + 60))
        >>> found.shape, np.sign(found[0, :2]).tolist()
        ((1, 1000), [-1.0, 0.0])
    """
    trials = make_trials(cell, spikes, duration, weights, stimuli, start=starting_from(start, settled))
    settings = Settings(is_blocked=bool(block_spikes), sites=_sites(cell, record)).freeing(())
    settings = replace(settings, precision=precision or settings.gradient_precision)
    settings = with_method(settings, cell, method, tolerance, trials, is_differentiated=True)
    found = _gradients(cell, trials, settings, derivative, record, workers=1)
    return by_synapse(found, trials, len(cell.synapses))


@validated
def parameter_gradient(
    cell: Cell,
    names: Iterable[str],
    spikes: Spikes | Sequence[Spikes | None] | None,
    duration: float,
    derivative: Callable[[Floats, int], ArrayLike],
    *,
    stimuli: Stimuli = (),
    weights: ArrayLike | None = None,
    parameters: Changes | None = None,
    record: Sequence[Site | Probe] | None = None,
    block_spikes: bool = False,
    settled: bool = False,
    start: Starts | None = None,
    method: Method = "reference",
    tolerance: Tolerance | None = None,
    precision: Precision = "float64",
    workers: int | None = None,
) -> dict[str, Floats]:
    """The gradient of any loss on the cell's traces by its parameters, such as channel densities.

    One pass backwards in time gives it for every parameter in every compartment. If compartments share a value,
    the gradient by that value is the sum of theirs.

    Args:
        cell: The neuron.
        names: The names of those `cell.parameters` to differentiate by.
        spikes: A list with each trial's presynaptic spikes, one `Spikes` for all trials, or None.
        duration: How long each trial lasts, in ms.
        derivative: A function of a trial's somatic trace in mV, as `simulate` gives it, and of that trial's
            number. It returns the loss's derivative by each sample of the trace.
        stimuli: A list of `Step` and `Waveform` currents for every trial, or one such list for each trial.
        weights: Synaptic weights in nS, in place of the cell's own, as `[synapse]` or `[trial, synapse]`.
        parameters: Values in place of the cell's own: a dict as `Cell.with_parameters` takes it, or a list with
            such a dict for each trial.
        record: The sites that the loss depends on, in place of the soma, as `simulate` names them. `derivative`
            then gets and returns an array `[site, sample]`.
        block_spikes: Whether the channels that make spikes are removed.
        settled: Whether an imported cell starts from the rest that it settles to. The gradient then includes how
            the parameters move that rest.
        start: A state to go on from, or one for each trial, as in `simulate`. The gradient holds it fixed.
        method: "reference" or "adaptive", as in `simulate`. The gradient holds the adaptive steps fixed.
        tolerance: That of the adaptive method in mV, as in `simulate`. With spiking on, the default is 1e-6, or
            1e-5 in float32, and no more than 1e-5 is accepted. If only dendrites can spike, the default is 1e-5.
        precision: The arithmetic, "float64" or "float32". The second is faster, but several percent off through spikes.
        workers: How many cores to use. The default is all of them.

    Returns:
        For each name, the change of the loss per NEURON's unit of that parameter, as `[trial, compartment]`. It is
            0 in a compartment that has no such parameter.

    Example:
        More leak lowers the mean voltage under a current step:

        >>> def mean(soma, trial):
        ...     return np.full(len(soma), 1 / len(soma))
        >>> found = dl.parameter_gradient(cell, ["g_pas", "cm"], None, 50, mean, stimuli=[dl.Step(0, 50, 0.1)])
        >>> bool(found["g_pas"][0].sum() < 0)
        True
    """
    names = [names] if isinstance(names, str) else list(names)
    for name in names:
        detailed(cell).parameters.present(name)
    if not names:
        raise InputError(f"names is empty. Choose among {', '.join(detailed(cell).parameters)}.")
    begin = starting_from(start, settled)
    trials = make_trials(cell, spikes, duration, weights, stimuli, start=begin, parameters=parameters)
    if (size := len(trials) * len(names) * len(cell.compartments)) > MAX_SAMPLES:
        raise InputError(
            f"The result would hold {size:,} numbers, over the limit of {MAX_SAMPLES:,}. "
            "Ask for fewer trials at a time."
        )
    settings = Settings(precision=precision, is_blocked=bool(block_spikes), sites=_sites(cell, record))
    settings = settings.freeing((trial.parameters for trial in trials), names)
    settings = with_method(settings, cell, method, tolerance, trials, is_differentiated=True)
    found = _gradients(cell, trials, settings, derivative, record, workers)
    return {name: np.array([one.parameters[name] for one in found]) for name in names}


def _sites(cell: Cell, record: Sequence[Site | Probe] | None) -> Sites:
    return sites_of(cell, [(SOMA, 0.5)] if record is None else record)


def _gradients(
    cell: Cell,
    trials: Sequence[Trial],
    settings: Settings,
    derivative: Derivative,
    record: Sequence[Site | Probe] | None,
    workers: int | None,
) -> list[Gradients]:
    require_fits(cell, trials[0].duration, min(len(trials), WIDTH) * len(settings.sites.names))

    def seeds(numbers: Integers, traces: Floats) -> Floats:
        found = np.empty_like(traces)
        for row, own, trial in zip(found, traces, numbers.tolist(), strict=True):
            row[:] = _seeds(derivative, own[0] if record is None else own, trial)
        return found

    return BatchRunner.on_workers(cell, settings, trials, workers).differentiate(seeds)


def _seeds(derivative: Derivative, traces: Floats, trial: int) -> Floats:
    given = derivative(traces, trial)
    try:
        seeds = np.asarray(given, float)
    except (TypeError, ValueError):
        seeds = np.zeros(0)
    if seeds.shape != traces.shape or not np.isfinite(seeds).all():
        sites = f", at each of the {len(traces)} sites" * (traces.ndim - 1)
        raise InputError(
            f"derivative must return a finite number for each of the trace's {traces.shape[-1]} samples{sites}. "
            f"For trial {trial} it did not."
        )
    return seeds
