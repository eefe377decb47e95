"""A tuned layout with the values that some trials give its lanes."""

from collections.abc import Sequence

import numpy as np

from dendlearn.simulators.codegen.patches import Plan
from dendlearn.simulators.protocol import Trial
from dendlearn.simulators.solver.lanes import WIDTH
from dendlearn.simulators.solver.model import Layout, Model


class Variant:
    """Its models and plans hold addresses, and are valid for as long as it lives. It serves one thread."""

    def __init__(self, layout: Layout, trials: Sequence[Trial]) -> None:
        self._layout, self._given = layout, [trial.parameters for trial in trials]
        self._is_uniform = all(one is self._given[0] for one in self._given)
        given = self._given[:1] if self._is_uniform else self._given + self._given[:1] * (WIDTH - len(trials))
        own = {name: layout.cell.parameters[name] for name in layout.tuning.by_lane}
        self.lanes = {name: np.array([(one or {}).get(name, own[name]) for one in given]) for name in own}
        self._plans: dict[tuple[str, bool], Plan] = {}
        self._models: dict[bool, Model] = {}

    def serves(self, trials: Sequence[Trial]) -> bool:
        given = self._given[:1] * len(trials) if self._is_uniform else self._given
        return len(given) == len(trials) and all(
            a.parameters is b for a, b in zip(trials, given, strict=True)
        )

    def plan(self, routine: str, blocked: bool) -> Plan:
        if (routine, blocked) not in self._plans:
            self._plans[routine, blocked] = self._layout.patches.plan(routine, blocked, self.lanes)
        return self._plans[routine, blocked]

    def model(self, blocked: bool) -> Model:
        layout = self._layout
        if not self.lanes:
            return layout.blocked if blocked else layout.spiking
        if blocked not in self._models:
            self._models[blocked] = layout.model(blocked, self.plan("step", blocked), self.lanes)
        return self._models[blocked]
