"""The phases of a step, and the time loop that runs them: forwards, with their tangents, or backwards.

Fusing or tiling the phases' passes over the nodes, keeping chains of nodes in registers, and 16 lanes on AVX2 each
gain 6% or less: the time goes to loads, stores and waiting for neighbouring nodes.
"""

from functools import partial
from typing import Any

import numpy as np

from dendlearn.simulators.solver.inputs import Runs
from dendlearn.simulators.solver.lanes import WIDTH
from dendlearn.simulators.solver.receptors import Receptors
from dendlearn.simulators.solver.step import (
    cable,
    channels,
    detection,
    electrodes,
    events,
    recording,
    synapses,
)
from dendlearn.simulators.solver.step.adaptive import control, membrane, runs
from dendlearn.simulators.solver.step.adaptive import electrodes as charges
from dendlearn.simulators.solver.step.adaptive import events as onsets
from dendlearn.simulators.solver.step.adaptive import recording as interpolation
from dendlearn.simulators.solver.step.adaptive import synapses as decaying
from dendlearn.simulators.solver.step.phase import Method, in_order
from dendlearn.simulators.solver.step.work import IDLE, NEVER, Clocks, Ends, Now, Point, State, Work
from dendlearn.support.arrays import Integers
from dendlearn.support.compiling import compiled, flush_denormals, inlined, restore_denormals

FIXED = Method(
    advance=(
        events.DELIVER_EVENTS,
        cable.PASSIVE_MEMBRANE,
        synapses.SYNAPTIC_CURRENTS,
        channels.ADVANCE_STATES_AND_CURRENTS,
        channels.FIRST_STEP,
        electrodes.INJECT_CURRENTS,
        cable.CABLE_SOLVE,
    ),
    observe=(
        recording.RECORD,
        recording.CHECKPOINT,
        detection.DETECT_SPIKES,
        recording.TAPE,
        synapses.FOLD_DECAY,
    ),
)
ADAPTIVE = Method(
    advance=(
        control.CHOOSE_STEP,
        membrane.PREDICT_VOLTAGES,
        membrane.PASSIVE_MEMBRANE,
        decaying.SYNAPTIC_CURRENTS,
        onsets.SPIKE_ONSETS,
        membrane.ADVANCE_STATES_AND_CURRENTS,
        charges.INJECT_CURRENTS,
        membrane.CABLE_SOLVE,
        control.JUDGE_STEP,
        decaying.UNDO_REJECTED_DECAY,
        onsets.DELIVER_EVENTS,
    ),
    observe=(
        runs.BEGIN_RUNS,
        interpolation.RECORD,
        recording.CHECKPOINT,
        runs.DETECT_SPIKES,
        runs.END_RUNS,
        interpolation.TAPE,
        decaying.FOLD_DECAY,
    ),
)

_in_order = partial(in_order, FIXED, ADAPTIVE)
_advance = _in_order(lambda method: method.advance, "forward")
_advance_tangent = _in_order(lambda method: method.advance, "linearise", "tangent", needs="tangent")
_observe = _in_order(lambda method: method.observe, "forward", "tangent")
_seed = _in_order(lambda method: method.observe[::-1], "adjoint")
_linearise = _in_order(lambda method: method.advance, "linearise")
_go_back = _in_order(lambda method: method.advance[::-1], "adjoint")


@compiled
def integrate(work: Work) -> int:
    """Every lane has its own clock, and takes the next waiting run when its own ends. It gives the loop's steps."""
    mode = flush_denormals()
    runs, clocks, block_steps = work.runs, work.clocks, len(work.receptors.decay) - 1
    due = work.inputs.events.step
    for lane in range(WIDTH):
        _idle(clocks, lane)
    zero: Any = np.int64(0)  # for a literal, Numba would compile each callee once more
    started = ended = block = step = zero
    while ended < len(runs.trial) and block < work.blocks:
        # Only between blocks, so that a run's arithmetic is the same whenever it starts.
        for lane in range(WIDTH):
            if clocks.run[lane] == IDLE and started < len(runs.trial):
                _start(due, runs, work.state, clocks, lane, started, step)
                clocks.first_block[lane], clocks.soma[lane] = block, work.state.voltage[work.cable.soma, lane]
                work.system.passive[0, lane] = work.inputs.passive[runs.trial[started]]
                started += 1
        for tick in range(block_steps + 1):
            now = Now(step, block, tick)
            _observe(work, now, work.point)
            if step >= clocks.next_end[0]:
                ended += _end_runs(work.receptors, work.state, clocks, work.ends, step, tick % block_steps)
            if ended == started or tick == block_steps:
                break
            _advance(work, now, work.point)
            _advance_tangent(work, now, work.point)
            step += 1
        block += 1
    restore_denormals(mode)
    return int(step)


@compiled
def integrate_adjoint(work: Work) -> None:
    """Go back over the taped steps. `adjoint`, the system's b and `last_event` carry over to the steps before."""
    mode = flush_denormals()
    tape = work.tape
    for step in range(work.loss.steps - 1, -1, -1):
        block, tick = divmod(step, len(work.receptors.decay) - 1)
        voltage, gates = tape.voltage, tape.gates
        point = Point(voltage[step], voltage[step + 1], gates[step], gates[step + 1], tape.amplitudes[block])
        now = Now(step, block, tick)
        _seed(work, now, point)
        _linearise(work, now, point)
        _go_back(work, now, point)
    restore_denormals(mode)


@inlined
def _idle(clocks: Clocks, lane: int) -> None:
    clocks.run[lane] = IDLE
    clocks.end_event[lane] = clocks.injected[lane] = 0


@inlined
def _start(due: Integers, runs: Runs, state: State, clocks: Clocks, lane: int, run: int, step: int) -> None:
    """Nothing of the lane's last run is left."""
    source = min(run, len(runs.initial) - 1)
    for row in range(len(state.whole) if len(runs.initial) else 0):
        state.whole[row, lane] = runs.initial[source, row]
    event, end = runs.first_event[run], runs.end_event[run]
    while event < end and due[event] < runs.first_step[run]:
        event += 1
    clocks.run[lane], clocks.event[lane], clocks.end_event[lane] = run, event, end
    clocks.offset[lane] = runs.first_step[run] - step
    clocks.end[lane] = runs.last_step[run] - clocks.offset[lane]
    clocks.last_crossing[lane] = -NEVER
    clocks.next_end[0] = clocks.next_switch[0] = step


@inlined
def _end_runs(receptors: Receptors, state: State, clocks: Clocks, ends: Ends, step: int, tick: int) -> int:
    """Free the lanes whose runs are over, and count them."""
    count, clocks.next_end[0] = 0, NEVER
    for lane in range(WIDTH):
        run = clocks.run[lane]
        if run != IDLE and step < clocks.end[lane]:
            clocks.next_end[0] = min(clocks.next_end[0], clocks.end[lane])
        elif run != IDLE:
            ends.step[run] = step + clocks.offset[lane]
            if len(ends.state):
                synapses.save_state(receptors, state, lane, tick, ends.state[run])
            _idle(clocks, lane)
            count += 1
    return count
