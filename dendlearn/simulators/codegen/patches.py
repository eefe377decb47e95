"""A cell's mechanisms as the plans, constants and tables that generated code reads."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from dendlearn.cell.cell import Cell, blockable, membrane_of
from dendlearn.nmodl.patch import INITIAL_VOLTAGE, Patch
from dendlearn.nmodl.terms import Value, leaves
from dendlearn.simulators.codegen.emitting import emit
from dendlearn.simulators.codegen.machine_code import MachineCode
from dendlearn.simulators.codegen.multistep import MultistepEquations
from dendlearn.simulators.codegen.placing import PlanRow
from dendlearn.simulators.codegen.routines import (
    REFERENCE,
    Equations,
    Routine,
    first_step_adjoint,
    first_step_values,
    initial_adjoint,
)
from dendlearn.simulators.codegen.tabulation import VOLTAGES, table
from dendlearn.simulators.settings import FreeParameters, Settings
from dendlearn.simulators.solver.error_control import order_of
from dendlearn.simulators.solver.free_parameters import LaneValues, exactly_differentiated, membrane_patches
from dendlearn.simulators.solver.lanes import WIDTH, aligned, lane_rows
from dendlearn.simulators.state import ABSENT
from dendlearn.support.arrays import Floats, Integers

ALONE = "step of a trial that is alone"
_FEWEST_IN_LANES = 32  # nodes, for which it pays to compile a step that gathers them into the lanes


class _Placed(NamedTuple):
    compartments: Integers  # in the order of their nodes
    nodes: Integers
    first_state: int
    first_taped: int
    patch: Patch
    equations: Equations
    backwards: Equations  # for the adjoint
    table: Floats


class Plan(NamedTuple):
    """`rows` holds addresses, and so is valid only while this object and its `Patches` live."""

    rows: Integers  # a `PlanRow` for each group
    own: list[Floats]  # by group: [node, row, lane]


@lru_cache(64)
def _equations(
    order: int | None, patch: Patch, varying: frozenset[str] | None, free: FreeParameters, bits: int
) -> Equations:
    """Of adaptive steps of this order, or of fixed ones."""
    return (
        MultistepEquations(patch, varying, free, bits, order)
        if order
        else Equations(patch, varying, free, bits)
    )


@lru_cache(256)
def _compiled(
    equations: Equations, name: str, states: int, bits: int, is_alone: bool
) -> tuple[MachineCode, Routine]:
    routine, shape = _routine(equations, name), (states * equations.rows, equations.taped, bits, is_alone)
    return MachineCode((routine.outline(), shape), partial(emit, routine, *shape)), routine


@lru_cache(256)
def _routine(equations: Equations, name: str) -> Routine:
    routine: Routine = getattr(equations, name)()
    return routine


class Patches:
    """States are stored group by group, and within a group node by node."""

    def __init__(self, cell: Cell, settings: Settings, node_of: Integers) -> None:
        free, dtype, is_adaptive = settings.free, settings.precision, settings.scheme.is_adaptive
        self._order = order_of(settings.scheme.tolerance) if settings.scheme.tolerance else None
        self._rows, dt = 1 + (self._order or 0), float(cell.biophysics.dt)
        self._membrane = replace(membrane_of(cell), values=membrane_of(cell).values | {"dt": dt})
        self._block, self._blockable, self._dtype = cell.spiking.block, blockable(cell), np.dtype(dtype)
        self._reference, self._free = cell.biophysics.rest, free
        self._shared: dict[tuple[str, bool], list[tuple[MachineCode, Routine, Floats]]] = {}
        self._groups: list[_Placed] = []
        self._is_exact, self.size, self.taped = exactly_differentiated(cell, free), 0, 0
        for compartments, patch in membrane_patches(cell, settings.sites.variables, free, is_adaptive):
            self._groups.append(self._place(compartments[np.argsort(node_of[compartments])], patch, node_of))
            self.size += len(compartments) * len(patch.initial) * self._rows
            self.taped += len(compartments) * self._groups[-1].equations.taped
        self.compartments = np.concatenate(
            [np.zeros(0, np.int64), *(one.compartments for one in self._groups)]
        )

    def _place(self, compartments: Integers, patch: Patch, node_of: Integers) -> _Placed:
        membrane = self._membrane
        given = {leaf.label for leaf in leaves(patch.step.values()) if leaf.operation == "given"}
        varying = {name for name in given if np.ptp(membrane.given(name, compartments))}
        free, bits = self._free.among(given), 8 * self._dtype.itemsize
        equations = _equations(self._order, patch, frozenset({"area", *self._block, *varying}), free, bits)
        is_exact = bits == 32 and self._is_exact[compartments].all()
        backwards = _equations(self._order, patch, None, free, bits) if is_exact else equations
        values = self._table(equations, compartments[:1])
        copy = aligned(values.shape, self._dtype)
        copy[:] = values
        nodes = node_of[compartments].astype(np.uint32)
        return _Placed(compartments, nodes, self.size, self.taped, patch, equations, backwards, copy)

    def _table(self, equations: Equations, anywhere: Integers) -> Floats:
        evaluate = self._membrane.evaluate
        if not equations.entries:
            columns = evaluate(equations.columns, anywhere, v=VOLTAGES)
            return table([np.broadcast_to(column, VOLTAGES.shape) for column in columns])
        rows = (
            evaluate([one.formula], anywhere, row=np.arange(float(one.rows))) for one in equations.entries
        )
        return np.concatenate([values for (values,) in rows])

    def _evaluate(
        self, group: _Placed, values: Sequence[Value], blocked: bool, lanes: LaneValues, **others: Any
    ) -> Floats:
        """As `[node, value, lane]`, with one lane if they are all alike."""
        membrane, places = self._membrane, group.compartments
        others |= {name: rows[:, places] for name, rows in lanes.items()}
        width = max((len(value) for value in others.values() if np.ndim(value) == 2), default=1)
        for name in self._block if blocked else ():
            unblocked = others.get(name, membrane.values[name][places])
            others[name] = np.where(self._blockable[places], 0.0, unblocked)
        found = membrane.evaluate(values, places, **others, **{REFERENCE: self._reference})
        result = np.empty((len(places), len(values), width))
        for column, value in zip(result.transpose(1, 2, 0), found, strict=True):
            column[:] = value
        return result

    def _shared_parts(self, name: str, blocked: bool) -> list[tuple[MachineCode, Routine, Floats]]:
        """Each group's code, and the constants that all lanes have in common."""
        if (name, blocked) not in self._shared:
            parts = []
            for group in self._groups:
                # A fixed step's admittance has no slopes, and is that of the step forwards.
                has_slopes = name == "adjoint" or (name == "admittance" and self._order)
                equations = group.backwards if has_slopes else group.equations
                bits = 8 * self._dtype.itemsize
                is_packed = name == ALONE and len(group.nodes) >= _FEWEST_IN_LANES
                own = "step" if name == ALONE else name
                code, routine = _compiled(equations, own, len(group.patch.initial), bits, is_packed)
                constants = self._evaluate(group, routine.constants, blocked, {})
                with np.errstate(over="ignore"):
                    parts.append((code, routine, constants.astype(self._dtype)))
            self._shared.setdefault((name, blocked), parts)  # another thread's may be in use already
        return self._shared[name, blocked]

    def plan(self, name: str, blocked: bool, lanes: LaneValues) -> Plan:
        """Of the routine with this name in `Equations`, or of ALONE."""
        rows, own, shared = [], [], self._shared_parts(name, blocked)
        for group, (code, routine, constants) in zip(self._groups, shared, strict=True):
            own.append(lane_rows(len(group.nodes), routine.own_rows, dtype=self._dtype))
            if routine.lane_constants:
                with np.errstate(over="ignore"):
                    own[-1][:, routine.sums :] = self._evaluate(group, routine.lane_constants, blocked, lanes)
            addresses = (array.ctypes.data for array in (group.nodes, constants, group.table, own[-1]))
            rows.append(
                (code.address, len(group.nodes), *addresses, group.first_state, group.first_taped, self.taped)
            )
        return Plan(np.array(rows, np.int64).reshape(-1, len(PlanRow._fields)), own)

    def initial_states(self, voltage: float | None = None, lanes: LaneValues | None = None) -> Floats:
        """As INITIAL leaves them, at the cell's own initial voltage or at this one: `[row, lane]`."""
        others: dict[str, Any] = {} if voltage is None else {INITIAL_VOLTAGE: voltage}
        states = np.empty((self.size, max(map(len, (lanes or {}).values()), default=1)))
        for group in self._groups:
            values = self._evaluate(group, list(group.patch.initial.values()), False, lanes or {}, **others)
            self._states_of(group, states)[:] = values.repeat(self._rows, axis=1)
        return states

    def first_step(self, nodes: int, blocked: bool, lanes: LaneValues) -> tuple[Floats, Floats, Floats]:
        """By lane: what the first step makes of the initial states, and each node's y and b in it."""
        states, loads = np.empty((self.size, WIDTH)), np.zeros((nodes, 2, WIDTH))
        for group in self._groups:
            found = self._evaluate(group, first_step_values(group.patch), blocked, lanes)
            self._states_of(group, states)[:] = found[:, :-2]
            loads[group.nodes] = found[:, -2:]
        return states, loads[:, 0], loads[:, 1]

    def take_sums(self, adjoint: Plan, blocked: bool, sums: LaneValues) -> None:
        """Add what the adjoint has summed up, and leave its plan ready for other trials."""
        for group, own in zip(self._groups, adjoint.own, strict=True):
            self._add(group, group.equations.differentiated, own, blocked, sums)
            own[:, : len(group.equations.differentiated)] = 0

    def add_first_step(
        self, adjoint: tuple[Floats, Floats], new: Floats, blocked: bool, lanes: LaneValues, sums: LaneValues
    ) -> None:
        """Add what passes through INITIAL and the first step, from the adjoints of its states and currents."""
        by_states, inflow = adjoint
        for group in self._groups:
            if not (terms := first_step_adjoint(group.patch, self._free.differentiated)):
                continue
            given = self._by_variable(group, by_states)
            given |= {"inflow": inflow[group.nodes].T, "new": new[group.nodes].T}
            found = self._evaluate(group, list(terms.values()), blocked, lanes, **given)
            self._add(group, list(terms), found, blocked, sums)

    def add_initial(self, by_states: Floats, lanes: LaneValues, sums: LaneValues) -> None:
        """Add what passes through INITIAL, from the adjoints of the states that adaptive steps start from."""
        for group in self._groups:
            if terms := initial_adjoint(group.patch, self._free.differentiated):
                given = self._by_variable(group, by_states)
                found = self._evaluate(group, list(terms.values()), False, lanes, **given)
                self._add(group, list(terms), found, False, sums)

    def _by_variable(self, group: _Placed, by_states: Floats) -> dict[str, Any]:
        """The "adjoint" leaves as `[lane, node]`, each summed over its variable's rows."""
        rows = self._states_of(group, by_states).reshape(len(group.nodes), -1, self._rows, WIDTH)
        by_state = rows.sum(axis=2).transpose(1, 2, 0)
        return {f"adjoint {name}": one for name, one in zip(group.patch.initial, by_state, strict=True)}

    def _add(
        self, group: _Placed, names: Sequence[str], parts: Floats, blocked: bool, sums: LaneValues
    ) -> None:
        for row, name in enumerate(names):
            part = parts[:, row].T
            if blocked and name in self._block:
                part = np.where(self._blockable[group.compartments], 0.0, part)
            sums[name][:, group.compartments] += part

    def _states_of(self, group: _Placed, states: Floats) -> Floats:
        """A view as `[node, row, lane]`."""
        shape = len(group.nodes), len(group.patch.initial) * self._rows, states.shape[1]
        return states[group.first_state :][: shape[0] * shape[1]].reshape(shape)

    def rows(self, first: int) -> dict[str, Integers]:
        """For each carried variable, its row in each compartment or ABSENT, if the states start at `first`."""
        rows: dict[str, Integers] = {}
        for group in self._groups:
            variables = len(group.patch.initial) * np.arange(len(group.nodes))
            for k, name in enumerate(group.patch.initial):
                own = rows.setdefault(name, np.full(len(self._blockable), ABSENT))
                own[group.compartments] = first + group.first_state + self._rows * (variables + k)
        return rows
