"""SOLVE for a step of any length and order.

A backward differentiation formula (BDF) turns y' = f(y) into y = origin + gamma f(y), where the origin is a sum over
y's earlier values. So each kind of block needs only one implicit Euler step. The leaf "old" is here a variable's
value as it is predicted for the step's end, and the leaf "origin" is its origin.
"""

from typing import Any

from dendlearn.nmodl.calculus import derivative
from dendlearn.nmodl.grammar import Syntax
from dendlearn.nmodl.methods import Integrator
from dendlearn.nmodl.terms import Term, Value, depends, divide, leaves, substituted

GAMMA, RISE = "gamma", "rise"  # kinds of leaves: in ms, and the voltage minus its origin


class ImplicitIntegrator(Integrator):
    """Its equations are those that NEURON's fixed step tends to as dt shrinks."""

    def _origin(self, start: Value) -> Value:
        """A state that another block has already advanced goes on from there."""
        if depends([start], [self.graph.leaf(GAMMA)]):
            return start
        old = (one for one in leaves([start]) if one.operation == "old")
        return substituted([start], {one: self.graph.leaf("origin", one.label) for one in old})[0]

    def _linear_step(self, old: Value, a: Value, b: Value) -> Value:
        """y = origin + gamma (a + b y). As an increment, it keeps a slow state's small steps in float32."""
        origin, gamma = self._origin(old), self.graph.leaf(GAMMA)
        return origin + divide(gamma * (a + b * origin), 1.0 - gamma * b)

    def _euler(self, name: Syntax) -> None:
        self._backward_euler(name, is_steady=False, is_kinetic=False)

    def _backward_euler(self, name: Syntax, is_steady: bool, *, is_kinetic: bool) -> None:
        """One Newton iteration: from the origin if that is exact, and otherwise from the predicted values."""
        if is_steady:
            return super()._backward_euler(name, is_steady, is_kinetic=is_kinetic)
        newton_step = self._sparse_step if is_kinetic else self._derivimplicit_step
        origins = {key: self._origin(self.read(key)) for key in self.mechanism.state_keys}
        before, per_gamma = dict(self.values), divide(1.0, self.graph.leaf(GAMMA))
        change, is_linear = newton_step(name, origins, per_gamma)
        if is_linear:
            self.values = before | {key: origins[key] for key in change}
            change, _ = newton_step(name, origins, per_gamma)
        self.values |= {key: self.read(key) + step for key, step in change.items()}
        self.solved |= frozenset(change)
        self._assemble(name)
        return None

    def _procedure(self, name: Syntax) -> None:
        """Older files write out a step of their own, y ← Φ(y, dt). Its equation is y' = ∂Φ/∂dt at dt = 0."""
        keys = [key for one in self.mechanism.variables for key in self.mechanism.keys(one)]
        before, dt = {key: self.read(key) for key in keys}, self.read("dt")
        self.enter(name)
        solved: dict[Any, Value] = {}
        for key, old in before.items():
            new = self.read(key)
            if not (isinstance(old, Term) and old.operation == "old" and depends([new], [dt])):
                continue
            unmoved, rate = substituted([new, derivative(new, dt)], {dt: 0.0})
            if derivative(unmoved, old) == 1.0:
                b = derivative(rate, old)
                a = rate - b * old if depends([b], [old]) else substituted([rate], {old: 0.0})[0]
                solved[new] = self._linear_step(old, a, b)
        self.values = dict(zip(self.values, substituted(self.values.values(), solved), strict=True))
