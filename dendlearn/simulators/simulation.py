"""Simulating given spikes and stimuli."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Annotated, Any, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from dendlearn.cell.cell import Cell
from dendlearn.cell.parameters import NewValue
from dendlearn.inputs.spikes import Spikes
from dendlearn.inputs.stimuli import MAX_CURRENT, Site, Stimulus
from dendlearn.morphology.tree import SOMA
from dendlearn.simulators.backends import lane_count, open_simulator, open_workers
from dendlearn.simulators.current_steps import spike_peaks
from dendlearn.simulators.methods import with_method
from dendlearn.simulators.names import Backend, Method, Precision, Tolerance
from dendlearn.simulators.neuron.mechanisms import sources_of
from dendlearn.simulators.protocol import Traces, Trial
from dendlearn.simulators.schemes import REFERENCE
from dendlearn.simulators.settings import DEFAULTS, Settings
from dendlearn.simulators.state import CellState, steps_before
from dendlearn.simulators.trials import (
    Changes,
    Probe,
    Starts,
    Stimuli,
    make_trials,
    require_fits,
    sites_of,
    starting_from,
)
from dendlearn.support.arguments import Within, validated
from dendlearn.support.arrays import Floats
from dendlearn.support.errors import InputError
from dendlearn.support.workers import Workers, shares, worker_count

_MOST_KEPT = 5_000_000  # compartments of all trials, whose states take about 50 bytes each


@dataclass(frozen=True, eq=False)
class Trace:
    """What `simulate` recorded in one trial.

    Args:
        time: The time of each sample, in ms. There is one at the trial's start, and one after every time step.
        soma: The somatic voltage at those times, in mV.
        recorded: The samples of each entry of `record`, with that entry as their key. A voltage is in mV, and any
            other variable in NEURON's unit.
        threshold: The voltage that a spike of this cell crosses, in mV.

    Example:
        A current into a dendrite depolarises it more than the soma:

        >>> site = (23, 0.5)
        >>> trace = dl.simulate(cell, duration=10, stimuli=[dl.Step(0, 10, 0.02, site)], record=[site])
        >>> trace.time.shape, bool(trace.recorded[site][-1] > trace.soma[-1])
        ((101,), True)
    """

    time: Floats
    soma: Floats
    recorded: dict[Any, Floats]
    threshold: float = 0.0
    _state: CellState | str = field(
        default="it did not come from simulate", repr=False
    )  # or why there is none

    @property
    def state(self) -> CellState:
        """The cell's state when the trial ended, to give to another as its `start`.

        Only the Numba solver's reference method leaves one.
        """
        if isinstance(self._state, str):
            raise InputError(f"This trace has no state, because {self._state}.")
        return self._state

    @property
    def spike_times(self) -> Floats:
        """When the soma crossed the threshold upwards, in ms."""
        above = self.soma >= self.threshold
        return self.time[1:][above[1:] & ~above[:-1]]


class _Options(TypedDict, total=False):
    weights: ArrayLike | None
    current: float
    record: Sequence[Site | Probe]
    block_spikes: bool
    settled: bool
    until_spike: bool
    backend: str
    method: str
    tolerance: float | None
    precision: str
    workers: int | None


@overload
def simulate(
    cell: Cell,
    spikes: Spikes | None = ...,
    duration: float = ...,
    *,
    stimuli: Sequence[Stimulus] = ...,
    parameters: Mapping[str, NewValue] | None = ...,
    start: CellState | None = ...,
    **options: Unpack[_Options],
) -> Trace: ...
@overload
def simulate(
    cell: Cell,
    spikes: Spikes | Sequence[Spikes | None] | None = ...,
    duration: float = ...,
    *,
    stimuli: Stimuli = ...,
    parameters: Changes | None = ...,
    start: Starts | None = ...,
    **options: Unpack[_Options],
) -> list[Trace]: ...
@validated
def simulate(
    cell: Cell,
    spikes: Spikes | Sequence[Spikes | None] | None = None,
    duration: float | None = None,
    *,
    stimuli: Stimuli = (),
    weights: ArrayLike | None = None,
    parameters: Changes | None = None,
    current: Annotated[float, Within(-MAX_CURRENT, MAX_CURRENT, "nA")] = 0.0,
    record: Sequence[Site | Probe] = (),
    block_spikes: bool = False,
    settled: bool = False,
    start: Starts | None = None,
    until_spike: bool = False,
    backend: Backend = "numba",
    method: Method = "reference",
    tolerance: Tolerance | None = None,
    precision: Precision = "float32",
    workers: int | None = None,
) -> Trace | list[Trace]:
    """Simulate a cell under presynaptic spikes and injected currents, and record its voltage.

    Spikes, stimuli, parameters and the start may each be given once, or as a list with an entry for each trial. Such
    a batch of trials is far faster than one call per trial.

    Args:
        cell: The neuron.
        spikes: The presynaptic spikes, or a list with those of each trial. They may be left out.
        duration: How long to simulate, in ms. It is required.
        stimuli: A list of `Step` and `Waveform` currents for every trial, or one such list for each trial.
        weights: Synaptic weights in nS, in place of the cell's own, as `[synapse]` or `[trial, synapse]`.
        parameters: Values in place of the cell's own: a dict as `Cell.with_parameters` takes it, or a list with
            such a dict for each trial. They need the Numba solver.
        current: A constant current in nA, which enters the soma throughout every trial.
        record: What to record beside the somatic voltage. `(section, x)` is the voltage at the position x, from 0
            to 1, along a section. `(section, x, name)` is a variable under NEURON's name, such as "cai" or "m_hh".
        block_spikes: Whether to remove the channels that make spikes, which `cell.spiking.block` lists.
        settled: Whether an imported cell starts from the rest that it settles to, as in training. Otherwise it
            starts from its initial voltage, as in its own script.
        start: The `state` of an earlier trace of this cell to go on from, or a list with one for each trial. The
            clock goes on too: the trial runs from `start.time` for `duration`, and the times of spikes and stimuli
            are on that clock. So give the earlier trial's again, or only later ones. It needs the Numba solver.
        until_spike: Whether each trial ends early, at the step in which its soma crosses the threshold.
        backend: The simulator: "numba" for dendlearn's own solver, or "neuron".
        method: "reference" takes NEURON's fixed steps. "adaptive", on the Numba solver, takes steps as long as the
            tolerance allows, and interpolates between them. It is usually both faster and more accurate.
        tolerance: The error that the adaptive method allows in one step, in mV. It applies to the soma and the
            recorded sites, while their voltage changes slowly. The default is 0.001.
        precision: The arithmetic of the Numba solver, "float32" or "float64".
        workers: How many cores to use. The default is all of them.

    Returns:
        A `Trace`. If anything was given trial by trial, a list with a trace for each trial.

    Example:
        An f-I curve, as spikes in half a second:

        >>> steps = [[dl.Step(0, 500, amplitude)] for amplitude in (0.0, 0.3, 0.6)]
        >>> counts = [len(trace.spike_times) for trace in dl.simulate(cell, duration=500, stimuli=steps)]
        >>> 0 == counts[0] < counts[1] < counts[2]
        True

        Up to the first spike, and then on from there without the current:

        >>> first = dl.simulate(cell, duration=500, current=0.6, until_spike=True)
        >>> after = dl.simulate(cell, duration=50, start=first.state)
        >>> bool(first.spike_times[0] == first.time[-1] == after.time[0]), len(after.spike_times)
        (True, 0)
    """
    if duration is None:
        raise InputError(
            "simulate needs a duration in ms. Without spikes, name it: simulate(cell, duration=300)."
        )
    begin, record = starting_from(start, settled), list(record)
    trials = make_trials(cell, spikes, duration, weights, stimuli, start=begin, parameters=parameters)
    trials = [replace(trial, current=current, current_window=(0.0, duration)) for trial in trials]
    sites = sites_of(cell, [(SOMA, 0.5), *record])
    require_fits(cell, duration, len(trials) * len(sites.names))
    settings = Settings(backend, precision, is_blocked=bool(block_spikes), until_spike=bool(until_spike))
    settings = with_method(
        _completed(replace(settings, sites=sites), trials), cell, method, tolerance, trials
    )
    traces = _simulate(cell, trials, settings, list(map(tuple, record)), workers)
    return traces[0] if trials[0].number is None else traces


def _completed(settings: Settings, trials: Sequence[Trial]) -> Settings:
    """With the free parameters that these trials need."""
    first, is_neuron = trials[0], settings.backend == "neuron"
    if first.parameters is not None:
        if is_neuron:
            raise InputError(
                "NEURON runs one cell at a time. Give it cell.with_parameters(...), not parameters."
            )
        if settings.until_spike:
            raise InputError(
                "until_spike needs the threshold, which parameters may move. Give cell.with_parameters(...) instead."
            )
        settings = settings.freeing(trial.parameters for trial in trials)
    if is_neuron and first.start:
        raise InputError("Only the Numba solver can start from a state. Leave out backend or start.")
    return settings


def _why_no_states(cell: Cell, trials: Sequence[Trial], settings: Settings) -> str:
    if settings.backend == "neuron" or settings.scheme != REFERENCE:
        return 'only backend="numba" with method="reference" leaves one'
    most = _MOST_KEPT // len(cell.compartments)
    return f"those of over {most:,} trials at a time would fill the memory" if len(trials) > most else ""


def _simulate(
    cell: Cell, trials: Sequence[Trial], settings: Settings, keys: Sequence[Any], workers: int | None
) -> list[Trace]:
    threshold = cell.spiking.threshold  # before the workers, which would each find a changed cell's
    backend, dt, obstacle = settings.backend, cell.biophysics.dt, _why_no_states(cell, trials, settings)
    settings = replace(settings, keeps_states=not obstacle)
    needed = len(shares(trials, worker_count(workers), lane_count(backend)))
    if needed == 1 and backend == "numba":  # starting a thread takes as long as a short trial
        parts = [_traces(cell, settings, trials)]
    else:
        with open_workers(backend, needed, sources_of(cell) if backend == "neuron" else ()) as pool:
            parts = _traces_on(pool, cell, settings, trials)
    values = [rows[:, :count] for one in parts for rows, count in zip(one.values, one.lengths, strict=True)]
    traces, vectors = [], (vector for one in parts for vector in one.states)
    clock = cache(lambda first: (first + np.arange(parts[0].values.shape[2])) * dt)
    for trial, (soma, *others) in zip(trials, values, strict=True):
        time = clock(steps_before(trial.start, dt))[: len(soma)]
        state = obstacle or CellState(round(float(time[-1]), 9), next(vectors), trial.given)
        traces.append(Trace(time, soma, dict(zip(keys, others, strict=True)), threshold, state))
        if trial.parameters and not settings.is_blocked:
            traces[-1] = _with_own_threshold(cell, trial.parameters, traces[-1])
    return traces


def _with_own_threshold(cell: Cell, parameters: Mapping[str, Floats], trace: Trace) -> Trace:
    """Finding a changed cell's takes several simulations, so it is done only where it could change the count."""
    if len(spike_peaks(trace.soma, cell.biophysics.dt)) == len(trace.spike_times):
        return trace
    return replace(trace, threshold=cell.with_parameters(parameters).spiking.threshold)


def record_somata(
    cell: Cell, trials: Sequence[Trial], pool: Workers, settings: Settings = DEFAULTS
) -> Floats:
    """As `[trial, step]`."""
    return np.concatenate([part.soma for part in _traces_on(pool, cell, settings, trials)])


def _traces_on(pool: Workers, cell: Cell, settings: Settings, trials: Sequence[Trial]) -> list[Traces]:
    parts = shares(trials, pool.count(), lane_count(settings.backend))
    return list(pool.executor.map(partial(_traces, cell, settings), parts))


def _traces(cell: Cell, settings: Settings, trials: Sequence[Trial]) -> Traces:
    with closing(open_simulator(cell, settings)) as simulator:
        return simulator.traces(trials)
