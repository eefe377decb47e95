"""Cutting spikes into trials, and counting their times from each trial's start or from an event in it."""

from typing import NamedTuple

import numpy as np

from dendlearn.inputs.recordings.clocks import (
    COLUMN_UNITS,
    Extent,
    follows,
    require_same_clock,
    require_session_unit,
    require_trial_clock,
    require_trial_unit,
)
from dendlearn.inputs.recordings.coverage import Spans, keep_observed, observed_trials, overlap
from dendlearn.inputs.recordings.names import matches_among
from dendlearn.inputs.recordings.recording import Window, ranges
from dendlearn.inputs.recordings.sources import Clock, Rows, Source
from dendlearn.inputs.recordings.trials import Trials
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.errors import InputError

MAX_SPIKES = 50_000_000  # in all trials
_ROUNDING = 5e-10  # s, by which a spike on a trial's edge may have moved
_MISSED = 20  # spikes that do not fail to come by chance


class Cut(NamedTuple):
    trial: Integers  # each spike's row among the trials
    unit: Integers
    time: Floats  # ms
    onsets: Floats  # as in a Recording, for each row
    bounds: Floats
    heard: Integers  # each row's spikes, before any that name it are cut to a window
    is_declared: Booleans  # the rows that were recorded, even if they have no spike
    extent: Extent = Extent(-np.inf, np.inf)  # of the session, if its spikes were not divided


def cut_session(
    source: Source, trials: Trials, units: Booleans, align: str | None, window: Window | None
) -> Cut:
    """Trials that cannot be used are left out of `trials`."""
    assert source.stream
    spans = _spans(trials, align, window, needs_bounds=not window)
    if len(source.invalid):
        trials.leave_out(overlap(spans, source.invalid), "overlap the file's invalid_times")
    if units.any():
        keep_observed(source, trials, units, observed_trials(source, units, spans))
    rows = np.flatnonzero(trials.kept)
    origin, start, stop = (edge[rows] for edge in spans)
    parts: list[tuple[Integers, Integers, Floats]] = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
    total, seen = 0, Extent(np.inf, -np.inf)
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
        earliest, latest = np.fmin.reduce(time, initial=seen.first), np.fmax.reduce(time, initial=seen.last)
        seen = Extent(earliest, latest, seen.spikes + len(time))
    require_same_clock(source, trials.rows, seen, start, stop)
    require_session_unit(source, trials.rows, seen, int(units.sum()), float(np.nanmax(spans.stop)))
    trial, unit, time = map(np.concatenate, zip(*parts, strict=True))
    bounds = 1000 * (np.column_stack((spans.start, spans.stop)) - spans.origin[:, None])
    time, bounds = time.round(6), bounds.round(6)
    if window:
        bounds = _exported(trials.rows, spans.origin, bounds, trial, time)
    heard = np.bincount(trial, minlength=len(bounds))
    return Cut(trial, unit, time, spans.origin, bounds, heard, np.zeros(len(bounds), bool), seen)


def _exported(rows: Rows, origin: Floats, windows: Floats, trial: Integers, time: Floats) -> Floats:
    """The part of each window that has spikes to give. Many files hold only those within trials."""
    own = np.column_stack((rows.seconds_if_any(rows.start), rows.seconds_if_any(rows.stop)))
    own = (1000 * (own - origin[:, None])).round(6)
    within = np.where(np.isnan(own), windows, own).clip(windows[:, :1], windows[:, 1:])
    found, length = windows.copy(), np.diff(within)[trial, 0].clip(1)
    for side, sign in enumerate((-1, 1)):
        # The spikes that the trials' own rates would put between their edges and the window's.
        expected = (abs(windows - within)[trial, side] / length).sum()
        if expected >= _MISSED and not (sign * (time - within[trial, side]) > 0).any():
            found[:, side] = within[:, side]
    return found


