"""Arrays as short text. unpacking.js is the reverse."""

import base64
import zlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

Packed = dict[str, Any]

_LEVELS = 1_000_000  # up to the largest value, where no unit is given


def pack(values: ArrayLike, unit: float | None = 1.0) -> Packed:
    """A row or a table of numbers, each rounded to a multiple of `unit`."""
    table = np.atleast_2d(values)
    unit = unit or float(np.abs(table).max(initial=0)) / _LEVELS or 1.0
    # Neighbours in time and along a branch are alike, so their differences are small and compress well.
    steps = np.rint(table / unit).astype(np.int32)
    for axis in (0, 1):
        steps = np.diff(steps, axis=axis, prepend=np.int32(0))
    unsigned = ((steps << 1) ^ (steps >> 31)).astype("<u4", order="C")
    width = max(1, (int(unsigned.max(initial=0)).bit_length() + 7) // 8)
    planes = unsigned.reshape(-1, 1).view(np.uint8).T[:width]
    squeezer = zlib.compressobj(strategy=zlib.Z_RLE)
    content = squeezer.compress(planes.tobytes()) + squeezer.flush()
    return {"shape": table.shape, "unit": unit, "bytes": base64.b64encode(content).decode()}
