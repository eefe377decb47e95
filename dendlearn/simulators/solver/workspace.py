"""The memory that compiled code works in, and the inputs it is handed."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dendlearn.simulators.protocol import Trial
from dendlearn.simulators.solver.events import Events, events_of
from dendlearn.simulators.solver.lanes import WIDTH, aligned_zeros
from dendlearn.simulators.solver.model import Layout
from dendlearn.simulators.solver.resampling import mean_around_steps
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.steps import nearest_step


def lane_rows(*shape: int, dtype: Any) -> Floats:
    """Zeros with the lanes as a last axis."""
    return aligned_zeros((*shape, WIDTH), dtype)


class State(NamedTuple):
    """The cell's variables, or derivatives of or by them. All but the first are views of `whole`."""

    whole: Floats
    voltage: Floats
    origin: Floats  # from which the implicit step is taken. For the reference method it is the voltage itself
    gates: Floats  # all that the mechanisms carry from step to step
    amplitudes: Floats


def new_state(layout: Layout) -> State:
    whole = lane_rows(layout.size, dtype=layout.dtype)
    return State(
        whole, whole[layout.voltages], whole[layout.origins], whole[layout.gates], whole[layout.amplitudes]
    )


class Scratch(NamedTuple):
    y: Floats  # by node, and a last row of zeros that stands in for missing children
    b: Floats
    midway: Floats  # by node: the voltage that is expected halfway through a second-order step
    passive: Floats  # one row: 1 in lanes whose NMDA channels are always open, else 0


def new_scratch(layout: Layout) -> Scratch:
    y, b, midway = lane_rows(3, layout.voltages.stop + 1, dtype=layout.dtype)
    return Scratch(y, b, midway, lane_rows(1, dtype=layout.dtype))


class Electrodes(NamedTuple):
    """The stimuli of all trials. Trials with the same stimuli share their electrodes."""

    node: Integers
    first_sample: Integers  # by electrode, and lastly the number of samples
    current: Floats  # pA: each electrode's, step by step


class Inputs(NamedTuple):
    events: Events
    electrodes: Electrodes
    own_electrodes: Integers  # [trial, first and end]
    first_event: Integers  # by trial, and lastly the number of events
    steps: Integers  # by trial
    current: Floats  # pA
    current_steps: Integers  # [trial, on and off]
    passive: Booleans
    fresh: bool  # whether the trials start as NEURON does, and not from the settled rest
    numbers: list[int | None]  # by trial, for a message

    def between(self, trial: int, start: int, end: int) -> slice:
        """A trial's events whose own step is from one up to another."""
        first, stop = self.first_event[trial : trial + 2]
        return slice(*(first + self.events.step[first:stop].searchsorted(np.array((start, end), np.int32))))


def prepare_inputs(layout: Layout, trials: Sequence[Trial]) -> Inputs:
    timing = nearest_step([(trial.duration, *trial.current_window) for trial in trials], layout.dt)
    steps = timing[:, 0].copy()
    if layout.scheme.is_resampled:  # whose steps need not divide a trial
        own_steps = nearest_step([trial.duration for trial in trials], layout.cell.biophysics.dt)
        steps = np.ceil(own_steps / layout.scheme.stride - 1e-9).astype(np.int64)
    events, first_event = events_of(layout, trials, steps)
    return Inputs(
        events,
        *_electrodes(layout, trials),
        first_event=first_event,
        steps=steps,
        current=np.array([1000 * trial.current for trial in trials], layout.dtype),
        current_steps=timing[:, 1:].copy(),
        passive=np.array([trial.passive or layout.cell.model == "passive" for trial in trials]),
        fresh=trials[0].fresh or not layout.cell.spiking.settling_time,
        numbers=[trial.number for trial in trials],
    )


def _electrodes(layout: Layout, trials: Sequence[Trial]) -> tuple[Electrodes, Integers]:
    nodes: list[int] = []
    currents, spans = [np.zeros(0)], {}
    for injection in dict.fromkeys(trial.injection for trial in trials):
        first = len(nodes)
        if injection:
            nodes += layout.node_of[injection.compartments].tolist()
            currents += list(
                mean_around_steps(injection.current, layout.scheme.stride)
                if layout.scheme.is_resampled
                else injection.current
            )
        spans[injection] = first, len(nodes)
    current = np.concatenate(currents, dtype=layout.dtype)
    current *= 1000
    electrodes = Electrodes(np.array(nodes, np.int64), np.cumsum([len(row) for row in currents]), current)
    return electrodes, np.array([spans[trial.injection] for trial in trials], np.int64)
