"""Telling which clock spikes are on, and noticing when it is not that of their trials."""

import numpy as np

from dendlearn.recordings.sources import Rows, time_ranges
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.errors import InputError, warn

COLUMN_UNITS = "A trial's times are in seconds, unless their column's name ends in _ms or _samples."
_SHORTEST_SESSION = 1000.0  # ms
_FEWEST_IN_TURN = 5  # trials, to tell from their spikes alone that they follow each other


def require_same_clock(
    spikes: str, trials: str, seen: tuple[float, float], start: Floats, stop: Floats
) -> None:
    """Times in another unit leave most trials beyond the spikes, or all of them before the first."""
    beyond = (stop <= seen[0]) | (start > seen[1])
    if np.isfinite(seen[0]) and beyond.mean() > 0.75:
        raise InputError(
            f"The spikes of {spikes} run from {seen[0]:,.6g} to {seen[1]:,.6g} s, but the trials of {trials} from "
            f"{start.min():,.6g} to {stop.max():,.6g} s. Check --time-unit and --sampling-rate. {COLUMN_UNITS}"
        )


def follows(starts: Floats, trial: Integers, time: Floats) -> bool:
    """Whether the spikes of later trials come later by as much as these seconds do."""
    starts = 1000 * starts
    counts = np.bincount(trial, minlength=len(starts))
    known = (counts > 0) & np.isfinite(starts)
    middle, starts = (np.bincount(trial, time, len(starts)) / counts.clip(1))[known], starts[known]
    if len(starts) < 2:
        return bool(len(starts) and 0 < starts[0] <= time.min())
    return bool(
        np.std(middle - starts) < np.std(middle) / 2
        and np.median(abs(middle - starts)) < np.median(abs(middle))
    )


def require_trial_clock(where: str, rows: Rows, trial: Integers, time: Floats) -> None:
    counts = np.bincount(trial)
    if (counts > 1).sum() < _FEWEST_IN_TURN or np.ptp(time) < _SHORTEST_SESSION:
        return
    first, last = time_ranges(trial, time)
    cure = (
        f"They do not match the {rows.start} of {rows.where}. {COLUMN_UNITS}"
        if rows.start
        else "Give --labels a table of trials with their start_time in seconds, or count times from each trial's start."
    )
    message = (
        f"{where}: the times span {np.ptp(time):,.0f} ms, and seem to count from the session's start. {cure}"
    )
    if np.mean(first[1:] > last[:-1]) > 0.9 or (np.sort(first)[1:] > np.sort(last)[:-1]).all():
        raise InputError(message)
    if np.median(counts) >= 10 and np.median(last - first) < (last.max() - first.min()) / 10:
        warn(message)
