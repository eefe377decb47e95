"""The adjoint: a loss's derivative by every presynaptic spike's weight, in one pass back over a tape."""

from dendlearn.simulators.numba.cable import solve
from dendlearn.simulators.numba.compiling import compiled, flush_denormals, inlined, restore_denormals
from dendlearn.simulators.numba.forward import Stretches, Tape
from dendlearn.simulators.numba.lanes import Vector, load, store
from dendlearn.simulators.numba.linearised import Slopes, linearise, through_patches
from dendlearn.simulators.numba.membrane import end_block, exponentials_of, receptor_constants
from dendlearn.simulators.numba.model import AMPA, EXPONENTIALS, GABA, NMDA, Model
from dendlearn.simulators.numba.workspace import Events, Scratch, State
from dendlearn.support.arrays import Floats, Integers


@compiled
def propagate_adjoint(
    model: Model,
    adjoint: State,
    scratch: Scratch,
    slopes: Slopes,
    events: Events,
    runs: Stretches,
    tape: Tape,
    seeds: Floats,
    last_event: Integers,
    gradient: Floats,
) -> None:
    """Go back over the taped steps, whose new somatic voltages the loss depends on by `seeds[step, lane]`.

    `adjoint`, `scratch.b` and `last_event` carry over to the stretch before.
    """
    mode = flush_denormals()
    block_steps, soma = len(model.receptors.decay) - 1, model.cable.soma
    for step in range(len(seeds) - 1, -1, -1):
        amplitudes, phase = tape.amplitudes[step // block_steps], step % block_steps
        old, new, gates = tape.voltage[step], tape.voltage[step + 1], tape.gates[step]
        linearise(model, old, new, gates, tape.gates[step + 1], amplitudes, phase, scratch, slopes)
        store(scratch.b, soma, load(scratch.b, soma) + load(seeds, step))
        solve(model.cable, scratch.y, scratch.b, adjoint.voltage)
        _back_through_synapses(model, adjoint, scratch, slopes, new, phase)
        through_patches(model.cable, slopes, old, new, gates, adjoint, scratch.b)
        for lane in range(len(runs.first_step)):
            event, now = last_event[lane], runs.first_step[lane] + step
            while event >= runs.first_event[lane] and events.step[event] >= now:
                if events.step[event] == now:
                    gradient[event] = _take_back(model, adjoint, events, tape, amplitudes, event, lane, phase)
                event -= 1
            last_event[lane] = event
        if phase == 0:
            end_block(model.receptors, adjoint.amplitudes)
    restore_denormals(mode)


@inlined
def _back_through_synapses(
    model: Model, adjoint: State, scratch: Scratch, slopes: Slopes, new: Floats, phase: int
) -> None:
    """From the worth of a current in each site to the worth of its conductances and old voltage."""
    decay, reversal = receptor_constants(model.receptors, phase)
    for site in range(len(slopes.carry)):
        node = model.receptors.node[site]
        worth, v, row = load(adjoint.voltage, node), load(new, node), EXPONENTIALS * site
        store(scratch.b, node, load(slopes.carry, site) * worth)
        _credit(adjoint.amplitudes, row + 2 * AMPA, decay[0], decay[1], worth * (reversal[AMPA] - v))
        _credit(adjoint.amplitudes, row + 2 * NMDA, decay[2], decay[3], worth * load(slopes.nmda_drive, site))
        _credit(adjoint.amplitudes, row + 2 * GABA, decay[4], decay[5], worth * (reversal[GABA] - v))


@inlined
def _credit(amplitudes: Floats, row: int, slow: float, fast: float, worth: Vector) -> None:
    store(amplitudes, row, load(amplitudes, row) + slow * worth)
    store(amplitudes, row + 1, load(amplitudes, row + 1) + fast * worth)


@inlined
def _take_back(
    model: Model,
    adjoint: State,
    events: Events,
    tape: Tape,
    amplitudes: Floats,
    event: int,
    lane: int,
    phase: int,
) -> float:
    """Undo a spike's delivery, and return the derivative by its weight."""
    row, first, stop = exponentials_of(events, event)
    derivative = 0.0
    for exponential in range(first, stop):
        amplitudes[row + exponential, lane] = tape.overwritten[event, exponential]
        derivative += model.receptors.kick[phase, exponential] * adjoint.amplitudes[row + exponential, lane]
    return derivative
