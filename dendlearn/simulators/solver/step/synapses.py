"""The synaptic current into a site: g_AMPA (E − v) + g_NMDA open(v) (E − v) + g_GABA (E − v).

Each conductance is a sum of amplitudes × decay[tick], and open(v) = logistic(slope v + offset).
"""

from dendlearn.simulators.solver.lanes import Vector, add, load, logistic, maximum, store
from dendlearn.simulators.solver.layout import Cable
from dendlearn.simulators.solver.receptors import AMPA, EXPONENTIALS, GABA, NMDA, Receptors
from dendlearn.simulators.solver.step.phase import Phase
from dendlearn.simulators.solver.step.work import Point, Slopes, State, System, Tangent
from dendlearn.support.arrays import Floats
from dendlearn.support.compiling import inlined

Decays = tuple[Vector, ...]  # by exponential: a number, or one for each lane
Reversals = tuple[float, float, float]


@inlined
def reversals(receptors: Receptors) -> Reversals:
    """As values, which can stay in registers while a loop writes to memory."""
    return receptors.reversal[0], receptors.reversal[1], receptors.reversal[2]


@inlined
def _constants(receptors: Receptors, tick: int) -> tuple[Decays, Reversals]:
    s = receptors.decay
    return (s[tick, 0], s[tick, 1], s[tick, 2], s[tick, 3], s[tick, 4], s[tick, 5]), reversals(receptors)


@inlined
def conductances(amplitudes: Floats, site: int, decay: Decays) -> tuple[Vector, ...]:
    """Of AMPA, NMDA and GABA. Synapses are linear, so a node's are summed."""
    row = EXPONENTIALS * site
    return (
        decay[0] * load(amplitudes, row) + decay[1] * load(amplitudes, row + 1),
        decay[2] * load(amplitudes, row + 2) + decay[3] * load(amplitudes, row + 3),
        decay[4] * load(amplitudes, row + 4) + decay[5] * load(amplitudes, row + 5),
    )


@inlined
def open_share(receptors: Receptors, v: Vector, passive: Vector) -> Vector:
    return maximum(passive, logistic(receptors.magnesium_slope * v + receptors.magnesium_offset))


@inlined
def _open_nmda(receptors: Receptors, voltage: Floats, system: System) -> None:
    """Leave each site's open share in `system.y`. Short loop bodies let the processor overlap many nodes."""
    passive = load(system.passive, 0)
    for node in receptors.node:
        store(system.y, node, open_share(receptors, load(voltage, node), passive))


@inlined
def _currents(cable: Cable, receptors: Receptors, state: State, system: System, tick: int) -> None:
    """With the passive membrane of their nodes, which saves a pass over them."""
    _open_nmda(receptors, state.voltage, system)
    (decay, reversal), slope = _constants(receptors, tick), receptors.magnesium_slope
    for site in range(len(receptors.node)):
        node = receptors.node[site]
        v, share = load(state.voltage, node), load(system.y, node)
        ampa, nmda, gaba = conductances(state.amplitudes, site, decay)
        nmda = nmda * share
        # The NMDA current is linearised about v[n]: unblocking is a negative conductance.
        unblocking = nmda * ((slope - slope * share) * (reversal[NMDA] - v))
        store(system.y, node, cable.passive[node] + ampa + gaba + (nmda - unblocking))
        driven = ampa * reversal[AMPA] + gaba * reversal[GABA] + nmda * reversal[NMDA]
        store(system.b, node, (cable.capacity[node] - unblocking) * v + driven)


@inlined
def _linearise(
    cable: Cable, receptors: Receptors, point: Point, system: System, slopes: Slopes, tick: int
) -> None:
    """With f = open(v) (E − v) at v[n], the step's NMDA current is g_NMDA (f + f' (v[n+1] − v[n]))."""
    _open_nmda(receptors, point.old, system)
    (decay, reversal), slope = _constants(receptors, tick), receptors.magnesium_slope
    for site in range(len(receptors.node)):
        node = receptors.node[site]
        v, share = load(point.old, node), load(system.y, node)
        change, force = load(point.new, node) - v, reversal[NMDA] - v
        ampa, nmda, gaba = conductances(point.amplitudes, site, decay)
        # The current per nS is share × force; these are its first two derivatives by the voltage.
        opening = share * (slope - slope * share)
        first = opening * force - share
        second = opening * ((slope - (slope + slope) * share) * force - 2.0)
        store(system.y, node, cable.passive[node] + ampa + gaba - nmda * first)
        store(slopes.by_voltage, node, cable.capacity[node] + (nmda * change) * second)
        store(slopes.by_nmda, site, share * force + first * change)


