"""Cutting spikes into trials, and counting their times from each trial's start or from an event in it."""

from typing import NamedTuple

import numpy as np

from dendlearn.inputs.names import listed
from dendlearn.inputs.recording import Window, ranges
from dendlearn.recordings.sources import Rows, Source, TrialSpikes, time_ranges
from dendlearn.recordings.trials import Trials
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.errors import InputError, warn

MAX_SPIKES = 50_000_000  # in all trials
_ROUNDING = 5e-10  # s, by which a spike on a trial's edge may have moved
_SLACK = 1e-3  # s that a trial may reach beyond the time in which a unit was observed
_UNEVEN = 1.25  # the factor between the lengths of trials that is worth a warning
_COLUMN_UNITS = "A trial's times are in seconds, unless their column's name ends in _ms or _samples."
_SHORTEST_SESSION = 1000.0  # ms
_FEWEST_IN_TURN = 5  # trials, to tell from their spikes alone that they follow each other

Cut = tuple[Integers, Integers, Floats]  # each spike's row among the trials, its unit, and its ms


class Spans(NamedTuple):
    """By trial, in seconds."""

    origin: Floats  # from which its spikes' times count
    start: Floats
    stop: Floats


def cut_session(
    source: Source, trials: Trials, units: Booleans, align: str | None, window: Window | None
) -> Cut:
    """Trials that cannot be used are left out of `trials`."""
    assert source.stream
    spans = _spans(trials, align, window, needs_bounds=not window)
    if len(source.invalid):
        trials.leave_out(_overlap(spans, source.invalid), "overlap the file's invalid_times")
    if units.any():
        _keep_observed(source, trials, units, spans)
    rows = np.flatnonzero(trials.kept)
    origin, start, stop = (edge[rows] for edge in spans)
    parts: list[Cut] = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
    total, seen = 0, (np.inf, -np.inf)
    for unit, time in source.stream(units):
        if not (np.diff(time) >= 0).all():
            order = np.argsort(time)
            unit, time = unit[order], time[order]
        first = time.searchsorted(start - _ROUNDING)
        counts = time.searchsorted(stop - _ROUNDING) - first
        if (total := total + counts.sum()) > MAX_SPIKES:
            raise InputError(
                f"{source.where}: its trials hold more than the limit of {MAX_SPIKES:,} spikes. "
                "Choose fewer trials or units, or a shorter --window."
            )
        taken = ranges(first, counts)
        parts.append((np.repeat(rows, counts), unit[taken], 1000 * (time[taken] - np.repeat(origin, counts))))
        seen = np.fmin.reduce(time, initial=seen[0]), np.fmax.reduce(time, initial=seen[1])
    _require_same_clock(source.where, trials.rows.where, seen, start, stop)
    _warn_of_spans(trials.rows.where, start, stop)
    trial, unit, time = map(np.concatenate, zip(*parts, strict=True))
    return trial, unit, time.round(6)


def cut_trials(source: Source, trials: Trials, align: str | None, window: Window | None) -> Cut:
    """Spikes stay in the trial that they name. Their times may count from its start, or from the session's."""
    spikes, rows = source.by_trial, trials.rows
    assert spikes
    row_of = {name: row for row, name in enumerate(rows.names)}
    trial, time = np.array([row_of[name] for name in spikes.trials], int)[spikes.trial], spikes.time
    on_session_clock = _follows_starts(rows, trial, time)
    if not on_session_clock:
        _require_trial_clock(source.where, rows, spikes)
    kept = np.ones(len(time), bool)
    if on_session_clock or align:
        spans = _spans(trials, align, window, needs_bounds=False)
        starts = (
            _seconds(rows, rows.start) if rows.start and not on_session_clock else np.zeros(len(rows.names))
        )
        seconds = time / 1000 + starts[trial]
        time = (1000 * (seconds - spans.origin[trial])).round(6)
        if on_session_clock and not window and np.isfinite(spans.stop).any():
            kept = (seconds >= spans.start[trial] - _ROUNDING) & (seconds < spans.stop[trial] - _ROUNDING)
            _warn_of_spans(rows.where, spans.start[trials.kept], spans.stop[trials.kept])
    if window:
        kept = (time >= window[0]) & (time < window[1])
    kept &= trials.kept[trial]
    return trial[kept], spikes.unit[kept], time[kept]


def _seconds(rows: Rows, column: str | None) -> Floats:
    return rows.column(column).seconds() if column else np.full(len(rows.names), np.nan)


def _spans(trials: Trials, align: str | None, window: Window | None, *, needs_bounds: bool) -> Spans:
    rows = trials.rows
    if not (rows.start or align) or (needs_bounds and not (rows.start and rows.stop)):
        raise InputError(
            f"{rows.where}: spikes on the session's clock need each trial's start_time and stop_time, or else "
            f"--align and --window. The columns are {', '.join(rows.columns) or 'only trial'}."
        )
    start, stop = _seconds(rows, rows.start), _seconds(rows, rows.stop)
    if rows.start:
        trials.leave_out(~np.isfinite(start), f"have no {rows.start}")
    if rows.start and rows.stop and (np.isfinite(stop).any() or needs_bounds):
        trials.leave_out(
            ~(np.isfinite(stop) & (stop >= start)), f"are unfinished, with no {rows.stop} after their start"
        )
    origin = _seconds(rows, align) if align else start
    trials.leave_out(~np.isfinite(origin), f"have no {align}")
    kept = trials.kept
    if align and rows.start and np.std((origin - start)[kept]) > np.std(start[kept]) / 2 > 0:
        raise InputError(
            f"{rows.where}: {align} does not keep pace with {rows.start}. It must be on the same clock. "
            f"{_COLUMN_UNITS}"
        )
    return Spans(origin, *((origin + edge / 1000 for edge in window) if window else (start, stop)))


