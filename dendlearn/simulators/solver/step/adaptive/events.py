"""Presynaptic spikes under adaptive steps. A spike ends no step.

In the step that holds it, each of its exponentials has the value that gives it the right charge, if later steps of the
same length h take its exact values. With r = h / τ, and u for what is left at the step's end, that value is
(1 − u) / r + u (1 / r − 1 / (exp(r) − 1)). Once the step is accepted, u joins the amplitudes.

The lanes of this file's vectors are the exponentials of one spike.
"""

import numpy as np

from dendlearn.simulators.solver.clock import BEGIN_STEP, DECAY, LAG, STEP
from dendlearn.simulators.solver.error_control import ErrorControl
from dendlearn.simulators.solver.inputs import Events, Inputs, Runs
from dendlearn.simulators.solver.lane_math import exp, expm1, in_lane
from dendlearn.simulators.solver.lanes import WIDTH, Index, Vector, load, store
from dendlearn.simulators.solver.receptors import AMPA, EXPONENTIALS, GABA, NMDA, Receptors
from dendlearn.simulators.solver.step.events import exponentials_of
from dendlearn.simulators.solver.step.phase import Phase
from dendlearn.simulators.solver.step.synapses import open_share
from dendlearn.simulators.solver.step.work import Clocks, Loss, State, System, Tape
from dendlearn.support.arrays import Floats
from dendlearn.support.compiling import inlined


@inlined
def age_of(events: Events, event: Index, clock: Floats, lane: int, time: int) -> float:
    """At the time whose whole steps are in this row of the clock. The event has been due if that is positive."""
    whole = clock[time, lane] - np.float32(events.step[event])
    return float(whole + (clock[time + 1, lane] - events.later[event]))


@inlined
def _shares(receptors: Receptors, length: float) -> tuple[Vector, Vector]:
    """1 / r, and 1 / r − 1 / (exp(r) − 1) by a Padé approximant."""
    r = load(receptors.rate, 0) * length
    return 1.0 / r, ((r + 8.0) * r + 60.0) / (((r + 8.0) * r + 36.0) * r + 120.0)


@inlined
def _first_step(
    receptors: Receptors, shares: tuple[Vector, Vector], age: float, row: int, v: float, passive: float
) -> tuple[float, float]:
    """What a spike of 1 nS adds to y and to b in its first step."""
    lost, reversal = expm1(load(receptors.rate, 0) * -age), receptors.reversal
    first = load(receptors.size, 0) * ((lost + 1.0) * shares[1] - lost * shares[0])
    if exponentials_of(row)[1]:
        gaba = in_lane(first, 2 * GABA) + in_lane(first, 2 * GABA + 1)
        return gaba, gaba * reversal[GABA]
    share = in_lane(open_share(receptors, 0.0 * shares[0] + v, 0.0 * shares[0] + passive), 0)
    ampa = in_lane(first, 2 * AMPA) + in_lane(first, 2 * AMPA + 1)
    nmda = (in_lane(first, 2 * NMDA) + in_lane(first, 2 * NMDA + 1)) * share
    return ampa + nmda, ampa * reversal[AMPA] + nmda * reversal[NMDA]


@inlined
def _node_of(receptors: Receptors, row: int) -> np.uint64:
    return np.uint64(receptors.node[np.uint32(row) // np.uint32(EXPONENTIALS)])


@inlined
def _onsets(
    control: ErrorControl,
    receptors: Receptors,
    inputs: Inputs,
    state: State,
    system: System,
    clocks: Clocks,
    tape: Tape,
    step: int,
) -> None:
    events, clock = inputs.events, state.clock
    for lane in range(np.uint64(WIDTH)):
        shares = _shares(receptors, clock[LAG, lane])
        for event in range(np.uint64(clocks.event[lane]), np.uint64(clocks.end_event[lane])):
            age = age_of(events, event, clock, lane, STEP)
            if age <= 0:
                break
            node = _node_of(receptors, events.row[event])
            v = state.history[np.uint64(control.order) * node, lane]
            y, b = _first_step(receptors, shares, age, events.row[event], v, system.passive[0, lane])
            system.y[node, lane] += events.weight[event] * y
            system.b[node, lane] += events.weight[event] * b
            if len(tape.voltage):
                tape.conductances[step, 2 * (events.row[event] // EXPONENTIALS), lane] += (
                    events.weight[event] * y
                )


@inlined
def _deliver(receptors: Receptors, inputs: Inputs, state: State, system: System, clocks: Clocks) -> None:
    events, clock, left = inputs.events, state.clock, system.scratch[0]
    for lane in range(np.uint64(WIDTH)):
        for event in range(np.uint64(clocks.event[lane]), np.uint64(clocks.end_event[lane])):
            age = age_of(events, event, clock, lane, STEP)
            if age <= 0:
                break
            store(system.scratch, 0, events.weight[event] * _left(receptors, age))
            row, first, count = exponentials_of(events.row[event])
            for k in range(np.uint64(count)):
                state.amplitudes[row + k, lane] += left[first + k] / clock[np.uint64(DECAY) + first + k, lane]
            clocks.event[lane] += 1


@inlined
def _left(receptors: Receptors, age: float) -> Vector:
    return load(receptors.size, 0) * exp(load(receptors.rate, 0) * -age)


@inlined
def _adjoint(
    receptors: Receptors,
    inputs: Inputs,
    runs: Runs,
    system: System,
    adjoint: State,
    tape: Tape,
    loss: Loss,
    step: int,
) -> None:
    """The derivative by each spike's weight, through this step and through the amplitudes of later ones."""
    events, clock, left = inputs.events, tape.clock[step + 1], system.scratch[0]
    for lane in range(len(runs.trial)):
        shares, event = _shares(receptors, clock[LAG, lane]), loss.last_event[lane]
        while event >= runs.first_event[lane] and age_of(events, event, clock, lane, BEGIN_STEP) <= 0:
            age, node = age_of(events, event, clock, lane, STEP), _node_of(receptors, events.row[event])
            if age > 0:
                v = tape.voltage[step + 1, node, lane]
                y, b = _first_step(receptors, shares, age, events.row[event], v, system.passive[0, lane])
                derivative = adjoint.voltage[node, lane] * (b - y * v)
                store(system.scratch, 0, _left(receptors, age))
                row, first, count = exponentials_of(events.row[event])
                for k in range(np.uint64(count)):
                    decay = clock[np.uint64(DECAY) + first + k, lane]
                    derivative += left[first + k] / decay * adjoint.amplitudes[row + k, lane]
                loss.weights[event] = derivative
            event -= 1
        loss.last_event[lane] = event


SPIKE_ONSETS = Phase(_onsets, adjoint=_adjoint)
DELIVER_EVENTS = Phase(_deliver)
