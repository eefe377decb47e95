"""Trials as the arrays that the time loop reads."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dendlearn.simulators.protocol import Trial
from dendlearn.simulators.solver.layout import Layout
from dendlearn.simulators.solver.model import Model
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.compiling import compiled
from dendlearn.support.steps import HALFWAY, nearest_step

ALL = slice(None)


class Events(NamedTuple):
    """The presynaptic spikes of all trials, trial by trial in order of their step.

    As in NEURON, a spike moves to the nearest step. A resampled scheme shares it out between the two around it, which
    keeps both its charge and its mean time.
    """

    step: Integers
    row: Integers  # of the first amplitude that it adds to
    spike: Integers  # its position in the trial's arrays
    weight: Floats
    later: Floats  # the share that arrives a step later


class Electrodes(NamedTuple):
    """The stimuli of all trials. Trials with the same stimuli share their electrodes."""

    of_trial: Integers  # [trial, first and end]
    node: Integers
    first_sample: Integers  # by electrode, and lastly the number of samples
    current: Floats  # pA: each electrode's, step by step


class Inputs(NamedTuple):
    events: Events
    electrodes: Electrodes
    current_steps: Integers  # [trial, on and off]
    passive: Booleans  # by trial
    fresh: bool  # whether step 0 is the first after NEURON's initialisation


class Runs(NamedTuple):
    """A run is a trial from one of its steps to another."""

    trial: Integers
    first_step: Integers
    last_step: Integers
    first_event: Integers
    end_event: Integers
    current: Floats  # pA into the soma
    initial: Floats  # [run, state]; one state for all; or none, if the lanes hold them already


@dataclass(slots=True)
class Batch:
    """Runs of some trials. If parameters differ by lane, run k is trial k, and gets lane k."""

    trials: Sequence[Trial]
    model: Model
    inputs: Inputs
    runs: Runs

    def __len__(self) -> int:
        return len(self.runs.trial)

    @property
    def steps(self) -> Integers:
        return self.runs.last_step - self.runs.first_step

    def part(self, which: Integers | slice = ALL, **changes: Any) -> "Batch":
        """These runs, in which fields of `Runs` may be changed."""
        *columns, initial = self.runs
        initial = initial[which] if len(initial) > 1 and "initial" not in changes else initial
        runs = Runs._make((*(column[which] for column in columns), initial))._replace(**changes)
        return Batch(self.trials, self.model, self.inputs, runs)

    def between(self, which: Integers | slice, first: Integers, last: Integers, initial: Floats) -> "Batch":
        return self.part(which, first_step=first, last_step=last, initial=initial)

    def event_spans(self, earlier: int = 0) -> list[slice]:
        """For each run, the events whose own step is one of its steps, or up to so many earlier."""
        runs, steps = self.runs, self.inputs.events.step
        limits = np.column_stack((runs.first_step - earlier, runs.last_step)).astype(np.int32)
        spans = zip(runs.first_event, runs.end_event, limits, strict=True)
        return [slice(*(first + steps[first:stop].searchsorted(pair))) for first, stop, pair in spans]

    def with_own_events(self) -> "Batch":
        """With a copy of the events of each run's steps, since runs may share a trial."""
        spans = self.event_spans(self.model.cable.reach)
        events = Events._make(np.concatenate([column[one] for one in spans]) for column in self.inputs.events)
        edges = np.cumsum([0, *(one.stop - one.start for one in spans)])
        runs = self.runs._replace(first_event=edges[:-1], end_event=edges[1:])
        return replace(self, inputs=self.inputs._replace(events=events), runs=runs)


