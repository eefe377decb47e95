"""The adjoint: a loss's derivative by every weight, current and parameter, in one pass back over a tape."""

from typing import NamedTuple

import numpy as np

from dendlearn.simulators.solver.cable import next_origin, solve
from dendlearn.simulators.solver.events import Events
from dendlearn.simulators.solver.lanes import Vector, call_routine, load, store
from dendlearn.simulators.solver.linearised import Slopes, linearise, through_patches
from dendlearn.simulators.solver.membrane import (
    copy_rows,
    end_block,
    exponentials_of,
    is_merged,
    patch_voltage,
    receptor_constants,
    share_of,
)
from dendlearn.simulators.solver.model import Cable, Model
from dendlearn.simulators.solver.receptors import AMPA, GABA, MERGED, NMDA, SEPARATE
from dendlearn.simulators.solver.runs import Stretches, Tape
from dendlearn.simulators.solver.workspace import Scratch, State
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.compiling import compiled, flush_denormals, inlined, restore_denormals


class TwoSteps(NamedTuple):
    """By loaded node. A second-order step depends on the last two voltages."""

    origin: Floats  # of the step in hand
    midway: Floats  # the worth of the voltage at which its mechanisms advance
    deferred: Floats  # the worth of the earlier voltage, which waits for the step before


class Loss(NamedTuple):
    rows: Integers  # of the state: voltages, or the mechanisms' variables
    seeds: Floats  # [step, row, lane]: the derivative by what the step leaves there


class Tallies(NamedTuple):
    """What is wanted beside the weights' gradients. Generated code sums those of the mechanisms' parameters."""

    nodes: Integers
    currents: Floats  # out: [step, node, lane], per pA
    # Out, by node: the derivative by the logarithm of its resistance. Empty if it is not wanted.
    axial: Floats
    # Whether step 0 is a `FirstStep`, whose mechanisms the caller will go back through.
    leaves_first_step: bool


