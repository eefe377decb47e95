"""From a user's files or objects to a `Recording`."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from dendlearn.inputs.recordings.columns import SECONDS, UNIT
from dendlearn.inputs.recordings.cutting import cut_session, cut_trials
from dendlearn.inputs.recordings.names import Choice, chosen
from dendlearn.inputs.recordings.neo import read_segment
from dendlearn.inputs.recordings.nwb import open_nwb
from dendlearn.inputs.recordings.objects import read_objects, session_segment
from dendlearn.inputs.recordings.phy import phy_folder, read_phy
from dendlearn.inputs.recordings.recording import Recording, Window, checked_window, make_recording
from dendlearn.inputs.recordings.silence import keep_units_with_trains, leave_out_unrecorded
from dendlearn.inputs.recordings.sources import Clock, Source
from dendlearn.inputs.recordings.tables import read_spike_table
from dendlearn.inputs.recordings.trials import Trials, joined, labels_of, read_labels
from dendlearn.support.arguments import require_number, validated
from dendlearn.support.arrays import Booleans, Integers
from dendlearn.support.errors import InputError, require_choice
from dendlearn.support.tables import column_name


@validated
def read_recording(
    spikes: Any,
    labels: Any = None,
    *,
    label_column: str | bool | None = None,
    time_unit: str | None = None,
    sampling_rate: float | None = None,
    align: str | None = None,
    window: Window | None = None,
    intervals: str | None = None,
    classes: Choice = None,
    trials: Choice = None,
    units: Choice = None,
    case: str | None = None,
    keep_silent: bool = False,
    trial_clock: bool = False,
) -> Recording:
    """Read spikes and their trials, from files or from memory. Whatever is left out is counted in a warning.

    The manual's page on recordings says exactly how each kind of input is read.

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
    if time_unit is not None:
        require_choice("time_unit", time_unit, (*SECONDS, "samples"))
    if sampling_rate is not None:
        require_number("The sampling rate", sampling_rate, 100, 1e9, "Hz")
    if case is not None:
        require_choice("case", case, ("ignore", "keep"))
    clock = Clock(time_unit, sampling_rate, bool(trial_clock))
    window = None if window is None else checked_window(window)
    named = [name for name in (label_column, align) if isinstance(name, str)]
    with _opened(spikes, clock, intervals, named, case, needs_trials=labels is None) as source:
        given = None if labels is None else read_labels(labels, source, clock, named)
        rows = joined(source, given)
        if not rows.names:
            raise InputError(f"{rows.where}: there are no trials.")
        table = Trials(rows, rows.chosen("trial", trials, case), source.notes)
        needs_labels = classes is not None or (given is not None and not (given.has_starts() or align))
        found = labels_of(rows, label_column, classes, case, is_needed=needs_labels)
        if found is not None and classes is not None:
            table.kept &= chosen("class", found, classes)
            if not table.kept.any():
                raise InputError(f"{rows.where}: none of the chosen trials is of the chosen classes.")
        if found is not None and (label_column or given):
            table.leave_out(np.array(found) == "", "have no label")
        wanted = _wanted_units(source, units, case)
        if source.by_trial:
            cut = cut_trials(source, table, clock, align, window)
        else:
            cut = cut_session(source, table, wanted, align, window)
    if not keep_silent:
        keep_units_with_trains(source, table, wanted)
        leave_out_unrecorded(table, cut, found)
    heard = wanted[cut.unit] & table.kept[cut.trial]
    recording = make_recording(
        np.array(rows.names, str)[table.kept],
        np.array(source.units.names, str)[wanted],
        None if found is None else np.array(found, str)[table.kept],
        _positions(table.kept)[cut.trial[heard]],
        _positions(wanted)[cut.unit[heard]],
        cut.time[heard],
    )
    return replace(
        recording,
        window=window,
        align=align,
        _intervals=intervals,
        onsets=cut.onsets[table.kept],
        bounds=cut.bounds[table.kept],
        notes=tuple(source.notes),
        _lists_units=not wanted.all() or not (source.by_trial or source.is_table),
    )


@contextmanager
def _opened(
    spikes: Any,
    clock: Clock,
    intervals: str | None,
    named: list[str],
    case: str | None,
    *,
    needs_trials: bool,
) -> Iterator[Source]:
    path = Path(spikes) if isinstance(spikes, str | PathLike) else None
    if path and path.suffix.lower() == ".nwb":
        with open_nwb(path, clock, intervals, needs_trials=needs_trials) as source:
            yield source
    elif (segment := session_segment(spikes)) is not None:
        yield read_segment(segment, clock, intervals, needs_trials=needs_trials)
    elif intervals is not None:
        raise InputError(
            "--intervals names a table of an NWB file. Give other tables of trials with --labels."
        )
    elif path and (folder := phy_folder(path)):
        yield read_phy(folder, clock)
    elif path or hasattr(spikes, "iloc") or _has_columns(spikes):
        yield read_spike_table(spikes, clock, named, case)
    else:
        yield read_objects(spikes, clock)


def _has_columns(spikes: object) -> bool:
    return isinstance(spikes, Mapping) and any(column_name(str(key)) in (*UNIT, "trial") for key in spikes)


def _wanted_units(source: Source, units: Choice, case: str | None) -> Booleans:
    wanted = source.units.chosen("unit", units, case)
    if source.noise is None or _asks_for_noise(units) or not (noise := wanted & source.noise).any():
        return wanted
    if (noise == wanted).all():
        raise InputError(
            f"{source.where}: all units are marked as noise. To use them, name them with --units."
        )
    source.notes.add(
        f"{source.where}: {noise.sum():,} of {wanted.sum():,} units are marked as noise, and are left out."
    )
    return wanted & ~noise


def _asks_for_noise(units: Choice) -> bool:
    """By that word, or by the units' names."""
    if not isinstance(units, Mapping):
        return units is not None
    return "unit" in units or any("noise" in str(values).lower() for values in units.values())


def _positions(kept: Booleans) -> Integers:
    return np.cumsum(kept) - 1
