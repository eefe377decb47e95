"""Automatic differentiation of terms, in forward and in reverse mode."""

from collections.abc import Callable, Iterable, Mapping, Sequence

from dendlearn.nmodl.terms import STEPWISE, Term, Value, apply, divide, ordered, total, where

# For a term f of the operands x and y, (∂f/∂x, ∂f/∂y).
_PARTIALS: dict[str, Callable[..., Sequence[Value]]] = {
    "add": lambda f, x, y: (1.0, 1.0),
    "subtract": lambda f, x, y: (1.0, -1.0),
    "multiply": lambda f, x, y: (y, x),
    "divide": lambda f, x, y: (divide(1.0, y), -(f * divide(1.0, y))),
    "power": lambda f, x, y: (y * apply("power", x, y - 1.0), where(f, f * apply("log", x), 0.0)),
    "negate": lambda f, x: (-1.0,),
    "exp": lambda f, x: (f,),
    "expm1": lambda f, x: (apply("exp", x),),
    "log": lambda f, x: (divide(1.0, x),),
    "sqrt": lambda f, x: (divide(0.5, f),),
    "sin": lambda f, x: (apply("cos", x),),
    "cos": lambda f, x: (-apply("sin", x),),
    "abs": lambda f, x: (where(apply("less", x, 0.0), -1.0, 1.0),),
    "column": lambda f, x: (apply("slope", x, label=f.label),),  # a lookup table's value at x
    "slope": lambda f, x: (0.0,),
    "mark": lambda f, x: (1.0,),
}


def _partials(term: Term) -> Sequence[Value]:
    return _PARTIALS[term.operation](term, *term.operands)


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
