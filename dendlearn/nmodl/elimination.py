"""Solving A x = b by Gaussian elimination, on terms.

Each pivot k in turn takes A[j,k] / A[k,k] times its row from every later row j. Back substitution then gives
x[k] = (b[k] − Σ A[k,j] x[j]) / A[k,k], summed over the later j.
"""

from collections.abc import Collection, Mapping, Sequence

from dendlearn.nmodl.terms import Value, apply, divide, total, where


def solve_sparse(
    matrix: Mapping[str, Mapping[str, Value]], right: Mapping[str, Value], last: Collection[str] = ()
) -> dict[str, Value]:
    """Pivots are on the diagonal. The sparsest row goes first, to limit fill-in, and the rows `last` at the end."""
    rows = {name: {key: entry for key, entry in row.items() if entry != 0.0} for name, row in matrix.items()}
    right = dict(right)
    eliminated = []
    while rows:
        pivot = min(rows, key=lambda name: (name in last, len(rows[name])))
        row = rows.pop(pivot)
        inverse = divide(1.0, row.pop(pivot, 0.0))
        eliminated.append((pivot, inverse, row))
        for name, other in rows.items():
            if pivot in other:
                factor = other.pop(pivot) * inverse
                right[name] = right[name] - factor * right[pivot]
                for key, entry in row.items():
                    other[key] = other.get(key, 0.0) - factor * entry
    solution: dict[str, Value] = {}
    for pivot, inverse, row in reversed(eliminated):
        known = total(entry * solution[key] for key, entry in row.items())
        solution[pivot] = (right[pivot] - known) * inverse
    return solution


def solve_pivoting(equations: Sequence[Sequence[Value]]) -> list[Value]:
    """With partial pivoting, from the rows of [A | b]. Values are known only at run time, so a swap is a selection."""
    rows = [list(equation) for equation in equations]
    for k in range(len(rows)):
        for j in range(k + 1, len(rows)):
            if rows[j][k] != 0.0:
                swap = apply("less", apply("abs", rows[k][k]), apply("abs", rows[j][k]))
                pairs = list(zip(rows[k], rows[j], strict=True))
                rows[k] = [where(swap, b, a) for a, b in pairs]
                rows[j] = [where(swap, a, b) for a, b in pairs]
        for j in range(k + 1, len(rows)):
            factor = divide(rows[j][k], rows[k][k])
            rest = zip(rows[k][k + 1 :], rows[j][k + 1 :], strict=True)
            rows[j] = [*[0.0] * (k + 1), *(b - factor * a for a, b in rest)]
    solution: list[Value] = []
    for k, row in reversed(list(enumerate(rows))):
        known = total(entry * x for entry, x in zip(row[k + 1 : -1], solution, strict=True))
        solution.insert(0, divide(row[-1] - known, row[k]))
    return solution
