"""Symbolic execution of NMODL statements: calls are inlined, loops unrolled, and an `if` becomes a selection."""

import itertools
from collections import ChainMap
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

from dendlearn.nmodl.functions import FUNCTIONS, OPERATORS, RANDOM_FUNCTIONS, ghk, negation
from dendlearn.nmodl.grammar import Syntax, line_of, number, variable
from dendlearn.nmodl.mechanism import SIMULATOR_NAMES, Mechanism, array_size, names_in
from dendlearn.nmodl.table_rows import as_written, row_arguments
from dendlearn.nmodl.terms import Graph, Term, Value, apply, clipped, divide, leaves, substituted, where

MAX_OPERATIONS = 300_000  # in one block, with its calls, loops and iterations written out
MAX_CALL_DEPTH = 20
MAX_INTERVALS = 1_000_000  # of a TABLE
# The statements that can stand only while one kind of block is solved.
_ONLY_IN = {"rate": "DERIVATIVE", "equation": "LINEAR"}
_ONLY_IN |= dict.fromkeys(("reaction", "decay", "flux", "conserve", "compartment"), "KINETIC")


class Global(NamedTuple):
    """Marks a TABLE or a GLOBAL variable. NEURON keeps one for all compartments, so its inputs must not vary."""

    mechanism: str
    line: int
    reason: str  # for a refusal, with {} for the input that varies


