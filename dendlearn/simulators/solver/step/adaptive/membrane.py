"""The history of the voltages, and the membrane's part of (C/gamma + G) v = (C/gamma) origin + I.

The mechanisms advance at the predicted voltage, and their currents are linearised about it.
"""

from dendlearn.simulators.solver.clock import GAMMA, ORIGIN, PREDICTOR, SHIFTS
from dendlearn.simulators.solver.error_control import ErrorControl
from dendlearn.simulators.solver.lane_math import where
from dendlearn.simulators.solver.lanes import Index, Vector, load, prefetch, store
from dendlearn.simulators.solver.layout import Cable
from dendlearn.simulators.solver.step.cable import solve, solve_adjoint
from dendlearn.simulators.solver.step.channels import call_routines
from dendlearn.simulators.solver.step.phase import Phase
from dendlearn.simulators.solver.step.work import Plans, State, System, Tape
from dendlearn.support.arrays import Floats
from dendlearn.support.compiling import inlined

Formula = tuple[Vector, Vector, Vector, Vector]


@inlined
def formula_of(clock: Floats, weights: int) -> Formula:
    """Whether the history shifts, and the weights of its older points, as values that can stay in registers."""
    return load(clock, SHIFTS), load(clock, weights + 1), load(clock, weights + 2), load(clock, weights + 3)


@inlined
def shifted_origin(state: State, node: Index, formula: Formula, order: int) -> Vector:
    """Shift the node's history where the last step was accepted. As a sum of differences, a constant stays exact."""
    history, row, shifts = state.history, order * node, formula[0]
    first, second, third = load(history, row), load(history, row + 1), load(history, row + 2)
    newest = where(shifts, load(state.voltage, node), first)
    older, oldest = where(shifts, first, second), where(shifts, second, third)
    store(history, row, newest)
    store(history, row + 1, older)
    store(history, row + 2, oldest)
    change = formula[1] * (older - newest) + formula[2] * (oldest - newest)
    if order > 3:
        oldest = where(shifts, third, load(history, row + 3))
        store(history, row + 3, oldest)
        change += formula[3] * (oldest - newest)
    return newest + change


@inlined
def _predict(control: ErrorControl, cable: Cable, state: State, system: System) -> None:
    """Before the shift. These nodes keep one point more, after all the others' histories."""
    clock, history, order = state.clock, state.history, control.order
    shifts = load(clock, SHIFTS)
    for index, node in enumerate(control.nodes):
        newer, last = load(history, order * node), order * cable.loaded_count + index
        newest, change = where(shifts, load(state.voltage, node), newer), 0.0 * shifts
        for j in range(1, order):
            older = load(history, order * node + j)
            change += load(clock, PREDICTOR + j) * (where(shifts, newer, older) - newest)
            newer = older
        oldest = where(shifts, newer, load(history, last))
        store(history, last, oldest)
        store(system.predicted, node, newest + (change + load(clock, PREDICTOR + order) * (oldest - newest)))


@inlined
def _passive(control: ErrorControl, cable: Cable, state: State, system: System) -> None:
    """y = C/gamma + the leak, and b = (C/gamma) origin. The synapses set these for their own nodes."""
    formula, rate = formula_of(state.clock, ORIGIN), 1.0 / load(state.clock, GAMMA)
    for node in cable.unsynaptic:
        capacity = cable.capacity[node] * rate
        store(system.y, node, capacity + cable.passive[node])
        store(system.b, node, capacity * shifted_origin(state, node, formula, control.order))


@inlined
def _linearise_passive(cable: Cable, system: System, tape: Tape, step: int) -> None:
    rate = 1.0 / load(tape.clock[step + 1], GAMMA)
    for node in cable.unsynaptic:
        store(system.y, node, cable.capacity[node] * rate + cable.passive[node])


@inlined
def _history_adjoint(
    control: ErrorControl, cable: Cable, system: System, adjoint: State, tape: Tape, step: int
) -> None:
    """For all nodes. The derivative by the voltage that the step before gave is left in b."""
    clock, history = tape.clock[step + 1], adjoint.history
    shifts, rate = load(clock, SHIFTS), 1.0 / load(clock, GAMMA)
    for node in range(cable.loaded_count):
        row, by_origin = control.order * node, cable.capacity[node] * rate * load(adjoint.voltage, node)
        by_newest, older = by_origin, 0.0 * rate
        prefetch(tape.voltage[step], node)
        for j in range(control.order - 1, 0, -1):
            part = load(clock, ORIGIN + j) * by_origin
            value, by_newest = load(history, row + j) + part, by_newest - part
            store(history, row + j, where(shifts, older, value))
            older = value
        by_newest += load(history, row)
        store(history, row, where(shifts, older, by_newest))
        store(system.b, node, where(shifts, by_newest, 0.0))


@inlined
def _advance(plans: Plans, state: State, system: System, tape: Tape, step: int) -> None:
    """With a tape, the routine keeps its inputs on it."""
    kept = step if len(tape.voltage) else 0
    arrays = system.predicted, state.gates, system.y, system.b, tape.gates[kept], state.history, state.clock
    call_routines(plans.step, arrays)


@inlined
def _taped(y: Floats, system: System, adjoint: State, tape: Tape, step: int) -> tuple[Floats, ...]:
    voltage, clock = tape.voltage[step + 1], tape.clock[step + 1]
    return voltage, adjoint.gates, y, system.b, tape.gates[step], adjoint.history, clock


@inlined
def _linearise(plans: Plans, system: System, adjoint: State, tape: Tape, step: int) -> None:
    call_routines(plans.admittance, _taped(system.y, system, adjoint, tape, step))


@inlined
def _adjoint(plans: Plans, system: System, adjoint: State, tape: Tape, step: int) -> None:
    call_routines(plans.derivative, _taped(adjoint.voltage, system, adjoint, tape, step))


PREDICT_VOLTAGES = Phase(_predict)
PASSIVE_MEMBRANE = Phase(_passive, _linearise_passive, adjoint=_history_adjoint)
ADVANCE_STATES_AND_CURRENTS = Phase(_advance, _linearise, adjoint=_adjoint)
CABLE_SOLVE = Phase(solve, adjoint=solve_adjoint)
