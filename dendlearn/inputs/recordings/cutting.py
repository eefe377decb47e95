"""Cutting spikes into trials, and counting their times from each trial's start or from an event in it."""

from typing import NamedTuple

import numpy as np

from dendlearn.inputs.recordings import clocks
from dendlearn.inputs.recordings.clocks import COLUMN_UNITS, Extent, follows
from dendlearn.inputs.recordings.names import matches_among
from dendlearn.inputs.recordings.recording import ranges
from dendlearn.inputs.recordings.selection import Selection
from dendlearn.inputs.recordings.sources import ReadOptions, Rows, Session, TrialSpikes
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.errors import InputError

MAX_SPIKES = 50_000_000  # in all trials
_ROUNDING = 5e-10  # s, by which a spike on a trial's edge may have moved
_SLACK = 1e-3  # s by which a trial may reach into a gap without its counting
_MISSED = 20  # spikes that do not fail to come by chance


class Cut(NamedTuple):
    trial: Integers  # each spike's row among the trials
    unit: Integers
    time: Floats  # ms
    onsets: Floats  # as in a Recording, for each row
    bounds: Floats
    counts: Integers  # each row's spikes, before any that name it are cut to a window
    is_declared: Booleans  # the rows that were recorded, even if they have no spike
    extent: Extent = Extent(-np.inf, np.inf)  # of the session, if its spikes were not divided


class _Spans(NamedTuple):
    """By trial, in seconds."""

    origin: Floats  # from which its spikes' times count
    start: Floats
    stop: Floats

    def overlap(self, intervals: Floats) -> Booleans:
        start, stop = intervals[np.argsort(intervals[:, 0])].T
        latest_stop = np.append(-np.inf, np.maximum.accumulate(np.nan_to_num(stop, nan=np.inf)))
        return np.asarray(latest_stop[start.searchsorted(self.stop)] > self.start)

    def are_within(self, intervals: Floats | None) -> Booleans:
        """Whether each trial stays clear of the gaps between these. None stands for all time."""
        if intervals is None:
            return np.ones(len(self.start), bool)
        start, stop = intervals[np.argsort(intervals[:, 0])].T
        gaps = np.c_[np.r_[-np.inf, np.maximum.accumulate(stop)] + _SLACK, np.r_[start, np.inf] - _SLACK]
        return ~self.overlap(gaps[gaps[:, 0] < gaps[:, 1]])


def cut_into_trials(kept: Selection, options: ReadOptions) -> Cut:
    """Trials and units that cannot be used are left out of `kept`."""
    if isinstance(kept.source, Session):
        return _cut_session(kept.source, kept, options)
    assert isinstance(kept.source, TrialSpikes)
    return _align_trials(kept.source, kept, options)


def _cut_session(source: Session, kept: Selection, options: ReadOptions) -> Cut:
    spans = _spans(kept, options, needs_bounds=not options.window)
    kept.leave_out(spans.overlap(source.invalid), "overlap the file's invalid_times")
    if units := np.flatnonzero(kept.units).tolist():
        kept.keep_observed([spans.are_within(source.observed(unit)) for unit in units])
    rows = np.flatnonzero(kept.trials)
    origin, start, stop = (edge[rows] for edge in spans)
    parts: list[tuple[Integers, Integers, Floats]] = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
    total, seen = 0, Extent(np.inf, -np.inf)
    for unit, time in source.stream(kept.units):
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
    clocks.require_same_clock(source, kept.rows, seen, start, stop)
    clocks.require_session_unit(source, kept.rows, seen, int(kept.units.sum()), float(np.nanmax(spans.stop)))
    trial, unit, time = map(np.concatenate, zip(*parts, strict=True))
    bounds = 1000 * (np.column_stack((spans.start, spans.stop)) - spans.origin[:, None])
    time, bounds = time.round(6), bounds.round(6)
    if options.window:
        bounds = _exported(kept.rows, spans.origin, bounds, trial, time)
    counts = np.bincount(trial, minlength=len(bounds))
    return Cut(trial, unit, time, spans.origin, bounds, counts, np.zeros(len(bounds), bool), seen)


def _exported(rows: Rows, origin: Floats, windows: Floats, trial: Integers, time: Floats) -> Floats:
    """The part of each window that has spikes to give. Many files hold only those within trials."""
    own = (1000 * (np.column_stack(rows.edges()) - origin[:, None])).round(6)
    within = np.where(np.isnan(own), windows, own).clip(windows[:, :1], windows[:, 1:])
    found, length = windows.copy(), np.diff(within)[trial, 0].clip(1)
    for side, sign in enumerate((-1, 1)):
        # The spikes that the trials' own rates would put between their edges and the window's.
        expected = (abs(windows - within)[trial, side] / length).sum()
        if expected >= _MISSED and not (sign * (time - within[trial, side]) > 0).any():
            found[:, side] = within[:, side]
    return found