def cut_trials(source: Source, trials: Trials, clock: Clock, align: str | None, window: Window | None) -> Cut:
    """Spikes stay in the trial that they name. Their times may count from its start, or from the session's."""
    spikes, rows = source.by_trial, trials.rows
    assert spikes and source.trials
    own = matches_among(rows.names, source.trials.names)
    trial, time = own[spikes.trial], spikes.time
    start, stop = rows.seconds_if_any(rows.start), rows.seconds_if_any(rows.stop)
    on_session_clock = not clock.is_by_trial and follows(start, trial, time)
    kept = trials.kept[trial]
    if on_session_clock or align:
        origin = _spans(trials, align, window, needs_bounds=False).origin
        zero = start if rows.start and not on_session_clock else np.zeros(len(start))  # of the given times
        is_placed = on_session_clock or _are_successive(start, stop) or follows(origin, trial, time)
        seconds = time / 1000 + zero[trial]
        time = (1000 * (seconds - origin[trial])).round(6)
        kept = trials.kept[trial]
        if on_session_clock and not window and np.isfinite(stop).any():
            kept &= (seconds >= start[trial] - _ROUNDING) & (seconds < stop[trial] - _ROUNDING)
    else:
        is_placed = _are_successive(start, stop)
        origin = zero = start if is_placed else np.zeros(len(start))
    if not (on_session_clock or clock.is_by_trial):
        # After aligning, which may have brought the times to the trial's clock or taken them off it.
        require_trial_clock(source, rows, trial[kept], time[kept])
    if not on_session_clock:
        require_trial_unit(source, rows, trial, spikes.time, 1000 * np.fmax.reduce(stop - start))
    onsets = origin.copy() if is_placed else np.full(len(origin), np.nan)
    bounds: Floats = 1000 * (np.column_stack((start, np.where(stop > start, stop, np.nan))) - origin[:, None])
    shift = (zero - origin)[own]
    if spikes.onsets is not None and not is_placed:
        onsets[own] = spikes.onsets - shift
    if spikes.bounds is not None:
        bounds[own] = spikes.bounds + 1000 * shift[:, None]
    bounds = _widened(bounds.round(6), trial[kept], time[kept])
    heard, is_declared = np.bincount(trial, minlength=len(bounds)), np.zeros(len(bounds), bool)
    if spikes.is_declared is not None:
        is_declared[own] = spikes.is_declared
    if window:
        kept &= (time >= window[0]) & (time < window[1])
        bounds = bounds.clip(*window)
    return Cut(trial[kept], spikes.unit[kept], time[kept], onsets, bounds, heard, is_declared)


def _are_successive(start: Floats, stop: Floats) -> bool:
    """Trials that all share a moment have each a clock of its own, and not the session's."""
    latest, earliest = np.fmax.reduce(start), np.fmin.reduce(start)
    return bool(latest > earliest and not latest < np.fmin.reduce(stop))


def _widened(bounds: Floats, trial: Integers, time: Floats) -> Floats:
    """Spikes are often exported with a margin around each trial, which was then recorded too."""
    before, after = bounds[trial, 0] - time, time - bounds[trial, 1]
    return bounds + np.ceil([np.fmax.reduce(past, initial=0) for past in (before, after)]) * [-1, 1]


def _spans(trials: Trials, align: str | None, window: Window | None, *, needs_bounds: bool) -> Spans:
    rows = trials.rows
    if not (rows.start or align) or (needs_bounds and not (rows.start and rows.stop)):
        raise InputError(
            f"{rows.where}: spikes on the session's clock need each trial's start_time and stop_time, or else "
            f"--align and --window. The columns are {', '.join(rows.columns) or 'only trial'}."
        )
    start, stop = rows.seconds(rows.start), rows.seconds(rows.stop)
    if rows.start:
        trials.leave_out(~np.isfinite(start), f"have no {rows.start}")
    if rows.start and rows.stop and (np.isfinite(stop).any() or needs_bounds):
        trials.leave_out(
            ~(np.isfinite(stop) & (stop >= start)), f"are unfinished, with no {rows.stop} after their start"
        )
    origin = rows.seconds(align) if align else start
    trials.leave_out(~np.isfinite(origin), f"have no {align}")
    kept = trials.kept
    if align and rows.start and np.std((origin - start)[kept]) > np.std(start[kept]) / 2 > 0:
        raise InputError(
            f"{rows.where}: {align} does not keep pace with {rows.start}. It must be on the same clock. "
            f"{COLUMN_UNITS}"
        )
    return Spans(origin, *((origin + edge / 1000 for edge in window) if window else (start, stop)))