def _overlap(spans: Spans, intervals: Floats) -> Booleans:
    order = np.argsort(intervals[:, 0])
    latest_end = np.append(-np.inf, np.maximum.accumulate(np.nan_to_num(intervals[order, 1], nan=np.inf)))
    return np.asarray(latest_end[intervals[order, 0].searchsorted(spans.stop)] > spans.start)


def _unobserved(spans: Spans, observed: Floats) -> Booleans:
    """Whether each trial reaches into a gap between the intervals."""
    order = np.argsort(observed[:, 0])
    gaps = np.column_stack(
        (
            np.append(-np.inf, np.maximum.accumulate(observed[order, 1])) + _SLACK,
            np.append(observed[order, 0], np.inf) - _SLACK,
        )
    )
    return _overlap(spans, gaps[gaps[:, 0] < gaps[:, 1]])


def _keep_observed(source: Source, trials: Trials, units: Booleans, spans: Spans) -> None:
    """Every unit must have been observed in every trial. Units or trials give way, whichever keeps more of the data."""
    numbers, observed = np.flatnonzero(units), []
    for unit in numbers.tolist():
        intervals = source.observed(unit)
        observed.append(trials.kept if intervals is None else trials.kept & ~_unobserved(spans, intervals))
    order = np.argsort([-one.sum() for one in observed], kind="stable")
    common = np.logical_and.accumulate(np.array(observed)[order])
    worth = common.sum(axis=1) * np.arange(1, len(order) + 1)
    last = len(order) - 1 - int(np.argmax(worth[::-1]))
    if len(lost := np.sort(numbers[order[last + 1 :]])):
        units[lost] = False
        warn(
            f"{source.where}: {len(lost):,} of {len(order):,} units were not observed in all trials, and are left out "
            f"({listed(source.units.names[unit] for unit in lost)}). To keep them, choose their trials with --trials."
        )
    trials.leave_out(~common[last], "are outside the times in which the units were observed")


def _require_same_clock(
    spikes: str, trials: str, seen: tuple[float, float], start: Floats, stop: Floats
) -> None:
    """Times in another unit leave most trials beyond the spikes, or all of them before the first."""
    beyond = (stop <= seen[0]) | (start > seen[1])
    if np.isfinite(seen[0]) and beyond.mean() > 0.75:
        raise InputError(
            f"The spikes of {spikes} run from {seen[0]:,.6g} to {seen[1]:,.6g} s, but the trials of {trials} from "
            f"{start.min():,.6g} to {stop.max():,.6g} s. Check --time-unit and --sampling-rate. {_COLUMN_UNITS}"
        )


def _warn_of_spans(where: str, start: Floats, stop: Floats) -> None:
    lengths, order = 1000 * (stop - start), np.argsort(start)
    if lengths.max() > _UNEVEN * lengths.min():
        warn(
            f"{where}: trials last from {lengths.min():,.0f} to {lengths.max():,.0f} ms, so their length alone may "
            "give their class away. Cut them alike with --window."
        )
    if shared := int((stop[order][:-1] > start[order][1:] + _SLACK).sum()):
        warn(f"{where}: {shared:,} trials overlap the next, so the same spikes may be trained and tested on.")


def _follows_starts(rows: Rows, trial: Integers, time: Floats) -> bool:
    """Whether the spikes of later trials come later by as much as the table says."""
    if not rows.has_starts():
        return False
    starts = 1000 * _seconds(rows, rows.start)
    counts = np.bincount(trial, minlength=len(starts))
    known = (counts > 0) & np.isfinite(starts)
    middle, starts = (np.bincount(trial, time, len(starts)) / counts.clip(1))[known], starts[known]
    if len(starts) < 2:
        return bool(len(starts) and 0 < starts[0] <= time.min())
    return bool(
        np.std(middle - starts) < np.std(middle) / 2
        and np.median(abs(middle - starts)) < np.median(abs(middle))
    )


def _require_trial_clock(where: str, rows: Rows, spikes: TrialSpikes) -> None:
    counts = np.bincount(spikes.trial, minlength=len(spikes.trials))
    if (counts > 1).sum() < _FEWEST_IN_TURN or np.ptp(spikes.time) < _SHORTEST_SESSION:
        return
    first, last = time_ranges(spikes.trial, spikes.time)
    cure = (
        f"They do not match the {rows.start} of {rows.where}. {_COLUMN_UNITS}"
        if rows.start
        else "Give --labels a table of trials with their start_time in seconds, or count times from each trial's start."
    )
    message = (
        f"{where}: the times run to {last.max():,.0f} ms, and seem to count from the session's start. {cure}"
    )
    if np.mean(first[1:] > last[:-1]) > 0.9 or (np.sort(first)[1:] > np.sort(last)[:-1]).all():
        raise InputError(message)
    if np.median(counts) >= 10 and np.median(last - first) < (last.max() - first.min()) / 10:
        warn(message)
