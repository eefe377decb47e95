"""The routines of a patch under the adaptive method.

A variable has a row for the value that the latest step gave it, and one for each point of its history. A step first
shifts the lanes whose last step was accepted, so a rejection costs nothing.

All routines take the same arrays: the voltage, the states or their adjoints, y or the adjoint of a current, b, the
tape, the voltages' history or its adjoint, and the clock.
"""

from collections.abc import Collection

from dendlearn.nmodl.calculus import adjoints, tangents
from dendlearn.nmodl.implicit import GAMMA, RISE
from dendlearn.nmodl.patch import Patch
from dendlearn.nmodl.terms import Term, Value, leaves, substituted, total, where
from dendlearn.simulators.codegen.routines import Equations, Routine, node_load
from dendlearn.simulators.settings import FreeParameters
from dendlearn.simulators.solver import clock

_WEIGHTS = {"old": clock.GUESS, "origin": clock.ORIGIN, RISE: clock.ORIGIN}


class MultistepEquations(Equations):
    """Its inputs, which are taped, are the sums over the history that a step uses."""

    def __init__(
        self, patch: Patch, varying: Collection[str] | None, free: FreeParameters, bits: int, order: int
    ) -> None:
        self.rows = order + 1
        used = [one for one in leaves(patch.step.values()) if one.operation in _WEIGHTS]
        self._inputs = {one: patch.graph.leaf("taped", k) for k, one in enumerate(used)}
        self._names, self.taped = list(patch.step.carried), len(used)
        super().__init__(patch, varying, free, bits)
        self._inflow = node_load(patch, self._current, 0.0, 0.0)[1]

    def _places(self, patch: Patch) -> dict[Term, Value]:
        places = {one: self._v - at if one.operation == RISE else at for one, at in self._inputs.items()}
        return {**places, self._leaf(GAMMA): self._leaf("clock", clock.GAMMA)}

    def _rows_of(self, name: str) -> list[Term]:
        first = self.rows * self._names.index(name)
        return [self._leaf("state", (1, first + k)) for k in range(self.rows)]

    def _history(self, name: str) -> list[Value]:
        rows, shifts = self._rows_of(name), self._leaf("clock", clock.SHIFTS)
        return [where(shifts, rows[k], rows[k + 1]) for k in range(self.rows - 1)]

    def _voltages(self) -> list[Term]:
        """The node's history, which has been shifted already."""
        return [self._leaf("history", (k, self.rows - 1)) for k in range(self.rows - 1)]

    def _sum(self, one: Term) -> Value:
        """The weights add up to 1, and in this form a constant stays exactly so."""
        newest, *older = self._voltages() if one.operation == RISE else self._history(one.label)
        weights = (self._leaf("clock", _WEIGHTS[one.operation] + k) for k in range(1, self.rows - 1))
        return newest + total(weight * (value - newest) for weight, value in zip(weights, older, strict=True))

    def _step(self, taped: Collection[Term] = ()) -> list[tuple[Term, Value]]:
        writes: list[tuple[Term, Value]] = [(place, place) for place in taped]
        for name, new in zip(self._names, self._new, strict=True):
            writes += reversed(list(zip(self._rows_of(name), [new, *self._history(name)], strict=True)))
        writes += [self._adding(2, self._y), self._adding(3, self._b)]
        sums = {place: self._sum(one) for one, place in self._inputs.items()}
        places, values = zip(*writes, strict=True)
        return list(zip(places, substituted(values, sums), strict=True))

    def taping(self) -> Routine:
        return self._hoisted(self._step(self._inputs.values()))

    def _seeds(self) -> list[tuple[Value, Value]]:
        return [(new, self._rows_of(name)[0]) for name, new in zip(self._names, self._new, strict=True)]

    def admittance(self) -> Routine:
        """The states follow the new voltage: y gains the whole slope of the current, and b what reaches the states.

        This is the step as if its iteration had converged. Its adjoint is as stable as the implicit formula.
        """
        inflow, *slopes = tangents([self._inflow, *self._new], {self._v: 1.0})
        through_states = total(slope * seed for slope, (_, seed) in zip(slopes, self._seeds(), strict=True))
        return self._hoisted([self._adding(2, -inflow), self._adding(3, through_states)])

    def adjoint(self) -> Routine:
        parameters = [self._leaf("given", name) for name in self.differentiated]
        seeds = [*self._seeds(), (self._inflow, self._leaf("node", 2))]
        found = adjoints(seeds, [*parameters, *self._inputs.values()])
        writes = [(own := self._leaf("own", k), own + found.pop(0)) for k in range(len(parameters))]
        by_sums = [(self._sum(one), part) for one, part in zip(self._inputs, found, strict=True)]
        for name in self._names:
            rows = self._rows_of(name)
            shifted = zip(self._history(name), rows[1:], strict=True)
            writes += zip(rows, adjoints([*shifted, *by_sums], rows), strict=True)
        by_voltages = zip(self._voltages(), adjoints(by_sums, self._voltages()), strict=True)
        writes += [(place, place + part) for place, part in by_voltages]
        return self._hoisted(writes, len(parameters))
