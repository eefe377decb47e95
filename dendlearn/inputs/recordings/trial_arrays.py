"""Trials as the arrays that scikit-learn passes around, without losing which unit is which."""

import hashlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dendlearn.inputs.recordings.names import loose_name
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.errors import InputError

_SPIKE_BITS, _UNIT_BITS = 20, 42  # of a sparse matrix's column
_COLUMNS = 2 ** (_SPIKE_BITS + _UNIT_BITS)
_TIME_ZERO = np.finfo(float).tiny  # a sparse matrix may drop a true zero


class Timing(NamedTuple):
    """What a `Recording` knows of one trial's times."""

    align: str | None
    onset: float
    bounds: tuple[float, float]
    window: tuple[float, float] | None


class TrialRows(np.ndarray):
    """A trial's rows of unit number and time, which remember the names behind the numbers, and their timing."""

    units: NDArray[np.str_] | None
    timing: Timing | None

    def __array_finalize__(self, source: Any) -> None:
        self.units, self.timing = getattr(source, "units", None), getattr(source, "timing", None)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        """Arithmetic may have moved the times, and a reduction leaves no rows."""
        if array.shape != self.shape:
            return np.asarray(array)[()]
        return with_names(array, self.units, None)

    def __reduce__(self) -> tuple[Any, ...]:
        return with_names, (np.asarray(self), self.units, self.timing)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def with_names(rows: Floats, units: NDArray[np.str_] | None, timing: Timing | None) -> TrialRows:
    named = rows.view(TrialRows)
    named.units, named.timing = units, timing
    return named


def unit_code(name: str) -> int:
    """A whole number stands for itself, and any other name for a digest."""
    if name.isascii() and name.isdigit() and name == loose_name(name) and int(name[:20]) < 2**_UNIT_BITS:
        return int(name)
    return int.from_bytes(hashlib.sha256(name.encode()).digest()[:8]) >> (64 - _UNIT_BITS)


def sparse_trials(units: Sequence[str], trials: int, trial: Integers, unit: Integers, time: Floats) -> Any:
    """The column says which unit fired and for which time in the trial, and the value says when."""
    from scipy import sparse

    codes = np.array([unit_code(name) for name in units], np.int64)
    if len(set(codes.tolist())) < len(codes):
        raise InputError("Two units' names give the same column of a sparse matrix. Number the units.")
    order = np.lexsort((time, codes[unit], trial))
    train = trial[order] * len(units) + unit[order]
    starts = np.flatnonzero(np.diff(train, prepend=-1))
    count = np.arange(len(train)) - np.repeat(starts, np.diff(starts, append=len(train)))
    if count.max(initial=0) >= 2**_SPIKE_BITS:
        raise InputError(f"A unit has more than the limit of {2**_SPIKE_BITS:,} spikes in one trial.")
    values = np.where(time == 0, _TIME_ZERO, time)[order]
    first = np.searchsorted(trial[order], np.arange(trials + 1))
    return sparse.csr_matrix((values, codes[unit[order]] << _SPIKE_BITS | count, first), (trials, _COLUMNS))


def rows_of_sparse(matrix: Any) -> list[Floats]:
    """With each unit's code as its number."""
    if matrix.shape[1] != _COLUMNS:
        raise InputError("A sparse matrix of trials must come from Recording.to_sparse().")
    matrix = matrix.tocsr()
    time = np.where(matrix.data == _TIME_ZERO, 0.0, matrix.data)
    return np.split(np.column_stack((matrix.indices >> _SPIKE_BITS, time)), matrix.indptr[1:-1])
