"""What the solver asks of a patch, as terms: its step, and that step's linearisation and adjoint.

A routine is handed up to seven arrays. A place in one is a leaf: "node" with the array's number, or "state" with the
array's number and the variable's. With free parameters it also has rows of its "own" for each node: first the sums of
the derivatives by parameters, then the constants that differ by lane.
"""

from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

from dendlearn.cell.imported_shape import S_PER_AREA
from dendlearn.nmodl.calculus import adjoints, tangents
from dendlearn.nmodl.patch import START_VOLTAGE, Patch
from dendlearn.nmodl.terms import (
    Term,
    Value,
    apply,
    depends,
    divide,
    leaves,
    ordered,
    rewritten,
    substituted,
    where,
)
from dendlearn.simulators.codegen.tabulation import Entries, looked_up, tabulated
from dendlearn.simulators.settings import FreeParameters

REFERENCE = "reference voltage"  # a given value, from which the solver measures voltages


class Routine(NamedTuple):
    writes: list[tuple[Term, Value]]  # each place, with its new value
    constants: list[Term]  # the leaf "constant" k stands for the k-th, which is worked out beforehand
    sums: int
    lane_constants: list[Term]

    @property
    def own_rows(self) -> int:
        return self.sums + len(self.lane_constants)

    def outline(self) -> list[object]:
        """All that its code depends on, in plain values. A term is known by its position."""
        terms = ordered(one for write in self.writes for one in write)
        position: dict[Value, int] = {term: number for number, term in enumerate(terms)}
        rows = [((one.operation, one.label), one.operands) for one in terms] + [
            ((), one) for one in self.writes
        ]
        listed = [(head, [position.get(one, one) for one in values]) for head, values in rows]
        return [listed, len(self.constants), self.own_rows]


class Equations:
    """The new states, and the admittance in nS and the current in pA that the patch adds to its node."""

    rows = 1  # of the state, for each variable
    taped = 0  # the "taped" leaves, which have rows of their own on the tape

    def __init__(
        self, patch: Patch, varying: Collection[str] | None, free: FreeParameters, bits: int
    ) -> None:
        """`varying` names the given values that a table must not depend on. With None there is no table."""
        self._leaf = leaf = patch.graph.leaf
        self._v, self.differentiated = leaf("node", 0), sorted(free.differentiated)
        self._by_lane = [leaf("given", name) for name in free.by_lane]
        self._old = [leaf("state", (1, k)) for k in range(len(patch.step.carried))]
        values = [*patch.step.carried.values(), *patch.step[1:]]
        self.columns: list[Value] = []
        self.entries: list[Entries] = []
        if varying is not None:
            varying = {*varying, *free.names}
            barred = {one for one in leaves(values) if one.operation != "given" or one.label in varying}
            if bits == 32:
                values, self.columns = tabulated(values, leaf("v"), barred)
            else:
                values, self.entries = looked_up(values, barred)
        values = substituted(values, self._places(patch) | {leaf("v"): self._v + leaf("given", REFERENCE)})
        *self._new, self._current, conductance = rewritten(values, self._without_zero_over_zero)
        self._y, self._b = node_load(patch, self._current, conductance, self._v)
        # b − y × the new voltage
        self._inflow = node_load(patch, self._current, conductance, self._v - leaf("node", 2))[1]

    def _places(self, patch: Patch) -> dict[Term, Value]:
        return {self._leaf("old", name): at for name, at in zip(patch.step.carried, self._old, strict=True)}

    def _without_zero_over_zero(self, term: Term, operands: tuple[Value, ...]) -> Value | None:
        """float32 has so few voltages that some trial will hit a rate's pole. L'Hôpital's rule fills it."""
        if term.operation != "divide" or not isinstance(below := operands[1], Term):
            return None
        inner = below.operands[0] if below.operation == "negate" else below
        if not (isinstance(inner, Term) and inner.operation == "expm1"):
            return None
        rows = [one for one in ordered([inner]) if one.operation == "floor"]  # of a TABLE
        rise, slope = tangents([operands[0], inner.operands[0]], dict.fromkeys(rows or [self._v], 1.0))
        if slope == 0.0:
            return None
        limit = divide(rise, slope if inner is below else -slope)
        return where(
            apply("equal", apply("abs", operands[0]) + apply("abs", below), 0.0), limit, divide(*operands)
        )

    def _states(self, array: int) -> list[Term]:
        return [self._leaf("state", (array, k)) for k in range(len(self._old))]

    def _adding(self, array: int, part: Value) -> tuple[Term, Value]:
        return self._leaf("node", array), self._leaf("node", array) + part

    def step(self) -> Routine:
        """On the voltage, the states, y and b."""
        return self._hoisted(self._step())

    def _step(self) -> list[tuple[Term, Value]]:
        return [*zip(self._old, self._new, strict=True), self._adding(2, self._y), self._adding(3, self._b)]

    def taping(self) -> Routine:
        """As `step`, and on a place to keep the old states in. Those stores hide behind the arithmetic."""
        return self._hoisted([*zip(self._states(4), self._old, strict=True), *self._step()])

    def admittance(self) -> Routine:
        """On the old voltage, the old states, the new states and y."""
        return self._hoisted([self._adding(3, *self._with_new_states_from(2, [self._y]))])

    def _with_new_states_from(self, array: int, values: list[Value]) -> list[Value]:
        pairs = zip(self._new, self._states(array), strict=True)
        return substituted(values, {new: place for new, place in pairs if isinstance(new, Term)})

    def tangent(self) -> Routine:
        """On the old voltage and states, the new voltage, the changes of the old voltage and states, and b."""
        changes: dict[Value, Value] = dict(zip(self._old, self._states(4), strict=True))
        *states, current = tangents([*self._new, self._inflow], changes | {self._v: self._leaf("node", 3)})
        return self._hoisted([*zip(self._states(4), states, strict=True), self._adding(5, current)])

    def adjoint(self) -> Routine:
        """On the old voltage and states, the new voltage, the adjoints of a current and the states, b, new states."""
        seeds = [*zip(self._new, self._states(4), strict=True), (self._inflow, self._leaf("node", 3))]
        parameters = [self._leaf("given", name) for name in self.differentiated]
        *found, voltage = self._with_new_states_from(6, adjoints(seeds, [*parameters, *self._old, self._v]))
        sums = [(own := self._leaf("own", k), own + part) for k, part in enumerate(found[: len(parameters)])]
        states = zip(self._states(4), found[len(parameters) :], strict=True)
        return self._hoisted([*states, self._adding(5, voltage), *sums], len(sums))

    def _hoisted(self, writes: list[tuple[Term, Value]], sums: int = 0) -> Routine:
        """Whatever follows from given values alone leaves the loop, so no value is part of the compiled code."""
        writes = [(place, value) for place, value in writes if value is not place]
        values = _without_divisions_by_constants([value for _, value in writes])
        fixed = _fixed_terms(values)
        hoisted = [term for term in ordered(values, fixed.__contains__) if term in fixed]
        by_lane = [term for term in hoisted if self._by_lane and depends([term], self._by_lane)]
        constants = [term for term in hoisted if term not in by_lane]
        places = {term: self._leaf("constant", k) for k, term in enumerate(constants)}
        places |= {term: self._leaf("own", k) for k, term in enumerate(by_lane, sums)}
        values = substituted(values, places)
        writes = [(place, value) for (place, _), value in zip(writes, values, strict=True)]
        return Routine(writes, constants, sums, by_lane)


