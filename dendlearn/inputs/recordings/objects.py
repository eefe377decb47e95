"""Spikes in memory: which kind of object they are, and reading arrays and pynapple's groups."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dendlearn.inputs.recordings import neo
from dendlearn.inputs.recordings.columns import seconds_per
from dendlearn.inputs.recordings.names import in_natural_order, names_of, tidy
from dendlearn.inputs.recordings.recording import looks_like_seconds, recording_from_arrays, trial_of_spikes
from dendlearn.inputs.recordings.sources import (
    IN_MEMORY,
    Clock,
    Rows,
    Source,
    source_of_spikes,
    source_of_trains,
    stream_of,
    text_column,
)
from dendlearn.inputs.recordings.wrapping import unwrapped
from dendlearn.support.arrays import Floats
from dendlearn.support.errors import InputError


def session_segment(spikes: Any) -> Any:
    """A Neo segment, or a block's only one unless it has a label, as a trial would."""
    segments = list(getattr(spikes, "segments", []))
    if len(segments) == 1 and "label" not in segments[0].annotations:
        return segments[0]
    return spikes if hasattr(spikes, "epochs") and hasattr(spikes, "spiketrains") else None


def read_objects(spikes: Any, clock: Clock) -> Source:
    if hasattr(spikes, "time_support") and hasattr(spikes, "keys"):
        return _from_group(spikes, clock)
    if isinstance(spikes, Mapping):
        return _from_session(spikes, clock)
    try:
        items = list(getattr(spikes, "segments", getattr(spikes, "spiketrains", spikes)))
    except TypeError:
        raise InputError(f"Spikes must be a path, a table, or a list of trials, not {spikes!r}.") from None
    if items and all(map(neo.is_train, items)):
        return neo.read_session(items, clock)
    trials = [getattr(item, "spiketrains", item) for item in items]
    if any(
        hasattr(one, "__iter__") and not isinstance(one, np.ndarray) and any(map(neo.is_train, one))
        for one in trials
    ):
        return neo.read_trials(items, [list(one) for one in trials], clock)
    return _from_plain_trials(items, clock)


def _from_session(trains: Mapping[Any, Any], clock: Clock) -> Source:
    if trains and all(map(neo.is_train, trains.values())):
        named = _by_name(trains)
        return neo.read_session(list(named.values()), clock, list(named))
    if not (clock.is_given or all(map(_has_unit, trains.values()))):
        raise InputError("Say what the units' spike times are in, with time_unit or sampling_rate.")
    named = _named_trains(trains, clock)
    stream = stream_of([times / 1000 for times in named.values()])
    return Source(IN_MEMORY, Rows(IN_MEMORY, list(named)), stream=stream)


def _from_plain_trials(trials: list[Any], clock: Clock) -> Source:
    if trials and all(isinstance(trial, Mapping) for trial in trials):
        source = source_of_trains([_named_trains(trial, clock) for trial in trials])
        is_known = all(_has_unit(train) for trial in trials for train in trial.values())
    else:
        rows, is_known = recording_from_arrays(trials), False
        time = _milliseconds(rows._time, clock)
        units, own = Rows(IN_MEMORY, rows.units.tolist()), Rows(IN_MEMORY, rows.trials.tolist())
        source = source_of_spikes(units, own, trial_of_spikes(rows), rows._unit, time)
    assert source.by_trial
    if is_known or clock.is_given:
        return source
    time, trains = source.by_trial.time, len(trials) * len(source.units.names)
    if (time % 1).any() and looks_like_seconds(time, trains):
        raise InputError(
            f"The latest spike is at {time.max():g}, which looks like seconds. Give time_unit, 's' or 'ms'."
        )
    return replace(source, assumed_unit="ms")


def _has_unit(train: object) -> bool:
    return hasattr(train, "rescale") or hasattr(train, "time_support")


def _milliseconds(times: Any, clock: Clock) -> Floats:
    unit = clock.unit or ("samples" if clock.sampling_rate else "ms")
    times = unwrapped(IN_MEMORY, times) if unit == "samples" else times
    return np.asarray(times, float) * (1000 * seconds_per(unit, clock.sampling_rate, "Time"))


def _times(name: object, train: Any, clock: Clock) -> Floats:
    """In ms."""
    if hasattr(train, "rescale"):
        return neo.milliseconds(train, clock)
    if hasattr(train, "time_support"):
        clock.require_none_but("s")
        return 1000 * np.asarray(train.times(), float)
    try:
        times = np.asarray(train, None if getattr(train, "dtype", None) == np.uint64 else float)
    except (TypeError, ValueError, OverflowError):
        times = np.array(np.nan)
    if not np.isfinite(times).all() or (times.size and times.ndim and times.size not in times.shape):
        raise InputError(
            f"Unit {name!r} needs a flat list of finite times. For a table, name the columns trial, unit and time_ms."
        )
    return _milliseconds(times.ravel(), clock)


def _by_name(trains: Mapping[Any, Any]) -> dict[str, Any]:
    named = {
        tidy(name) if isinstance(name, str) else names_of([name])[0]: one for name, one in trains.items()
    }
    if len(named) < len(trains):
        raise InputError(
            "Two units have the same name, but for its spaces or for being a number. Rename one."
        )
    return {name: named[name] for name in in_natural_order(named)}


def _named_trains(trains: Mapping[Any, Any], clock: Clock) -> dict[str, Floats]:
    return {name: _times(name, train, clock) for name, train in _by_name(trains).items()}


def _from_group(group: Any, clock: Clock) -> Source:
    clock.require_none_but("s")
    trains = [np.asarray(group[key].times(), float) for key in group.keys()]  # noqa: SIM118
    support, fired = np.array(group.time_support.values, float), [one for one in trains if len(one)]
    # Unless it was given one, a group's support runs from its first spike to its last, which says nothing.
    is_implied = bool(fired) and np.isin(support, [one[end] for one in fired for end in (0, -1)]).all()
    facts = {
        name: text_column(IN_MEMORY, name, names_of(group.get_info(name))) for name in group.metadata_columns
    }
    units = Rows(IN_MEMORY, [str(key) for key in group.keys()], facts)  # noqa: SIM118
    return Source(
        IN_MEMORY, units, stream=stream_of(trains), observed=lambda unit: None if is_implied else support
    )
