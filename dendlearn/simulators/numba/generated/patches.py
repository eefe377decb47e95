"""A cell's mechanisms as the plans, constants and tables that generated code reads."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from dendlearn.cell.cell import Cell, membrane_of
from dendlearn.cell.membrane import Group
from dendlearn.nmodl.patch import INITIAL_VOLTAGE, Patch
from dendlearn.nmodl.phases import watch_key
from dendlearn.nmodl.terms import Term, Value, leaves
from dendlearn.simulators.numba.generated.emitting import emit
from dendlearn.simulators.numba.generated.machine_code import MachineCode
from dendlearn.simulators.numba.generated.routines import REFERENCE, Equations, equations_of, node_load
from dendlearn.simulators.numba.generated.tabulation import VOLTAGES, table
from dendlearn.simulators.numba.lanes import aligned_zeros
from dendlearn.support.arrays import Floats, Integers

_PLAN_WIDTH = 6


class _Placed(NamedTuple):
    compartments: Integers  # in the order of their nodes
    nodes: Integers
    first_state: int
    patch: Patch
    equations: Equations
    table: Floats


@lru_cache(256)
def _compiled(equations: Equations, name: str, states: int, bits: int) -> tuple[MachineCode, list[Term]]:
    routine = getattr(equations, name)()
    return MachineCode(emit(routine, states, bits)), routine.constants


class Patches:
    """States are stored group by group, and within a group node by node."""

    def __init__(self, cell: Cell, node_of: Integers, dtype: Any, watched: Sequence[str], dt: float) -> None:
        self._membrane = replace(membrane_of(cell), values=membrane_of(cell).values | {"dt": dt})
        self._block, self._dtype = cell.spiking.block, np.dtype(dtype)
        self._reference = cell.biophysics.rest
        self._plans: dict[tuple[str, bool], Integers] = {}
        self._kept: list[object] = []  # what the plans hold the addresses of
        self._groups: list[_Placed] = []
        self.size = 0
        for group in self._membrane.groups:
            self._groups.append(self._place(group, node_of, watched))
            self.size += len(group.compartments) * len(self._groups[-1].patch.initial)

    def _place(self, group: Group, node_of: Integers, watched: Sequence[str]) -> _Placed:
        compartments = group.compartments[np.argsort(node_of[group.compartments])]
        patch, membrane = group.equations(watched), self._membrane
        given = [leaf.label for leaf in leaves(patch.step.values()) if leaf.operation == "given"]
        varying = {name for name in given if np.ptp(membrane.given(name, compartments))} | {
            "area",
            *self._block,
        }
        equations = equations_of(patch, frozenset(varying) if self._dtype == np.float32 else None)
        values = table(
            [
                np.broadcast_to(c, VOLTAGES.shape)
                for c in membrane.evaluate(equations.columns, compartments[:1], v=VOLTAGES)
            ]
        )
        aligned = aligned_zeros(values.shape, np.float32)
        aligned[:] = values
        return _Placed(
            compartments, node_of[compartments].astype(np.uint32), self.size, patch, equations, aligned
        )

    def _evaluate(self, group: _Placed, values: Sequence[Value], blocked: bool, **others: Any) -> Floats:
        """As `[node, value]`."""
        membrane, places = self._membrane, group.compartments
        for name in self._block if blocked else ():
            others[name] = np.where(membrane.blockable[places], 0.0, membrane.values[name][places])
        found = membrane.evaluate(values, places, **others, **{REFERENCE: self._reference})
        result = np.empty((len(places), len(values)))
        for column, value in zip(result.T, found, strict=True):
            column[:] = value
        return result

    def plan(self, routine: str, blocked: bool) -> Integers:
        """A row for each group; `emit` says what it holds."""
        if (routine, blocked) not in self._plans:
            rows = []
            for group in self._groups:
                code, terms = _compiled(
                    group.equations, routine, len(group.patch.initial), 8 * self._dtype.itemsize
                )
                with np.errstate(over="ignore"):
                    constants = self._evaluate(group, terms, blocked).astype(self._dtype)
                self._kept += [code, constants]
                addresses = (array.ctypes.data for array in (group.nodes, constants, group.table))
                rows.append((code.address, len(group.nodes), *addresses, group.first_state))
            self._plans[routine, blocked] = np.array(rows, np.int64).reshape(-1, _PLAN_WIDTH)
        return self._plans[routine, blocked]

    def initial_states(self, voltage: float | None = None) -> Floats:
        """As INITIAL leaves them, at the cell's own initial voltage or at this one."""
        others: dict[str, Any] = {} if voltage is None else {INITIAL_VOLTAGE: voltage}
        parts = [
            self._evaluate(one, list(one.patch.initial.values()), False, **others).ravel()
            for one in self._groups
        ]
        return np.concatenate([np.zeros(0), *parts])

    def first_step(self, nodes: int, blocked: bool) -> tuple[Floats, Floats, Floats]:
        """What the first step makes of the initial states, and each node's y and b in it."""
        states: list[Floats] = [np.zeros(0)]
        loads = np.zeros((nodes, 2))
        for group in self._groups:
            patch = group.patch
            v = patch.graph.leaf("given", INITIAL_VOLTAGE) - self._reference
            found = self._evaluate(
                group, [*patch.first.carried.values(), *node_load(patch, *patch.first[1:], v)], blocked
            )
            states.append(found[:, :-2].ravel())
            loads[group.nodes] = found[:, -2:]
        return np.concatenate(states), loads[:, 0], loads[:, 1]

    def watched_row(self, name: str, compartment: int) -> int:
        group = next(one for one in self._groups if compartment in one.compartments)
        position = int(np.argmax(group.compartments == compartment))
        return (
            group.first_state
            + position * len(group.patch.initial)
            + list(group.patch.initial).index(watch_key(name))
        )
