"""The mechanisms, through their generated routines: x[n+1] = advance(x[n], v), y += g, b += g v − i.

This is NEURON's step with its cut moved, so that a node is visited once. Their v is v[n].
"""

from dendlearn.simulators.solver.inputs import Inputs
from dendlearn.simulators.solver.lanes import WIDTH, call_routine, copy_rows
from dendlearn.simulators.solver.model import FirstStep
from dendlearn.simulators.solver.step.phase import Phase
from dendlearn.simulators.solver.step.work import (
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
def _advance(plans: Plans, state: State, system: System, tape: Tape, step: int) -> None:
    """With a tape, the routine also leaves the old states on it."""
    kept = tape.gates[step if len(tape.voltage) else 0]
    call_routines(plans.step, (state.voltage, state.gates, system.y, system.b, kept))


@inlined
def call_routines(plan: Integers, arrays: tuple[Floats, ...]) -> None:
    for group in range(len(plan)):
        call_routine(plan[group], arrays)


@inlined
def _linearise(plans: Plans, point: Point, system: System) -> None:
    call_routines(plans.admittance, (point.old, point.old_gates, point.new_gates, system.y))


@inlined
def _differentiate(plan: Integers, point: Point, change: State, b: Floats) -> None:
    """The tangent and the adjoint take the same arrays. Both move the gates' derivatives by a step, and add to b."""
    call_routines(
        plan, (point.old, point.old_gates, point.new, change.voltage, change.gates, b, point.new_gates)
    )


@inlined
def _tangent(plans: Plans, point: Point, system: System, tangent: Tangent) -> None:
    _differentiate(plans.derivative, point, tangent.state, system.b)


@inlined
def _adjoint(plans: Plans, system: System, adjoint: State, loss: Loss, point: Point, step: int) -> None:
    if step or not loss.leaves_first_step:
        _differentiate(plans.derivative, point, adjoint, system.b)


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
