"""Delivering presynaptic spikes: each adds its weight × kick[tick] to the amplitudes of its receptors."""

import numpy as np

from dendlearn.simulators.solver.inputs import Inputs, Runs
from dendlearn.simulators.solver.lanes import WIDTH
from dendlearn.simulators.solver.receptors import EXPONENTIALS, Receptors
from dendlearn.simulators.solver.step.phase import Phase
from dendlearn.simulators.solver.step.work import Clocks, Loss, Now, Point, State, Tangent, Tape
from dendlearn.support.arrays import Floats
from dendlearn.support.compiling import inlined


@inlined
def _deliver(
    receptors: Receptors, inputs: Inputs, state: State, clocks: Clocks, tape: Tape, now: Now
) -> None:
    events, amplitudes = inputs.events, state.amplitudes
    for lane in range(WIDTH):
        step = now.step + clocks.offset[lane]
        for event in range(np.uint64(clocks.event[lane]), np.uint64(clocks.end_event[lane])):
            if events.step[event] > step:
                break
            if len(tape.voltage):
                row, _, count = exponentials_of(events.row[event])
                for k in range(count):
                    tape.overwritten[event, k] = amplitudes[row + np.uint64(k), lane]
            _add(receptors, events.row[event], events.weight[event], amplitudes, lane, now.tick)
            clocks.event[lane] += 1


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
    receptors: Receptors,
    inputs: Inputs,
    runs: Runs,
    tape: Tape,
    adjoint: State,
    loss: Loss,
    point: Point,
    now: Now,
) -> None:
    """Take each spike out of the tape's amplitudes again, and sum the derivative by its weight."""
    events, kick = inputs.events, receptors.kick[now.tick]
    for lane in range(len(runs.trial)):
        event, step = loss.last_event[lane], runs.first_step[lane] + now.step
        while event >= runs.first_event[lane] and events.step[event] >= step:
            if events.step[event] == step:
                row, first, count = exponentials_of(events.row[event])
                derivative = 0.0
                for k in range(np.uint64(count)):
                    point.amplitudes[row + k, lane] = tape.overwritten[event, k]
                    derivative += kick[first + k] * adjoint.amplitudes[row + k, lane]
                loss.weights[event] += derivative
            event -= 1
        loss.last_event[lane] = event


@inlined
def exponentials_of(target: int) -> tuple[np.uint64, np.uint64, int]:
    """The first amplitude row that an event adds to, that row's exponential, and the number of rows."""
    row = np.uint64(np.uint32(target))
    first = row % np.uint64(EXPONENTIALS)
    return row, first, 2 if first else 4


@inlined
def _add(receptors: Receptors, target: int, weight: float, amplitudes: Floats, lane: int, tick: int) -> None:
    row, first, count = exponentials_of(target)
    for k in (np.uint64(0), np.uint64(1)):
        amplitudes[row + k, lane] += weight * receptors.kick[tick, first + k]
    if count > 2:
        for k in (np.uint64(2), np.uint64(3)):
            amplitudes[row + k, lane] += weight * receptors.kick[tick, first + k]


DELIVER_EVENTS = Phase(_deliver, tangent=_tangent, adjoint=_adjoint)
