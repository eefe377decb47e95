"""Array types."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from dendlearn.support.errors import InputError

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Booleans = NDArray[np.bool_]


def frozen_column(name: str, values: ArrayLike, dtype: DTypeLike) -> NDArray[Any]:
    """A read-only, one-dimensional copy of a user's numbers, refused if the cast would change them."""
    try:
        given = np.asarray(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a list of numbers.") from None
    if given.ndim != 1 or not np.isfinite(given).all():
        raise InputError(f"{name} must be a flat list of finite numbers.")
    column = given.astype(dtype)
    if (column != given).any():
        raise InputError(f"{name} must hold {'true or false' if dtype is bool else 'whole numbers'}.")
    column.flags.writeable = False
    return column


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """A view that cannot be written through."""
    view = array.view()
    view.flags.writeable = False
    return view
