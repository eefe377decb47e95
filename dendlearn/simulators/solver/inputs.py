"""Trials as the arrays that the time loop reads."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dendlearn.simulators.protocol import Injection, Trial, TrialTable
from dendlearn.simulators.solver.layout import Layout
from dendlearn.simulators.solver.model import Model
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.compiling import compiled, inlined
from dendlearn.support.steps import HALFWAY, nearest_step
from dendlearn.support.turns import outside_python

ALL = slice(None)


class Events(NamedTuple):
    """The presynaptic spikes of all trials, trial by trial in order of their step.

    Under a fixed step, a spike moves to the nearest one, as in NEURON. Adaptive steps take its exact time.
    """

    step: Integers
    row: Integers  # of the first amplitude that it adds to
    spike: Integers  # its position in the trial's arrays
    weight: Floats
    later: Floats  # the fraction of a step by which it follows that


class Electrodes(NamedTuple):
    """The stimuli of all trials. Trials with the same stimuli share their electrodes."""

    of_trial: Integers  # [trial, first and end]
    node: Integers
    first_sample: Integers  # by electrode, and lastly the number of samples
    samples: Floats  # each electrode's pA, step by step; for adaptive steps, their sums up to each step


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

    def event_spans(self) -> list[slice]:
        """For each run, the events whose own step is one of its steps."""
        runs, steps = self.runs, self.inputs.events.step
        limits = np.column_stack((runs.first_step, runs.last_step)).astype(np.int32)
        spans = zip(runs.first_event, runs.end_event, limits, strict=True)
        return [slice(*(first + steps[first:stop].searchsorted(pair))) for first, stop, pair in spans]

    def with_own_events(self) -> "Batch":
        """With a copy of the events of each run's steps, since runs may share a trial."""
        spans = self.event_spans()
        events = Events._make(np.concatenate([column[one] for one in spans]) for column in self.inputs.events)
        edges = np.cumsum([0, *(one.stop - one.start for one in spans)])
        runs = self.runs._replace(first_event=edges[:-1], end_event=edges[1:])
        return replace(self, inputs=self.inputs._replace(events=events), runs=runs)


class _Spikes(NamedTuple):
    """Those of all trials, as they were given."""

    synapse: Integers
    time: Floats
    first: Integers  # by trial
    weights: Floats  # [row, synapse], or else one row with the weight of each spike
    row: Integers  # by trial: its row of those. Empty if they are by spike


class _Columns(NamedTuple):
    spikes: _Spikes
    counts: ArrayLike  # of spikes, by trial. The others are the fields of each `Trial`
    duration: ArrayLike
    current: ArrayLike
    current_window: ArrayLike
    passive: ArrayLike
    injection: Sequence[Injection | None]


def _columns(trials: Sequence[Trial]) -> _Columns:
    if isinstance(trials, TrialTable):
        chosen, count = trials.chosen, len(trials)
        first = trials.edges[chosen]
        return _Columns(
            _Spikes(trials.synapse, trials.time, first, trials.weights, trials.weight_row[chosen]),
            trials.edges[chosen + 1] - first,
            np.full(count, trials.duration),
            trials.current[chosen],
            np.full((count, 2), trials.current_window),
            trials.passive[chosen],
            [None] * count,
        )
    counts = [len(trial.time) for trial in trials]
    spikes = _Spikes(
        np.concatenate([trial.synapse for trial in trials], dtype=np.int64),
        np.concatenate([trial.time for trial in trials], dtype=float),
        np.cumsum([0, *counts[:-1]]),
        np.concatenate([trial.weights.take(trial.synapse) for trial in trials], dtype=float).reshape(1, -1),
        np.zeros(0, np.int64),
    )
    fields = zip(*map(attrgetter(*_Columns._fields[2:]), trials), strict=True)
    return _Columns._make((spikes, counts, *fields))


def whole_trials(model: Model, trials: Sequence[Trial], initial: Floats) -> Batch:
    layout, columns = model.layout, _columns(trials)
    steps, edges = nearest_step(columns.duration, layout.dt), np.zeros(len(trials) + 1, np.int64)
    edges[1:] = np.add.accumulate(columns.counts)
    inputs = Inputs(
        _events(layout, columns.spikes, edges, steps),
        _electrodes(layout, columns.injection),
        current_steps=nearest_step(columns.current_window, layout.dt),
        passive=np.logical_or(columns.passive, layout.cell.model == "passive"),
        fresh=not (trials[0].start or layout.settles(trials[0])),
    )
    current = np.multiply(1000, columns.current).astype(layout.dtype)
    runs = Runs(np.arange(len(trials)), 0 * steps, steps, edges[:-1], edges[1:], current, initial)
    return Batch(trials, model, inputs, runs)


