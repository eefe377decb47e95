"""The time loop. Every lane has its own clock, and takes the next waiting run when its own ends."""

from typing import NamedTuple

import numpy as np

from dendlearn.simulators.numba.cable import solve
from dendlearn.simulators.numba.compiling import compiled, flush_denormals, inlined, restore_denormals
from dendlearn.simulators.numba.lanes import WIDTH, load, store
from dendlearn.simulators.numba.membrane import (
    copy_rows,
    deliver,
    end_block,
    exponentials_of,
    inject,
    load_membrane,
    redo_first_step,
)
from dendlearn.simulators.numba.model import EXPONENTIALS, Model
from dendlearn.simulators.numba.workspace import Electrodes, Events, Scratch, State
from dendlearn.support.arrays import Booleans, Floats, Integers

IDLE = -1
NEVER = 2**62


class Stretches(NamedTuple):
    """The stretch of a trial that each run covers. Step n leads from the state at n dt to that at (n + 1) dt."""

    first_step: Integers
    last_step: Integers
    first_event: Integers
    end_event: Integers
    own_electrodes: Integers
    current: Floats
    current_steps: Integers
    passive: Booleans
    fresh: bool  # whether step 0 is the first after NEURON's initialisation
    initial: Floats  # [run, state], or one state for all
    final: Floats  # out: [run, state], unless empty
    diverged_at: Integers  # out


class Watch(NamedTuple):
    """Which somatic spikes to report, each with the checkpoint that precedes it by `lookback` or more."""

    after: int
    quiet: int  # steps without a spike that must come before one
    stop: bool  # whether a run ends at the first
    lookback: int
    checkpoints: Floats  # a ring of the states at recent blocks' starts; empty if none is wanted
    crossings: Integers  # out, by run: all spikes
    reported: Integers  # out, by run
    step: Integers  # out: [run, spike]
    state: Floats  # out: [run, spike, state]


class Probes(NamedTuple):
    rows: Integers  # of the state, whose first are the nodes' voltages
    voltage: Floats  # out: [run, row, sample from the run's first step]
    every: int = 1  # steps from one sample to the next


class Tape(NamedTuple):
    """What the adjoint needs of runs that start together, one per lane. Empty if it is not wanted."""

    voltage: Floats  # [step, loaded node], the last state included
    gates: Floats  # [step, gate]
    amplitudes: Floats  # [block, amplitude], at the block's end
    overwritten: Floats  # [event, exponential], because subtracting a spike again would not be exact


class Clocks(NamedTuple):
    """By lane."""

    run: Integers
    step: Integers
    event: Integers
    due: Integers  # the next step at which the lane's input changes
    first_block: Integers
    last_crossing: Integers
    soma: Floats
    injected: Floats


def new_clocks(dtype: type) -> Clocks:
    return Clocks(*np.zeros((6, WIDTH), np.int64), *np.zeros((2, WIDTH), dtype))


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
    block_steps = len(model.receptors.decay) - 1
    for lane in range(WIDTH):
        clocks.run[lane] = IDLE
    started = busy = block = elapsed = 0
    while busy or started < len(runs.first_step):
        # Only between blocks, so that a run's arithmetic is the same whenever it starts.
        for lane in range(WIDTH):
            if clocks.run[lane] == IDLE and started < len(runs.first_step):
                _start(model, state, clocks, runs, lane, started, block)
                scratch.passive[0, lane] = runs.passive[started]
                started += 1
                busy += 1
        if len(watch.checkpoints):
            copy_rows(state.whole, watch.checkpoints[block % len(watch.checkpoints)], len(state.whole))
        for phase in range(block_steps + 1):
            for lane in range(WIDTH):
                if clocks.run[lane] != IDLE and _observe(model, state, clocks, runs, watch, probes, lane):
                    _finish(model, state, clocks, runs, lane, phase)
                    busy -= 1
            if len(tape.voltage):
                copy_rows(state.voltage, tape.voltage[elapsed], tape.voltage.shape[1])
                copy_rows(state.gates, tape.gates[elapsed], tape.gates.shape[1])
            if not busy or phase == block_steps:
                break
            for lane in range(WIDTH):
                if clocks.run[lane] != IDLE and clocks.step[lane] >= clocks.due[lane]:
                    _feed(model, state, clocks, events, runs, tape, lane, phase)
                clocks.step[lane] += 1
            load_membrane(model, state, scratch, phase)
            for lane in range(WIDTH if runs.fresh and phase == 0 else 0):
                if clocks.step[lane] == 1:
                    redo_first_step(model.first, state, scratch, lane)
            store(scratch.b, model.cable.soma, load(scratch.b, model.cable.soma) + load(clocks.injected, 0))
            for lane in range(WIDTH if len(electrodes.node) else 0):
                if clocks.run[lane] != IDLE:
                    own = runs.own_electrodes[clocks.run[lane]]
                    inject(model, state, scratch, electrodes, own, clocks.step[lane] - 1, lane)
            solve(model.cable, scratch.y, scratch.b, state.voltage)
            elapsed += 1
        if len(tape.voltage):
            copy_rows(state.amplitudes, tape.amplitudes[block], len(state.amplitudes))
        end_block(model.receptors, state.amplitudes)
        block += 1
    restore_denormals(mode)


