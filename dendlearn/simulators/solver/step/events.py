"""Delivering presynaptic spikes: each adds its weight × kick[tick] to the amplitudes of its receptors."""

import numpy as np

from dendlearn.simulators.solver.inputs import Events, Inputs, Runs
from dendlearn.simulators.solver.lanes import WIDTH, Index
from dendlearn.simulators.solver.layout import Cable
from dendlearn.simulators.solver.receptors import MERGED, SEPARATE, Receptors
from dendlearn.simulators.solver.step.phase import Phase
from dendlearn.simulators.solver.step.synapses import is_merged
from dendlearn.simulators.solver.step.work import Adjoint, Clocks, Loss, Now, Point, State, Tangent, Tape
from dendlearn.support.arrays import Floats
from dendlearn.support.compiling import inlined


@inlined
def _deliver(
    cable: Cable, receptors: Receptors, inputs: Inputs, state: State, clocks: Clocks, tape: Tape, now: Now
) -> None:
    events, amplitudes = inputs.events, state.amplitudes
    for lane in range(WIDTH):
        step, waiting = now.step + clocks.offset[lane], clocks.event[lane]
        for event in range(np.uint64(waiting), np.uint64(clocks.end_event[lane])):
            age = step - events.step[event]
            if age < 0:
                break
            if len(tape.voltage):
                row, _, count = _exponentials_of(receptors, events.row[event])
                for k in range(count):
                    tape.overwritten[event, age, k] = amplitudes[row + np.uint64(k), lane]
            weight = _share_of(events, event, age) * events.weight[event]
            _add(receptors, events.row[event], weight, amplitudes, lane, now.tick)
            waiting += age == cable.reach
        clocks.event[lane] = waiting


@inlined
def _tangent(receptors: Receptors, inputs: Inputs, tangent: Tangent, step: int, tick: int) -> None:
    events, event = inputs.events, tangent.event[0]
    while event < len(events.step) and events.step[event] == step:
        if 0 <= tangent.lane[event] < WIDTH:
            _add(receptors, events.row[event], 1.0, tangent.state.amplitudes, tangent.lane[event], tick)
        event += 1
    tangent.event[0] = event


@inlined
def _adjoint(
    cable: Cable,
    receptors: Receptors,
    inputs: Inputs,
    runs: Runs,
    tape: Tape,
    adjoint: Adjoint,
    loss: Loss,
    point: Point,
    now: Now,
) -> None:
    """Take each spike out of the tape's amplitudes again, and sum the derivative by its weight."""
    events, kick = inputs.events, receptors.kick[now.tick]
    for lane in range(len(runs.trial)):
        event, step = loss.last_event[lane], runs.first_step[lane] + now.step
        while event >= runs.first_event[lane] and step - events.step[event] <= cable.reach:
            age = step - events.step[event]
            if age >= 0:
                row, first, count = _exponentials_of(receptors, events.row[event])
                derivative = 0.0
                for k in range(np.uint64(count)):
                    point.amplitudes[row + k, lane] = tape.overwritten[event, age, k]
                    derivative += kick[first + k] * adjoint.state.amplitudes[row + k, lane]
                loss.weights[event] += _share_of(events, event, age) * derivative
            loss.last_event[lane] -= age <= 0
            event -= 1


@inlined
def _exponentials_of(receptors: Receptors, target: int) -> tuple[np.uint64, np.uint64, int]:
    """The first amplitude row that an event adds to, that row's exponential, and the number of rows."""
    row = np.uint64(np.uint32(target))
    if is_merged(receptors):
        return row, row % np.uint64(MERGED), 2
    first = row % np.uint64(SEPARATE)
    return row, first, 2 if first else 4


@inlined
def _share_of(events: Events, event: Index, age: int) -> float:
    """What arrives so many steps after the event's own."""
    return abs(np.float32(1 - age) - events.later[event])


@inlined
def _add(receptors: Receptors, target: int, weight: float, amplitudes: Floats, lane: int, tick: int) -> None:
    row, first, count = _exponentials_of(receptors, target)
    for k in (np.uint64(0), np.uint64(1)):
        amplitudes[row + k, lane] += weight * receptors.kick[tick, first + k]
    if count > 2:
        for k in (np.uint64(2), np.uint64(3)):
            amplitudes[row + k, lane] += weight * receptors.kick[tick, first + k]


DELIVER_EVENTS = Phase(_deliver, tangent=_tangent, adjoint=_adjoint)