def _events(layout: Layout, spikes: _Spikes, edges: Integers, last_steps: Integers) -> Events:
    count, timing = edges.item(-1), (layout.dt, layout.scheme.is_adaptive)
    events = Events(*np.empty((3, count), np.int32), *np.empty((2, count), layout.dtype))
    room = np.empty(count), np.empty(last_steps.max() + 2, np.uint32)
    with outside_python(count):
        sort_spikes(spikes, edges, last_steps, layout.synapse_row, timing, room, events)
    return events


@compiled
def sort_spikes(
    given: _Spikes,
    first_event: Integers,
    last_steps: Integers,
    synapse_row: Integers,
    timing: tuple[float, bool],
    room: tuple[Floats, Integers],
    events: Events,
) -> None:
    """By counting, so that the spikes of one step keep their order."""
    (dt, is_exact), (time, next_free), is_by_synapse = timing, room, len(given.row) > 0
    for trial in range(len(last_steps)):
        first, end, last = np.uint64(first_event[trial]), np.uint64(first_event[trial + 1]), last_steps[trial]
        source, spikes = np.uint64(given.first[trial]), range(end - first)
        weights = given.weights[given.row[trial] if is_by_synapse else 0]
        for step in range(last + 1):
            next_free[step] = 0
        for spike in spikes:
            steps = given.time[source + spike] / dt
            time[spike] = min(max(steps if is_exact else np.ceil(steps - HALFWAY), 0.0), last)
        for spike in spikes:
            next_free[np.uint32(time[spike])] += 1
        taken = 0
        for step in range(last + 1):
            next_free[step], taken = taken, taken + next_free[step]
        for spike in spikes:
            due = np.uint32(time[spike])
            event = first + next_free[due]
            next_free[due] += 1
            synapse = np.uint64(given.synapse[source + spike])
            events.step[event], events.row[event], events.spike[event] = due, synapse_row[synapse], spike
            events.weight[event] = weights[synapse if is_by_synapse else source + spike]
            events.later[event] = time[spike] - due
        start = first
        for event in range(first, end if is_exact else first):
            if event == end - np.uint64(1) or events.step[event + np.uint64(1)] != events.step[event]:
                _sort_within_step(events, np.int64(start), np.int64(event) + 1)
                start = event + np.uint64(1)


@inlined
def _sort_within_step(events: Events, start: Any, stop: Any) -> None:
    """Shell's sort, which is quick for the usual two or three, and bearable for a volley."""
    gap = stop - start
    while gap > 1:
        gap = max(1, gap * 2 // 5)
        for last in range(start + gap, stop):
            at = last
            while at - gap >= start and events.later[at - gap] > events.later[at]:
                _swap(events.row, at, at - gap)
                _swap(events.spike, at, at - gap)
                _swap(events.weight, at, at - gap)
                _swap(events.later, at, at - gap)
                at -= gap


@inlined
def _swap(column: Any, one: int, other: int) -> None:
    column[one], column[other] = column[other], column[one]


def _electrodes(layout: Layout, injections: Sequence[Injection | None]) -> Electrodes:
    nodes: list[int] = []
    rows, spans, is_adaptive = [np.zeros(0)], {}, layout.scheme.is_adaptive
    for injection in dict.fromkeys(injections):
        first = len(nodes)
        if injection:
            nodes += layout.node_of[injection.compartments].tolist()
            given = injection.current
            rows += list(np.pad(given, ((0, 0), (1, 0))).cumsum(axis=1) if is_adaptive else given)
        spans[injection] = first, len(nodes)
    samples = np.concatenate(rows, dtype=float if is_adaptive else layout.dtype)
    samples *= 1000
    of_trial = np.array([spans[injection] for injection in injections], np.int64)
    return Electrodes(of_trial, np.array(nodes, np.int64), np.cumsum([len(row) for row in rows]), samples)
