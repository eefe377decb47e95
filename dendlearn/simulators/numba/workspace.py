"""The memory that compiled code works in, and the inputs it is handed."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dendlearn.simulators.numba.lanes import WIDTH, aligned_zeros
from dendlearn.simulators.numba.model import Layout
from dendlearn.simulators.protocol import Trial
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.steps import nearest_step


def lane_rows(*shape: int, dtype: Any) -> Floats:
    """Zeros with the lanes as a last axis."""
    return aligned_zeros((*shape, WIDTH), dtype)


class State(NamedTuple):
    """The cell's variables, or derivatives of or by them. The last three are views of `whole`."""

    whole: Floats
    voltage: Floats
    gates: Floats  # all that the mechanisms carry from step to step
    amplitudes: Floats


def new_state(layout: Layout) -> State:
    whole = lane_rows(layout.size, dtype=layout.dtype)
    return State(whole, whole[layout.voltages], whole[layout.gates], whole[layout.amplitudes])


class Scratch(NamedTuple):
    y: Floats  # by node, and a last row of zeros that stands in for missing children
    b: Floats
    nmda_open: Floats  # by synaptic site
    passive: Floats  # one row: 1 in lanes whose NMDA channels are always open, else 0


def new_scratch(layout: Layout) -> Scratch:
    y, b = lane_rows(2, layout.voltages.stop + 1, dtype=layout.dtype)
    return Scratch(y, b, lane_rows(layout.site_count, dtype=layout.dtype), lane_rows(1, dtype=layout.dtype))


class Events(NamedTuple):
    """The spikes of all trials, trial by trial in order of their step."""

    step: Integers
    synapse: Integers
    weight: Floats
    site: Integers  # by synapse
    excitatory: Booleans  # by synapse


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
    order: list[Integers]  # by trial: which of its spikes each event is
    steps: Integers  # by trial
    current: Floats  # pA
    current_steps: Integers  # [trial, on and off]
    passive: Booleans
    fresh: bool  # whether the trials start as NEURON does, and not from the settled rest


def prepare_inputs(layout: Layout, trials: Sequence[Trial]) -> Inputs:
    dt = layout.cell.biophysics.dt
    timing = nearest_step([(trial.duration, *trial.current_window) for trial in trials], dt)
    orders: list[Integers] = []
    steps, synapses, weights = [], [], []
    for trial, last in zip(trials, timing[:, 0].tolist(), strict=True):
        # The narrowest type, since NumPy sorts 16-bit integers in linear time.
        step = nearest_step(np.minimum(trial.time, trial.duration), dt).astype(np.min_scalar_type(last))
        orders.append(step.argsort(kind="stable"))
        steps.append(step[orders[-1]])
        synapses.append(trial.synapse[orders[-1]])
        weights.append(trial.weights[synapses[-1]])
    events = Events(
        step=np.concatenate(steps, dtype=np.int64),
        synapse=np.concatenate(synapses, dtype=np.int64),
        weight=np.concatenate(weights, dtype=layout.dtype),
        site=layout.synapse_site,
        excitatory=layout.cell.synapses.excitatory,
    )
    return Inputs(
        events,
        *_electrodes(layout, trials),
        first_event=np.cumsum([0, *map(len, orders)]),
        order=orders,
        steps=timing[:, 0],
        current=np.array([1000 * trial.current for trial in trials], layout.dtype),
        current_steps=timing[:, 1:].copy(),
        passive=np.array([trial.passive or layout.cell.model == "passive" for trial in trials]),
        fresh=trials[0].fresh or not layout.cell.spiking.settling_time,
    )


def _electrodes(layout: Layout, trials: Sequence[Trial]) -> tuple[Electrodes, Integers]:
    nodes: list[int] = []
    currents, spans = [np.zeros(0)], {}
    for injection in dict.fromkeys(trial.injection for trial in trials):
        first = len(nodes)
        if injection:
            nodes += layout.node_of[injection.compartments].tolist()
            currents += list(injection.current)
        spans[injection] = first, len(nodes)
    current = np.concatenate(currents, dtype=layout.dtype)
    current *= 1000
    electrodes = Electrodes(np.array(nodes, np.int64), np.cumsum([len(row) for row in currents]), current)
    return electrodes, np.array([spans[trial.injection] for trial in trials], np.int64)
