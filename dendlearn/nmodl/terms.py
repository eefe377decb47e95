"""An expression graph, in which equal terms are one object. A known number is a plain float.

Unlike a computer algebra system, this keeps the order of operations, and the sharing in an eliminated matrix.
"""

import operator
from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import lru_cache, reduce
from itertools import count
from typing import Any, TypeAlias

import numpy as np

from dendlearn.nmodl.sums import piece

_LARGEST_EXPONENT = 700.0  # as in NEURON's exp
_LONGEST_PRODUCT = 8
WRITTEN_OUT = "written out"  # the label of an expm1 that the file has as exp(x) − 1

OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": np.divide,
    "negate": np.negative,
    "power": np.power,
    "exp": lambda x: np.exp(np.minimum(x, _LARGEST_EXPONENT)),
    "expm1": lambda x: np.expm1(np.minimum(x, _LARGEST_EXPONENT)),
    "log": np.log,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "abs": np.abs,
    "floor": np.floor,
    "less": lambda a, b: 1.0 * np.less(a, b),
    "at_most": lambda a, b: 1.0 * np.less_equal(a, b),
    "equal": lambda a, b: 1.0 * np.equal(a, b),
    "where": lambda condition, a, b: np.where(np.not_equal(condition, 0), a, b),
    "mark": lambda x: x,  # a labelled copy, to differentiate by or to find again
    "rounding": lambda x: x,  # see `rounded_to`
    "piece": np.vectorize(piece, otypes=[float]),  # never compiled, since its operands are given values
}
# Those whose derivative is taken as zero.
STEPWISE = frozenset({"floor", "less", "at_most", "equal", "rounding", "piece", "entry"})


class Graph:
    def __init__(self) -> None:
        self.terms: dict[Hashable, Term] = {}
        self.bits: dict[Term, int] = {}  # of each leaf and mark
        self.numbers = count()

    def term(self, operation: str, operands: tuple["Value", ...], label: Any = None) -> "Term":
        key = (operation, operands, label)
        return self.terms.get(key) or self.terms.setdefault(key, Term(self, operation, operands, label))

    def leaf(self, kind: str, name: Any = None) -> "Term":
        return self.term(kind, (), name)


def _operators(name: str) -> tuple[Callable[["Term", "Value"], "Value"], ...]:
    """The method of a binary operator, and its reflection."""
    return (lambda x, y: apply(name, x, y)), (lambda x, y: apply(name, y, x))


class Term:
    __slots__ = ("graph", "label", "operands", "operation", "sources")

    def __init__(self, graph: Graph, operation: str, operands: tuple["Value", ...], label: Any) -> None:
        self.graph, self.operation, self.operands, self.label = graph, operation, operands, label
        self.sources = 0  # the bits of the leaves and marks that it is made of
        if operation == "mark" or not operands:
            self.sources = graph.bits[self] = 1 << next(graph.numbers)
        for operand in operands:
            self.sources |= operand.sources if isinstance(operand, Term) else 0

    __add__, __radd__ = _operators("add")
    __sub__, __rsub__ = _operators("subtract")
    __mul__, __rmul__ = _operators("multiply")

    def __neg__(self) -> "Value":
        return apply("negate", self)


Value: TypeAlias = Term | float


def apply(operation: str, *operands: Value, label: Any = None) -> Value:
    terms = [operand for operand in operands if isinstance(operand, Term)]
    if not terms:
        with np.errstate(all="ignore"):
            return float(OPERATIONS[operation](*operands))
    simpler = _simplified(operation, operands)
    return terms[0].graph.term(operation, operands, label) if simpler is None else simpler


