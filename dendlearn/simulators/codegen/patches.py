"""A cell's mechanisms as the plans, constants and tables that generated code reads."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from dendlearn.cell.cell import Cell, blockable, membrane_of
from dendlearn.nmodl.patch import INITIAL_VOLTAGE, Patch
from dendlearn.nmodl.terms import Value, leaves
from dendlearn.simulators.codegen.emitting import PLAN_WIDTH, emit
from dendlearn.simulators.codegen.machine_code import MachineCode
from dendlearn.simulators.codegen.routines import (
    REFERENCE,
    Equations,
    Routine,
    equations_of,
    first_step_adjoint,
    first_step_values,
)
from dendlearn.simulators.codegen.tabulation import VOLTAGES, table
from dendlearn.simulators.settings import Settings
from dendlearn.simulators.solver.free_parameters import LaneValues, exactly_differentiated, membrane_patches
from dendlearn.simulators.solver.lanes import WIDTH, aligned, lane_rows
from dendlearn.simulators.state import ABSENT
from dendlearn.support.arrays import Floats, Integers


class _Placed(NamedTuple):
    compartments: Integers  # in the order of their nodes
    nodes: Integers
    first_state: int
    patch: Patch
    equations: Equations
    backwards: Equations  # for the adjoint
    table: Floats


class Plan(NamedTuple):
    """`rows` holds addresses, and so is valid only while this object and its `Patches` live."""

    rows: Integers  # one for each group; `emit` says what it holds
    own: list[Floats]  # by group: [node, row, lane]


@lru_cache(256)
def _compiled(equations: Equations, name: str, states: int, bits: int) -> tuple[MachineCode, Routine]:
    routine = getattr(equations, name)()
    return MachineCode(emit(routine, states, bits)), routine


class Patches:
    """States are stored group by group, and within a group node by node."""

    def __init__(self, cell: Cell, settings: Settings, node_of: Integers, dt: float) -> None:
        free, dtype = settings.free, settings.precision
        self._membrane = replace(membrane_of(cell), values=membrane_of(cell).values | {"dt": dt})
        self._block, self._blockable, self._dtype = cell.spiking.block, blockable(cell), np.dtype(dtype)
        self._reference, self._free = cell.biophysics.rest, free
        self._shared: dict[tuple[str, bool], list[tuple[MachineCode, Routine, Floats]]] = {}
        self._groups: list[_Placed] = []
        self._is_exact, self.size = exactly_differentiated(cell, free), 0
        for compartments, patch in membrane_patches(cell, settings.sites.variables, free):
            self._groups.append(self._place(compartments[np.argsort(node_of[compartments])], patch, node_of))
            self.size += len(compartments) * len(patch.initial)
        self.nodes = np.sort(np.concatenate([np.zeros(0, np.uint32), *(one.nodes for one in self._groups)]))

    def _place(self, compartments: Integers, patch: Patch, node_of: Integers) -> _Placed:
        membrane = self._membrane
        given = {leaf.label for leaf in leaves(patch.step.values()) if leaf.operation == "given"}
        varying = {name for name in given if np.ptp(membrane.given(name, compartments))}
        free, bits = self._free.among(given), 8 * self._dtype.itemsize
        equations = equations_of(patch, frozenset({"area", *self._block, *varying}), free, bits)
        is_exact = bits == 32 and self._is_exact[compartments].all()
        backwards = equations_of(patch, None, free, bits) if is_exact else equations
        values = self._table(equations, compartments[:1])
        copy = aligned(values.shape, self._dtype)
        copy[:] = values
        nodes = node_of[compartments].astype(np.uint32)
        return _Placed(compartments, nodes, self.size, patch, equations, backwards, copy)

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
                equations = group.backwards if name == "adjoint" else group.equations
                bits = 8 * self._dtype.itemsize
                code, routine = _compiled(equations, name, len(group.patch.initial), bits)
                constants = self._evaluate(group, routine.constants, blocked, {})
                with np.errstate(over="ignore"):
                    parts.append((code, routine, constants.astype(self._dtype)))
            self._shared.setdefault((name, blocked), parts)  # another thread's may be in use already
        return self._shared[name, blocked]

    def plan(self, name: str, blocked: bool, lanes: LaneValues) -> Plan:
        """Of the routine with this name in `Equations`."""
        rows, own, shared = [], [], self._shared_parts(name, blocked)
        for group, (code, routine, constants) in zip(self._groups, shared, strict=True):
            own.append(lane_rows(len(group.nodes), routine.own_rows, dtype=self._dtype))
            if routine.lane_constants:
                with np.errstate(over="ignore"):
                    own[-1][:, routine.sums :] = self._evaluate(group, routine.lane_constants, blocked, lanes)
            addresses = (array.ctypes.data for array in (group.nodes, constants, group.table, own[-1]))
            rows.append((code.address, len(group.nodes), *addresses, group.first_state))
        return Plan(np.array(rows, np.int64).reshape(-1, PLAN_WIDTH), own)

    def initial_states(self, voltage: float | None = None) -> Floats:
        """As INITIAL leaves them, at the cell's own initial voltage or at this one."""
        others: dict[str, Any] = {} if voltage is None else {INITIAL_VOLTAGE: voltage}
        parts = [
            self._evaluate(one, list(one.patch.initial.values()), False, {}, **others).ravel()
            for one in self._groups
        ]
        return np.concatenate([np.zeros(0), *parts])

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
            by_state = self._states_of(group, by_states).transpose(1, 2, 0)
            given = {f"adjoint {name}": one for name, one in zip(group.patch.initial, by_state, strict=True)}
            given |= {"inflow": inflow[group.nodes].T, "new": new[group.nodes].T}
            found = self._evaluate(group, list(terms.values()), blocked, lanes, **given)
            self._add(group, list(terms), found, blocked, sums)

    def _add(
        self, group: _Placed, names: Sequence[str], parts: Floats, blocked: bool, sums: LaneValues
    ) -> None:
        for row, name in enumerate(names):
            part = parts[:, row].T
            if blocked and name in self._block:
                part = np.where(self._blockable[group.compartments], 0.0, part)
            sums[name][:, group.compartments] += part

    def _states_of(self, group: _Placed, states: Floats) -> Floats:
        """A view as `[node, state, lane]`."""
        shape = len(group.nodes), len(group.patch.initial), WIDTH
        return states[group.first_state :][: shape[0] * shape[1]].reshape(shape)

    def rows(self, first: int) -> dict[str, Integers]:
        """For each carried variable, its row in each compartment or ABSENT, if the states start at `first`."""
        rows: dict[str, Integers] = {}
        for group in self._groups:
            starts = first + group.first_state + len(group.patch.initial) * np.arange(len(group.nodes))
            for k, name in enumerate(group.patch.initial):
                rows.setdefault(name, np.full(len(self._blockable), ABSENT))[group.compartments] = starts + k
        return rows
