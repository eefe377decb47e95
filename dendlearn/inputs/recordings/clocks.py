"""Telling which clock spikes are on, and noticing when it is not that of their trials."""

from typing import NamedTuple

import numpy as np

from dendlearn.inputs.recordings.sources import Rows, Source, time_ranges
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.errors import InputError

COLUMN_UNITS = "A trial's times are in seconds, unless their column's name ends in _ms or _samples."
_ENOUGH_SPIKES = 100  # from which to judge their unit of time
_SHORTEST_SESSION = 1000.0  # ms
_FEWEST_IN_TURN = 5  # trials, to tell from their spikes alone that they follow each other
_SAMPLES_SPAN, _SAMPLES_RATE = 2.0, 2.0  # s and Hz: whole numbers in longer, sparser trials suggest samples
_STRETCHED_SPAN, _STRETCHED_RATE = 20.0, 0.1  # and any times in these suggest ms that were read as seconds
_BRIEFEST_TRIAL = 20.0  # ms
_OTHER_UNIT = 100  # times as long
_LONG_BEFORE = -3600.0  # s


class Extent(NamedTuple):
    """Of a session's spikes, in seconds."""

    first: float
    last: float
    spikes: int = 0


def require_same_clock(source: Source, rows: Rows, seen: Extent, start: Floats, stop: Floats) -> None:
    """Times in another unit leave most trials beyond the spikes, or all of them before the first."""
    ranges = (
        f"The spikes of {source.where} run from {seen.first:,.6g} to {seen.last:,.6g} s, but the trials of "
        f"{rows.where} from {start.min():,.6g} to {stop.max():,.6g} s."
    )
    if seen.first < _LONG_BEFORE < start.min() and stop.max() > seen.last:
        raise InputError(
            f"{ranges} Their counts of samples seem to have wrapped round in 32 bits. Give the counts themselves, "
            "with --time-unit samples and --sampling-rate."
        )
    if np.isfinite(seen.first) and ((stop <= seen.first) | (start > seen.last)).mean() > 0.75:
        raise InputError(
            f"{ranges} Check --time-unit and --sampling-rate. {COLUMN_UNITS} If only some trials were recorded, "
            "choose them with --trials."
        )


def require_session_unit(source: Source, rows: Rows, seen: Extent, units: int, latest: float) -> None:
    """Of a session whose `latest` trial ends at so many seconds."""
    if seen.spikes < _ENOUGH_SPIKES:
        return
    per_unit = seen.spikes / units
    start, stop = rows.edges()
    is_long = np.fmin.reduce(stop - start) > _STRETCHED_SPAN or seen.last > _OTHER_UNIT * latest
    if source.assumed_unit and is_long and per_unit < _STRETCHED_RATE * (span := seen.last - seen.first):
        raise _too_slow(source, f"the session lasts {span:,.0f} s", per_unit / span)


def require_trial_unit(source: Source, rows: Rows, trial: Integers, time: Floats, length: float) -> None:
    """`length` is the ms of the longest trial by its start and stop, or NaN."""
    if len(time) < _ENOUGH_SPIKES:
        return
    first, last = time_ranges(trial, time)
    if length > _OTHER_UNIT * np.ptp(time) > 0 and length > 1000 * _STRETCHED_SPAN:
        raise InputError(
            f"The trials of {rows.where} last up to {length / 1000:,.6g} s, but their spikes span only "
            f"{np.ptp(time):,.6g} ms. {COLUMN_UNITS} Rename those columns, or remove them."
        )
    if source.assumed_unit and (span := np.median(last - first) / 1000) and not 1000 * span <= length:
        rate = len(time) / len(first) / len(source.units.names) / span
        are_whole = source.assumed_unit == "ms" and not (time % 1).any()
        longest, lowest = (_SAMPLES_SPAN, _SAMPLES_RATE) if are_whole else (_STRETCHED_SPAN, _STRETCHED_RATE)
        if span > longest and rate < lowest:
            raise _too_slow(source, f"a trial lasts {span:,.3g} s", rate)


def _too_slow(source: Source, span: str, rate: float) -> InputError:
    other = "--time-unit ms, or --time-unit samples and " if source.assumed_unit == "s" else ""
    return InputError(
        f"{source.where}: if the times are in {source.assumed_unit}, {span} and the units fire at only {rate:.2g} Hz, "
        f"which is implausible. If they are not, add {other}--sampling-rate; if they are, --time-unit "
        f"{source.assumed_unit}."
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


def require_trial_clock(source: Source, rows: Rows, trial: Integers, time: Floats) -> None:
    counts = np.bincount(trial)
    if (counts > 1).sum() < _FEWEST_IN_TURN:
        return
    first, last = time_ranges(trial, time)
    is_short = np.ptp(time) < _SHORTEST_SESSION
    are_in_turn = np.mean(first[1:] > last[:-1]) > 0.9
    are_apart = (np.sort(first)[1:] > np.sort(last)[:-1]).all()
    are_brief = np.median(counts) >= 10 and np.median(last - first) < np.ptp(time) / 10
    if is_short:  # where volleys at different latencies may well be brief, or a few of them apart
        are_apart &= len(first) >= 2 * _FEWEST_IN_TURN
        are_brief &= np.mean(np.diff(first) > 0) > 0.9 and len(first) >= 2 * _FEWEST_IN_TURN
    if not (are_in_turn or are_apart or are_brief):
        return
    cure = (
        f"They do not match the {rows.start} of {rows.where}. {COLUMN_UNITS}"
        if rows.start
        else "Give --labels a table of trials with their start_time in seconds, or count times from each trial's start."
    )
    if source.assumed_unit == "ms" and (is_short or np.median(last - first) < _BRIEFEST_TRIAL):
        cure = "They also look like seconds: if they are, add --time-unit s." + f" {cure}" * (not rows.start)
    raise InputError(
        f"{source.where}: the times span {np.ptp(time):,.0f} ms, and seem to count from the session's start. {cure} "
        "If they do count from each trial's start, add --trial-clock."
    )