class Interpreter:
    """`values` holds what has been assigned, under NEURON's names; `inherited` gives any other variable."""

    def __init__(
        self, mechanism: Mechanism, graph: Graph, inherited: Callable[[str], Value], v: Value, *, tables: bool
    ) -> None:
        self.mechanism, self.graph, self._inherited, self._tables = mechanism, graph, inherited, tables
        self.refuse = mechanism.refuse
        self.values: dict[Hashable, Value] = {"v": v}
        self.assigned_at: dict[Hashable, int] = {}  # the line
        self.is_conditional = False
        self.solving = ""  # the kind of block
        self._scope: ChainMap[str, tuple[int, int | None]] = ChainMap()  # each LOCAL's number and size
        self._numbers, self._calls = itertools.count(), 0
        self._first_term, self._operations = len(graph.terms), 0

    def read(self, key: Hashable) -> Value:
        if key in self.values:
            return self.values[key]
        return self._inherited(key) if isinstance(key, str) else 0.0

    def run(
        self, statements: Sequence[Syntax], results: Sequence[Syntax] = (), /, **local: Value
    ) -> list[Value]:
        """Gives the variables `results` as the statements leave them, even if they are LOCAL."""
        with self._inner_scope(self._scope, local):
            for statement in statements:
                self._count(statement)
                if statement.data == "return":
                    if self.is_conditional:
                        raise self.refuse(statement, "VERBATIM returns under a condition")
                    break
                if statement.data in _ONLY_IN and _ONLY_IN[statement.data] != self.solving:
                    raise self.refuse(statement, f"a {statement.data} cannot stand in this block")
                getattr(self, f"_on_{statement.data}")(statement, *statement.children)
            return [self.value(variable(name)) for name in results]

    def value(self, syntax: Syntax) -> Value:
        self._count(syntax)
        if isinstance(syntax, str):
            return 0.0 if syntax == '""' else number(syntax)
        match (syntax.data, *syntax.children):
            case ("variable", name, index):
                if name in self.mechanism.constants and name not in self._scope:
                    return self.mechanism.constants[name]
                return self.read(self.key(name, index))
            case ("call", name, *arguments):
                return self._call(name, [self.value(argument) for argument in arguments])
            case ("signed", sign, operand):
                return -self.value(operand) if sign == "-" else negation(self.value(operand))
        result = self.value(syntax.children[0])
        for operator, operand in zip(syntax.children[1::2], syntax.children[2::2], strict=True):
            result = OPERATORS[operator](result, self.value(operand))
        return result

    def key(self, name: Syntax, index: Syntax) -> Hashable:
        """A variable's key in `values`."""
        keys = self.keys(name)
        position = 0 if index is None else self._integer(index, "an array's index")
        if not 0 <= position < len(keys) or (index is None and len(keys) > 1):
            raise self.refuse(name, f"{name} needs an index from 0 to {len(keys) - 1}")
        return keys[position]

    def keys(self, name: Syntax) -> Sequence[Hashable]:
        if name in self._scope:
            identity, size = self._scope[name]
            return [(identity, element) for element in range(size or 1)]
        if name in self.mechanism.variables:
            return self.mechanism.keys(name)
        if name in ("f_flux", "b_flux"):
            return [(str(name),)]
        if name in ("v", *SIMULATOR_NAMES):
            if name == "t":  # harmless until a current depends on it
                self.values["t"] = self.graph.leaf("time", (self.mechanism.name, line_of(name)))
            return [str(name)]
        raise self.refuse(name, f"{name} is not a variable that the file declares")

    def mark(self, value: Value, label: Any = None) -> Term:
        return self.graph.term("mark", (value,), label or (self, next(self._numbers)))

    def _count(self, syntax: Syntax, operations: int = 1) -> None:
        self._operations += operations
        if max(self._operations, len(self.graph.terms) - self._first_term) > MAX_OPERATIONS:
            raise self.refuse(syntax, f"it takes more than the limit of {MAX_OPERATIONS:,} operations")

    def _constant(self, value: Value, syntax: Syntax, what: str) -> float:
        if isinstance(value, Term) or not abs(value) < 2**31:
            raise self.refuse(syntax, f"{what} must follow from numbers, DEFINE and CONSTANT alone")
        return value

    def _integer(self, syntax: Syntax, what: str) -> int:
        """In C's integer arithmetic, which truncates every operand and quotient."""
        match (getattr(syntax, "data", ""), *getattr(syntax, "children", ())):
            case ("call", "INT", inner):
                return int(self._constant(self.value(inner), syntax, what))
            case ("sum" | "term", first, *rest):
                result = self._integer(first, what)
                for operator, operand in zip(rest[::2], rest[1::2], strict=True):
                    exact = OPERATORS[operator](float(result), float(self._integer(operand, what)))
                    result = int(self._constant(exact, syntax, what))
                return result
        return int(self._constant(self.value(syntax), syntax, what))

    @contextmanager
    def _inner_scope(self, outer: Any, local: dict[str, Value]) -> Iterator[None]:
        before, self._scope = self._scope, outer.new_child()
        for name, value in local.items():
            self._scope[name] = next(self._numbers), None
            self.values[self.keys(name)[0]] = value
        yield
        for name in self._scope.maps[0]:
            for key in self.keys(name):
                self.values.pop(key, None)
        self._scope = before

    def _on_conductance(self, *_: Syntax) -> None:
        """The phase that evaluates currents sees to CONDUCTANCE, and `_call` has seen to TABLE."""

    _on_table = _on_conductance

    def _on_body(self, _: Syntax, *statements: Syntax) -> None:
        was_conditional, self.is_conditional = self.is_conditional, True
        self.run(statements)
        self.is_conditional = was_conditional

    def _on_local(self, _: Syntax, *declared: Syntax) -> None:
        for name, size in (one.children for one in declared):
            self._scope[str(name)] = next(self._numbers), array_size(self.mechanism, size)

    def _on_assign(self, statement: Syntax, variable: Syntax, value: Syntax) -> None:
        name = variable.children[0]
        if name not in self._scope and (name in SIMULATOR_NAMES or name in self.mechanism.constants):
            raise self.refuse(statement, f"it assigns to {name}, which a mechanism may only read")
        result, key = self.value(value), self.key(*variable.children)
        self.values[key], self.assigned_at[key] = result, line_of(statement)

    def _on_call(self, statement: Syntax, *_: Syntax) -> None:
        self.value(statement)

    def _on_branch(self, _: Syntax, test: Syntax, if_true: Syntax, otherwise: Syntax) -> None:
        condition, before = self.value(test), self.values
        may_be_true, may_be_false, sides = condition != 0.0, isinstance(condition, Term) or not condition, []
        for side, is_possible in (if_true, may_be_true), (otherwise, may_be_false):
            self.values = dict(before)
            if side is not None and is_possible:
                self._on_body(side, side)
            sides.append(self.values)
        self.values = before
        self._operations += len(before) // 10
        for key in sides[0] | sides[1]:
            before[key] = where(condition, *(side[key] if key in side else self.read(key) for side in sides))

    def _on_loop(self, _: Syntax, name: Syntax, *parts: Syntax) -> None:
        *limits, body = parts
        start, stop, stride = (1 if one is None else self._integer(one, "a loop's range") for one in limits)
        positions = range(start, stop + 1, max(stride, 1))
        self._count(name, len(positions))
        for position in positions:
            self.run([body], **{str(name): float(position)})

    def _on_while(self, _: Syntax, test: Syntax, body: Syntax) -> None:
        while self._constant(self.value(test), test, "the condition of a while loop"):
            self.run([body])

    def _call(self, name: Syntax, arguments: list[Value]) -> Value:
        block = self.mechanism.blocks.get(name)
        function: Callable[..., Value]
        if block and block.kind in ("PROCEDURE", "FUNCTION"):
            count, function = len(block.arguments), partial(self.enter, name)
            if self._tables and (tables := [one for one in block.body.children if one.data == "table"]):
                function = partial(self._interpolate, name, tables[0])
        elif name == "printf":
            return 0.0
        elif name == "nrn_ghk":
            count, function = 4, partial(ghk, self.read("celsius"))
        elif name in FUNCTIONS:
            count, function = FUNCTIONS[name]
        elif name in RANDOM_FUNCTIONS:
            raise self.refuse(name, f"{name} draws random numbers")
        else:
            raise self.refuse(name, f"{name} is not a function that is supported")
        if len(arguments) != count:
            raise self.refuse(name, f"{name} takes {count} arguments, not {len(arguments)}")
        return function(*arguments)

    def enter(self, name: Syntax, *arguments: Value) -> Value:
        """Run a block in a scope of its own, and give its value if it is a FUNCTION."""
        if self._calls == MAX_CALL_DEPTH:
            raise self.refuse(name, f"{name} is recursive, or over {MAX_CALL_DEPTH} calls deep")
        block = self.mechanism.blocks[name]
        is_function = block.kind == "FUNCTION"
        local = dict(zip(block.arguments, arguments, strict=True)) | ({str(name): 0.0} if is_function else {})
        was_conditional, self.is_conditional = self.is_conditional, is_function
        self._calls += 1
        with self._inner_scope(ChainMap(), local):
            self.run(block.body.children)
            result = self.read(self.keys(name)[0]) if is_function else 0.0
        self._calls -= 1
        self.is_conditional = was_conditional
        return result

    def _interpolate(self, name: Syntax, table: Syntax, *arguments: Value) -> Value:
        """A TABLE's value at x, by running its block f at the rows on either side.

        f(x) ≈ f(x[k]) + (p − k) (f(x[k+1]) − f(x[k])), where p = (x − x[0]) / spacing within the table, and k = ⌊p⌋.
        """
        listed, depend, low, high, count = table.children
        intervals = self.mechanism.constants.get(count, 0.0) if count.type == "NAME" else number(count)
        if len(arguments) != 1 or not 1 <= intervals <= MAX_INTERVALS:
            raise self.refuse(table, f"a TABLE needs one argument, and 1 to {MAX_INTERVALS:,} intervals")
        with self._inner_scope(ChainMap(), {}):
            first, last = self.value(low), self.value(high)
            keys = [key for one in (listed.children if listed else ()) for key in self.keys(one)]
            depended_on = filter(self.mechanism.variables.__contains__, names_in(depend))
            free = [self.read(key) for one in depended_on for key in self.keys(one)]
        spacing = divide(last - first, intervals)
        position = clipped(divide(1.0, spacing) * (arguments[0] - first), 0.0, intervals)
        row = apply("floor", clipped(position, high=intervals - 1), label=int(intervals))
        before, self.values = self.values, dict(self.values)
        x = self.graph.leaf("row", (self, next(self._numbers)))
        formulas = [self.enter(name, x), *map(self.read, keys)]
        # Making the table leaves the GLOBAL variables that it does not list as they are in its last row.
        left = {key: value for key, value in self.values.items() if key in self.mechanism.shared_keys}
        self.values = before | dict(zip(left, substituted(left.values(), {x: last}), strict=True))
        written = as_written(formulas)
        rows = [substituted(written, {x: at}) for at in row_arguments(first, spacing, int(intervals), row)]
        values = [a + (position - row) * (b - a) for a, b in zip(*rows, strict=True)]
        inputs = [leaf for leaf in leaves(formulas) if leaf not in (x, *free)] + leaves([spacing])
        label = Global(self.mechanism.name, line_of(table), "its TABLE is made once, from {}")
        values = [self.mark(value, (label, tuple(inputs))) for value in values]
        self.values |= dict(zip(keys, values[1:], strict=True))
        return values[0]
