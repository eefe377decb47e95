"""Synaptic and channel currents, and one whole step of the cell."""

from dendlearn.simulators.numba.cable import solve
from dendlearn.simulators.numba.compiling import inlined
from dendlearn.simulators.numba.lanes import Vector, load, logistic, look_up, maximum, spread, store
from dendlearn.simulators.numba.model import AMPA, EXPONENTIALS, GABA, NMDA, Channels, Model, Receptors
from dendlearn.simulators.numba.workspace import Events, Scratch, State
from dendlearn.support.arrays import Floats

Scales = tuple[float, float, float, float, float, float]
Reversals = tuple[float, float, float]


@inlined
def advance(model: Model, state: State, scratch: Scratch, phase: int, injected: Vector) -> None:
    """Move the gates exactly at the old voltage, then the voltage by implicit Euler."""
    _load_synapses(model, state, scratch, phase)
    _load_channels(model.channels, state, scratch)
    store(scratch.b, model.cable.soma, load(scratch.b, model.cable.soma) + injected)
    solve(model.cable, scratch.y, scratch.b, state.voltage)


@inlined
def receptor_constants(receptors: Receptors, phase: int) -> tuple[Scales, Reversals]:
    """As values, which the compiler can keep in registers while a loop writes to memory."""
    s, e = receptors.scale, receptors.reversal
    return (s[phase, 0], s[phase, 1], s[phase, 2], s[phase, 3], s[phase, 4], s[phase, 5]), (e[0], e[1], e[2])


@inlined
def conductances(amplitudes: Floats, node: int, scale: Scales) -> tuple[Vector, Vector, Vector]:
    """Of AMPA, NMDA and GABA. Synapses are linear, so a node's are merged."""
    row = EXPONENTIALS * node
    return (
        scale[0] * load(amplitudes, row) + scale[1] * load(amplitudes, row + 1),
        scale[2] * load(amplitudes, row + 2) + scale[3] * load(amplitudes, row + 3),
        scale[4] * load(amplitudes, row + 4) + scale[5] * load(amplitudes, row + 5),
    )


@inlined
def open_nmda(receptors: Receptors, voltage: Floats, scratch: Scratch) -> None:
    """A loop of its own: short loop bodies let the processor overlap many nodes."""
    passive = load(scratch.passive, 0)
    for node in range(len(scratch.nmda_open)):
        exponent = receptors.magnesium_slope * load(voltage, node) + receptors.magnesium_offset
        store(scratch.nmda_open, node, maximum(passive, logistic(exponent)))


@inlined
def _load_synapses(model: Model, state: State, scratch: Scratch, phase: int) -> None:
    cable, slope = model.cable, model.receptors.magnesium_slope
    scale, reversal = receptor_constants(model.receptors, phase)
    open_nmda(model.receptors, state.voltage, scratch)
    for node in range(len(scratch.nmda_open)):
        v, share = load(state.voltage, node), load(scratch.nmda_open, node)
        ampa, nmda, gaba = conductances(state.amplitudes, node, scale)
        nmda = nmda * share
        # The NMDA current is linearised about the old voltage: unblocking is a negative conductance.
        unblocking = nmda * ((slope - slope * share) * (reversal[NMDA] - v))
        store(scratch.y, node, cable.passive[node] + ampa + gaba + (nmda - unblocking))
        driven = ampa * reversal[AMPA] + gaba * reversal[GABA] + nmda * reversal[NMDA]
        store(scratch.b, node, (cable.capacity[node] - unblocking) * v + driven)


@inlined
def move_gate(channels: Channels, gate: int, value: Vector, v: Vector) -> tuple[Vector, Vector, Vector]:
    """The gate's next value, and that value's derivatives by the gate and by the voltage."""
    row = channels.rows_per_mv * v + channels.row_of_rest
    fraction, step, step_slope, steady, steady_slope = look_up(channels.tables, channels.table[gate], row)
    step += fraction * step_slope
    gap = steady + fraction * steady_slope - value
    return value + step * gap, 1.0 - step, channels.rows_per_mv * (step_slope * gap + step * steady_slope)


@inlined
def times_power(factor: Vector, base: Vector, exponent: int) -> Vector:
    for _ in range(exponent):
        factor *= base
    return factor


@inlined
def _load_channels(channels: Channels, state: State, scratch: Scratch) -> None:
    for patch in range(len(channels.node)):
        node = channels.node[patch]
        conductance = spread(channels.conductance[patch])
        for gate in range(channels.first_gate[patch], channels.first_gate[patch + 1]):
            value = move_gate(channels, gate, load(state.gates, gate), load(state.voltage, node))[0]
            store(state.gates, gate, value)
            conductance = times_power(conductance, value, channels.power[gate])
        store(scratch.y, node, load(scratch.y, node) + conductance)
        store(scratch.b, node, load(scratch.b, node) + conductance * channels.reversal[patch])


@inlined
def exponentials_of(events: Events, event: int) -> tuple[int, int, int]:
    """The first amplitude row of the event's node, and the range of exponentials that the event starts."""
    synapse = events.synapse[event]
    row = EXPONENTIALS * events.node[synapse]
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
    scale = receptor_constants(receptors, len(receptors.scale) - 1)[0]
    for row in range(0, len(amplitudes), EXPONENTIALS):
        for exponential in range(EXPONENTIALS):
            store(amplitudes, row + exponential, scale[exponential] * load(amplitudes, row + exponential))


@inlined
def copy_rows(source: Floats, target: Floats, count: int) -> None:
    for row in range(count):
        store(target, row, load(source, row))
