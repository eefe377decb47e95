"""Synaptic conductances at an adaptive step's end: the amplitudes times their lane's decay."""

from dendlearn.simulators.solver.clock import ACCEPTED, BEGIN_DECAY, DECAY, GAMMA, LAG, ORIGIN
from dendlearn.simulators.solver.error_control import ErrorControl
from dendlearn.simulators.solver.lane_math import at_most, exp, where
from dendlearn.simulators.solver.lanes import Vector, load, prefetch, store
from dendlearn.simulators.solver.layout import Cable
from dendlearn.simulators.solver.receptors import AMPA, EXPONENTIALS, FASTEST_DECAY, GABA, NMDA, Receptors
from dendlearn.simulators.solver.step.adaptive.membrane import formula_of, shifted_origin
from dendlearn.simulators.solver.step.phase import Phase
from dendlearn.simulators.solver.step.synapses import add_adjoint, conductances, open_share, reversals
from dendlearn.simulators.solver.step.work import Now, Slopes, State, System, Tape
from dendlearn.support.arrays import Floats
from dendlearn.support.compiling import inlined


@inlined
def _decays(clock: Floats) -> tuple[Vector, ...]:
    first = load(clock, DECAY), load(clock, DECAY + 1), load(clock, DECAY + 2)
    return (*first, load(clock, DECAY + 3), load(clock, DECAY + 4), load(clock, DECAY + 5))


@inlined
def _currents(
    control: ErrorControl,
    cable: Cable,
    receptors: Receptors,
    state: State,
    system: System,
    tape: Tape,
    step: int,
) -> None:
    """With the passive membrane of their nodes, which saves a pass over them.

    NMDA is linearised about the origin, because a prediction would magnify the kinks that spikes leave at a synapse.
    """
    clock = state.clock
    for k in range(EXPONENTIALS):
        store(clock, BEGIN_DECAY + k, load(clock, DECAY + k))
        exponent = at_most(receptors.rate[0, k] * load(clock, LAG), FASTEST_DECAY)
        store(clock, DECAY + k, load(clock, DECAY + k) * exp(0.0 - exponent))
    decay, reversal, slope = _decays(clock), reversals(receptors), receptors.magnesium_slope
    formula, rate, passive = formula_of(clock, ORIGIN), 1.0 / load(clock, GAMMA), load(system.passive, 0)
    for site, node in enumerate(receptors.node):
        v = shifted_origin(state, node, formula, control.order)
        share, capacity = open_share(receptors, v, passive), cable.capacity[node] * rate
        ampa, nmda, gaba = conductances(state.amplitudes, site, decay)
        if len(tape.voltage):
            store(tape.conductances, 2 * (step * len(receptors.node) + site), ampa + gaba)
            store(tape.conductances, 2 * (step * len(receptors.node) + site) + 1, nmda)
        nmda = nmda * share
        unblocking = nmda * ((slope - slope * share) * (reversal[NMDA] - v))
        store(system.y, node, (capacity + cable.passive[node]) + (ampa + gaba) + (nmda - unblocking))
        driven = ampa * reversal[AMPA] + gaba * reversal[GABA] + nmda * reversal[NMDA]
        store(system.b, node, (capacity - unblocking) * v + driven)


@inlined
def _linearise(
    cable: Cable, receptors: Receptors, system: System, slopes: Slopes, tape: Tape, step: int
) -> None:
    """About the new voltage, as for the mechanisms."""
    conductances, voltage, rate = (
        tape.conductances[step],
        tape.voltage[step + 1],
        1.0 / load(tape.clock[step + 1], GAMMA),
    )
    reversal, slope, passive = receptors.reversal[NMDA], receptors.magnesium_slope, load(system.passive, 0)
    for site, node in enumerate(receptors.node):
        share, force = open_share(receptors, load(voltage, node), passive), reversal - load(voltage, node)
        nmda = load(conductances, 2 * site + 1) * (share - share * (slope - slope * share) * force)
        store(
            system.y,
            node,
            cable.capacity[node] * rate + cable.passive[node] + load(conductances, 2 * site) + nmda,
        )
        store(slopes.by_nmda, site, share * force)


@inlined
def _adjoint(receptors: Receptors, slopes: Slopes, adjoint: State, tape: Tape, step: int) -> None:
    decay, reversal = _decays(tape.clock[step + 1]), reversals(receptors)
    earlier = tape.conductances[max(step - 1, 0)]
    for site, node in enumerate(receptors.node):
        v, by_nmda = load(tape.voltage[step + 1], node), load(slopes.by_nmda, site)
        prefetch(earlier, 2 * site)
        prefetch(earlier, 2 * site + 1)
        add_adjoint(adjoint.amplitudes, site, decay, reversal, load(adjoint.voltage, node), v, by_nmda)


@inlined
def _undo_decay(state: State) -> None:
    clock = state.clock
    for k in range(EXPONENTIALS):
        store(
            clock,
            DECAY + k,
            where(load(clock, ACCEPTED), load(clock, DECAY + k), load(clock, BEGIN_DECAY + k)),
        )


@inlined
def _fold(receptors: Receptors, amplitudes: Floats, clock: Floats, tick: int) -> None:
    """amplitude *= decay, before the decay can leave the range of float32. This is its own transpose."""
    for k in range(EXPONENTIALS):
        if tick & (receptors.period[k] - 1) == 0:
            decay = load(clock, DECAY + k)
            for row in range(k, len(amplitudes), EXPONENTIALS):
                store(amplitudes, row, decay * load(amplitudes, row))


@inlined
def _fold_forward(receptors: Receptors, state: State, now: Now) -> None:
    if now.tick < len(receptors.decay) - 1:  # the next block begins with it
        _fold(receptors, state.amplitudes, state.clock, now.tick)
        for k in range(EXPONENTIALS):
            if now.tick & (receptors.period[k] - 1) == 0:
                store(state.clock, DECAY + k, 1.0)


@inlined
def _fold_adjoint(receptors: Receptors, adjoint: State, tape: Tape, now: Now) -> None:
    _fold(receptors, adjoint.amplitudes, tape.clock[now.step + 1], now.tick + 1)


SYNAPTIC_CURRENTS = Phase(_currents, _linearise, adjoint=_adjoint)
UNDO_REJECTED_DECAY = Phase(_undo_decay)
FOLD_DECAY = Phase(_fold_forward, adjoint=_fold_adjoint)