def _simplified(operation: str, operands: tuple[Value, ...]) -> Value | None:
    match (operation, *operands):
        case ("add", 0.0, x) | ("add" | "subtract", x, 0.0) | ("multiply", 1.0, x):
            return x  # type: ignore[return-value]
        case ("multiply" | "divide" | "power", x, 1.0) | ("negate", Term(operation="negate", operands=(x,))):
            return x  # type: ignore[return-value]
        case ("multiply" | "divide", 0.0, _) | ("multiply", _, 0.0):
            return 0.0
        case (
            ("subtract", 0.0, Term() as x) | ("multiply", -1.0, Term() as x) | ("multiply", Term() as x, -1.0)
        ):
            return -x
        # Without expm1, float32 would lose the step of a slow gate, and a rate beside its 0/0.
        case ("subtract", Term(operation="exp") as x, 1.0) | ("add", -1.0, Term(operation="exp") as x):
            return apply("expm1", *x.operands, label=WRITTEN_OUT)
        case ("subtract", 1.0, Term(operation="exp") as x):
            return -apply("expm1", *x.operands, label=WRITTEN_OUT)
        case ("power", Term() as x, float() as n) if n.is_integer() and abs(n) <= _LONGEST_PRODUCT:
            return divide(1.0, product([x] * int(-n))) if n < 0 else product([x] * int(n))
        case ("where", float() as condition, _, _):
            return operands[1 if condition else 2]
        case ("where", _, one, other) if one == other:
            return operands[1]
    return None


def divide(numerator: Value, denominator: Value) -> Value:
    return apply("divide", numerator, denominator)


def where(condition: Value, if_true: Value, otherwise: Value) -> Value:
    return apply("where", condition, if_true, otherwise)


def rounded_to(neurons: Value, smooth: Value) -> Value:
    """smooth + (NEURON's − smooth). Derivatives and float32 drop the bracket, whose cancellation would ruin them."""
    return smooth if neurons == smooth else smooth + apply("rounding", neurons - smooth)


def clipped(x: Value, low: float | None = None, high: float | None = None) -> Value:
    """min(max(x, low), high), which keeps a NaN."""
    x = x if low is None else where(apply("less", x, low), low, x)
    return x if high is None else where(apply("less", high, x), high, x)


def product(factors: Iterable[Value]) -> Value:
    return reduce(operator.mul, factors, 1.0)


def total(parts: Iterable[Value]) -> Value:
    """From left to right, whereas `sum` would compensate its rounding."""
    return reduce(operator.add, parts, 0.0)


def ordered(values: Iterable[Value], stop: Callable[[Term], bool] = lambda term: False) -> list[Term]:
    """Every term that these are made of, in topological order. Those that `stop` picks are not looked into."""
    order: list[Term] = []
    seen: set[Term] = set()
    pending = [(value, False) for value in reversed(list(values))]
    while pending:
        term, is_ready = pending.pop()
        if isinstance(term, Term) and is_ready:
            order.append(term)
        elif isinstance(term, Term) and term not in seen:
            seen.add(term)
            pending.append((term, True))
            if not stop(term):
                pending += [(operand, False) for operand in reversed(term.operands)]
    return order


def leaves(values: Iterable[Value]) -> list[Term]:
    return [term for term in ordered(values) if not term.operands]


def depends(values: Iterable[Value], on: Iterable[Value]) -> bool:
    """`on` holds leaves and marks."""
    bits = sum({one.graph.bits[one] for one in on if isinstance(one, Term)})
    return any(isinstance(value, Term) and value.sources & bits for value in values)


def rewritten(
    values: Iterable[Value], rule: Callable[[Term, tuple[Value, ...]], Value | None]
) -> list[Value]:
    """`rule` gets each term with its new operands, and gives what replaces it, or None."""
    values = list(values)
    new: dict[Value, Value] = {}
    for term in ordered(values):
        operands = tuple(new.get(operand, operand) for operand in term.operands)
        if (replacement := rule(term, operands)) is not None:
            new[term] = replacement
        elif operands != term.operands:
            new[term] = apply(term.operation, *operands, label=term.label)
    return [new.get(value, value) for value in values]


def substituted(values: Iterable[Value], replacements: Mapping[Any, Value]) -> list[Value]:
    return rewritten(values, lambda term, _: replacements.get(term))


_kept_order = lru_cache(8)(ordered)  # a voltage clamp evaluates the same values at each step


def evaluate(values: Iterable[Value], leaf: Callable[[Term], Any]) -> list[Any]:
    """In float64, given each leaf's number or array."""
    values = tuple(values)
    known: dict[Value, Any] = {}
    with np.errstate(all="ignore"):
        for term in _kept_order(values):
            operands = [known.get(operand, operand) for operand in term.operands]
            known[term] = OPERATIONS[term.operation](*operands) if operands else leaf(term)
    return [known.get(value, value) for value in values]
