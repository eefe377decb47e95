"""The synaptic current into a site: g_AMPA (E − v) + g_NMDA open(v) (E − v) + g_GABA (E − v).

Each conductance is a sum of amplitudes × decay[tick], and open(v) = logistic(slope v + offset).
"""

from dendlearn.simulators.solver.lanes import Vector, add, load, logistic, maximum, store
from dendlearn.simulators.solver.layout import Cable
from dendlearn.simulators.solver.receptors import AMPA, GABA, MERGED, NMDA, SEPARATE, Receptors
from dendlearn.simulators.solver.step.phase import Phase
from dendlearn.simulators.solver.step.work import Adjoint, Point, Slopes, State, System, Tangent
from dendlearn.support.arrays import Floats
from dendlearn.support.compiling import inlined

Decays = tuple[float, float, float, float, float, float]


@inlined
def is_merged(receptors: Receptors) -> bool:
    return bool(receptors.decay.shape[1] == MERGED)


@inlined
def _constants(receptors: Receptors, tick: int) -> tuple[Decays, tuple[float, float, float], bool]:
    """The decays and reversals as values, which can stay in registers while a loop writes to memory."""
    s, reversal = receptors.decay, (receptors.reversal[0], receptors.reversal[1], receptors.reversal[2])
    merged = is_merged(receptors)
    if merged:
        ampa = s[tick, 0]
        return (ampa, ampa, s[tick, 1], ampa * receptors.nmda_rise, s[tick, 2], s[tick, 3]), reversal, merged
    return (s[tick, 0], s[tick, 1], s[tick, 2], s[tick, 3], s[tick, 4], s[tick, 5]), reversal, merged


@inlined
def _conductances(amplitudes: Floats, site: int, decay: Decays, merged: bool) -> tuple[Vector, ...]:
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
def _open_nmda(receptors: Receptors, voltage: Floats, system: System) -> None:
    """Leave each site's open share in `system.y`. Short loop bodies let the processor overlap many nodes."""
    passive = load(system.passive, 0)
    for site in range(len(receptors.node)):
        node = receptors.node[site]
        exponent = receptors.magnesium_slope * load(voltage, node) + receptors.magnesium_offset
        store(system.y, node, maximum(passive, logistic(exponent)))


@inlined
def _currents(cable: Cable, receptors: Receptors, state: State, system: System, tick: int) -> None:
    """With the passive membrane of their nodes, which saves a pass over them."""
    _open_nmda(receptors, state.origin, system)
    (decay, reversal, merged), slope = _constants(receptors, tick), receptors.magnesium_slope
    for site in range(len(receptors.node)):
        node = receptors.node[site]
        v, share = load(state.origin, node), load(system.y, node)
        ampa, nmda, gaba = _conductances(state.amplitudes, site, decay, merged)
        nmda = nmda * share
        # The NMDA current is linearised about the origin: unblocking is a negative conductance.
        unblocking = nmda * ((slope - slope * share) * (reversal[NMDA] - v))
        store(system.y, node, cable.passive[node] + ampa + gaba + (nmda - unblocking))
        driven = ampa * reversal[AMPA] + gaba * reversal[GABA] + nmda * reversal[NMDA]
        store(system.b, node, (cable.capacity[node] - unblocking) * v + driven)


@inlined
def _linearise(
    cable: Cable, receptors: Receptors, point: Point, system: System, slopes: Slopes, tick: int
) -> None:
    """With f = open(v) (E − v) at the origin, the step's NMDA current is g_NMDA (f + f' (v[n+1] − origin))."""
    _open_nmda(receptors, point.origin, system)
    (decay, reversal, merged), slope = _constants(receptors, tick), receptors.magnesium_slope
    for site in range(len(receptors.node)):
        node = receptors.node[site]
        v, share = load(point.origin, node), load(system.y, node)
        change, force = load(point.new, node) - v, reversal[NMDA] - v
        ampa, nmda, gaba = _conductances(point.amplitudes, site, decay, merged)
        # The current per nS is share × force; these are its first two derivatives by the voltage.
        opening = share * (slope - slope * share)
        first = opening * force - share
        second = opening * ((slope - (slope + slope) * share) * force - 2.0)
        store(system.y, node, cable.passive[node] + ampa + gaba - nmda * first)
        store(slopes.by_origin, node, cable.capacity[node] + (nmda * change) * second)
        store(slopes.by_nmda, site, share * force + first * change)


@inlined
def _tangent(
    receptors: Receptors, point: Point, system: System, slopes: Slopes, tangent: Tangent, tick: int
) -> None:
    """db += Σ dg × the current per nS."""
    decay, reversal, merged = _constants(receptors, tick)
    for site in range(len(receptors.node)):
        node = receptors.node[site]
        v = load(point.new, node)
        ampa, nmda, gaba = _conductances(tangent.state.amplitudes, site, decay, merged)
        ohmic = ampa * (reversal[AMPA] - v) + gaba * (reversal[GABA] - v)
        add(system.b, node, ohmic + nmda * load(slopes.by_nmda, site))


@inlined
def _adjoint(receptors: Receptors, point: Point, slopes: Slopes, adjoint: Adjoint, tick: int) -> None:
    """∂loss/∂amplitude += λ × the current per nS × decay[tick]."""
    (decay, reversal, merged), amplitudes = _constants(receptors, tick), adjoint.state.amplitudes
    for site in range(len(receptors.node)):
        node = receptors.node[site]
        by_current, v = load(adjoint.state.voltage, node), load(point.new, node)
        ampa, gaba = by_current * (reversal[AMPA] - v), by_current * (reversal[GABA] - v)
        nmda = by_current * load(slopes.by_nmda, site)
        if merged:
            row = MERGED * site
            store(amplitudes, row, load(amplitudes, row) + decay[0] * ampa + decay[3] * nmda)
            add(amplitudes, row + 1, decay[2] * nmda)
            _add_to_pair(amplitudes, row + 2, decay[4], decay[5], gaba)
        else:
            row = SEPARATE * site
            _add_to_pair(amplitudes, row + 2 * AMPA, decay[0], decay[1], ampa)
            _add_to_pair(amplitudes, row + 2 * NMDA, decay[2], decay[3], nmda)
            _add_to_pair(amplitudes, row + 2 * GABA, decay[4], decay[5], gaba)


@inlined
def _add_to_pair(amplitudes: Floats, row: int, slow: float, fast: float, by_conductance: Vector) -> None:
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
    adjoint=inlined(lambda receptors, adjoint, tick: _fold(receptors, adjoint.state.amplitudes, tick + 1)),
)
