"""One step's derivative, shared by the variational equations and their adjoint.

It is the derivative of the discrete step, so both agree with finite differences of the simulation itself.
"""

from typing import NamedTuple

from dendlearn.simulators.solver.lanes import call_routine, load, store
from dendlearn.simulators.solver.membrane import (
    conductances,
    open_nmda,
    receptor_constants,
)
from dendlearn.simulators.solver.model import Cable, Layout, Model
from dendlearn.simulators.solver.receptors import NMDA
from dendlearn.simulators.solver.workspace import Scratch, State, lane_rows
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.compiling import inlined


class Slopes(NamedTuple):
    carry: Floats  # by synaptic site: ∂(current)/∂(origin)
    nmda_drive: Floats  # by synaptic site: ∂(current)/∂(NMDA conductance)
    admittance: Integers  # plans of generated code
    patches: Integers


def new_slopes(layout: Layout, admittance: Integers, patches: Integers) -> Slopes:
    carry, nmda_drive = lane_rows(2, layout.site_count, dtype=layout.dtype)
    return Slopes(carry, nmda_drive, admittance, patches)


def blocked_slopes(layout: Layout, direction: str) -> Slopes:
    """For the "tangent" or the "adjoint" of a layout that is not tuned."""
    return new_slopes(layout, *(layout.patches.plan(name, True).rows for name in ("admittance", direction)))


@inlined
def linearise(
    model: Model,
    origin: Floats,
    at_patches: Floats,
    new: Floats,
    old_gates: Floats,
    new_gates: Floats,
    amplitudes: Floats,
    phase: int,
    scratch: Scratch,
    slopes: Slopes,
    merged: bool,
) -> None:
    """Fill `slopes` and the admittances `scratch.y` for the step from `origin` to `new`."""
    cable, slope = model.cable, model.receptors.magnesium_slope
    decay, reversal = receptor_constants(model.receptors, phase)
    open_nmda(model.receptors, origin, scratch)
    for site in range(len(slopes.carry)):
        node = model.receptors.node[site]
        v, share = load(origin, node), load(scratch.y, node)
        change, force = load(new, node) - v, reversal[NMDA] - v
        ampa, nmda, gaba = conductances(amplitudes, site, decay, merged)
        # The current per nS is share × force; these are its first two derivatives by the voltage.
        opening = share * (slope - slope * share)
        first = opening * force - share
        second = opening * ((slope - (slope + slope) * share) * force - 2.0)
        store(scratch.y, node, cable.passive[node] + ampa + gaba - nmda * first)
        store(slopes.carry, site, cable.capacity[node] + (nmda * change) * second)
        store(slopes.nmda_drive, site, share * force + first * change)
    for node in cable.unsynaptic:
        store(scratch.y, node, cable.passive[node])
    for group in range(len(slopes.admittance)):
        call_routine(slopes.admittance[group], at_patches, old_gates, new_gates, scratch.y, new, new, new)


@inlined
def through_patches(
    cable: Cable,
    slopes: Slopes,
    old: Floats,
    new: Floats,
    old_gates: Floats,
    new_gates: Floats,
    changes: State,
    b: Floats,
) -> None:
    """Add what does not pass through a synapse to `b`, and move the gates' changes, or their worths, by a step."""
    for node in cable.unsynaptic:
        store(b, node, cable.capacity[node] * load(changes.voltage, node))
    for group in range(len(slopes.patches)):
        call_routine(slopes.patches[group], old, old_gates, new, changes.voltage, changes.gates, b, new_gates)
