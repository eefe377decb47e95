"""The cable equation's implicit step, (C/h + G) v[n+1] = (C/h) v[n] + I, by the Hines solve.

An adaptive step has the same form, so one solve serves both methods. The matrix is symmetric, so it serves the
adjoint too.

Each subtree is reduced to the admittance `y` and the current `b` that its parent sees. Unlike elimination on
the matrix's diagonal, this subtracts nothing, so tiny compartments cost float32 no accuracy.
"""

import numpy as np

from dendlearn.simulators.solver.lanes import Vector, add, entry, load, store
from dendlearn.simulators.solver.layout import Cable
from dendlearn.simulators.solver.schedule import BARE, FIXED, LOADED
from dendlearn.simulators.solver.step.phase import Phase
from dendlearn.simulators.solver.step.work import Loss, Point, Slopes, State, System
from dendlearn.support.arrays import Floats
from dendlearn.support.compiling import inlined


@inlined
def _load_passive(cable: Cable, state: State, system: System) -> None:
    """y = C/h + the leak, and b = (C/h) v. The synapses set these for their own nodes."""
    for node in cable.unsynaptic:
        store(system.y, node, cable.passive[node])
        store(system.b, node, cable.capacity[node] * load(state.voltage, node))


@inlined
def _linearise_passive(cable: Cable, system: System, slopes: Slopes) -> None:
    for node in cable.unsynaptic:
        store(system.y, node, cable.passive[node])
        store(slopes.by_voltage, node, cable.capacity[node])


@inlined
def _through_voltage(slopes: Slopes, derivative: State, b: Floats) -> None:
    """b = ∂(current)/∂v[n] × dv, which is its own transpose. The other phases add to this."""
    for node in range(len(slopes.by_voltage)):
        store(b, node, load(slopes.by_voltage, node) * load(derivative.voltage, node))


@inlined
def solve_adjoint(cable: Cable, point: Point, system: System, adjoint: State, loss: Loss) -> None:
    """Solve for λ."""
    solve(cable, system, adjoint)
    for node in range(len(loss.axial)):  # y and b hold what each subtree passes to its parent
        parent = cable.parent[node]
        flow = load(system.b, node) - load(system.y, node) * load(adjoint.voltage, parent)
        add(loss.axial, node, flow * (load(point.new, node) - load(point.new, parent)))


@inlined
def _adjoint(cable: Cable, point: Point, system: System, slopes: Slopes, adjoint: State, loss: Loss) -> None:
    """It also starts the derivative by v[n] in b."""
    solve_adjoint(cable, point, system, adjoint, loss)
    _through_voltage(slopes, adjoint, system.b)


@inlined
def solve(cable: Cable, system: System, state: State) -> None:
    """Give the state its next voltage: from the leaves to the root, and back."""
    y, b, sweeps = system.y, system.b, cable.sweeps
    for sweep in range(len(sweeps)):
        kind, start, stop = sweeps[sweep, 0], sweeps[sweep, 1], sweeps[sweep, 2]
        _eliminate(cable, y, b, state.voltage, kind, start, stop)
    store(state.voltage, cable.root, load(b, cable.root) / load(y, cable.root))
    for sweep in range(len(sweeps) - 1, -1, -1):
        kind, start, stop = sweeps[sweep, 0], sweeps[sweep, 1], sweeps[sweep, 2]
        _substitute(cable, y, b, state.voltage, kind, start, stop)


@inlined
def _eliminate(cable: Cable, y: Floats, b: Floats, voltage: Floats, kind: int, start: int, stop: int) -> None:
    """A node's y and b are its own plus its children's. In a FIXED subtree, y never changes."""
    nodes = range(np.uint64(start), np.uint64(stop))
    if kind == LOADED:
        for node in nodes:
            child = cable.first_child[node]
            _pass_up(cable, y, b, node, load(y, node) + load(y, child), load(b, node) + load(b, child))
    elif kind == BARE:
        for node in nodes:
            admittance = (
                cable.passive[node] + load(y, cable.second_child[node]) + load(y, cable.first_child[node])
            )
            _pass_up(cable, y, b, node, admittance, _passive_current(cable, b, voltage, node))
    else:
        for node in nodes:
            store(b, node, cable.transfer[node] * _passive_current(cable, b, voltage, node))


@inlined
def _passive_current(cable: Cable, b: Floats, voltage: Floats, node: int) -> Vector:
    own = cable.capacity[node] * load(voltage, node)
    return own + load(b, cable.second_child[node]) + load(b, cable.first_child[node])


@inlined
def _pass_up(cable: Cable, y: Floats, b: Floats, node: int, admittance: Vector, current: Vector) -> None:
    """Through the resistance R, the parent sees y / (1 + R y) and b / (1 + R y)."""
    transfer = 1.0 / (1.0 + entry(cable.resistance, node) * admittance)
    store(y, node, transfer * admittance)
    store(b, node, transfer * current)


@inlined
def _substitute(
    cable: Cable, y: Floats, b: Floats, voltage: Floats, kind: int, start: int, stop: int
) -> None:
    """v = v_parent + R (b − y v_parent)."""
    if kind == FIXED:
        for index in range(stop - 1, start - 1, -1):
            node = np.uint64(index)
            own = entry(cable.resistance, node) * load(b, node)
            store(voltage, node, cable.transfer[node] * load(voltage, cable.parent[node]) + own)
    else:
        for index in range(stop - 1, start - 1, -1):
            node = np.uint64(index)
            above = load(voltage, cable.parent[node])
            current = load(b, node) - load(y, node) * above
            store(voltage, node, above + entry(cable.resistance, node) * current)


PASSIVE_MEMBRANE = Phase(
    _load_passive,
    _linearise_passive,
    tangent=inlined(lambda slopes, tangent, system: _through_voltage(slopes, tangent.state, system.b)),
)
CABLE_SOLVE = Phase(
    solve,
    tangent=inlined(lambda cable, system, tangent: solve(cable, system, tangent.state)),
    adjoint=_adjoint,
)
