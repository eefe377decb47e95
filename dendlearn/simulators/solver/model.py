"""A layout with the parameter values that some trials give its lanes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dendlearn.cell.cell import membrane_kind
from dendlearn.simulators.codegen.patches import Plan
from dendlearn.simulators.protocol import Trial, TrialTable
from dendlearn.simulators.solver.lanes import WIDTH, lane_rows
from dendlearn.simulators.solver.layout import Layout
from dendlearn.support.arrays import Floats


class FirstStep(NamedTuple):
    """NEURON advances no state before its first solve, so that step of a fresh trial is worked out beforehand."""

    gates: Floats  # [state, lane]
    y: Floats  # [loaded node, lane]; empty if the states start at rest, where advancing changes nothing
    b: Floats


class Model:
    """Its plans hold addresses, and are valid for as long as it lives. It serves one thread."""

    def __init__(self, layout: Layout, trials: Sequence[Trial]) -> None:
        self.layout, self._given = layout, [trial.parameters for trial in trials]
        self._is_uniform = all(one is self._given[0] for one in self._given)
        given = self._given[:1] if self._is_uniform else self._given + self._given[:1] * (WIDTH - len(trials))
        own = {name: layout.cell.parameters[name] for name in layout.free.by_lane}
        self.values = {name: np.array([(one or {}).get(name, own[name]) for one in given]) for name in own}
        self.cable = layout.cable
        if "Ra" in own:
            resistance = layout.resistivity_map @ self.values["Ra"].T
            self.cable = layout.cable._replace(resistance=self._in_lanes(resistance))
        self._plans: dict[tuple[str, bool], Plan] = {}
        self._first_steps = {} if self.values else layout.first_steps

    def serves(self, trials: Sequence[Trial]) -> bool:
        if isinstance(trials, TrialTable):  # which has no parameters
            return self._is_uniform and self._given[0] is None
        given = self._given[:1] * len(trials) if self._is_uniform else self._given
        return list(map(id, given)) == [id(trial.parameters) for trial in trials]

    def plan(self, routine: str, blocked: bool) -> Plan:
        if (routine, blocked) not in self._plans:
            self._plans[routine, blocked] = self.layout.patches.plan(routine, blocked, self.values)
        return self._plans[routine, blocked]

    def first_step(self, blocked: bool) -> FirstStep:
        if blocked not in self._first_steps:
            self._first_steps[blocked] = FirstStep(*map(self._in_lanes, self._first_step(blocked)))
        return self._first_steps[blocked]

    def _first_step(self, blocked: bool) -> Sequence[Floats]:
        """With free parameters it also stands for the initial states, which depend on them."""
        layout = self.layout
        is_steady = membrane_kind(layout.cell).starts_in_steady_state and not layout.free.names
        if is_steady or layout.scheme.is_adaptive:
            return [np.zeros((0, WIDTH))] * 3
        gates, y, b = layout.patches.first_step(layout.loaded_count, blocked, self.values)
        charge = layout.cable.capacity * layout.initial[layout.voltages]
        return gates, y + layout.cable.passive[: len(y), None], b + charge[: len(b), None]

    def _in_lanes(self, values: Floats) -> Floats:
        rows = lane_rows(len(values), dtype=self.layout.dtype)
        with np.errstate(over="ignore"):
            rows[:] = values
        return rows
