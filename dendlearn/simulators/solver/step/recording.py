"""Keeping what is wanted of the state: samples for the caller, checkpoints to run on from, a tape to go back over."""

from dendlearn.simulators.solver.inputs import Runs
from dendlearn.simulators.solver.lanes import WIDTH, add, copy_rows, load, store
from dendlearn.simulators.solver.layout import Cable
from dendlearn.simulators.solver.receptors import Receptors
from dendlearn.simulators.solver.step.phase import Phase
from dendlearn.simulators.solver.step.work import (
    IDLE,
    Checkpoints,
    Clocks,
    Loss,
    Now,
    Probes,
    State,
    System,
    Tangent,
    Tape,
)
from dendlearn.support.compiling import inlined


@inlined
def _record(runs: Runs, state: State, clocks: Clocks, probes: Probes, step: int) -> None:
    for lane in range(WIDTH if len(probes.rows) else 0):
        run = clocks.run[lane]
        if run != IDLE:
            sample, since = step + clocks.offset[lane] - runs.first_step[run], 0
            if probes.every > 1:
                sample, since = divmod(sample, probes.every)
            for index in range(0 if since else len(probes.rows)):
                probes.values[run, index, sample] = state.whole[probes.rows[index], lane]


@inlined
def _record_tangent(cable: Cable, tangent: Tangent, step: int) -> None:
    store(tangent.soma, step, load(tangent.state.voltage, cable.soma))


@inlined
def _seed(cable: Cable, system: System, adjoint: State, loss: Loss, step: int) -> None:
    """The derivative by a voltage enters the solve as an electrode's current does."""
    seeds = loss.seeds[step]
    for index, row in enumerate(loss.rows):
        if row < cable.loaded_count:
            add(system.b, row, load(seeds, index))
        elif row < len(adjoint.voltage):
            add(adjoint.voltage, row, load(seeds, index) / cable.capacity[row])
        else:
            add(adjoint.whole, row, load(seeds, index))


@inlined
def _checkpoint(state: State, checkpoints: Checkpoints, block: int, tick: int) -> None:
    if tick == 0 and len(checkpoints.states) and block % checkpoints.spacing == 0:
        slot = block // checkpoints.spacing % len(checkpoints.states)
        copy_rows(state.whole, checkpoints.states[slot], len(state.whole))


@inlined
def _tape(receptors: Receptors, state: State, clocks: Clocks, tape: Tape, now: Now) -> None:
    """The generated step tapes the gates of all states but the last."""
    if len(tape.voltage):
        copy_rows(state.voltage, tape.voltage[now.step], tape.voltage.shape[1])
        if now.step >= clocks.next_end[0] or now.tick == len(receptors.decay) - 1:
            copy_rows(state.gates, tape.gates[now.step], len(state.gates))
            copy_rows(state.amplitudes, tape.amplitudes[now.block], len(state.amplitudes))


@inlined
def _tape_one_step(state: State, tangent: Tangent) -> None:
    copy_rows(state.whole, tangent.before.whole, len(state.voltage) + len(state.gates))


RECORD = Phase(_record, tangent=_record_tangent, adjoint=_seed)
CHECKPOINT = Phase(_checkpoint)
TAPE = Phase(_tape, tangent=_tape_one_step)