def whole_trials(model: Model, trials: Sequence[Trial], initial: Floats) -> Batch:
    layout, steps = model.layout, model.layout.steps_of([trial.duration for trial in trials])
    edges = np.cumsum([0, *(len(trial.time) for trial in trials)])
    inputs = Inputs(
        _events(layout, trials, edges, steps),
        _electrodes(layout, trials),
        current_steps=nearest_step([trial.current_window for trial in trials], layout.dt),
        passive=np.array([trial.passive or layout.cell.model == "passive" for trial in trials]),
        fresh=not (trials[0].start or layout.settles(trials[0])),
    )
    current = np.array([1000 * trial.current for trial in trials], layout.dtype)
    runs = Runs(np.arange(len(trials)), 0 * steps, steps, edges[:-1], edges[1:], current, initial)
    return Batch(trials, model, inputs, runs)


def _events(layout: Layout, trials: Sequence[Trial], edges: Integers, last_steps: Integers) -> Events:
    events = Events(*np.empty((3, edges[-1]), np.int32), *np.empty((2, edges[-1]), layout.dtype))
    sort_spikes(
        np.concatenate([trial.synapse for trial in trials], dtype=np.int64),
        np.concatenate([trial.time for trial in trials], dtype=float),
        np.concatenate([trial.weights.take(trial.synapse) for trial in trials], dtype=float),
        edges,
        last_steps,
        layout.synapse_row,
        (layout.dt, layout.onset_delay, layout.scheme.is_resampled),
        np.empty(last_steps.max() + 2, np.uint32),
        events,
    )
    return events


@compiled
def sort_spikes(
    synapse: Integers,
    time: Floats,
    weight: Floats,
    first_spike: Integers,
    last_steps: Integers,
    synapse_row: Integers,
    timing: tuple[float, float, bool],
    next_free: Integers,
    events: Events,
) -> None:
    """By counting, so that the spikes of one step keep their order. `time` is overwritten."""
    dt, delay, is_shared = timing
    for trial in range(len(last_steps)):
        first, last = np.uint64(first_spike[trial]), last_steps[trial]
        spikes = range(first, np.uint64(first_spike[trial + 1]))
        for step in range(last + 1):
            next_free[step] = 0
        for spike in spikes:
            steps = (time[spike] + delay) / dt
            time[spike] = min(max(steps - 0.5 if is_shared else np.ceil(steps - HALFWAY), 0.0), last)
        for spike in spikes:
            next_free[np.uint32(time[spike])] += 1
        taken = 0
        for step in range(last + 1):
            next_free[step], taken = taken, taken + next_free[step]
        for spike in spikes:
            due = np.uint32(time[spike])
            event = first + next_free[due]
            next_free[due] += 1
            events.step[event], events.row[event] = due, synapse_row[np.uint64(synapse[spike])]
            events.spike[event], events.weight[event] = spike - first, weight[spike]
            events.later[event] = time[spike] - due


def _electrodes(layout: Layout, trials: Sequence[Trial]) -> Electrodes:
    nodes: list[int] = []
    currents, spans, scheme = [np.zeros(0)], {}, layout.scheme
    for injection in dict.fromkeys(trial.injection for trial in trials):
        first = len(nodes)
        if injection:
            nodes += layout.node_of[injection.compartments].tolist()
            given = injection.current
            currents += list(_mean_around_steps(given, scheme.stride) if scheme.is_resampled else given)
        spans[injection] = first, len(nodes)
    current = np.concatenate(currents, dtype=layout.dtype)
    current *= 1000
    of_trial = np.array([spans[trial.injection] for trial in trials], np.int64)
    return Electrodes(of_trial, np.array(nodes, np.int64), np.cumsum([len(row) for row in currents]), current)


def _mean_around_steps(current: Floats, stride: float) -> Floats:
    """Of `[electrode, own step]`, over a long step's time around the end of each. The first takes all before it."""
    own = np.arange(current.shape[1] + 1)
    edges = np.append(0, (np.arange(np.ceil(own[-1] / stride - 1e-9)) + 1.5) * stride)
    held = np.column_stack((np.zeros(len(current)), current, 2 * stride * current[:, -1]))  # the last goes on
    charges = [np.interp(edges, np.append(own, own[-1] + 2 * stride), row) for row in held.cumsum(axis=1)]
    return np.diff(charges) / stride
