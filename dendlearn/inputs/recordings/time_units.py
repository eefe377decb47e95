"""Units of time, and counts of samples that overflowed 32 bits, as they do after 19.9 hours at 30 kHz."""

from typing import Any

import numpy as np

from dendlearn.support.arrays import Floats
from dendlearn.support.errors import InputError

_SECONDS = {"ms": 1e-3, "s": 1.0}
TIME_UNITS = (*_SECONDS, "samples")
# What a column's name may end in, with the unit that it stands for.
SUFFIXES = {
    "ms": "ms",
    "msec": "ms",
    "s": "s",
    "sec": "s",
    "seconds": "s",
    "sample": "samples",
    "samples": "samples",
}

_TURN = 2**32
_FAR = 2**26  # samples, or 37 minutes at 30 kHz: longer than any pause between spikes, or before the start
_JITTER = 2**16  # samples by which a sorter's spikes may be out of order, or before the start
_MOST_TURNS = 3


def unit_in_name(column: str) -> str | None:
    return SUFFIXES.get(column.rpartition("_")[2])


def seconds_per(where: object, unit: str, sampling_rate: float | None) -> float:
    if unit in _SECONDS:
        return _SECONDS[unit]
    if sampling_rate is None:
        raise InputError(
            f"{where}: the times are in samples. Give their number per second with --sampling-rate."
        )
    return 1 / sampling_rate


def converted(
    where: object, times: Any, unit: str, sampling_rate: float | None, per_second: int = 1
) -> Floats:
    """From `unit` to seconds, or with 1000 `per_second` to ms."""
    scale = per_second * seconds_per(where, unit, sampling_rate)
    return np.asarray(unwrapped(where, times) if unit == "samples" else times, float) * scale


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
