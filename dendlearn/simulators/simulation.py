"""Simulating given spikes and stimuli."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from dendlearn.cell.cell import Cell
from dendlearn.cell.parameters import NewValue
from dendlearn.inputs.spikes import Spikes
from dendlearn.inputs.stimuli import MAX_CURRENT, Site, Stimulus
from dendlearn.morphology.tree import SOMA
from dendlearn.simulators.backends import lane_count, open_simulator, open_workers
from dendlearn.simulators.current_steps import spike_peaks
from dendlearn.simulators.names import BACKENDS
from dendlearn.simulators.neuron.mechanisms import sources_of
from dendlearn.simulators.passes import Passes
from dendlearn.simulators.protocol import Simulator, Sites, Trial
from dendlearn.simulators.qualifying import fall_back, reference_only, scheme_for
from dendlearn.simulators.schemes import REFERENCE, Scheme
from dendlearn.simulators.settings import Settings
from dendlearn.simulators.trials import Changes, Probe, Stimuli, is_batch, make_trials, require_fits, sites_of
from dendlearn.support.arguments import require_number, validated
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.errors import InputError, require_choice
from dendlearn.support.workers import Workers, shares, worker_count


@dataclass(frozen=True, eq=False)
class Trace:
    """What `simulate` recorded in one trial.

    Args:
        time: The time of each sample, in ms. There is one at 0, and one after every time step.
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
    backend: str
    method: str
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
    current: float = 0.0,
    record: Sequence[Site | Probe] = (),
    block_spikes: bool = False,
    settled: bool = False,
    backend: str = "numba",
    method: str = "reference",
    precision: str = "float32",
    workers: int | None = None,
) -> Trace | list[Trace]:
    """Simulate a cell under presynaptic spikes and injected currents, and record its voltage.

    Spikes, stimuli and parameters may each be given once, or as a list with an entry for each trial. Such a batch
    of trials is far faster than one call per trial.

    Args:
        cell: The neuron.
        spikes: The presynaptic spikes, or a list with those of each trial. They may be left out.
        duration: How long to simulate, in ms. It is required.
        stimuli: A list of `Step` and `Waveform` currents for every trial, or one such list for each trial.
        weights: Synaptic weights in nS, in place of the cell's own, as `[synapse]` or `[trial, synapse]`.
        parameters: Values in place of the cell's own: a dict as `Cell.with_parameters` takes it, or a list with
            such a dict for each trial. They need the Numba solver, and its reference method.
        current: A constant current in nA, which enters the soma throughout every trial.
        record: What to record beside the somatic voltage. `(section, x)` is the voltage at the position x, from 0
            to 1, along a section. `(section, x, name)` is a variable under NEURON's name, such as "cai" or "m_hh".
        block_spikes: Whether to remove the channels that make spikes, which `cell.spiking.block` lists.
        settled: Whether an imported cell starts from the rest that it settles to, as in training. Otherwise it
            starts from its initial voltage, as in its own script.
        backend: The simulator: "numba" for dendlearn's own solver, or "neuron".
        method: "reference" integrates as NEURON does. "fast", on the Numba solver, merges passive stretches of
            dendrite. If spikes are blocked, only voltages are recorded and `current` is 0, it also takes longer
            steps, and interpolates between them.
        precision: The arithmetic of the Numba solver, "float32" or "float64".
        workers: How many cores to use. The default is all of them.

    Returns:
        A `Trace`. If spikes, stimuli or parameters were given trial by trial, a list with a trace for each trial.

    Example:
        An f-I curve, as spikes in half a second:

        >>> steps = [[dl.Step(0, 500, amplitude)] for amplitude in (0.0, 0.3, 0.6)]
        >>> counts = [len(trace.spike_times) for trace in dl.simulate(cell, duration=500, stimuli=steps)]
        >>> 0 == counts[0] < counts[1] < counts[2]
        True
    """
    if duration is None:
        raise InputError(
            "simulate needs a duration in ms. Without spikes, name it: simulate(cell, duration=300)."
        )
    require_number("current", current, -MAX_CURRENT, MAX_CURRENT, "nA")
    trials = make_trials(cell, spikes, duration, weights, stimuli, settled=settled, parameters=parameters)
    trials = [replace(trial, current=current, current_window=(0.0, duration)) for trial in trials]
    record = list(record)
    sites = sites_of(cell, [(SOMA, 0.5), *record])
    require_fits(cell, duration, len(trials) * len(sites.names))
    threshold = cell.spiking.threshold  # before the workers, which would each find a changed cell's
    if parameters is None:
        voltages = _record_plain(cell, trials, sites, block_spikes, backend, method, precision, workers)
    else:
        require_choice("backend", backend, BACKENDS)
        if backend != "numba":
            raise InputError(
                "NEURON runs one cell at a time. Give it cell.with_parameters(...), not parameters."
            )
        reference_only(method, "the fast one takes no parameters")
        voltages = list(Passes(cell, trials, sites, (), block_spikes, precision, workers).traces())
    time = np.arange(voltages[0].shape[1]) * cell.biophysics.dt
    traces = [
        Trace(time, voltage[0], dict(zip(map(tuple, record), voltage[1:], strict=True)), threshold)
        for voltage in voltages
    ]
    if parameters is not None and not block_spikes:
        traces = [_with_own_threshold(cell, *pair) for pair in zip(trials, traces, strict=True)]
    return traces if is_batch(spikes, stimuli, parameters) else traces[0]