@compiled
def propagate_adjoint(
    model: Model,
    adjoint: State,
    scratch: Scratch,
    two: TwoSteps,
    slopes: Slopes,
    events: Events,
    runs: Stretches,
    tape: Tape,
    loss: Loss,
    last_event: Integers,
    gradient: Floats,
    tallies: Tallies,
) -> None:
    """Go back over the taped steps.

    `adjoint`, `scratch.b`, `two` and `last_event` carry over to the stretch before.
    """
    mode = flush_denormals()
    block_steps, reach = len(model.receptors.decay) - 1, model.cable.reach
    for step in range(len(loss.seeds) - 1, -1, -1):
        amplitudes, phase = tape.amplitudes[step // block_steps], step % block_steps
        old, new, gates = tape.voltage[step], tape.voltage[step + 1], tape.gates[step]
        origin = _origin(model.cable, tape.voltage[step - 1] if step else tape.earlier, old, two.origin)
        at_patches = patch_voltage(model.cable, old, origin, scratch.midway)
        _seed(model.cable, adjoint, scratch.b, loss.rows, loss.seeds[step])
        new_gates = tape.gates[step + 1]
        if is_merged(model.receptors):  # loops for each, without the test in them
            linearise(
                model, origin, at_patches, new, gates, new_gates, amplitudes, phase, scratch, slopes, True
            )
        else:
            linearise(
                model, origin, at_patches, new, gates, new_gates, amplitudes, phase, scratch, slopes, False
            )
        if step == 0 and tallies.leaves_first_step:
            copy_rows(model.first.y, scratch.y, len(model.first.y))
        solve(model.cable, scratch.y, scratch.b, adjoint)
        _tally(model.cable, tallies, adjoint.voltage, scratch.y, scratch.b, new, step)
        if is_merged(model.receptors):
            _back_through_synapses(model, adjoint, scratch, slopes, two, new, phase, True)
        else:
            _back_through_synapses(model, adjoint, scratch, slopes, two, new, phase, False)
        if model.cable.is_second_order:
            _back_through_patches(
                model.cable, slopes, two, at_patches, new, gates, new_gates, adjoint, scratch.b
            )
        elif step or not tallies.leaves_first_step:
            through_patches(model.cable, slopes, old, new, gates, new_gates, adjoint, scratch.b)
        for lane in range(len(runs.first_step)):
            event, now = last_event[lane], runs.first_step[lane] + step
            while event >= runs.first_event[lane] and now - events.step[event] <= reach:
                age = now - events.step[event]
                if age >= 0:
                    worth = _take_back(model, adjoint, events, tape, amplitudes, event, age, lane, phase)
                    gradient[event] += share_of(events, event, age) * worth
                last_event[lane] -= age <= 0
                event -= 1
        if phase == 0:
            end_block(model.receptors, adjoint.amplitudes)
    restore_denormals(mode)


@inlined
def _seed(cable: Cable, adjoint: State, b: Floats, rows: Integers, seeds: Floats) -> None:
    """The worth of a voltage enters the solve as an electrode's current does."""
    for index, row in enumerate(rows):
        if row < cable.loaded_count:
            store(b, row, load(b, row) + load(seeds, index))
        elif row < len(adjoint.origin):
            store(adjoint.origin, row, load(adjoint.origin, row) + load(seeds, index) / cable.capacity[row])
        else:
            store(adjoint.whole, row, load(adjoint.whole, row) + load(seeds, index))


@inlined
def _tally(
    cable: Cable, tallies: Tallies, worth: Floats, y: Floats, b: Floats, new: Floats, step: int
) -> None:
    """Right after the solve, which leaves what each subtree passes to its parent in y and b."""
    for index, node in enumerate(tallies.nodes):
        store(tallies.currents, step * len(tallies.nodes) + index, load(worth, node))
    for node in range(len(tallies.axial)):
        parent = cable.parent[node]
        flow = load(b, node) - load(y, node) * load(worth, parent)
        store(tallies.axial, node, load(tallies.axial, node) + flow * (load(new, node) - load(new, parent)))


@inlined
def _origin(cable: Cable, earlier: Floats, old: Floats, origin: Floats) -> Floats:
    if not cable.is_second_order:
        return old
    for node in range(cable.loaded_count):
        store(origin, node, next_origin(load(earlier, node), load(old, node)))
    return origin


@inlined
def _back_through_origin(two: TwoSteps, b: Floats, node: int, worth: Vector) -> None:
    """The transpose of `next_origin`."""
    store(b, node, load(two.deferred, node) + worth * (4 / 3))
    store(two.deferred, node, worth * (-1 / 3))


@inlined
def _back_through_patches(
    cable: Cable,
    slopes: Slopes,
    two: TwoSteps,
    midway: Floats,
    new: Floats,
    old_gates: Floats,
    new_gates: Floats,
    adjoint: State,
    b: Floats,
) -> None:
    """As `through_patches`, for a second-order step."""
    for node in cable.unsynaptic:
        _back_through_origin(two, b, node, cable.capacity[node] * load(adjoint.voltage, node))
    for group in range(len(slopes.patches)):
        call_routine(
            slopes.patches[group],
            midway,
            old_gates,
            new,
            adjoint.voltage,
            adjoint.gates,
            two.midway,
            new_gates,
        )
    for node in cable.patched:
        worth = load(two.midway, node)
        store(b, node, load(b, node) + 1.5 * worth)
        store(two.deferred, node, load(two.deferred, node) - 0.5 * worth)
        store(two.midway, node, 0.0)


@inlined
def _back_through_synapses(
    model: Model,
    adjoint: State,
    scratch: Scratch,
    slopes: Slopes,
    two: TwoSteps,
    new: Floats,
    phase: int,
    merged: bool,
) -> None:
    """From the worth of a current in each site to the worth of its conductances and origin."""
    decay, reversal = receptor_constants(model.receptors, phase)
    amplitudes = adjoint.amplitudes
    for site in range(len(slopes.carry)):
        node = model.receptors.node[site]
        worth, v = load(adjoint.voltage, node), load(new, node)
        if model.cable.is_second_order:
            _back_through_origin(two, scratch.b, node, load(slopes.carry, site) * worth)
        else:
            store(scratch.b, node, load(slopes.carry, site) * worth)
        ampa, gaba = worth * (reversal[AMPA] - v), worth * (reversal[GABA] - v)
        nmda = worth * load(slopes.nmda_drive, site)
        if merged:
            row = MERGED * site
            store(amplitudes, row, load(amplitudes, row) + decay[0] * ampa + decay[3] * nmda)
            store(amplitudes, row + 1, load(amplitudes, row + 1) + decay[2] * nmda)
            _credit(amplitudes, row + 2, decay[4], decay[5], gaba)
        else:
            row = SEPARATE * site
            _credit(amplitudes, row + 2 * AMPA, decay[0], decay[1], ampa)
            _credit(amplitudes, row + 2 * NMDA, decay[2], decay[3], nmda)
            _credit(amplitudes, row + 2 * GABA, decay[4], decay[5], gaba)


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
    age: int,
    lane: int,
    phase: int,
) -> float:
    """Undo a spike's delivery, and return the derivative by its weight."""
    row, first, count = exponentials_of(events, event, is_merged(model.receptors))
    derivative = 0.0
    for k in range(np.uint64(count)):
        amplitudes[row + k, lane] = tape.overwritten[event, age, k]
        derivative += model.receptors.kick[phase, first + k] * adjoint.amplitudes[row + k, lane]
    return derivative