@inlined
def _start(
    model: Model, state: State, clocks: Clocks, runs: Stretches, lane: int, run: int, block: int
) -> None:
    source = min(run, len(runs.initial) - 1)
    for row in range(len(state.whole)):
        state.whole[row, lane] = runs.initial[source, row]
    clocks.run[lane] = run
    clocks.step[lane] = clocks.due[lane] = runs.first_step[run]
    clocks.event[lane] = runs.first_event[run]
    clocks.first_block[lane] = block
    clocks.last_crossing[lane] = -NEVER
    clocks.soma[lane] = state.voltage[model.cable.soma, lane]


@inlined
def _feed(
    model: Model,
    state: State,
    clocks: Clocks,
    events: Events,
    runs: Stretches,
    tape: Tape,
    lane: int,
    phase: int,
) -> None:
    """Deliver this step's spikes, switch the current, and note when either is next needed."""
    run, step, event = clocks.run[lane], clocks.step[lane], clocks.event[lane]
    while event < runs.end_event[run] and events.step[event] <= step:
        if events.step[event] == step:
            if len(tape.voltage):
                row, first, stop = exponentials_of(events, event)
                for exponential in range(first, stop):
                    tape.overwritten[event, exponential] = state.amplitudes[row + exponential, lane]
            deliver(model.receptors, events, event, events.weight[event], state.amplitudes, lane, phase)
        event += 1
    clocks.event[lane] = event
    on, off = runs.current_steps[run, 0], runs.current_steps[run, 1]
    clocks.injected[lane] = runs.current[run] if on <= step < off else 0
    switch = on if step < on else off if step < off else NEVER
    clocks.due[lane] = min(switch, events.step[event]) if event < runs.end_event[run] else switch


@inlined
def _observe(
    model: Model, state: State, clocks: Clocks, runs: Stretches, watch: Watch, probes: Probes, lane: int
) -> bool:
    """Record the lane and look for a spike; true if its run is over. Repeating this changes nothing."""
    run, step = clocks.run[lane], clocks.step[lane]
    if len(probes.rows):
        sample, since = step - runs.first_step[run], 0
        if probes.every > 1:
            sample, since = divmod(sample, probes.every)
        for index in range(0 if since else len(probes.rows)):
            probes.voltage[run, index, sample] = state.whole[probes.rows[index], lane]
    before, soma = clocks.soma[lane], state.voltage[model.cable.soma, lane]
    clocks.soma[lane] = soma
    if not abs(soma) < model.cable.limit:
        runs.diverged_at[run] = step
        return True
    if soma >= model.cable.threshold > before:
        is_quiet = step - clocks.last_crossing[lane] >= watch.quiet
        clocks.last_crossing[lane] = step
        watch.crossings[run] += 1
        if is_quiet and step > watch.after and watch.reported[run] < watch.step.shape[1]:
            _report(model, clocks, runs, watch, lane)
            if watch.stop:
                return True
    return step >= runs.last_step[run]


@inlined
def _report(model: Model, clocks: Clocks, runs: Stretches, watch: Watch, lane: int) -> None:
    run, step = clocks.run[lane], clocks.step[lane]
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
    clocks.run[lane] = IDLE
    clocks.injected[lane] = 0
    if len(runs.final):
        first_amplitude = len(state.whole) - len(state.amplitudes)
        for row in range(first_amplitude):
            runs.final[run, row] = state.whole[row, lane]
        for row in range(len(state.amplitudes)):
            decayed = state.amplitudes[row, lane] * model.receptors.decay[phase, row % EXPONENTIALS]
            runs.final[run, first_amplitude + row] = decayed
