"""Beginning a run at the time of its state, watching its soma, and ending it."""

import numpy as np

from dendlearn.simulators.solver.clock import BEGIN_STEP, CREDIT, FRACTION, STEP
from dendlearn.simulators.solver.error_control import ErrorControl
from dendlearn.simulators.solver.inputs import Inputs, Runs
from dendlearn.simulators.solver.lane_math import any_lane, less
from dendlearn.simulators.solver.lanes import WIDTH, load, maximum
from dendlearn.simulators.solver.step.adaptive.control import time_left
from dendlearn.simulators.solver.step.adaptive.events import age_of
from dendlearn.simulators.solver.step.adaptive.recording import SAMPLE, VALUE, interpolate, weigh_history
from dendlearn.simulators.solver.step.detection import Detector, detector_of, is_reported
from dendlearn.simulators.solver.step.phase import Phase
from dendlearn.simulators.solver.step.work import (
    IDLE,
    NEVER,
    Checkpoints,
    Clocks,
    Ends,
    Now,
    SpikeDetection,
    State,
    System,
)
from dendlearn.support.compiling import inlined


@inlined
def _begin(inputs: Inputs, runs: Runs, state: State, clocks: Clocks, now: Now) -> None:
    """The state may be from before the run's first step, which is only where its samples start."""
    for lane in range(WIDTH * (now.tick == 0)):
        run = clocks.run[lane]
        if run == IDLE:
            _make_idle(clocks, lane)
        elif clocks.first_block[lane] == now.block:
            event = runs.first_event[run]
            while event < runs.end_event[run] and age_of(inputs.events, event, state.clock, lane, STEP) > 0:
                event += 1
            clocks.event[lane], clocks.end[lane] = event, NEVER
            clocks.first[lane], clocks.last[lane] = runs.first_step[run], runs.last_step[run]
            clocks.on[lane] = inputs.current_steps[runs.trial[run], 0]
            clocks.off[lane] = inputs.current_steps[runs.trial[run], 1]
            clocks.injected[lane] = runs.current[run]


@inlined
def _make_idle(clocks: Clocks, lane: int) -> None:
    clocks.first[lane], clocks.last[lane] = 2.0**40, -1.0


@inlined
def _end(clocks: Clocks, lane: int, own_step: int, step: int) -> None:
    clocks.end[lane] = clocks.next_end[0] = step
    clocks.offset[lane] = own_step - step
    _make_idle(clocks, lane)


@inlined
def _detect(
    control: ErrorControl,
    constants: Detector,
    runs: Runs,
    state: State,
    system: System,
    clocks: Clocks,
    detection: SpikeDetection,
    checkpoints: Checkpoints,
    now: Now,
) -> None:
    """A spike is between two samples, as in a trace. Its checkpoint is the latest that is early enough."""
    soma, scratch = load(state.voltage, constants.node), system.scratch
    higher = maximum(soma, load(state.history, control.order * constants.node))
    if not (now.tick and any_lane(less(constants.threshold, maximum(higher, load(clocks.soma, 0))))):
        return
    sample = load(state.clock, BEGIN_STEP) + 1.0
    while any_lane(weigh_history(state.clock, sample, scratch, control.order)):
        interpolate(state, constants.node, scratch, control.order)
        for lane in range(WIDTH):
            if not (0 <= scratch[SAMPLE, lane] <= clocks.last[lane]):
                continue
            before, clocks.soma[lane], crossing = (
                clocks.soma[lane],
                scratch[VALUE, lane],
                int(scratch[SAMPLE, lane]),
            )
            if clocks.soma[lane] >= constants.threshold > before and is_reported(
                detection, clocks, lane, crossing
            ):
                if detection.lookback:
                    _keep_checkpoint(
                        constants, runs, clocks, detection, checkpoints, lane, crossing, now.block
                    )
                if detection.stop:
                    _end(clocks, lane, crossing, now.step)
        sample += 1.0


@inlined
def _keep_checkpoint(
    constants: Detector,
    runs: Runs,
    clocks: Clocks,
    detection: SpikeDetection,
    checkpoints: Checkpoints,
    lane: int,
    crossing: int,
    block: int,
) -> None:
    """If the ring no longer holds one, the run's first state leads to the same steps."""
    run, ring, time = clocks.run[lane], checkpoints.states, constants.clock + STEP
    kept = detection.state[run, detection.reported[run] - 1]
    for earlier in range(block, max(clocks.first_block[lane], block - len(ring) + 1) - 1, -1):
        states = ring[earlier % len(ring)]
        if states[time, lane] < crossing - detection.lookback:
            for row in range(len(kept)):
                kept[row] = states[row, lane]
            return
    for row in range(len(kept)):
        kept[row] = runs.initial[min(run, len(runs.initial) - 1), row]


@inlined
def _end_runs(
    constants: Detector, state: State, clocks: Clocks, ends: Ends, detection: SpikeDetection, step: int
) -> None:
    """At their last step, or when they fail."""
    clock, limit = state.clock, constants.limit
    is_running = less(-0.5, load(clocks.last, 0))
    is_fine = less(0.0, time_left(clock, clocks)) * less(0.0, load(clock, CREDIT))
    soma = load(state.voltage, constants.node)
    for lane in range(
        WIDTH if any_lane(is_running * (1.0 - is_fine * less(soma * soma, limit * limit))) else 0
    ):
        run = clocks.run[lane]
        if run == IDLE or clocks.last[lane] < 0:
            continue
        if not (clock[CREDIT, lane] > 0 and abs(state.voltage[constants.node, lane]) < limit):
            ends.diverged[run], ends.stalled[run], detection.reported[run] = True, clock[CREDIT, lane] <= 0, 0
        if ends.diverged[run] or clock[STEP, lane] >= clocks.last[lane]:
            _end(clocks, lane, int(clock[STEP, lane] + np.ceil(clock[FRACTION, lane])), step)


BEGIN_RUNS = Phase(_begin)
DETECT_SPIKES, END_RUNS = Phase(_detect, constants=detector_of), Phase(_end_runs, constants=detector_of)
