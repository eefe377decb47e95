"""Spikes in memory: pynapple's groups, mappings from units to times, and lists of trials."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dendlearn.inputs.recordings import neo
from dendlearn.inputs.recordings.names import in_natural_order, names_of, tidy
from dendlearn.inputs.recordings.recording import looks_like_seconds, recording_from_arrays, trial_of_spikes
from dendlearn.inputs.recordings.sources import IN_MEMORY, ReadOptions, Rows, Session, TrialSpikes, stream_of
from dendlearn.inputs.recordings.time_units import converted
from dendlearn.support.arrays import Floats
from dendlearn.support.errors import InputError


def is_group(spikes: object) -> bool:
    return hasattr(spikes, "time_support") and hasattr(spikes, "keys")


def read_group(options: ReadOptions) -> Session:
    options.require_unit("s")
    group, keys = options.spikes, options.spikes.keys()
    trains = [np.asarray(group[key].times(), float) for key in keys]
    support = np.array(group.time_support.values, float)
    # Unless it was given one, a group's support runs from its first spike to its last, which says nothing.
    ends = [one[end] for one in trains if len(one) for end in (0, -1)]
    observed = None if ends and np.isin(support, ends).all() else support
    columns = {name: names_of(group.get_info(name)) for name in group.metadata_columns}
    units = Rows.of_text(list(map(str, keys)), columns)
    return Session(units=units, stream=stream_of(trains), observed=lambda unit: observed)


def is_session(spikes: object) -> bool:
    return isinstance(spikes, Mapping)


def read_session(options: ReadOptions) -> Session:
    trains = _by_name(options.spikes)
    if neo.is_session(trains.values()):
        return neo.session_of(list(trains.values()), options, list(trains))
    if not (options.has_unit or all(map(_has_unit, trains.values()))):
        raise InputError("Say what the units' spike times are in, with time_unit or sampling_rate.")
    stream = stream_of([_times(name, train, options) / 1000 for name, train in trains.items()])
    return Session(units=Rows(IN_MEMORY, list(trains)), stream=stream)


def read_trials(options: ReadOptions) -> TrialSpikes:
    """Each is a mapping from units to times, or an array with rows of unit number and time."""
    trials = list(options.spikes)
    if trials and all(isinstance(trial, Mapping) for trial in trials):
        named = [{name: _times(name, own, options) for name, own in _by_name(one).items()} for one in trials]
        source = TrialSpikes.of_trains(named, {})
        if all(_has_unit(train) for trial in trials for train in trial.values()):
            return source
    else:
        rows = recording_from_arrays(trials)
        units, own = Rows(IN_MEMORY, rows.units.tolist()), Rows(IN_MEMORY, rows.trials.tolist())
        time = _milliseconds(rows._time, options)
        source = TrialSpikes(units=units, trials=own, trial=trial_of_spikes(rows), unit=rows._unit, time=time)
    if options.has_unit:
        return source
    if (source.time % 1).any() and looks_like_seconds(source.time, len(trials) * len(source.units.names)):
        raise InputError(
            f"The latest spike is at {source.time.max():g}, which looks like seconds. Give time_unit, 's' or 'ms'."
        )
    return replace(source, assumed_unit="ms")


def _has_unit(train: object) -> bool:
    return hasattr(train, "rescale") or hasattr(train, "time_support")


def _milliseconds(times: Any, options: ReadOptions) -> Floats:
    unit = options.time_unit or ("samples" if options.sampling_rate else "ms")
    return converted(IN_MEMORY, times, unit, options.sampling_rate, 1000)


def _times(name: object, train: Any, options: ReadOptions) -> Floats:
    """In ms."""
    if hasattr(train, "rescale"):
        return neo.milliseconds(train, options)
    if hasattr(train, "time_support"):
        options.require_unit("s")
        return 1000 * np.asarray(train.times(), float)
    try:
        times = np.asarray(train, None if getattr(train, "dtype", None) == np.uint64 else float)
    except (TypeError, ValueError, OverflowError):
        times = np.array(np.nan)
    if not np.isfinite(times).all() or (times.size and times.ndim and times.size not in times.shape):
        raise InputError(
            f"Unit {name!r} needs a flat list of finite times. For a table, name the columns trial, unit and time_ms."
        )
    return _milliseconds(times.ravel(), options)


def _by_name(trains: Mapping[Any, Any]) -> dict[str, Any]:
    named = {tidy(key) if isinstance(key, str) else names_of([key])[0]: one for key, one in trains.items()}
    if len(named) < len(trains):
        raise InputError(
            "Two units have the same name, but for its spaces or for being a number. Rename one."
        )
    return {name: named[name] for name in in_natural_order(named)}
