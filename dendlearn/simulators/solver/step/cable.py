"""The cable equation's implicit step, (C/h + G) v[n+1] = (C/h) origin + I, by the Hines solve.

For NEURON's implicit Euler step, h = dt and the origin is v[n]. BDF2 is the same with h = 2/3 dt and the origin
v[n] + (v[n] − v[n−1]) / 3, so one solve serves both methods. The matrix is symmetric, so it serves the adjoint too.

Each subtree is reduced to the admittance `y` and the current `b` that its parent sees. Unlike elimination on
the matrix's diagonal, this subtracts nothing, so tiny compartments cost float32 no accuracy.
"""

import numpy as np

from dendlearn.simulators.solver.lanes import Index, Vector, add, entry, load, store
from dendlearn.simulators.solver.layout import Cable
from dendlearn.simulators.solver.schedule import BARE, FIXED, LOADED
from dendlearn.simulators.solver.step.phase import Phase
from dendlearn.simulators.solver.step.work import Adjoint, Loss, Point, Slopes, State, System
from dendlearn.support.arrays import Floats
from dendlearn.support.compiling import inlined


@inlined
def _load_passive(cable: Cable, state: State, system: System) -> None:
    """y = C/h + the leak, and b = (C/h) origin. The synapses set these for their own nodes."""
    for node in cable.unsynaptic:
        store(system.y, node, cable.passive[node])
        store(system.b, node, cable.capacity[node] * load(state.origin, node))


@inlined
def _linearise_passive(cable: Cable, point: Point, system: System, slopes: Slopes) -> None:
    for node in range(cable.loaded_count if cable.is_second_order else 0):
        store(point.origin, node, _next_origin(load(point.earlier, node), load(point.old, node)))
    for node in cable.unsynaptic:
        store(system.y, node, cable.passive[node])
        store(slopes.by_origin, node, cable.capacity[node])


@inlined
def _through_origin(slopes: Slopes, derivative: State, b: Floats) -> None:
    """b = ∂(current)/∂(origin) × dv, which is its own transpose. The other phases add to this."""
    for node in range(len(slopes.by_origin)):
        store(b, node, load(slopes.by_origin, node) * load(derivative.voltage, node))


@inlined
def _adjoint(
    cable: Cable, point: Point, system: System, slopes: Slopes, adjoint: Adjoint, loss: Loss
) -> None:
    """Solve for λ, and start the derivative by v[n] in b."""
    y, b, by_current = system.y, system.b, adjoint.state.voltage
    _solve(cable, system, adjoint.state)
    for node in range(len(loss.axial)):  # y and b hold what each subtree passes to its parent
        parent = cable.parent[node]
        flow = load(b, node) - load(y, node) * load(by_current, parent)
        add(loss.axial, node, flow * (load(point.new, node) - load(point.new, parent)))
    if not cable.is_second_order:
        _through_origin(slopes, adjoint.state, b)
        return
    for node in range(cable.loaded_count):  # the transpose of `_next_origin`
        by_origin = load(slopes.by_origin, node) * load(by_current, node)
        store(b, node, load(adjoint.earlier, node) + by_origin * (4 / 3))
        store(adjoint.earlier, node, by_origin * (-1 / 3))


@inlined
def _solve(cable: Cable, system: System, state: State) -> None:
    """Give the state its next voltage and origin: from the leaves to the root, and back."""
    y, b, sweeps = system.y, system.b, cable.sweeps
    for sweep in range(len(sweeps)):
        kind, start, stop = sweeps[sweep, 0], sweeps[sweep, 1], sweeps[sweep, 2]
        _eliminate(cable, y, b, state.origin, kind, start, stop)
    _settle(cable, state, cable.root, load(b, cable.root) / load(y, cable.root))
    for sweep in range(len(sweeps) - 1, -1, -1):
        kind, start, stop = sweeps[sweep, 0], sweeps[sweep, 1], sweeps[sweep, 2]
        _substitute(cable, y, b, state, kind, start, stop)


@inlined
def _next_origin(before: Vector, voltage: Vector) -> Vector:
    return voltage + (voltage - before) * (1 / 3)


@inlined
def _settle(cable: Cable, state: State, node: Index, voltage: Vector) -> None:
    if cable.is_second_order:
        store(state.origin, node, _next_origin(load(state.voltage, node), voltage))
    store(state.voltage, node, voltage)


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
def _substitute(cable: Cable, y: Floats, b: Floats, state: State, kind: int, start: int, stop: int) -> None:
    """v = v_parent + R (b − y v_parent)."""
    if kind == FIXED:
        for index in range(stop - 1, start - 1, -1):
            node = np.uint64(index)
            own = entry(cable.resistance, node) * load(b, node)
            _settle(cable, state, node, cable.transfer[node] * load(state.voltage, cable.parent[node]) + own)
    else:
        for index in range(stop - 1, start - 1, -1):
            node = np.uint64(index)
            above = load(state.voltage, cable.parent[node])
            current = load(b, node) - load(y, node) * above
            _settle(cable, state, node, above + entry(cable.resistance, node) * current)


PASSIVE_MEMBRANE = Phase(
    _load_passive,
    _linearise_passive,
    tangent=inlined(lambda slopes, tangent, system: _through_origin(slopes, tangent.state, system.b)),
)
CABLE_SOLVE = Phase(
    _solve,
    tangent=inlined(lambda cable, system, tangent: _solve(cable, system, tangent.state)),
    adjoint=_adjoint,
)
