"""Choosing each lane's step, and accepting or rejecting it.

A polynomial through the new value and those of the history has the slope f(y) at the step's end. That is the backward
differentiation formula y = origin + gamma f(y). With the lags τ of the history, 1 / gamma = Σ 1 / τ[j], and point j has
the weight gamma q[j] / τ[j] in the origin, where q[j] = Π τ[m] / (τ[m] − τ[j]) is its weight in an extrapolation.
"""

from dendlearn.simulators.solver.clock import (
    ACCEPTED,
    AGE,
    BEGIN_FRACTION,
    BEGIN_STEP,
    CREDIT,
    FAR,
    FRACTION,
    GAMMA,
    GUESS,
    LAG,
    ORIGIN,
    PREDICTOR,
    PROPOSED,
    SHIFTS,
    STEP,
    UNDER_INPUT,
)
from dendlearn.simulators.solver.error_control import ErrorControl
from dendlearn.simulators.solver.inputs import Inputs, Runs
from dendlearn.simulators.solver.lane_math import any_lane, at_least, at_most, exp, floor, less, log, where
from dendlearn.simulators.solver.lanes import WIDTH, Vector, load, store
from dendlearn.simulators.solver.layout import Cable
from dendlearn.simulators.solver.step.adaptive.events import age_of
from dendlearn.simulators.solver.step.phase import Phase
from dendlearn.simulators.solver.step.work import IDLE, Clocks, State, System
from dendlearn.support.arrays import Floats
from dendlearn.support.compiling import inlined

_MOST_CREDIT, _CREDIT_PER_STEP = 20_000.0, 500.0
_AIM = 0.2  # of the tolerance, so that few steps are rejected
_LEAST_RATIO, _MOST_RATIO = 0.1, 1.25  # of a step to the one before. Faster growth makes the formula unstable
# An error moves a spike the less, the faster the voltage changes. So the tolerance grows with this power of that speed.
_SPEED_POWER = 0.7
# Presynaptic spikes put kinks into the voltage. They look like errors, but pass, since each spike's charge is right.
_ALLOWANCE_UNDER_INPUT = 100.0


@inlined
def time_left(clock: Floats, clocks: Clocks) -> Vector:
    return (load(clocks.last, 0) - load(clock, STEP)) - load(clock, FRACTION)


@inlined
def _look_for_input(control: ErrorControl, inputs: Inputs, runs: Runs, clock: Floats, clocks: Clocks) -> None:
    for lane in range(WIDTH):
        event, is_near = clocks.event[lane], False
        if event < clocks.end_event[lane]:
            is_near = age_of(inputs.events, event, clock, lane, STEP) > -control.input_near
        if not is_near and clocks.run[lane] != IDLE and event > runs.first_event[clocks.run[lane]]:
            is_near = age_of(inputs.events, event - 1, clock, lane, STEP) < control.input_near
        clock[UNDER_INPUT, lane] = is_near


@inlined
def _choose(control: ErrorControl, inputs: Inputs, runs: Runs, state: State, clocks: Clocks) -> None:
    """A run's last two steps share what is left, so that neither is tiny. Idle lanes take steps that are rejected."""
    clock = state.clock
    _look_for_input(control, inputs, runs, clock, clocks)
    longest = where(load(clock, UNDER_INPUT), control.longest_under_input, control.longest)
    left, proposed = time_left(clock, clocks), at_most(load(clock, PROPOSED), longest)
    goes_on = less(proposed, left)
    length = at_least(where(goes_on, at_most(proposed, 0.5 * left), left), control.shortest)
    store(clock, SHIFTS, load(clock, ACCEPTED))
    store(clock, ACCEPTED, less(0.0, left))
    store(clock, BEGIN_STEP, load(clock, STEP))
    store(clock, BEGIN_FRACTION, load(clock, FRACTION))
    end, last = load(clock, FRACTION) + length, at_least(load(clock, STEP), load(clocks.last, 0))
    store(clock, STEP, where(goes_on, load(clock, STEP) + floor(end), last))
    store(clock, FRACTION, where(goes_on, end - floor(end), 0.0))
    _set_formula(clock, length, control.order, control.dt)


