"""From a user's files or objects to a `Recording`."""

from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np

from dendlearn.inputs.recordings.cutting import cut_into_trials
from dendlearn.inputs.recordings.formats import open_source
from dendlearn.inputs.recordings.names import Choice
from dendlearn.inputs.recordings.recording import Recording, Window, checked_window, make_recording
from dendlearn.inputs.recordings.selection import Selection
from dendlearn.inputs.recordings.silence import leave_out_unrecorded
from dendlearn.inputs.recordings.sources import ReadOptions, TrialSpikes
from dendlearn.inputs.recordings.time_units import TIME_UNITS
from dendlearn.support.arguments import OneOf, Within, validated


@validated
def read_recording(
    spikes: Any,
    labels: Any = None,
    *,
    label_column: str | bool | None = None,
    time_unit: Annotated[str, OneOf(TIME_UNITS)] | None = None,
    sampling_rate: Annotated[float, Within(100, 1e9, "Hz", called="The sampling rate")] | None = None,
    align: str | None = None,
    window: Window | None = None,
    intervals: str | None = None,
    classes: Choice = None,
    trials: Choice = None,
    units: Choice = None,
    case: Annotated[str, OneOf(("ignore", "keep"))] | None = None,
    keep_silent: bool = False,
    trial_clock: bool = False,
) -> Recording:
    """Read spikes and their trials, from files or from memory. Whatever is left out is counted in a warning.

    The manual's page on recordings says how each kind of input is read.

    Args:
        spikes: The path of a CSV or Excel table, of an NWB file, or of a Phy or Kilosort folder. Or a DataFrame or a
            mapping with the columns trial, unit and time_ms; a list of trials, each a mapping from units to times,
            an array with rows of unit number and time, or a list of Neo spike trains; or a whole session, as a
            mapping from units to times, a list of Neo spike trains, a Neo segment or a pynapple `TsGroup`.
        labels: The table of trials, as a path, a DataFrame, a mapping of columns or a pynapple `IntervalSet`. It has
            the columns trial and label, and for a whole session start_time and stop_time in seconds. Or simply a
            label for each trial.
        label_column: The column of labels, if it is not called label. With False, no labels are read.
        time_unit: "ms", "s" or "samples": what the spike times are in, where their column does not say so.
        sampling_rate: In Hz, for times that are in samples.
        align: A column of the trials with the time of an event. Spike times then count from it.
        window: The start and stop in ms of what is kept, from that event or else from the trial's start.
        intervals: The name of the table that holds the trials, in an NWB file with several and none called trials,
            or of such an epoch in a Neo segment.
        classes: The labels whose trials are kept.
        trials: The names of the trials to keep, or a mapping from their columns to the wanted values.
        units: The same for units, such as `{"quality": "good"}`.
        case: "ignore" or "keep": whether names that differ only in case are the same. Unless you say, they are refused.
        keep_silent: Take every trial without a spike as recorded, even where that is implausible.
        trial_clock: Take the times as counting from each trial's start, even if they look like a session's.

    Returns:
        A `Recording`, with its spike times in ms, to give to `fit` or `predict`.

    Example:
        Two trials are cut from a session, each for 100 ms from its cue. The first has a spike of either unit:

        >>> session = {"a": [0.51, 1.52], "b": [0.55]}
        >>> table = {"start_time": [0, 1], "stop_time": [1, 2], "cue": [0.5, 1.5], "label": ["go", "stop"]}
        >>> dl.read_recording(session, table, time_unit="s", align="cue", window=(0, 100))[0].tolist()
        [[0.0, 10.0], [1.0, 50.0]]
    """
    spikes = list(spikes) if isinstance(spikes, Iterator) else spikes  # several formats look into it
    window = None if window is None else checked_window(window)
    return _read(ReadOptions(**locals()))


def _read(options: ReadOptions) -> Recording:
    with open_source(options) as source:
        kept = Selection(source, options)
        cut = cut_into_trials(kept, options)
    if not options.keep_silent:
        leave_out_unrecorded(kept, cut)
    spikes = kept.units[cut.unit] & kept.trials[cut.trial]
    return make_recording(
        (np.cumsum(kept.trials) - 1)[cut.trial[spikes]],
        (np.cumsum(kept.units) - 1)[cut.unit[spikes]],
        cut.time[spikes],
        trials=np.array(kept.rows.names, str)[kept.trials],
        units=np.array(source.units.names, str)[kept.units],
        labels=None if kept.labels is None else np.array(kept.labels, str)[kept.trials],
        window=options.window,
        align=options.align,
        _intervals=options.intervals,
        onsets=cut.onsets[kept.trials],
        bounds=cut.bounds[kept.trials],
        notes=tuple(source.notes),
        _lists_units=not kept.units.all() or not (isinstance(source, TrialSpikes) or source.is_table),
    )
