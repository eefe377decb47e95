"""Presynaptic spikes as events on the solver's steps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dendlearn.simulators.protocol import Trial
from dendlearn.simulators.solver.model import Layout
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.compiling import compiled
from dendlearn.support.steps import HALFWAY


class Events(NamedTuple):
    """The spikes of all trials, trial by trial in order of their step.

    As in NEURON, a spike moves to the nearest step. A resampled scheme shares it out between the two around it, which
    keeps both its charge and its mean time.
    """

    step: Integers
    row: Integers  # of the first amplitude that it adds to
    spike: Integers  # its position in the trial's arrays
    weight: Floats
    later: Floats  # the share that arrives a step later


def events_of(layout: Layout, trials: Sequence[Trial], last_steps: Integers) -> tuple[Events, Integers]:
    """Also each trial's first event, and lastly their number."""
    first = np.cumsum([0, *(len(trial.time) for trial in trials)])
    events = Events(*np.empty((3, first[-1]), np.int32), *np.empty((2, first[-1]), layout.dtype))
    sort_spikes(
        np.concatenate([trial.synapse for trial in trials], dtype=np.int64),
        np.concatenate([trial.time for trial in trials], dtype=float),
        np.concatenate([trial.weights.take(trial.synapse) for trial in trials], dtype=float),
        first,
        last_steps,
        layout.synapse_row,
        (layout.dt, layout.onset_delay, layout.scheme.is_resampled),
        np.empty(last_steps.max() + 2, np.uint32),
        events,
    )
    return events, first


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
