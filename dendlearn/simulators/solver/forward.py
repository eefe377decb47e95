"""The time loop. Every lane has its own clock, and takes the next waiting run when its own ends."""

from typing import NamedTuple

import numpy as np

from dendlearn.simulators.solver.cable import solve
from dendlearn.simulators.solver.events import Events
from dendlearn.simulators.solver.lanes import WIDTH, all_between, load, store
from dendlearn.simulators.solver.membrane import (
    copy_rows,
    deliver,
    end_block,
    exponentials_of,
    inject,
    is_merged,
    load_membrane,
    redo_first_step,
    share_of,
)
from dendlearn.simulators.solver.model import Model
from dendlearn.simulators.solver.runs import Probes, Stretches, Tape, Watch
from dendlearn.simulators.solver.workspace import Electrodes, Scratch, State
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.compiling import compiled, flush_denormals, inlined, restore_denormals

IDLE = -1
NEVER = 2**62


class Clocks(NamedTuple):
    """By lane."""

    run: Integers
    step: Integers
    event: Integers
    end_event: Integers
    switch: Integers  # the next step at which the somatic current changes
    first_block: Integers
    last_crossing: Integers
    soma: Floats
    injected: Floats


def new_clocks(dtype: type) -> Clocks:
    return Clocks(*np.zeros((7, WIDTH), np.int64), *np.zeros((2, WIDTH), dtype))


@compiled
def simulate_runs(
    model: Model,
    state: State,
    scratch: Scratch,
    clocks: Clocks,
    events: Events,
    electrodes: Electrodes,
    runs: Stretches,
    watch: Watch,
    probes: Probes,
    tape: Tape,
) -> None:
    mode = flush_denormals()
    block_steps, is_taped = len(model.receptors.decay) - 1, len(tape.voltage) > 0
    plan = tape.plan if is_taped else model.patches
    for lane in range(WIDTH):
        _idle(clocks, lane)
    started = busy = block = elapsed = 0
    while busy or started < len(runs.first_step):
        # Only between blocks, so that a run's arithmetic is the same whenever it starts.
        for lane in range(WIDTH):
            if clocks.run[lane] == IDLE and started < len(runs.first_step):
                _start(model, state, clocks, events, runs, lane, started, block)
                scratch.passive[0, lane] = runs.passive[started]
                started += 1
                busy += 1
        if len(watch.checkpoints) and block % watch.spacing == 0:
            slot = block // watch.spacing % len(watch.checkpoints)
            copy_rows(state.whole, watch.checkpoints[slot], len(state.whole))
        calm = 0 if len(probes.rows) else _steps_until_an_end(clocks, runs)
        for phase in range(block_steps + 1):
            soma = load(state.voltage, model.cable.soma)
            if phase >= calm or not all_between(soma, -model.cable.limit, model.cable.threshold):
                for lane in range(WIDTH):
                    if clocks.run[lane] != IDLE and _observe(model, state, clocks, runs, watch, probes, lane):
                        _finish(model, state, clocks, runs, lane, phase)
                        busy -= 1
            store(clocks.soma, 0, soma)
            if is_taped:
                copy_rows(state.voltage, tape.voltage[elapsed], tape.voltage.shape[1])
                copy_rows(state.gates, tape.gates[elapsed], 0 if busy else tape.gates.shape[1])
            if not busy or phase == block_steps:
                break
            if is_merged(model.receptors) and not is_taped:  # the usual case gets a loop without these tests
                _feed(model, state, clocks, events, tape, phase, True, False)
            else:
                _feed(model, state, clocks, events, tape, phase, is_merged(model.receptors), is_taped)
            for lane in range(WIDTH):
                if clocks.step[lane] >= clocks.switch[lane]:
                    _switch_current(clocks, runs, lane)
                clocks.step[lane] += 1
            load_membrane(model, state, scratch, phase, plan, tape.gates[elapsed if is_taped else 0])
            for lane in range(WIDTH if runs.fresh and phase == 0 else 0):
                if clocks.step[lane] == 1:
                    redo_first_step(model.first, state, scratch, lane)
            store(scratch.b, model.cable.soma, load(scratch.b, model.cable.soma) + load(clocks.injected, 0))
            for lane in range(WIDTH if len(electrodes.node) else 0):
                if clocks.run[lane] != IDLE:
                    own = runs.own_electrodes[clocks.run[lane]]
                    inject(model, state, scratch, electrodes, own, clocks.step[lane] - 1, lane)
            solve(model.cable, scratch.y, scratch.b, state)
            elapsed += 1
        if is_taped:
            copy_rows(state.amplitudes, tape.amplitudes[block], len(state.amplitudes))
        end_block(model.receptors, state.amplitudes)
        block += 1
    restore_denormals(mode)


@inlined
def _idle(clocks: Clocks, lane: int) -> None:
    clocks.run[lane], clocks.switch[lane] = IDLE, NEVER
    clocks.end_event[lane] = 0
    clocks.injected[lane] = 0


