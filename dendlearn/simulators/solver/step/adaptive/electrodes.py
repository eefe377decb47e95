"""Injected currents. The step's formula is applied to their charge, so none is lost and an edge need not end a step.

That gives I = Σ q[j] × the mean current over the last τ[j], with the weights and lags of `control.py`.
"""

from dendlearn.simulators.solver.clock import ACCEPTED, FRACTION, GUESS, LAG, STEP
from dendlearn.simulators.solver.error_control import ErrorControl
from dendlearn.simulators.solver.inputs import Electrodes, Inputs, Runs
from dendlearn.simulators.solver.lane_math import at_least, at_most
from dendlearn.simulators.solver.lanes import WIDTH, add, load
from dendlearn.simulators.solver.layout import Cable
from dendlearn.simulators.solver.step.phase import Phase
from dendlearn.simulators.solver.step.work import IDLE, Clocks, Loss, State, System, Tape
from dendlearn.support.arrays import Floats
from dendlearn.support.compiling import inlined


@inlined
def _inject(
    control: ErrorControl,
    cable: Cable,
    inputs: Inputs,
    runs: Runs,
    state: State,
    system: System,
    clocks: Clocks,
) -> None:
    clock, electrodes = state.clock, inputs.electrodes
    since_on = (load(clock, STEP) - load(clocks.on, 0)) + load(clock, FRACTION)
    since_off = at_least((load(clock, STEP) - load(clocks.off, 0)) + load(clock, FRACTION), 0.0)
    for j in range(control.order):
        lag = load(clock, LAG + j)
        share = at_least(at_most(since_on, lag) - since_off, 0.0) / lag
        add(system.b, cable.soma, load(clock, GUESS + j) * share * load(clocks.injected, 0))
    for lane in range(WIDTH if len(electrodes.node) else 0):
        if clocks.run[lane] == IDLE:
            continue
        trial, time = runs.trial[clocks.run[lane]], _time(clock, lane)
        for electrode in range(electrodes.of_trial[trial, 0], electrodes.of_trial[trial, 1]):
            now, current = _charge(electrodes, electrode, time), 0.0
            for j in range(control.order):
                lag = clock[LAG + j, lane]
                current += clock[GUESS + j, lane] / lag * (now - _charge(electrodes, electrode, time - lag))
            system.b[electrodes.node[electrode], lane] += current


@inlined
def _time(clock: Floats, lane: int) -> float:
    return int(clock[STEP, lane]) + 1.0 * clock[FRACTION, lane]


@inlined
def _between_samples(time: float, samples: int) -> tuple[int, float]:
    """The sample before this time, and the share of the next."""
    time = min(max(time, 0.0), samples - 1.0)
    before = min(int(time), samples - 2)
    return before, time - before


@inlined
def _charge(electrodes: Electrodes, electrode: int, time: float) -> float:
    first, charge = electrodes.first_sample[electrode], electrodes.samples
    before, later = _between_samples(time, electrodes.first_sample[electrode + 1] - first)
    return charge[first + before] + later * (charge[first + before + 1] - charge[first + before])


@inlined
def _adjoint(control: ErrorControl, runs: Runs, adjoint: State, tape: Tape, loss: Loss, step: int) -> None:
    """It sums the derivative by the charge up to each sample."""
    clock, by_charge = tape.clock[step + 1], loss.currents
    for index, node in enumerate(loss.nodes):
        for lane in range(len(runs.trial)):
            time = _time(clock, lane)
            for j in range(control.order if clock[ACCEPTED, lane] else 0):
                lag = clock[LAG + j, lane]
                part = 1.0 * adjoint.voltage[node, lane] * clock[GUESS + j, lane] / lag
                for at, signed in ((time, part), (time - lag, -part)):
                    before, later = _between_samples(at, len(by_charge))
                    by_charge[before, index, lane] += (1 - later) * signed
                    by_charge[before + 1, index, lane] += later * signed


INJECT_CURRENTS = Phase(_inject, adjoint=_adjoint)
