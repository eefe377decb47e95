"""The rows of a TABLE, rounded as NEURON rounds them.

That matters on a row which is meant to lie on a rate's 0/0 or on the threshold of an `if`. NEURON reaches a row by
adding the spacing again and again, so it misses such a point by about 1e-12, and the model depends on how.
"""

from collections.abc import Sequence

from dendlearn.nmodl.sums import most_pieces
from dendlearn.nmodl.terms import WRITTEN_OUT, Term, Value, apply, rewritten, rounded_to, where


def row_arguments(first: Value, spacing: Value, intervals: int, row: Value) -> tuple[Value, Value]:
    """x[k] and x[k+1] for k = `row`, where x[0] = first and x[k+1] = x[k] + spacing in floating point."""
    summed = first + row * spacing
    for k in range(most_pieces(intervals)):
        start, value, step = (
            apply("piece", first, spacing, *map(float, (intervals, k, part))) for part in range(3)
        )
        if not isinstance(start, Term) and start > intervals:
            break
        summed = where(apply("less", row, start), summed, value + (row - start) * step)
    here = rounded_to(summed, first + row * spacing)
    return here, here + spacing


def as_written(values: Sequence[Value]) -> list[Value]:
    """With the digits that exp(x) − 1 loses beside a 0/0, which are up to a tenth of the rate."""

    def cancelling(term: Term, operands: tuple[Value, ...]) -> Value | None:
        # Adding −1 is not turned into expm1 again, as subtracting 1 would be.
        return apply("exp", *operands) + -1.0 if term.label == WRITTEN_OUT else None

    return list(map(rounded_to, rewritten(values, cancelling), values))