def _with_own_threshold(cell: Cell, trial: Trial, trace: Trace) -> Trace:
    """Finding a changed cell's takes several simulations, so it is done only where it could change the count."""
    if len(spike_peaks(trace.soma, cell.biophysics.dt)) == len(trace.spike_times) or not trial.parameters:
        return trace
    return replace(trace, threshold=cell.with_parameters(trial.parameters).spiking.threshold)


def _record_plain(
    cell: Cell,
    trials: Sequence[Trial],
    sites: Sites,
    block_spikes: bool,
    backend: str,
    method: str,
    precision: str,
    workers: int | None,
) -> list[Floats]:
    if backend != "numba" and method == "fast":
        method = fall_back("NEURON has no other", method)
    is_smooth = block_spikes and not sites.watched and not trials[0].current
    scheme = scheme_for(cell, method, trials, is_smooth=is_smooth, sites=sites.compartments)
    needed = len(shares(trials, worker_count(workers), lane_count(backend)))
    with open_workers(backend, needed, sources_of(cell) if backend == "neuron" else ()) as pool:
        opener = partial(open_simulator, cell, backend, precision, scheme)
        return _record_on(pool, opener, backend, sites.compartments, block_spikes, trials, sites.names)


def record_somata(
    cell: Cell,
    trials: Sequence[Trial],
    pool: Workers,
    settings: Settings | None = None,
    *,
    block_spikes: bool = False,
    scheme: Scheme = REFERENCE,
) -> Floats:
    """As `[trial, step]`."""
    if settings:
        block_spikes, scheme = settings.is_blocked, settings.scheme
    opener = partial(open_simulator, cell, scheme=scheme)
    return np.array(_record_on(pool, opener, "numba", np.array([SOMA]), block_spikes, trials))[:, 0]


def _record_on(
    pool: Workers,
    opener: Callable[[], Simulator],
    backend: str,
    compartments: Integers,
    block_spikes: bool,
    trials: Sequence[Trial],
    variables: Sequence[str] = (),
) -> list[Floats]:
    record_share = partial(_record, opener, compartments, variables, block_spikes)
    parts = pool.executor.map(record_share, shares(trials, pool.count(), lane_count(backend)))
    return [voltage for part in parts for voltage in part]


def _record(
    opener: Callable[[], Simulator],
    compartments: Integers,
    variables: Sequence[str],
    block_spikes: bool,
    trials: Sequence[Trial],
) -> Floats:
    with closing(opener()) as simulator:
        return simulator.record(trials, compartments, block_spikes=block_spikes, variables=variables)
