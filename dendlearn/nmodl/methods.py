"""SOLVE: one step of a DERIVATIVE, KINETIC or LINEAR block, by NEURON's method."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

from dendlearn.nmodl.calculus import derivative, tangents
from dendlearn.nmodl.elimination import solve_pivoting, solve_sparse
from dendlearn.nmodl.grammar import Syntax
from dendlearn.nmodl.interpreter import Interpreter
from dendlearn.nmodl.terms import Value, apply, clipped, depends, divide, product, substituted, total, where

MAX_UNKNOWNS = 64
_ITERATIONS = 4  # of Newton's method in one step
_STEADY_ITERATIONS, _STEADY_DT = 20, 1e9  # NEURON finds a steady state by one huge step
_TOLERANCE = 1e-3  # of the last correction, beside the states. A step that misses it gives NaN
_SPARSE_STOP = 1e-6  # NEURON stops iterating a scheme once the corrections add up to no more than this
_METHODS = {
    "DERIVATIVE": ("derivimplicit", "cnexp", "euler"),
    "KINETIC": ("sparse",),
    "LINEAR": ("",),
    "PROCEDURE": ("", "after_cvode", "cvode_t", "cvode_t_v"),
}
_SUMS = ("rate", "slope", "volume")  # the keys of f[i], ∂f[i]/∂y[j] and V[i] among the variables

Species = list[tuple[Any, Value, int]]  # each one's key if it is a STATE, its amount and its coefficient
_States = dict[str, Value]
_Correction = tuple[_States, bool]  # Newton's Δy, and whether f is linear


@dataclass
class _System:
    """The equations from one run of a block. Their sums are kept among the variables, so that `if` applies to them."""

    is_cnexp: bool = False  # then each equation advances its state at once
    unknowns: dict[Any, None] = field(default_factory=dict)
    is_linear: bool = True
    equations: list[Value] = field(default_factory=list)
    conserved: dict[Any, tuple[Species, Value]] = field(default_factory=dict)


class Integrator(Interpreter):
    """An interpreter that also runs SOLVE, and the statements of the blocks that it solves."""

    _system = _System()
    is_nonlinear_derivimplicit = False
    solved: frozenset[str] = frozenset()  # the unknowns of the systems that an implicit patch has solved

    def _on_solve(self, statement: Syntax, _: Syntax, name: Syntax, how: Syntax, given: Syntax) -> None:
        block = self.mechanism.blocks.get(name)
        if block is None or block.kind not in _METHODS or block.arguments:
            raise self.refuse(statement, f"there is no block {name} to SOLVE")
        method = str(given or _METHODS[block.kind][0])
        if method not in _METHODS[block.kind] and block.kind != "PROCEDURE":
            raise self.refuse(statement, f"METHOD {method} is not supported for {block.kind}")
        is_steady = how == "STEADYSTATE"
        if block.kind == "PROCEDURE":
            self._procedure(name)
        elif block.kind == "LINEAR":
            self._solve_linear(name)
        elif given is None and block.kind == "DERIVATIVE":  # NEURON runs it, and advances nothing
            self._assemble(name)
        elif method == "euler" and not is_steady:
            self._euler(name)
        elif method == "cnexp" and not is_steady and _is_cnexp_applicable(block.body):
            self._assemble(name, is_cnexp=True)
        else:
            self._backward_euler(name, is_steady, is_kinetic=block.kind == "KINETIC")

    def _procedure(self, name: Syntax) -> None:
        self.enter(name)

    def _euler(self, name: Syntax) -> None:
        """y[n+1] = y[n] + dt f(y[n])."""
        for key in self._assemble(name).unknowns:
            self.values[key] = self.read(key) + self.read("dt") * self.read(("rate", key))

    def _assemble(self, name: Syntax, *, is_cnexp: bool = False) -> _System:
        """Run the block, and give its equations."""
        self.values = {key: value for key, value in self.values.items() if key[0] not in _SUMS}  # type: ignore[index]
        outer, system = (self.solving, self._system), _System(is_cnexp)
        self.solving, self._system = self.mechanism.blocks[name].kind, system
        self.enter(name)
        self.solving, self._system = outer
        if len(system.unknowns) > MAX_UNKNOWNS:
            raise self.refuse(name, f"{name} has more than the limit of {MAX_UNKNOWNS} unknowns")
        return system

    def _marked_states(self) -> dict[Any, Value]:
        """Give each state a term of its own, to differentiate by."""
        marks: dict[Any, Value] = {key: self.mark(self.read(key)) for key in self.mechanism.state_keys}
        self.values |= marks
        return marks

    def _solve_linear(self, name: Syntax) -> None:
        """LINEAR: the equations g(y) = 0 are linear, so (∂g/∂y) y = −g(0)."""
        marks = self._marked_states()
        equations = self._assemble(name).equations
        unknowns = {key: mark for key, mark in marks.items() if depends(equations, [mark])}
        columns = [tangents(equations, {mark: 1.0}) for mark in unknowns.values()]
        is_square = len(equations) == len(unknowns) <= MAX_UNKNOWNS
        if not is_square or any(depends(column, marks.values()) for column in columns):
            raise self.refuse(name, f"{name} needs one linear equation for each of its states")
        right = [-value for value in substituted(equations, dict.fromkeys(unknowns.values(), 0.0))]
        solution = solve_pivoting(list(zip(*columns, right, strict=True)))
        self.values |= dict(zip(unknowns, solution, strict=True))

    def _backward_euler(self, name: Syntax, is_steady: bool, *, is_kinetic: bool) -> None:
        """Solve V (y − y[n]) / dt = f(y) for y = y[n+1], by Newton's method from y[n]. V is 1, or a COMPARTMENT's.

        The iterations are unrolled. A linear system needs one, and a second to refine a steady state.
        """
        newton_step = self._sparse_step if is_kinetic else self._derivimplicit_step
        per_dt = divide(1.0, _STEADY_DT if is_steady else self.read("dt"))
        old = {key: self.read(key) for key in self.mechanism.state_keys}
        has_stopped: Value = 0.0
        for iteration in range(_STEADY_ITERATIONS if is_steady else _ITERATIONS):
            change, is_linear = newton_step(name, old, per_dt)
            is_nonlinear_scheme = is_kinetic and not is_linear
            self.is_nonlinear_derivimplicit |= not (is_kinetic or is_linear)
            change = {key: where(has_stopped, 0.0, step) for key, step in change.items()}
            for key, step in change.items():
                new = self.read(key) + step
                self.values[key] = clipped(new, low=0.0) if is_nonlinear_scheme else new
            if is_linear and iteration == (1 if is_steady else 0):
                break
            correction = total(apply("abs", step) for step in change.values())
            if is_nonlinear_scheme:
                has_stopped = apply("at_most", correction, _SPARSE_STOP)
        else:
            size = total(apply("abs", self.read(key)) for key in change)
            has_diverged = apply("less", _TOLERANCE * size, correction)
            self.values |= {key: where(has_diverged, math.nan, self.read(key)) for key in change}
        self._assemble(name)

    def _derivimplicit_step(self, name: Syntax, old: _States, per_dt: Value) -> _Correction:
        """derivimplicit: (I/dt − ∂f/∂y) Δy = f(y) − (y − y[n]) / dt."""
        marks = self._marked_states()
        self._assemble(name)  # NEURON iterates, so the block sees what it has assigned
        unknowns = list(self._assemble(name).unknowns)
        self.values |= {key: mark.operands[0] for key, mark in marks.items()}  # type: ignore[union-attr]
        rates = [self.read(("rate", key)) for key in unknowns]
        columns = {key: tangents(rates, {marks[key]: 1.0}) for key in unknowns}
        matrix = {
            row: {key: (per_dt if key == row else 0.0) - columns[key][k] for key in unknowns}
            for k, row in enumerate(unknowns)
        }
        right = {key: self.read(("rate", key)) - self._increment(key, old) * per_dt for key in unknowns}
        is_linear = not any(depends(column, (marks[key] for key in unknowns)) for column in columns.values())
        return solve_sparse(matrix, right), is_linear

    def _sparse_step(self, name: Syntax, old: _States, per_dt: Value) -> _Correction:
        """sparse: (V/dt − ∂f/∂y) Δy = f(y) − V (y − y[n]) / dt.

        CONSERVE Σ c y = total replaces one state's row by Σ c V Δy = total − Σ c V y.
        """
        system = self._assemble(name)
        volume = {key: self.values.get(("volume", key), 1.0) for key in system.unknowns}
        matrix: dict[str, dict[str, Value]] = {}
        right: dict[str, Value] = {}
        for row in system.unknowns:
            if row in system.conserved:
                parts, amount = system.conserved[row]
                matrix[row] = {key: float(count) * volume[key] for key, _, count in parts}
                right[row] = amount - total(matrix[row][key] * x for key, x, _ in parts)
            else:
                matrix[row] = {key: -self.read(("slope", row, key)) for key in system.unknowns}
                matrix[row][row] = volume[row] * per_dt + matrix[row][row]
                right[row] = self.read(("rate", row)) - volume[row] * per_dt * self._increment(row, old)
        return solve_sparse(matrix, right, last=system.conserved), system.is_linear

    def _increment(self, key: str, old: _States) -> Value:
        return 0.0 if self.read(key) == old[key] else self.read(key) - old[key]

    def _add(self, key: Hashable, part: Value) -> None:
        self.values[key] = self.read(key) + part

    def _on_rate(self, statement: Syntax, name: Syntax, index: Syntax, formula: Syntax) -> None:
        if (key := self.key(name, index)) not in self.mechanism.state_keys:
            raise self.refuse(statement, f"{name} has a derivative, but is not a STATE")
        self._system.unknowns[key] = None
        if not self._system.is_cnexp:
            self.values["rate", key] = self.value(formula)
        elif index is None:
            self.values[key] = self._cnexp(name, self.read(key), formula)
        else:
            raise self.refuse(statement, "NEURON cannot solve an array by cnexp")

    def _cnexp(self, name: Syntax, old: Value, formula: Syntax) -> Value:
        """The line's equation is taken as y' = a + b y, with a and b constant over the step."""
        # NEURON differentiates the line's text, so a FUNCTION that reads the state is constant over the step.
        with self._inner_scope(self._scope, {str(name): (mark := self.mark(old))}):
            rate = self.value(formula)
        b = derivative(rate, mark)
        # Where the state multiplies itself, NEURON lets it decay towards zero.
        a = 0.0 if depends([b], [mark]) else substituted([rate], {mark: 0.0})[0]
        return self._linear_step(old, a, b)

    def _linear_step(self, old: Value, a: Value, b: Value) -> Value:
        """y[n+1] = y[n] + (1 − exp(b dt)) (−a/b − y[n])."""
        dt = self.read("dt")
        if b == 0.0:
            return old + dt * a
        relaxed = -apply("expm1", dt * b)  # in this form, float32 keeps a slow state's small steps
        return old + (divide(relaxed, -b) * a - relaxed * old)

    def _species(self, side: Syntax) -> Species:
        found: Species = []
        for count, name, index in (one.children for one in side.children):
            if count is not None and not 1 <= int(count) <= 16:
                raise self.refuse(side, "a coefficient must be from 1 to 16")
            is_constant = name in self.mechanism.constants
            key = None if is_constant else self.key(name, index)
            amount = self.mechanism.constants[name] if is_constant else self.read(key)
            found.append((key if key in self.mechanism.state_keys else None, amount, int(count or 1)))
        self._system.unknowns |= dict.fromkeys(key for key, _, _ in found if key)
        return found

    def _react(self, left: Species, right: Species, forward: Value, backward: Value) -> None:
        """Mass action: flux = forward Π left − backward Π right. Each state's f gains its stoichiometry × flux."""
        changes = [(key, -float(count)) for key, _, count in left if key]
        changes += [(key, float(count)) for key, _, count in right if key]
        fluxes = []
        for side, rate, sign in ((left, forward, 1.0), (right, backward, -1.0)):
            factors = [(key, amount) for key, amount, count in side for _ in range(count)]
            fluxes.append(rate * product(amount for _, amount in factors))
            self._system.is_linear &= sum(key is not None for key, _ in factors) <= 1
            for k, (by, _) in enumerate(factors):
                slope = rate * product(amount for _, amount in factors[:k] + factors[k + 1 :])
                for key, change in changes if by else ():
                    self._add(("slope", key, by), sign * change * slope)
        self.values[("f_flux",)], self.values[("b_flux",)] = fluxes
        for key, change in changes:
            self._add(("rate", key), change * (fluxes[0] - fluxes[1]))

    def _on_reaction(self, statement: Syntax, _: Syntax, left: Syntax, right: Syntax, *rates: Syntax) -> None:
        self._react(self._species(left), self._species(right), *map(self.value, rates))

    def _on_decay(self, statement: Syntax, _: Syntax, left: Syntax, rate: Syntax) -> None:
        self._react(self._species(left), [], self.value(rate), 0.0)

    def _on_flux(self, statement: Syntax, _: Syntax, target: Syntax, flux: Syntax) -> None:
        self.values[("f_flux",)] = self.values[("b_flux",)] = 0.0
        self.values[("b_flux",)] = amount = self.value(flux)
        for key, _, _ in self._species(target):
            self._add(("rate", key), amount)

    def _on_conserve(self, statement: Syntax, side: Syntax, amount: Syntax) -> None:
        parts = self._species(side)
        free = [key for key, _, _ in parts if key not in self._system.conserved]
        if self.is_conditional or not free or None in free:
            raise self.refuse(statement, "CONSERVE must sum states, outside any condition or loop")
        self._system.conserved[free[-1]] = parts, self.value(amount)

    def _on_compartment(self, statement: Syntax, index: Syntax, volume: Syntax, *names: Syntax) -> None:
        for name in names:
            for element, key in enumerate(() if name in self.mechanism.constants else self.keys(name)):
                with self._inner_scope(self._scope, {str(index): float(element)} if index else {}):
                    self.values["volume", key] = self.value(volume)

    def _on_equation(self, statement: Syntax, _: Syntax, left: Syntax, right: Syntax) -> None:
        self._system.equations.append(self.value(left) - self.value(right))


def _is_cnexp_applicable(body: Syntax) -> bool:
    """NEURON falls back on derivimplicit if an equation, as it is written, divides by its state or passes it on."""
    return all(_is_polynomial(rate.children[2], rate.children[0]) for rate in body.find_data("rate"))


def _is_polynomial(syntax: Syntax, state: str) -> bool:
    if isinstance(syntax, str) or syntax.data == "variable":
        return True
    is_arithmetic = syntax.data in ("sum", "term") or (syntax.data == "signed" and syntax.children[0] == "-")
    return all(
        _is_polynomial(child, state) if is_arithmetic and sign != "/" else not _mentions(child, state)
        for sign, child in zip(["*", *syntax.children], syntax.children, strict=False)
    )


def _mentions(syntax: Syntax, state: str) -> bool:
    variables = () if isinstance(syntax, str) else syntax.find_data("variable")
    return any(one.children[0] == state for one in variables)
