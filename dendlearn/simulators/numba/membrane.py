"""The currents of synapses, channels and electrodes."""

from dendlearn.simulators.numba.compiling import inlined
from dendlearn.simulators.numba.lanes import Vector, call_routine, load, logistic, maximum, store
from dendlearn.simulators.numba.model import AMPA, EXPONENTIALS, GABA, NMDA, FirstStep, Model, Receptors
from dendlearn.simulators.numba.workspace import Electrodes, Events, Scratch, State
from dendlearn.support.arrays import Floats, Integers

Decays = tuple[float, float, float, float, float, float]
Reversals = tuple[float, float, float]


@inlined
def load_membrane(model: Model, state: State, scratch: Scratch, phase: int) -> None:
    """Advance the mechanisms' states at the old voltage, and set up the implicit Euler step that `solve` takes."""
    cable, y, b = model.cable, scratch.y, scratch.b
    for node in cable.unsynaptic:
        store(y, node, cable.passive[node])
        store(b, node, cable.capacity[node] * load(state.voltage, node))
    _load_synapses(model, state, scratch, phase)
    for group in range(len(model.patches)):
        call_routine(model.patches[group], state.voltage, state.gates, y, b, y, b)


@inlined
def redo_first_step(first: FirstStep, state: State, scratch: Scratch, lane: int) -> None:
    """After `load_membrane`, for a trial that starts as NEURON's does. No synapse is open yet."""
    for row in range(len(first.gates)):
        state.gates[row, lane] = first.gates[row]
    for node in range(len(first.y)):
        scratch.y[node, lane], scratch.b[node, lane] = first.y[node], first.b[node]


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
        else:  # the solve takes a passive node's current from its old voltage, so the charge goes there
            state.voltage[node, lane] += electrodes.current[sample] / model.cable.capacity[node]


@inlined
def receptor_constants(receptors: Receptors, phase: int) -> tuple[Decays, Reversals]:
    """As values, which the compiler can keep in registers while a loop writes to memory."""
    s, e = receptors.decay, receptors.reversal
    return (s[phase, 0], s[phase, 1], s[phase, 2], s[phase, 3], s[phase, 4], s[phase, 5]), (e[0], e[1], e[2])


@inlined
def conductances(amplitudes: Floats, site: int, decay: Decays) -> tuple[Vector, Vector, Vector]:
    """Of AMPA, NMDA and GABA. Synapses are linear, so a node's are merged."""
    row = EXPONENTIALS * site
    return (
        decay[0] * load(amplitudes, row) + decay[1] * load(amplitudes, row + 1),
        decay[2] * load(amplitudes, row + 2) + decay[3] * load(amplitudes, row + 3),
        decay[4] * load(amplitudes, row + 4) + decay[5] * load(amplitudes, row + 5),
    )


@inlined
def open_nmda(receptors: Receptors, voltage: Floats, scratch: Scratch) -> None:
    """A loop of its own: short loop bodies let the processor overlap many nodes."""
    passive = load(scratch.passive, 0)
    for site in range(len(receptors.node)):
        exponent = (
            receptors.magnesium_slope * load(voltage, receptors.node[site]) + receptors.magnesium_offset
        )
        store(scratch.nmda_open, site, maximum(passive, logistic(exponent)))


@inlined
def _load_synapses(model: Model, state: State, scratch: Scratch, phase: int) -> None:
    cable, slope = model.cable, model.receptors.magnesium_slope
    decay, reversal = receptor_constants(model.receptors, phase)
    open_nmda(model.receptors, state.voltage, scratch)
    for site in range(len(scratch.nmda_open)):
        node = model.receptors.node[site]
        v, share = load(state.voltage, node), load(scratch.nmda_open, site)
        ampa, nmda, gaba = conductances(state.amplitudes, site, decay)
        nmda = nmda * share
        # The NMDA current is linearised about the old voltage: unblocking is a negative conductance.
        unblocking = nmda * ((slope - slope * share) * (reversal[NMDA] - v))
        store(scratch.y, node, cable.passive[node] + ampa + gaba + (nmda - unblocking))
        driven = ampa * reversal[AMPA] + gaba * reversal[GABA] + nmda * reversal[NMDA]
        store(scratch.b, node, (cable.capacity[node] - unblocking) * v + driven)


@inlined
def exponentials_of(events: Events, event: int) -> tuple[int, int, int]:
    """The first amplitude row of the event's site, and the range of exponentials that the event starts."""
    synapse = events.synapse[event]
    row = EXPONENTIALS * events.site[synapse]
    return (row, 2 * AMPA, 2 * GABA) if events.excitatory[synapse] else (row, 2 * GABA, EXPONENTIALS)


@inlined
def deliver(
    receptors: Receptors, events: Events, event: int, weight: float, amplitudes: Floats, lane: int, phase: int
) -> None:
    row, first, stop = exponentials_of(events, event)
    for exponential in range(first, stop):
        amplitudes[row + exponential, lane] += weight * receptors.kick[phase, exponential]


@inlined
def end_block(receptors: Receptors, amplitudes: Floats) -> None:
    """Fold a block's decay into the amplitudes. This is its own transpose."""
    decay = receptor_constants(receptors, len(receptors.decay) - 1)[0]
    for row in range(0, len(amplitudes), EXPONENTIALS):
        for exponential in range(EXPONENTIALS):
            store(amplitudes, row + exponential, decay[exponential] * load(amplitudes, row + exponential))


@inlined
def copy_rows(source: Floats, target: Floats, count: int) -> None:
    for row in range(count):
        store(target, row, load(source, row))
