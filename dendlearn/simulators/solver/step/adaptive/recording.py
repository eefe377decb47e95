"""Samples at the cell's own steps, from the polynomial of the step that holds them; and the tape."""

from dendlearn.simulators.solver.clock import ACCEPTED, BEGIN_STEP, FRACTION, HIGHEST_ORDER, LAG, STEP
from dendlearn.simulators.solver.error_control import ErrorControl
from dendlearn.simulators.solver.inputs import Runs
from dendlearn.simulators.solver.lane_math import any_lane, at_least, floor, less, where
from dendlearn.simulators.solver.lanes import WIDTH, Vector, add, copy_rows, load, store, stream
from dendlearn.simulators.solver.step.phase import Phase
from dendlearn.simulators.solver.step.work import Clocks, Loss, Now, Probes, State, System, Tape
from dendlearn.support.arrays import Floats
from dendlearn.support.compiling import inlined

SAMPLE, VALUE = 0, HIGHEST_ORDER + 1  # rows of the scratch. Those between hold the weights of the history


@inlined
def weigh_history(clock: Floats, sample: Vector, scratch: Floats, order: int) -> Vector:
    """Lagrange's weights for these samples. It gives 1 in the lanes whose sample is not beyond the step."""
    back = (load(clock, STEP) - sample) + load(clock, FRACTION)
    for j in range(1, order + 1):
        lag = load(clock, LAG + j - 1)
        above, below = back, lag
        for m in range(1, order + 1):
            if m != j:
                above *= load(clock, LAG + m - 1) - back
                below *= load(clock, LAG + m - 1) - lag
        store(scratch, j, above / below)
    is_due = less(sample, load(clock, STEP) + 0.5)
    store(scratch, SAMPLE, where(is_due, sample, -1.0))
    return is_due


@inlined
def _history_of(state: State, row: int, order: int) -> int:
    """The row of the point before."""
    return len(state.voltage) + order * row if row < len(state.voltage) else row + 1


@inlined
def interpolate(state: State, row: int, scratch: Floats, order: int) -> None:
    new, history = load(state.whole, row), _history_of(state, row, order)
    change = 0.0 * new
    for j in range(1, order + 1):
        change += load(scratch, j) * (load(state.whole, history + j - 1) - new)
    store(scratch, VALUE, new + change)


@inlined
def _record(control: ErrorControl, state: State, system: System, clocks: Clocks, probes: Probes) -> None:
    if not len(probes.rows):
        return
    first, scratch = load(clocks.first, 0), system.scratch
    number = at_least(floor((load(state.clock, BEGIN_STEP) - first) / probes.every) + 1.0, 0.0)
    while any_lane(weigh_history(state.clock, first + number * probes.every, scratch, control.order)):
        store(scratch, SAMPLE, where(less(load(scratch, SAMPLE), 0.0), -1.0, number))
        for index, row in enumerate(probes.rows):
            interpolate(state, row, scratch, control.order)
            for lane in range(WIDTH):
                if scratch[SAMPLE, lane] >= 0:
                    probes.values[clocks.run[lane], index, int(scratch[SAMPLE, lane])] = scratch[VALUE, lane]
        number += 1.0


@inlined
def _seed(
    control: ErrorControl, runs: Runs, system: System, adjoint: State, tape: Tape, loss: Loss, step: int
) -> None:
    """The derivative by a new voltage enters the solve as an electrode's current does."""
    clock, scratch, nodes = tape.clock[step + 1], system.scratch, len(adjoint.voltage)
    order = control.order
    for lane in range(len(loss.final)):
        if clock[ACCEPTED, lane] and clock[STEP, lane] == runs.last_step[lane]:
            for row, value in enumerate(loss.final[lane]):
                (system.b if row < nodes else adjoint.whole)[row, lane] += value
    sample = load(clock, BEGIN_STEP) + 1.0
    while len(loss.rows) and any_lane(weigh_history(clock, sample, scratch, order)):
        for index, row in enumerate(loss.rows):
            store(scratch, VALUE, 0.0)
            for lane in range(len(runs.trial)):
                if scratch[SAMPLE, lane] >= 0:
                    scratch[VALUE, lane] = loss.seeds[
                        lane, index, int(scratch[SAMPLE, lane]) - runs.first_step[lane]
                    ]
            seed = by_new = load(scratch, VALUE)
            for j in range(1, order + 1):
                part = where(seed, load(scratch, j) * seed, 0.0)
                add(adjoint.whole, _history_of(adjoint, row, order) + j - 1, part)
                by_new -= part
            add(system.b if row < nodes else adjoint.whole, row, by_new)
        sample += 1.0


@inlined
def _tape(state: State, tape: Tape, now: Now) -> None:
    if len(tape.voltage) and now.tick:
        voltage = tape.voltage[now.step]
        for node in range(len(voltage)):
            stream(voltage, node, load(state.voltage, node))
        copy_rows(state.clock, tape.clock[now.step], len(state.clock))


RECORD = Phase(_record, adjoint=_seed)
TAPE = Phase(_tape)
