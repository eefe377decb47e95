"""The currents of synapses, channels and electrodes."""

import numpy as np

from dendlearn.simulators.solver.events import Events
from dendlearn.simulators.solver.lanes import Index, Vector, call_routine, load, logistic, maximum, store
from dendlearn.simulators.solver.model import Cable, FirstStep, Model
from dendlearn.simulators.solver.receptors import AMPA, GABA, MERGED, NMDA, SEPARATE, Receptors
from dendlearn.simulators.solver.workspace import Electrodes, Scratch, State
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.compiling import inlined

Decays = tuple[float, float, float, float, float, float]
Reversals = tuple[float, float, float]


@inlined
def load_membrane(
    model: Model, state: State, scratch: Scratch, phase: int, plan: Integers, kept: Floats
) -> None:
    """Advance the mechanisms' states, and set up the implicit step that `solve` takes.

    The plan is that of the generated step, or of the one that also leaves the old states in `kept`.
    """
    cable, y, b = model.cable, scratch.y, scratch.b
    for node in cable.unsynaptic:
        store(y, node, cable.passive[node])
        store(b, node, cable.capacity[node] * load(state.origin, node))
    open_nmda(model.receptors, state.origin, scratch)
    if is_merged(model.receptors):  # a loop for each, without the test in it
        _load_synapses(model, state, scratch, phase, True)
    else:
        _load_synapses(model, state, scratch, phase, False)
    voltage = patch_voltage(cable, state.voltage, state.origin, scratch.midway)
    for group in range(len(plan)):
        call_routine(plan[group], voltage, state.gates, y, b, kept, kept, kept)


@inlined
def patch_voltage(cable: Cable, voltage: Floats, origin: Floats, midway: Floats) -> Floats:
    """At which the mechanisms advance: the old voltage as in NEURON, or for second order that of mid-step."""
    if not cable.is_second_order:
        return voltage
    for node in cable.patched:
        store(midway, node, 1.5 * load(origin, node) - 0.5 * load(voltage, node))
    return midway


@inlined
def redo_first_step(first: FirstStep, state: State, scratch: Scratch, lane: int) -> None:
    """After `load_membrane`, for a trial that starts as NEURON's does. No synapse is open yet."""
    for row in range(len(first.gates)):
        state.gates[row, lane] = first.gates[row, lane]
    for node in range(len(first.y)):
        scratch.y[node, lane], scratch.b[node, lane] = first.y[node, lane], first.b[node, lane]


@inlined
def inject(
    model: Model, state: State, scratch: Scratch, electrodes: Electrodes, own: Integers, step: int, lane: int
) -> None:
    """Add a step's current from the electrodes `own[0]` up to `own[1]`, between loading and solving."""
    for electrode in range(own[0], own[1]):
        node, sample = electrodes.node[electrode], electrodes.first_sample[electrode] + step
        if sample >= electrodes.first_sample[electrode + 1]:
            continue
        if node < model.cable.loaded_count:
            scratch.b[node, lane] += electrodes.current[sample]
        else:  # the solve takes a passive node's current from its origin, so the charge goes there
            state.origin[node, lane] += electrodes.current[sample] / model.cable.capacity[node]


@inlined
def is_merged(receptors: Receptors) -> bool:
    return bool(receptors.decay.shape[1] == MERGED)


@inlined
def receptor_constants(receptors: Receptors, phase: int) -> tuple[Decays, Reversals]:
    """As values, which the compiler can keep in registers while a loop writes to memory."""
    s, reversal = receptors.decay, (receptors.reversal[0], receptors.reversal[1], receptors.reversal[2])
    if is_merged(receptors):
        ampa = s[phase, 0]
        return (ampa, ampa, s[phase, 1], ampa * receptors.nmda_rise, s[phase, 2], s[phase, 3]), reversal
    return (s[phase, 0], s[phase, 1], s[phase, 2], s[phase, 3], s[phase, 4], s[phase, 5]), reversal


