"""Derivatives of terms, forwards and backwards."""

from collections.abc import Iterable, Mapping, Sequence

from dendlearn.nmodl.terms import STEPWISE, Term, Value, apply, divide, ordered, total, where


def _partials(term: Term) -> Sequence[Value]:
    """By each operand."""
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
        case "column":  # of a table in its operand
            return (apply("slope", x, label=term.label),)
        case "slope":
            return (0.0,)
    assert term.operation == "mark", term.operation
    return (1.0,)


def _affected(order: list[Term], sources: Iterable[Value]) -> set[Value]:
    affected = set(sources)
    for term in order:
        operands = term.operands[1:] if term.operation == "where" else term.operands
        if term.operation not in STEPWISE and not affected.isdisjoint(operands):
            affected.add(term)
    return affected


def tangents(values: Sequence[Value], changes: Mapping[Value, Value]) -> list[Value]:
    """How the values change when these terms do, to first order."""
    change = dict(changes)
    order = ordered(values, changes.__contains__)
    affected = _affected(order, changes)
    for term in order:
        if term in affected and term not in changes:
            moved = [change.get(operand, 0.0) for operand in term.operands]
            if term.operation == "where":
                change[term] = where(term.operands[0], *moved[1:])
            else:
                change[term] = total(p * m for p, m in zip(_partials(term), moved, strict=True))
    return [change.get(value, 0.0) for value in values]


def derivative(value: Value, by: Value) -> Value:
    return tangents([value], {by: 1.0})[0]


def adjoints(seeds: Sequence[tuple[Value, Value]], sources: Sequence[Value]) -> list[Value]:
    """The derivative of Σ value × seed by each source, with the seeds held fixed."""
    order = ordered((value for value, _ in seeds), set(sources).__contains__)
    affected = _affected(order, sources)
    worth: dict[Value, Value] = {}
    in_branch: set[Value] = set()

    def add(term: Value, part: Value) -> None:
        if term in affected:
            worth[term] = worth.get(term, 0.0) + part

    for value, seed in seeds:
        add(value, seed)
    for term in reversed(order):
        if term not in worth or term in sources:
            continue
        own = worth[term]
        if term.operation == "where":
            condition, if_true, otherwise = term.operands
            add(if_true, where(condition, own, 0.0))
            add(otherwise, where(condition, 0.0, own))
        else:
            for operand, partial in zip(term.operands, _partials(term), strict=True):
                # A branch that is not taken may hold 0/0, which must not spread.
                is_risky = term in in_branch and isinstance(partial, Term)
                add(operand, where(own, own * partial, 0.0) if is_risky else own * partial)
        if term.operation == "where" or term in in_branch:
            in_branch.update(term.operands)
    return [worth.get(source, 0.0) for source in sources]
