"""The mechanisms, through their generated routines: x[n+1] = advance(x[n], v), y += g, b += g v − i.

This is NEURON's step with its cut moved, so that a node is visited once. Their v is v[n], or for second order the
midway voltage 1.5 v[n] − 0.5 v[n−1].
"""

from dendlearn.simulators.solver.inputs import Inputs
from dendlearn.simulators.solver.lanes import WIDTH, add, call_routine, copy_rows, load, store
from dendlearn.simulators.solver.layout import Cable
from dendlearn.simulators.solver.model import FirstStep
from dendlearn.simulators.solver.step.phase import Phase
from dendlearn.simulators.solver.step.work import (
    Adjoint,
    Clocks,
    Loss,
    Now,
    Plans,
    Point,
    State,
    System,
    Tangent,
    Tape,
)
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.compiling import inlined


@inlined
def _find_midway(cable: Cable, voltage: Floats, origin: Floats, midway: Floats) -> None:
    for node in cable.patched:
        store(midway, node, 1.5 * load(origin, node) - 0.5 * load(voltage, node))


@inlined
def _advance(cable: Cable, plans: Plans, state: State, system: System, tape: Tape, step: int) -> None:
    """With a tape, the routine also leaves the old states on it."""
    voltage, kept = state.voltage, tape.gates[step if len(tape.voltage) else 0]
    if cable.is_second_order:
        _find_midway(cable, voltage, state.origin, system.midway)
        voltage = system.midway
    for group in range(len(plans.step)):
        call_routine(plans.step[group], (voltage, state.gates, system.y, system.b, kept))


@inlined
def _linearise(cable: Cable, plans: Plans, point: Point, system: System) -> None:
    if cable.is_second_order:
        _find_midway(cable, point.old, point.origin, point.midway)
    for group in range(len(plans.admittance)):
        call_routine(plans.admittance[group], (point.midway, point.old_gates, point.new_gates, system.y))


@inlined
def _differentiate(plan: Integers, point: Point, change: State, b: Floats) -> None:
    """The tangent and the adjoint take the same arrays. Both move the gates' derivatives by a step, and add to b."""
    arrays = point.midway, point.old_gates, point.new, change.voltage, change.gates, b, point.new_gates
    for group in range(len(plan)):
        call_routine(plan[group], arrays)


@inlined
def _tangent(plans: Plans, point: Point, system: System, tangent: Tangent) -> None:
    _differentiate(plans.derivative, point, tangent.state, system.b)


@inlined
def _adjoint(
    cable: Cable, plans: Plans, system: System, adjoint: Adjoint, loss: Loss, point: Point, step: int
) -> None:
    if cable.is_second_order:
        _differentiate(plans.derivative, point, adjoint.state, adjoint.midway)
        for node in cable.patched:
            add(system.b, node, 1.5 * load(adjoint.midway, node))
            add(adjoint.earlier, node, -0.5 * load(adjoint.midway, node))
            store(adjoint.midway, node, 0.0)
    elif step or not loss.leaves_first_step:
        _differentiate(plans.derivative, point, adjoint.state, system.b)


@inlined
def _redo_first_step(
    first: FirstStep, inputs: Inputs, state: State, system: System, clocks: Clocks, now: Now
) -> None:
    """For a trial that starts as NEURON's does. No synapse is open yet."""
    for lane in range(WIDTH if inputs.fresh and now.tick == 0 else 0):
        if now.step + clocks.offset[lane] == 0:
            for row in range(len(first.gates)):
                state.gates[row, lane] = first.gates[row, lane]
            for node in range(len(first.y)):
                system.y[node, lane], system.b[node, lane] = first.y[node, lane], first.b[node, lane]


@inlined
def _linearise_first_step(first: FirstStep, system: System, loss: Loss, step: int) -> None:
    if step == 0 and loss.leaves_first_step:
        copy_rows(first.y, system.y, len(first.y))


ADVANCE_STATES_AND_CURRENTS = Phase(_advance, _linearise, _tangent, _adjoint)
FIRST_STEP = Phase(_redo_first_step, _linearise_first_step)