@inlined
def conductances(amplitudes: Floats, site: int, decay: Decays, merged: bool) -> tuple[Vector, Vector, Vector]:
    """Of AMPA, NMDA and GABA. Synapses are linear, so a node's are summed."""
    if merged:
        row = MERGED * site
        shared = load(amplitudes, row)
        return (
            decay[0] * shared,
            decay[2] * load(amplitudes, row + 1) + decay[3] * shared,
            decay[4] * load(amplitudes, row + 2) + decay[5] * load(amplitudes, row + 3),
        )
    row = SEPARATE * site
    return (
        decay[0] * load(amplitudes, row) + decay[1] * load(amplitudes, row + 1),
        decay[2] * load(amplitudes, row + 2) + decay[3] * load(amplitudes, row + 3),
        decay[4] * load(amplitudes, row + 4) + decay[5] * load(amplitudes, row + 5),
    )


@inlined
def open_nmda(receptors: Receptors, voltage: Floats, scratch: Scratch) -> None:
    """Leave each site's open share in `scratch.y`. Short loop bodies let the processor overlap many nodes."""
    passive = load(scratch.passive, 0)
    for site in range(len(receptors.node)):
        node = receptors.node[site]
        exponent = receptors.magnesium_slope * load(voltage, node) + receptors.magnesium_offset
        store(scratch.y, node, maximum(passive, logistic(exponent)))


@inlined
def _load_synapses(model: Model, state: State, scratch: Scratch, phase: int, merged: bool) -> None:
    cable, slope = model.cable, model.receptors.magnesium_slope
    decay, reversal = receptor_constants(model.receptors, phase)
    for site in range(len(model.receptors.node)):
        node = model.receptors.node[site]
        v, share = load(state.origin, node), load(scratch.y, node)
        ampa, nmda, gaba = conductances(state.amplitudes, site, decay, merged)
        nmda = nmda * share
        # The NMDA current is linearised about the origin: unblocking is a negative conductance.
        unblocking = nmda * ((slope - slope * share) * (reversal[NMDA] - v))
        store(scratch.y, node, cable.passive[node] + ampa + gaba + (nmda - unblocking))
        driven = ampa * reversal[AMPA] + gaba * reversal[GABA] + nmda * reversal[NMDA]
        store(scratch.b, node, (cable.capacity[node] - unblocking) * v + driven)


@inlined
def exponentials_of(events: Events, event: Index, merged: bool) -> tuple[np.uint64, np.uint64, int]:
    """The first amplitude row that the event adds to, that row's exponential, and the number of rows."""
    row = np.uint64(np.uint32(events.row[event]))
    if merged:
        return row, row % np.uint64(MERGED), 2
    first = row % np.uint64(SEPARATE)
    return row, first, 2 if first else 4


@inlined
def share_of(events: Events, event: Index, age: int) -> float:
    """What arrives so many steps after the event's own."""
    return abs(np.float32(1 - age) - events.later[event])


@inlined
def deliver(
    receptors: Receptors,
    events: Events,
    event: Index,
    weight: float,
    amplitudes: Floats,
    lane: int,
    phase: int,
    merged: bool,
) -> None:
    row, first, count = exponentials_of(events, event, merged)
    for k in (np.uint64(0), np.uint64(1)):
        amplitudes[row + k, lane] += weight * receptors.kick[phase, first + k]
    if count > 2:
        for k in (np.uint64(2), np.uint64(3)):
            amplitudes[row + k, lane] += weight * receptors.kick[phase, first + k]


@inlined
def end_block(receptors: Receptors, amplitudes: Floats) -> None:
    """Fold a block's decay into the amplitudes. This is its own transpose."""
    last, count = len(receptors.decay) - 1, receptors.decay.shape[1]
    for exponential in range(count):
        decay = receptors.decay[last, exponential]
        for row in range(exponential, len(amplitudes), count):
            store(amplitudes, row, decay * load(amplitudes, row))


@inlined
def copy_rows(source: Floats, target: Floats, count: int) -> None:
    for row in range(count):
        store(target, row, load(source, row))
