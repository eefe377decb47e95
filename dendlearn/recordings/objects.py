"""Spikes in memory: arrays, Neo's spike trains and pynapple's groups. Neither library is imported."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dendlearn.inputs.names import in_natural_order, kept_apart, plain_name, text_of
from dendlearn.inputs.recording import looks_like_seconds, recording_from_arrays, trial_of_spikes
from dendlearn.recordings.columns import seconds_per
from dendlearn.recordings.sources import Clock, Column, Rows, Source, TrialSpikes, stream_of, text_column
from dendlearn.support.arrays import Floats
from dendlearn.support.errors import InputError

_WHERE = "the spikes"
_NEO_IDS = ("unit_id", "cluster_id", "id")


def read_objects(spikes: Any, clock: Clock) -> Source:
    if hasattr(spikes, "time_support") and hasattr(spikes, "keys"):
        return _from_group(spikes)
    if isinstance(spikes, Mapping):
        if clock.unit is None and clock.sampling_rate is None:
            raise InputError("Say what the units' spike times are in, with time_unit or sampling_rate.")
        trains = _named_trains(spikes, clock)
        return Source(
            _WHERE, Rows(_WHERE, list(trains)), stream=stream_of([t / 1000 for t in trains.values()])
        )
    try:
        items = list(getattr(spikes, "segments", getattr(spikes, "spiketrains", spikes)))
    except TypeError:
        raise InputError(f"Spikes must be a path, a table, or a list of trials, not {spikes!r}.") from None
    if items and all(map(_is_neo, items)):
        return _from_neo_session(items)
    trials = [getattr(item, "spiketrains", item) for item in items]
    if any(
        hasattr(one, "__iter__") and not isinstance(one, np.ndarray) and any(map(_is_neo, one))
        for one in trials
    ):
        return _from_neo_trials(items, [list(one) for one in trials])
    return _from_plain_trials(items, clock)


def _from_plain_trials(trials: list[Any], clock: Clock) -> Source:
    if trials and all(isinstance(trial, Mapping) for trial in trials):
        source = _by_trial([_named_trains(trial, clock) for trial in trials])
    else:
        rows = recording_from_arrays(trials)
        spiking = trial_of_spikes(rows), rows._unit, rows._time * _milliseconds(clock)
        source = _of_trials(Rows(_WHERE, rows.units.tolist()), Rows(_WHERE, rows.trials.tolist()), *spiking)
    assert source.by_trial
    time, trains = source.by_trial.time, len(trials) * len(source.units.names)
    if clock == Clock(None, None) and (time % 1).any() and looks_like_seconds(time, trains):
        raise InputError(
            f"The latest spike is at {time.max():g}, which looks like seconds. Give time_unit, 's' or 'ms'."
        )
    return source


def _milliseconds(clock: Clock) -> float:
    return 1000 * seconds_per(
        clock.unit or ("samples" if clock.sampling_rate else "ms"), clock.sampling_rate, "Time"
    )


def _times(name: object, train: Any, clock: Clock) -> Floats:
    """In ms."""
    if hasattr(train, "rescale"):
        return np.asarray(train.rescale("ms").magnitude, float).ravel()
    if hasattr(train, "time_support"):
        return 1000 * np.asarray(train.times(), float)
    try:
        times = np.asarray(train, float)
    except (TypeError, ValueError, OverflowError):
        times = np.array(np.nan)
    if not np.isfinite(times).all() or (times.size and times.ndim and times.size not in times.shape):
        raise InputError(
            f"Unit {name!r} needs a flat list of finite times. For a table, name the columns trial, unit and time_ms."
        )
    return times.ravel() * _milliseconds(clock)


def _named_trains(trains: Mapping[Any, Any], clock: Clock) -> dict[str, Floats]:
    named = {
        name if isinstance(name, str) else plain_name(text_of(name)): one for name, one in trains.items()
    }
    if len(named) < len(trains):
        raise InputError("Two units have the same name, one as a number and one as text. Rename one.")
    return {name: _times(name, named[name], clock) for name in in_natural_order(named)}


def _by_trial(trials: Sequence[Mapping[str, Floats]], facts: Mapping[str, Column] | None = None) -> Source:
    units = in_natural_order({name for trial in trials for name in trial})
    position = {name: number for number, name in enumerate(units)}
    trains = [
        (number, position[name], times) for number, one in enumerate(trials) for name, times in one.items()
    ]
    counts = [len(times) for *_, times in trains]
    trial, unit = (np.repeat(np.array([train[part] for train in trains], int), counts) for part in (0, 1))
    time = np.concatenate([np.zeros(0), *(times for *_, times in trains)])
    own = Rows(_WHERE, [str(number) for number in range(len(trials))], facts or {})
    return _of_trials(Rows(_WHERE, units), own, trial, unit, time)


def _of_trials(units: Rows, trials: Rows, *spikes: Any) -> Source:
    def complaint(position: int, message: str) -> InputError:
        return InputError(f"Trial {position} {message}")

    trial, unit, time = spikes
    return Source(_WHERE, units, trials, TrialSpikes(trial, unit, time, complaint))


def _from_group(group: Any) -> Source:
    trains = [np.asarray(group[key].times(), float) for key in group.keys()]  # noqa: SIM118
    support, fired = np.array(group.time_support.values, float), [one for one in trains if len(one)]
    # Unless it was given one, a group's support runs from its first spike to its last, which says nothing.
    is_implied = bool(fired) and np.isin(support, [one[end] for one in fired for end in (0, -1)]).all()
    facts = {name: text_column(_WHERE, name, _texts(group.get_info(name))) for name in group.metadata_columns}
    units = Rows(_WHERE, [str(key) for key in group.keys()], facts)  # noqa: SIM118
    return Source(
        _WHERE, units, stream=stream_of(trains), observed=lambda unit: None if is_implied else support
    )


def _is_neo(train: object) -> bool:
    return hasattr(train, "t_stop") and hasattr(train, "rescale")


def _neo_span(train: Any) -> Floats:
    """In ms."""
    return np.array([float(edge.rescale("ms")) for edge in (train.t_start, train.t_stop)])


def _neo_names(trains: Sequence[Any]) -> list[str] | None:
    """Their ids or names, if those tell them apart."""
    options = [[one.annotations.get(key) for one in trains] for key in _NEO_IDS] + [
        [one.name for one in trains]
    ]
    for values in options:
        if "" not in (names := _texts(values)) and names == kept_apart(names):
            return names
    return None


def _annotations(items: Sequence[Any]) -> dict[str, Column]:
    notes = [getattr(item, "annotations", {}) for item in items]
    keys = dict.fromkeys(key for one in notes for key in one)
    return {key: text_column(_WHERE, key, _texts([one.get(key) for one in notes])) for key in keys}


def _texts(values: Any) -> list[str]:
    return [plain_name(text_of(value)) for value in values]


def _from_neo_session(trains: Sequence[Any]) -> Source:
    names = _neo_names(trains) or [str(number) for number in range(len(trains))]
    seconds = [_times(name, one, Clock(None, None)) / 1000 for name, one in zip(names, trains, strict=True)]
    return Source(
        _WHERE,
        Rows(_WHERE, names, _annotations(trains)),
        stream=stream_of(seconds),
        observed=lambda unit: _neo_span(trains[unit])[None] / 1000,
    )


def _from_neo_trials(segments: Sequence[Any], trials: list[list[Any]]) -> Source:
    """Times stand as they are if all trials share a moment. Otherwise they count from each trial's t_start."""
    if not all(_is_neo(train) for trial in trials for train in trial):
        raise InputError("Either all spike trains must be Neo's, or none.")
    names = [_neo_names(trial) for trial in trials]
    known = [set(one) for one in names if one]
    no_name_recurs = len(known) > 1 and sum(map(len, known)) == len(set().union(*known))
    if None in names or no_name_recurs:
        if len({len(trial) for trial in trials}) > 1:
            raise InputError(
                "The trials have different numbers of spike trains. Name each train after its unit."
            )
        names = [[str(number) for number in range(len(trial))] for trial in trials]
    spans = np.array([_neo_span(trial[0]) if trial else [np.nan] * 2 for trial in trials])
    origins = np.nan_to_num(spans[:, 0]) * (np.nanmax(spans[:, 0]) >= np.nanmin(spans[:, 1]))
    named = [
        {
            name: _times(name, one, Clock(None, None)) - origin
            for name, one in zip(own or (), trial, strict=True)
        }
        for own, trial, origin in zip(names, trials, origins, strict=True)
    ]
    source = _by_trial(named, _annotations(segments))
    assert source.by_trial
    onsets = origins / 1000 if origins.any() else None
    return replace(source, by_trial=source.by_trial._replace(onsets=onsets, bounds=spans - origins[:, None]))
