"""Counts of samples that overflowed 32 bits, as they do after 19.9 hours at 30 kHz."""

from typing import Any

import numpy as np

from dendlearn.support.errors import InputError

_TURN = 2**32
_FAR = (
    2**26
)  # samples, or 37 minutes at 30 kHz. No spike is so long before the start, or after the one before it
_JITTER = 2**16  # samples by which a sorter's spikes may be out of order, or before the start
_MOST_TURNS = 3


def unwrapped(where: object, samples: Any) -> Any:
    """The true counts. Those that need no repair are not copied, since they may be mapped from a large file."""
    if samples.dtype == np.uint64:  # as which Kilosort saves negative counts too
        samples = samples.view(np.int64)
    if not samples.size:
        return samples
    low, high = samples.min(), samples.max()
    if high in (_TURN // 2 - 1, _TURN - 1) and (stuck := int((samples == high).sum())) > 2:
        raise InputError(
            f"{where}: {stuck:,} times are stuck at {int(high):,} samples, the most that 32 bits hold. "
            "Export them again as 64-bit integers."
        )
    if not (-_TURN // 2 <= low < -_FAR or _TURN - _FAR < high < _TURN):
        return samples
    counts = samples.astype(np.int64)
    steps = np.diff(counts)
    forward = (steps + _JITTER) % _TURN - _JITTER
    wraps = steps != forward
    # If they are in order of time, each wrap is a short step. Listed by unit, they may fall as far, but often.
    if wraps.any() and (forward[wraps] < _FAR).all() and (low < 0 or wraps.sum() <= _MOST_TURNS):
        return (counts[0] + _JITTER) % _TURN - _JITTER + np.append(0, np.cumsum(forward))
    is_late = counts < -_JITTER
    if (counts[is_late] > -_FAR).any():
        raise InputError(
            f"{where}: the times wrapped round in 32 bits, perhaps more than once, and their order does not tell "
            "when. Export them again as 64-bit integers."
        )
    return counts + _TURN * is_late
