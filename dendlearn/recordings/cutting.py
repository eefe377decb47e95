"""Cutting spikes into trials, and counting their times from each trial's start or from an event in it."""

import numpy as np

from dendlearn.inputs.recording import Window, ranges
from dendlearn.recordings.clocks import (
    COLUMN_UNITS,
    follows_starts,
    require_same_clock,
    require_trial_clock,
    warn_of_spans,
)
from dendlearn.recordings.coverage import Spans, keep_observed, overlap
from dendlearn.recordings.sources import Source
from dendlearn.recordings.trials import Trials
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.errors import InputError

MAX_SPIKES = 50_000_000  # in all trials
_ROUNDING = 5e-10  # s, by which a spike on a trial's edge may have moved

Cut = tuple[Integers, Integers, Floats]  # each spike's row among the trials, its unit, and its ms


def cut_session(
    source: Source, trials: Trials, units: Booleans, align: str | None, window: Window | None
) -> Cut:
    """Trials that cannot be used are left out of `trials`."""
    assert source.stream
    spans = _spans(trials, align, window, needs_bounds=not window)
    if len(source.invalid):
        trials.leave_out(overlap(spans, source.invalid), "overlap the file's invalid_times")
    if units.any():
        keep_observed(source, trials, units, spans)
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
    require_same_clock(source.where, trials.rows.where, seen, start, stop)
    warn_of_spans(trials.rows.where, start, stop)
    trial, unit, time = map(np.concatenate, zip(*parts, strict=True))
    return trial, unit, time.round(6)


def cut_trials(source: Source, trials: Trials, align: str | None, window: Window | None) -> Cut:
    """Spikes stay in the trial that they name. Their times may count from its start, or from the session's."""
    spikes, rows = source.by_trial, trials.rows
    assert spikes and source.trials
    row_of = {name: row for row, name in enumerate(rows.names)}
    trial, time = np.array([row_of[name] for name in source.trials.names], int)[spikes.trial], spikes.time
    on_session_clock = follows_starts(rows, trial, time)
    kept = np.ones(len(time), bool)
    if on_session_clock or align:
        spans = _spans(trials, align, window, needs_bounds=False)
        starts = (
            rows.seconds(rows.start) if rows.start and not on_session_clock else np.zeros(len(rows.names))
        )
        seconds = time / 1000 + starts[trial]
        time = (1000 * (seconds - spans.origin[trial])).round(6)
        if on_session_clock and not window and np.isfinite(spans.stop).any():
            kept = (seconds >= spans.start[trial] - _ROUNDING) & (seconds < spans.stop[trial] - _ROUNDING)
            warn_of_spans(rows.where, spans.start[trials.kept], spans.stop[trials.kept])
    if not on_session_clock:
        # After aligning, which may have brought the times to the trial's clock or taken them off it.
        require_trial_clock(source.where, rows, trial[trials.kept[trial]], time[trials.kept[trial]])
    if window:
        kept = (time >= window[0]) & (time < window[1])
    kept &= trials.kept[trial]
    return trial[kept], spikes.unit[kept], time[kept]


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