@inlined
def _tangent(
    receptors: Receptors, point: Point, system: System, slopes: Slopes, tangent: Tangent, tick: int
) -> None:
    """db += Σ dg × the current per nS."""
    decay, reversal = _constants(receptors, tick)
    for site in range(len(receptors.node)):
        node = receptors.node[site]
        v = load(point.new, node)
        ampa, nmda, gaba = conductances(tangent.state.amplitudes, site, decay)
        ohmic = ampa * (reversal[AMPA] - v) + gaba * (reversal[GABA] - v)
        add(system.b, node, ohmic + nmda * load(slopes.by_nmda, site))


@inlined
def _adjoint(receptors: Receptors, point: Point, slopes: Slopes, adjoint: State, tick: int) -> None:
    decay, reversal = _constants(receptors, tick)
    for site in range(len(receptors.node)):
        node = receptors.node[site]
        by_current, v = load(adjoint.voltage, node), load(point.new, node)
        add_adjoint(adjoint.amplitudes, site, decay, reversal, by_current, v, load(slopes.by_nmda, site))


@inlined
def add_adjoint(
    amplitudes: Floats,
    site: int,
    decay: Decays,
    reversal: Reversals,
    by_current: Vector,
    v: Vector,
    nmda: Vector,
) -> None:
    """∂loss/∂amplitude += λ × the current per nS × decay. `nmda` is that receptor's current per nS."""
    row = EXPONENTIALS * site
    _add_to_pair(amplitudes, row + 2 * AMPA, decay[0], decay[1], by_current * (reversal[AMPA] - v))
    _add_to_pair(amplitudes, row + 2 * NMDA, decay[2], decay[3], by_current * nmda)
    _add_to_pair(amplitudes, row + 2 * GABA, decay[4], decay[5], by_current * (reversal[GABA] - v))


@inlined
def _add_to_pair(amplitudes: Floats, row: int, slow: Vector, fast: Vector, by_conductance: Vector) -> None:
    add(amplitudes, row, slow * by_conductance)
    add(amplitudes, row + 1, fast * by_conductance)


@inlined
def _fold(receptors: Receptors, amplitudes: Floats, tick: int) -> None:
    """At a block's end, amplitude *= decay[tick]. This is its own tangent and transpose."""
    count = receptors.decay.shape[1]
    for exponential in range(count if tick == len(receptors.decay) - 1 else 0):
        decay = receptors.decay[tick, exponential]
        for row in range(exponential, len(amplitudes), count):
            store(amplitudes, row, decay * load(amplitudes, row))


@inlined
def save_state(receptors: Receptors, state: State, lane: int, tick: int, saved: Floats) -> None:
    """With the decay so far folded in, so that a block can start from it."""
    first_amplitude, decay = len(state.whole) - len(state.amplitudes), receptors.decay
    for row in range(first_amplitude):
        saved[row] = state.whole[row, lane]
    for first in range(0, len(state.amplitudes), decay.shape[1]):
        for row in range(first, first + decay.shape[1]):
            saved[first_amplitude + row] = state.amplitudes[row, lane] * decay[tick, row - first]


SYNAPTIC_CURRENTS = Phase(_currents, _linearise, _tangent, _adjoint)
FOLD_DECAY = Phase(
    inlined(lambda receptors, state, tick: _fold(receptors, state.amplitudes, tick)),
    tangent=inlined(lambda receptors, tangent, tick: _fold(receptors, tangent.state.amplitudes, tick)),
    adjoint=inlined(lambda receptors, adjoint, tick: _fold(receptors, adjoint.amplitudes, tick + 1)),
)
