"""Automatic differentiation of terms, in forward and in reverse mode."""

from collections.abc import Iterable, Mapping, Sequence

from dendlearn.nmodl.terms import STEPWISE, Term, Value, apply, divide, ordered, total, where


def _partials(term: Term) -> Sequence[Value]:
    """∂f/∂xᵢ of a term f(x₁, x₂), for each operand."""
    x, y = term.operands[0], term.operands[-1]
    match term.operation:
        case "add":
            return 1.0, 1.0
        case "subtract":
            return 1.0, -1.0
        case "multiply":
            return y, x
        case "divide":
            return divide(1.0, y), -(term * divide(1.0, y))
        case "negate":
            return (-1.0,)
        case "power":
            return y * apply("power", x, y - 1.0), where(term, term * apply("log", x), 0.0)
        case "exp":
            return (term,)
        case "expm1":
            return (apply("exp", x),)
        case "log":
            return (divide(1.0, x),)
        case "sqrt":
            return (divide(0.5, term),)
        case "sin":
            return (apply("cos", x),)
        case "cos":
            return (-apply("sin", x),)
        case "abs":
            return (where(apply("less", x, 0.0), -1.0, 1.0),)
        case "column":  # a lookup table's value at x
            return (apply("slope", x, label=term.label),)
        case "slope":
            return (0.0,)
    assert term.operation == "mark", term.operation
    return (1.0,)


def _affected(order: list[Term], sources: Iterable[Value]) -> set[Value]:
    """The terms whose derivative by the sources is not zero everywhere."""
    affected = set(sources)
    for term in order:
        operands = term.operands[1:] if term.operation == "where" else term.operands
        if term.operation not in STEPWISE and not affected.isdisjoint(operands):
            affected.add(term)
    return affected


def tangents(values: Sequence[Value], seeds: Mapping[Value, Value]) -> list[Value]:
    """Forward mode, from the tangents of some terms: df = Σᵢ ∂f/∂xᵢ dxᵢ, for each term after its operands."""
    tangent = dict(seeds)
    order = ordered(values, seeds.__contains__)
    affected = _affected(order, seeds)
    for term in order:
        if term in affected and term not in seeds:
            dx = [tangent.get(operand, 0.0) for operand in term.operands]
            if term.operation == "where":
                tangent[term] = where(term.operands[0], *dx[1:])
            else:
                tangent[term] = total(p * d for p, d in zip(_partials(term), dx, strict=True))
    return [tangent.get(value, 0.0) for value in values]


def derivative(value: Value, by: Value) -> Value:
    return tangents([value], {by: 1.0})[0]


def adjoints(seeds: Sequence[tuple[Value, Value]], sources: Sequence[Value]) -> list[Value]:
    """Reverse mode: ∂L/∂source for L = Σ value × seed, with the seeds held fixed.

    From the last term to the first, each f adds ∂L/∂f × ∂f/∂xᵢ to ∂L/∂xᵢ.
    """
    order = ordered((value for value, _ in seeds), set(sources).__contains__)
    affected = _affected(order, sources)
    adjoint: dict[Value, Value] = {}
    in_branch: set[Value] = set()

    def add(term: Value, part: Value) -> None:
        if term in affected:
            adjoint[term] = adjoint.get(term, 0.0) + part

    for value, seed in seeds:
        add(value, seed)
    for term in reversed(order):
        if term not in adjoint or term in sources:
            continue
        own = adjoint[term]
        if term.operation == "where":
            condition, if_true, otherwise = term.operands
            add(if_true, where(condition, own, 0.0))
            add(otherwise, where(condition, 0.0, own))
        else:
            for operand, partial in zip(term.operands, _partials(term), strict=True):
                # A branch that is not taken may hold 0/0, which must not spread.
                may_be_nan = term in in_branch and isinstance(partial, Term)
                add(operand, where(own, own * partial, 0.0) if may_be_nan else own * partial)
        if term.operation == "where" or term in in_branch:
            in_branch.update(term.operands)
    return [adjoint.get(source, 0.0) for source in sources]
