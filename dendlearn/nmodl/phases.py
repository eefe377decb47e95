"""The phases of NEURON's fixed step, run on the variables of one compartment."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from dendlearn.nmodl.calculus import derivative
from dendlearn.nmodl.functions import nernst
from dendlearn.nmodl.grammar import Syntax
from dendlearn.nmodl.interpreter import Global
from dendlearn.nmodl.mechanism import Mechanism
from dendlearn.nmodl.methods import Integrator
from dendlearn.nmodl.terms import (
    STEPWISE,
    Graph,
    Term,
    Value,
    apply,
    depends,
    divide,
    leaves,
    ordered,
    rounded_to,
    substituted,
    total,
    where,
)

_DV = 0.001  # mV: NEURON takes the conductance from the currents at v and this much above it
_RESETS_CONCENTRATIONS, _RESETS_REVERSAL, _ADVANCES_REVERSAL = 4, 32, 64  # bits of ion_style


class Ion(NamedTuple):
    name: str
    charge: float
    style: int


def watch_key(name: str) -> str:
    """The carried variable that holds a watched one as NEURON would record it at the step's start."""
    return f"watched {name}"


@dataclass
class PatchState:
    """The variables of one compartment, as NEURON's phases change them. `inherited` gives those not in `values`."""

    graph: Graph
    mechanisms: tuple[Mechanism, ...]
    ions: dict[str, Ion]
    untabled: frozenset[str]
    inherited: Callable[[str], Value]
    values: dict[str, Value] = field(default_factory=dict)
    integrator: type[Integrator] = Integrator
    has_nonlinear_derivimplicit: bool = False
    solved: frozenset[str] = frozenset()

    def read(self, name: str) -> Value:
        return self.values[name] if name in self.values else self.inherited(name)

    def watch(self, names: tuple[str, ...]) -> None:
        self.values |= {watch_key(name): self.read(name) for name in names}

    def initialise(self, v: Value) -> None:
        """`finitialize`: each STATE takes its starting value, and INITIAL runs."""
        for name, ion in self.ions.items():
            if ion.style & _RESETS_CONCENTRATIONS:
                self.values |= {f"{name}{side}": self.read(f"{name}{side}0_{name}_ion") for side in "io"}
            self._update_reversal(ion, _RESETS_REVERSAL)
        for mechanism in self.mechanisms:
            for name, variable in mechanism.variables.items():
                if variable.kind == "STATE" and not mechanism.is_ionic(name):
                    is_given = f"{name}0" in mechanism.variables
                    start = self.read(mechanism.keys(f"{name}0")[0]) if is_given else variable.default
                    self.values |= dict.fromkeys(mechanism.keys(name), start)
            self._read_ions(mechanism)
            block = mechanism.blocks.get("INITIAL")
            self._run(mechanism, block.body.children if block else [], v)
            self._write_ions(mechanism)
            for use in mechanism.ions:
                if use.written_concentrations:
                    self._update_reversal(self.ions[use.name], _RESETS_REVERSAL)

    def advance(self, v: Value) -> None:
        """`nrn_state`: each SOLVE takes its states one step on, at a fixed v."""
        for mechanism in self.mechanisms:
            solves, others = _breakpoint(mechanism)
            # Without a current, NEURON runs the whole BREAKPOINT here.
            if statements := solves + ([] if mechanism.currents else others):
                self._read_ions(mechanism)
                self._run(mechanism, statements, v)
                self._write_ions(mechanism)

    def evaluate_currents(self, v: Value) -> tuple[Value, Value]:
        """`nrn_cur`: the outward current i = Σ i(v) over the mechanisms, and its conductance g = ∂i/∂v."""
        current: Value = 0.0
        conductance: Value = 0.0
        for name, ion in self.ions.items():
            self.values[f"i{name}"] = 0.0
            self._update_reversal(ion, _ADVANCES_REVERSAL)
        for mechanism in self.mechanisms:
            if mechanism.currents and "BREAKPOINT" in mechanism.blocks:
                self._read_ions(mechanism)
                own, slope = self._with_conductance(mechanism, v)
                if mechanism.is_electrode:
                    own, slope = -own, -slope
                current, conductance = current + own, conductance + slope
                self._write_ions(mechanism)
                for name in filter(mechanism.is_ionic, mechanism.currents):
                    self.values[name] = self.read(name) + self.read(mechanism.keys(name)[0])
        return current, conductance

    def _with_conductance(self, mechanism: Mechanism, v: Value) -> tuple[Value, Value]:
        """i(v) and g, which is the sum of the variables that CONDUCTANCE names, if it names any."""
        named = [one.children[0] for one in mechanism.blocks["BREAKPOINT"].body.find_data("conductance")]
        if not named:
            return self._with_difference_quotient(mechanism, v)
        # NEURON then runs the block once. It sets the v of other blocks only when it SOLVEs.
        solves, statements = _breakpoint(mechanism)
        inner_v = v if solves else self.graph.leaf("unset")
        results = self._run(mechanism, statements, inner_v, [*mechanism.currents, *named], v=v)
        if depends(results, [self.graph.leaf("unset")]):
            reason = "with CONDUCTANCE and no SOLVE, NEURON does not update v in other blocks; pass v to them"
            raise mechanism.refuse(named[0], reason)
        currents = {mechanism.keys(name)[0]: results[k] for k, name in enumerate(mechanism.currents)}
        self.values |= currents
        return total(currents.values()), total(results[len(currents) :])

    def _with_difference_quotient(self, mechanism: Mechanism, v: Value) -> tuple[Value, Value]:
        """i(v), and NEURON's g = (i(v + dv) − i(v)) / dv."""

        def current_at(voltage: Value) -> Value:
            self._run(mechanism, _breakpoint(mechanism)[1], voltage)
            return total(self.read(mechanism.keys(name)[0]) for name in mechanism.currents)

        before, marked = dict(self.values), self.graph.term("mark", (v,), ("voltage",))
        once, twice = current_at(marked), current_at(marked)
        self.values = before
        above, current = current_at(v + _DV), current_at(v)
        quotient = divide(above - current, _DV)
        if once != twice:  # the block remembers its last run
            return current, quotient
        # ∂i/∂v at v + dv/2 is that quotient without its cancellation, except across a jump or a TABLE's row.
        slope = derivative(once, marked)
        tests = [one for one in ordered([once]) if one.operation in STEPWISE and depends([one], [marked])]
        if not (tests or depends([slope], [marked])):
            return current, slope
        slope = substituted([slope], {marked: v + _DV / 2})[0]
        inside_tables = set(ordered(one for one in tests if one.operation == "rounding"))
        for test in tests:
            is_jump = test.operation in ("less", "at_most") and test not in inside_tables
            if is_jump or test.operation == "floor":
                sides = (substituted([test], {marked: voltage})[0] for voltage in (v, v + _DV))
                slope = where(apply("equal", *sides), slope, quotient)
        return current, rounded_to(quotient, slope)

    def _update_reversal(self, ion: Ion, bit: int) -> None:
        if ion.style & bit:
            inside, outside = self.read(f"{ion.name}i"), self.read(f"{ion.name}o")
            self.values[f"e{ion.name}"] = nernst(inside, outside, ion.charge, self.read("celsius"))

    def _read_ions(self, mechanism: Mechanism) -> None:
        for use in mechanism.ions:
            for name in (*use.reads, *use.written_concentrations):
                self.values[mechanism.keys(name)[0]] = self.read(name)

    def _write_ions(self, mechanism: Mechanism) -> None:
        for use in mechanism.ions:
            for name in use.writes:
                if name not in mechanism.currents:
                    self.values[name] = self.read(mechanism.keys(name)[0])

    def _run(
        self,
        mechanism: Mechanism,
        statements: list[Syntax],
        v: Value,
        wanted: Sequence[Syntax] = (),
        /,
        **local: Value,
    ) -> list[Value]:
        """Keep what the statements assign, and give the `wanted` variables."""
        run = self.integrator(mechanism, self.graph, self.read, v, tables=mechanism.name not in self.untabled)
        try:
            results = run.run(statements, wanted, **local)
        except RecursionError:
            raise mechanism.refuse(None, "its calls are nested too deeply") from None
        self.has_nonlinear_derivimplicit |= run.is_nonlinear_derivimplicit
        self.solved |= run.solved
        for name in mechanism.variables:
            for key in filter(run.values.__contains__, mechanism.keys(name)):
                self.values[key] = value = run.values[key]
                if mechanism.is_shared(name) and isinstance(value, Term):
                    reason = f"{name} is GLOBAL and is read in another block, but is computed from {{}}"
                    label = Global(mechanism.name, run.assigned_at.get(key, 1), reason)
                    self.values[key] = run.mark(value, (label, tuple(leaves([value]))))
        return results


def _breakpoint(mechanism: Mechanism) -> tuple[list[Syntax], list[Syntax]]:
    """Its SOLVE statements, and the others."""
    block = mechanism.blocks.get("BREAKPOINT")
    statements = block.body.children if block else []
    solves = [one for one in statements if one.data == "solve"]
    if block and len(list(block.body.find_data("solve"))) > len(solves):
        raise mechanism.refuse(block.body, "BREAKPOINT has a SOLVE under a condition")
    return solves, [one for one in statements if one.data != "solve"]