@inlined
def _start(
    model: Model,
    state: State,
    clocks: Clocks,
    events: Events,
    runs: Stretches,
    lane: int,
    run: int,
    block: int,
) -> None:
    source = min(run, len(runs.initial) - 1)
    for row in range(len(state.whole) if len(runs.initial) else 0):
        state.whole[row, lane] = runs.initial[source, row]
    clocks.run[lane] = run
    clocks.step[lane] = clocks.switch[lane] = runs.first_step[run]
    event, end = runs.first_event[run], runs.end_event[run]
    while event < end and events.step[event] + model.cable.reach < runs.first_step[run]:
        event += 1
    clocks.event[lane], clocks.end_event[lane] = event, end
    clocks.first_block[lane] = block
    clocks.last_crossing[lane] = -NEVER
    clocks.soma[lane] = state.voltage[model.cable.soma, lane]


@inlined
def _steps_until_an_end(clocks: Clocks, runs: Stretches) -> int:
    steps = NEVER
    for lane in range(WIDTH):
        if clocks.run[lane] != IDLE:
            steps = min(steps, runs.last_step[clocks.run[lane]] - clocks.step[lane])
    return steps


@inlined
def _switch_current(clocks: Clocks, runs: Stretches, lane: int) -> None:
    run, step = clocks.run[lane], clocks.step[lane]
    on, off = runs.current_steps[run, 0], runs.current_steps[run, 1]
    clocks.injected[lane] = runs.current[run] if on <= step < off else 0
    clocks.switch[lane] = on if step < on else off if step < off else NEVER


@inlined
def _feed(
    model: Model,
    state: State,
    clocks: Clocks,
    events: Events,
    tape: Tape,
    phase: int,
    merged: bool,
    is_taped: bool,
) -> None:
    """Deliver this step's spikes."""
    reach = 1 if merged else model.cable.reach
    for lane in range(WIDTH):
        step, waiting = clocks.step[lane], clocks.event[lane]
        for event in range(np.uint64(waiting), np.uint64(clocks.end_event[lane])):
            age = step - events.step[event]
            if age < 0:
                break
            if is_taped:
                row, _, count = exponentials_of(events, event, merged)
                for k in range(count):
                    tape.overwritten[event, age, k] = state.amplitudes[row + np.uint64(k), lane]
            weight = share_of(events, event, age) * events.weight[event]
            deliver(model.receptors, events, event, weight, state.amplitudes, lane, phase, merged)
            waiting += age == reach
        clocks.event[lane] = waiting


@inlined
def _observe(
    model: Model, state: State, clocks: Clocks, runs: Stretches, watch: Watch, probes: Probes, lane: int
) -> bool:
    """Record the lane and look for a spike; true if its run is over."""
    run, step = clocks.run[lane], clocks.step[lane]
    if len(probes.rows):
        sample, since = step - runs.first_step[run], 0
        if probes.every > 1:
            sample, since = divmod(sample, probes.every)
        for index in range(0 if since else len(probes.rows)):
            probes.voltage[run, index, sample] = state.whole[probes.rows[index], lane]
    before, soma = clocks.soma[lane], state.voltage[model.cable.soma, lane]
    if not abs(soma) < model.cable.limit:
        runs.diverged_at[run] = step
        return True
    if soma >= model.cable.threshold > before:
        crossing = step - model.cable.is_second_order  # a long step holds the upswing back by about one
        is_quiet = crossing - clocks.last_crossing[lane] >= watch.quiet
        clocks.last_crossing[lane] = crossing
        watch.crossings[run] += 1
        if is_quiet and crossing > watch.after and watch.reported[run] < watch.step.shape[1]:
            _report(model, clocks, runs, watch, lane, crossing)
            if watch.stop:
                return True
    return step >= runs.last_step[run]


@inlined
def _report(model: Model, clocks: Clocks, runs: Stretches, watch: Watch, lane: int, step: int) -> None:
    run = clocks.run[lane]
    spike = watch.reported[run]
    watch.reported[run] += 1
    watch.step[run, spike] = step
    if len(watch.checkpoints):
        blocks = max(0, step - watch.lookback - runs.first_step[run]) // (len(model.receptors.decay) - 1)
        slot = (clocks.first_block[lane] + blocks) % len(watch.checkpoints)
        for row in range(watch.state.shape[2]):
            watch.state[run, spike, row] = watch.checkpoints[slot, row, lane]


@inlined
def _finish(model: Model, state: State, clocks: Clocks, runs: Stretches, lane: int, phase: int) -> None:
    run = clocks.run[lane]
    _idle(clocks, lane)
    if len(runs.final):
        first_amplitude = len(state.whole) - len(state.amplitudes)
        for row in range(first_amplitude):
            runs.final[run, row] = state.whole[row, lane]
        decay = model.receptors.decay
        for first in range(0, len(state.amplitudes), decay.shape[1]):
            for row in range(first, first + decay.shape[1]):
                runs.final[run, first_amplitude + row] = (
                    state.amplitudes[row, lane] * decay[phase, row - first]
                )