def _align_trials(spikes: TrialSpikes, selection: Selection, options: ReadOptions) -> Cut:
    """Spikes stay in the trial that they name. Their times may count from its start, or from the session's."""
    rows, window = selection.rows, options.window
    own = matches_among(rows.names, spikes.trials.names)
    trial, time = own[spikes.trial], spikes.time
    start, stop = rows.edges()
    on_session_clock = not options.trial_clock and follows(start, trial, time)
    kept = selection.trials[trial]
    if on_session_clock or options.align:
        origin = _spans(selection, options, needs_bounds=False).origin
        zero = start if rows.start and not on_session_clock else np.zeros(len(start))  # of the given times
        is_placed = on_session_clock or _are_successive(start, stop) or follows(origin, trial, time)
        seconds = time / 1000 + zero[trial]
        time = (1000 * (seconds - origin[trial])).round(6)
        kept = selection.trials[trial]
        if on_session_clock and not window and np.isfinite(stop).any():
            kept &= (seconds >= start[trial] - _ROUNDING) & (seconds < stop[trial] - _ROUNDING)
    else:
        is_placed = _are_successive(start, stop)
        origin = zero = start if is_placed else np.zeros(len(start))
    if not (on_session_clock or options.trial_clock):
        # After aligning, which may have brought the times to the trial's clock or taken them off it.
        clocks.require_trial_clock(spikes, rows, trial[kept], time[kept])
    if not on_session_clock:
        clocks.require_trial_unit(spikes, rows, trial, spikes.time, 1000 * np.fmax.reduce(stop - start))
    onsets = origin.copy() if is_placed else np.full(len(origin), np.nan)
    bounds: Floats = 1000 * (np.column_stack((start, np.where(stop > start, stop, np.nan))) - origin[:, None])
    shift = (zero - origin)[own]
    if spikes.onsets is not None and not is_placed:
        onsets[own] = spikes.onsets - shift
    if spikes.bounds is not None:
        bounds[own] = spikes.bounds + 1000 * shift[:, None]
    bounds = _widened(bounds.round(6), trial[kept], time[kept])
    counts, is_declared = np.bincount(trial, minlength=len(bounds)), np.zeros(len(bounds), bool)
    is_declared[own] = spikes.is_declared
    if window:
        kept &= (time >= window[0]) & (time < window[1])
        bounds = bounds.clip(*window)
    return Cut(trial[kept], spikes.unit[kept], time[kept], onsets, bounds, counts, is_declared)


def _are_successive(start: Floats, stop: Floats) -> bool:
    """Trials that all share a moment have each a clock of its own, and not the session's."""
    latest, earliest = np.fmax.reduce(start), np.fmin.reduce(start)
    return bool(latest > earliest and not latest < np.fmin.reduce(stop))


def _widened(bounds: Floats, trial: Integers, time: Floats) -> Floats:
    """Spikes are often exported with a margin around each trial, which was then recorded too."""
    before, after = bounds[trial, 0] - time, time - bounds[trial, 1]
    return bounds + np.ceil([np.fmax.reduce(past, initial=0) for past in (before, after)]) * [-1, 1]


def _spans(kept: Selection, options: ReadOptions, *, needs_bounds: bool) -> _Spans:
    rows, align, window = kept.rows, options.align, options.window
    if not (rows.start or align) or (needs_bounds and not (rows.start and rows.stop)):
        raise InputError(
            f"{rows.where}: spikes on the session's clock need each trial's start_time and stop_time, or else "
            f"--align and --window. The columns are {', '.join(rows.columns) or 'only trial'}."
        )
    start, stop = rows.seconds(rows.start), rows.seconds(rows.stop)
    if rows.start:
        kept.leave_out(~np.isfinite(start), f"have no {rows.start}")
    if rows.start and rows.stop and (np.isfinite(stop).any() or needs_bounds):
        is_finished = np.isfinite(stop) & (stop >= start)
        kept.leave_out(~is_finished, f"are unfinished, with no {rows.stop} after their start")
    origin = rows.seconds(align) if align else start
    kept.leave_out(~np.isfinite(origin), f"have no {align}")
    if align and rows.start and np.std((origin - start)[kept.trials]) > np.std(start[kept.trials]) / 2 > 0:
        raise InputError(
            f"{rows.where}: {align} does not keep pace with {rows.start}. It must be on the same clock. {COLUMN_UNITS}"
        )
    return _Spans(origin, *((origin + edge / 1000 for edge in window) if window else (start, stop)))
