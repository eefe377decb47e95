"""Gaussian elimination on terms."""

from collections.abc import Collection, Mapping, Sequence

from dendlearn.nmodl.terms import Value, apply, divide, total, where


def solve_sparse(
    matrix: Mapping[str, Mapping[str, Value]], right: Mapping[str, Value], last: Collection[str] = ()
) -> dict[str, Value]:
    """With pivots on the diagonal, in an order that fills in little. The rows `last` are used last."""
    rows = {name: {key: entry for key, entry in row.items() if entry != 0.0} for name, row in matrix.items()}
    right = dict(right)
    used = []
    while rows:
        pivot = min(rows, key=lambda name: (name in last, len(rows[name])))
        row = rows.pop(pivot)
        inverse = divide(1.0, row.pop(pivot, 0.0))
        used.append((pivot, inverse, row))
        for name, other in rows.items():
            if pivot in other:
                factor = other.pop(pivot) * inverse
                right[name] = right[name] - factor * right[pivot]
                for key, entry in row.items():
                    other[key] = other.get(key, 0.0) - factor * entry
    found: dict[str, Value] = {}
    for pivot, inverse, row in reversed(used):
        found[pivot] = (right[pivot] - total(entry * found[key] for key, entry in row.items())) * inverse
    return found


def solve_pivoting(equations: Sequence[Sequence[Value]]) -> list[Value]:
    """Each equation is its coefficients, then its right side. Rows are swapped by their values at run time."""
    rows = [list(equation) for equation in equations]
    for k in range(len(rows)):
        for j in range(k + 1, len(rows)):
            if rows[j][k] != 0.0:
                swap = apply("less", apply("abs", rows[k][k]), apply("abs", rows[j][k]))
                pairs = list(zip(rows[k], rows[j], strict=True))
                rows[k], rows[j] = (
                    [where(swap, b, a) for a, b in pairs],
                    [where(swap, a, b) for a, b in pairs],
                )
        for j in range(k + 1, len(rows)):
            factor = divide(rows[j][k], rows[k][k])
            rest = zip(rows[k][k + 1 :], rows[j][k + 1 :], strict=True)
            rows[j] = [*[0.0] * (k + 1), *(b - factor * a for a, b in rest)]
    found: list[Value] = []
    for k, row in reversed(list(enumerate(rows))):
        known = total(entry * x for entry, x in zip(row[k + 1 : -1], found, strict=True))
        found.insert(0, divide(row[-1] - known, row[k]))
    return found