@inlined
def _set_formula(clock: Floats, length: Vector, order: int, dt: float) -> None:
    store(clock, LAG, length)
    rate = 0.0 * length
    for j in range(order):
        store(clock, LAG + j + 1, length + load(clock, AGE + j))
        rate += 1.0 / load(clock, LAG + j)
    store(clock, GAMMA, dt / rate)
    oldest = load(clock, LAG + order)
    for j in range(order + 1):
        lag = load(clock, LAG + j)
        weight = 0.0 * lag + 1.0
        for m in range(order):
            if m != j:
                weight *= load(clock, LAG + m) / (load(clock, LAG + m) - lag)
        if j < order:
            store(clock, GUESS + j, weight)
            store(clock, ORIGIN + j, weight / (rate * lag))
            weight *= oldest / (oldest - lag)
        store(clock, PREDICTOR + j, weight)


@inlined
def _squared_error(control: ErrorControl, state: State, system: System) -> Vector:
    """In tolerances. The formula's error is the prediction's times gamma / the oldest lag."""
    clock, soma = state.clock, control.nodes[0]
    oldest = load(clock, LAG)
    total = speed = 0.0 * oldest
    for index, node in enumerate(control.nodes):
        miss = load(state.voltage, node) - load(system.predicted, node)
        total += (control.weight[index] * miss) * miss
    for j in range(control.order):
        oldest = where(less(load(clock, LAG + j + 1), FAR), load(clock, LAG + j + 1), oldest)
        slope = (load(state.voltage, soma) - load(state.history, control.order * soma + j)) / load(
            clock, LAG + j
        )
        speed = at_least(slope * slope, speed)
    share = load(clock, GAMMA) / (control.dt * oldest)
    for_speed = exp(_SPEED_POWER * log(1.0 + speed * control.slowness))
    return total * share * share / at_least(for_speed, load(clock, UNDER_INPUT) * _ALLOWANCE_UNDER_INPUT**2)


@inlined
def _judge(control: ErrorControl, cable: Cable, state: State, system: System) -> None:
    clock, error = state.clock, _squared_error(control, state, system)
    is_running, length = load(clock, ACCEPTED), load(clock, LAG)
    accepted, ratio = is_running * less(error, 1.0), exp(log(error * _AIM**-2) * (-0.5 / (control.order + 1)))
    store(clock, ACCEPTED, accepted)
    store(clock, PROPOSED, length * at_most(at_least(ratio, _LEAST_RATIO), _MOST_RATIO))
    credit = at_most(load(clock, CREDIT) + _CREDIT_PER_STEP * accepted * length, _MOST_CREDIT) - 1.0
    # An error that is not finite leaves a credit that is not, which tells the two failures apart.
    credit = where(accepted + less(control.shortest, length), credit, 0.0 * error - 1.0)
    store(clock, CREDIT, where(is_running, credit, load(clock, CREDIT)))
    for j in range(control.order):
        store(clock, AGE + j, where(accepted, load(clock, LAG + j), load(clock, AGE + j)))
    store(clock, STEP, where(accepted, load(clock, STEP), load(clock, BEGIN_STEP)))
    store(clock, FRACTION, where(accepted, load(clock, FRACTION), load(clock, BEGIN_FRACTION)))
    # The next solve, the tape and a saved state must not meet what a rejected step gave.
    for node in range(len(state.voltage) if any_lane(is_running - accepted) else 0):
        before = load(state.history, control.order * node) if node < cable.loaded_count else 0.0 * accepted
        store(state.voltage, node, where(accepted, load(state.voltage, node), before))


CHOOSE_STEP, JUDGE_STEP = Phase(_choose), Phase(_judge)
