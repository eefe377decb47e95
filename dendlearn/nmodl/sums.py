"""The floating-point sums x[k+1] = x[k] + spacing, as a piecewise linear function of k.

Between two powers of two, every addition rounds by the same amount, but for a first one that breaks a tie.
"""

from functools import lru_cache

import numpy as np

from dendlearn.support.arrays import Floats


def most_pieces(additions: int) -> int:
    """On either side of zero, the sum passes about log2(additions) powers of two."""
    return 2 * additions.bit_length() + 8


@lru_cache(256)
def _pieces(first: float, spacing: float, additions: int) -> Floats:
    """Each one's first index, its value there and its step. There is none if nothing rounds."""
    sums = np.cumsum([first, *[spacing] * (additions + 2)])
    steps, exponents = np.diff(sums), np.frexp(sums)[1]
    enters = np.r_[True, (exponents[1:] != exponents[:-1]) | (np.sign(sums[1:]) != np.sign(sums[:-1]))]
    begins = enters[:-2].copy()
    begins[1:] |= enters[:-3] & ~enters[2:-1] & (steps[:-2] != steps[1:-1])
    starts = np.flatnonzero(begins)
    if np.array_equal(sums, first + np.arange(len(sums)) * spacing) and (steps == spacing).all():
        starts = starts[:0]
    return np.c_[starts, sums[starts], steps[starts]]


def piece(first: float, spacing: float, additions: float, k: float, part: float) -> float:
    """A part of the k-th piece. One that is not needed starts beyond the end."""
    found = _pieces(float(first), float(spacing), int(additions))
    return float(found[int(k), int(part)]) if k < len(found) else additions + 1.0
