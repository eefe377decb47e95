"""The Hines solve of one implicit step.

BDF2 is an implicit Euler step of 2/3 dt from the origin v + (v − the voltage before) / 3, so one solve serves
both methods.

Each subtree is reduced to the admittance `y` and the current `b` that its parent sees. Unlike elimination on
the matrix's diagonal, this subtracts nothing, so tiny compartments cost float32 no accuracy.
"""

import numpy as np

from dendlearn.simulators.solver.lanes import Index, Vector, entry, load, store
from dendlearn.simulators.solver.model import Cable
from dendlearn.simulators.solver.schedule import BARE, FIXED, LOADED
from dendlearn.simulators.solver.workspace import State
from dendlearn.support.arrays import Floats
from dendlearn.support.compiling import inlined


@inlined
def solve(cable: Cable, y: Floats, b: Floats, state: State) -> None:
    """Give the state its next voltage and origin, from each loaded node's own admittance and current."""
    sweeps = cable.sweeps
    for sweep in range(len(sweeps)):
        kind, start, stop = sweeps[sweep, 0], sweeps[sweep, 1], sweeps[sweep, 2]
        _eliminate(cable, y, b, state.origin, kind, start, stop)
    _settle(cable, state, cable.root, load(b, cable.root) / load(y, cable.root))
    for sweep in range(len(sweeps) - 1, -1, -1):
        kind, start, stop = sweeps[sweep, 0], sweeps[sweep, 1], sweeps[sweep, 2]
        _substitute(cable, y, b, state, kind, start, stop)


@inlined
def next_origin(before: Vector, voltage: Vector) -> Vector:
    return voltage + (voltage - before) * (1 / 3)


@inlined
def _settle(cable: Cable, state: State, node: Index, voltage: Vector) -> None:
    if cable.is_second_order:
        store(state.origin, node, next_origin(load(state.voltage, node), voltage))
    store(state.voltage, node, voltage)


@inlined
def _eliminate(cable: Cable, y: Floats, b: Floats, voltage: Floats, kind: int, start: int, stop: int) -> None:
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
    transfer = 1.0 / (1.0 + entry(cable.resistance, node) * admittance)
    store(y, node, transfer * admittance)
    store(b, node, transfer * current)


@inlined
def _substitute(cable: Cable, y: Floats, b: Floats, state: State, kind: int, start: int, stop: int) -> None:
    if kind == FIXED:
        for index in range(stop - 1, start - 1, -1):
            node = np.uint64(index)
            own = entry(cable.resistance, node) * load(b, node)
            _settle(cable, state, node, cable.transfer[node] * load(state.voltage, cable.parent[node]) + own)
    else:
        for index in range(stop - 1, start - 1, -1):
            node = np.uint64(index)
            above = load(state.voltage, cable.parent[node])
            _settle(
                cable,
                state,
                node,
                above + entry(cable.resistance, node) * (load(b, node) - load(y, node) * above),
            )