def node_load(patch: Patch, current: Value, conductance: Value, v: Value) -> tuple[Value, Value]:
    """y and b, for a current that is linearised about `v`, as measured from the reference voltage."""
    scale = S_PER_AREA * patch.graph.leaf("given", "area")
    return scale * conductance, scale * (conductance * v - current)


def first_step_values(patch: Patch) -> list[Value]:
    """The states that a trial's first step leaves, and then y and b. NEURON advances no state in it."""
    v = patch.graph.leaf("given", START_VOLTAGE) - patch.graph.leaf("given", REFERENCE)
    return [*patch.first.carried.values(), *node_load(patch, *patch.first[1:], v)]


@lru_cache(64)
def first_step_adjoint(patch: Patch, names: frozenset[str]) -> dict[str, Value]:
    """The derivative, through INITIAL and the first step, by each parameter that has an effect.

    Its leaves are the "adjoint" of each state, that of an "inflow" of current, and the "new" voltage.
    """
    leaf, (*states, y, b) = patch.graph.leaf, first_step_values(patch)
    seeds = [(state, leaf("adjoint", name)) for name, state in zip(patch.initial, states, strict=True)]
    return _by_parameters(patch, [*seeds, (b - y * leaf("new"), leaf("inflow"))], names)


@lru_cache(64)
def initial_adjoint(patch: Patch, names: frozenset[str]) -> dict[str, Value]:
    """As `first_step_adjoint`, through INITIAL alone."""
    leaf = patch.graph.leaf
    return _by_parameters(patch, [(one, leaf("adjoint", name)) for name, one in patch.initial.items()], names)


def _by_parameters(patch: Patch, seeds: list[tuple[Value, Value]], names: frozenset[str]) -> dict[str, Value]:
    found = adjoints(seeds, [patch.graph.leaf("given", name) for name in sorted(names)])
    return {name: term for name, term in zip(sorted(names), found, strict=True) if term != 0.0}


def _fixed_terms(values: list[Value]) -> set[Value]:
    fixed: set[Value] = set()
    for term in ordered(values):
        parts = [one for one in term.operands if isinstance(one, Term)]
        if term.operation == "given" or (parts and fixed.issuperset(parts)):
            fixed.add(term)
    return fixed


def _without_divisions_by_constants(values: list[Value]) -> list[Value]:
    fixed = _fixed_terms(values)

    def product(term: Term, operands: tuple[Value, ...]) -> Value | None:
        is_moving_quotient = term.operation == "divide" and term not in fixed
        if is_moving_quotient and (term.operands[1] in fixed or isinstance(operands[1], float)):
            return operands[0] * divide(1.0, operands[1])
        return None

    return rewritten(values, product)
