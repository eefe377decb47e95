"""Neo's spike trains, segments and blocks. Neo itself is not imported."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dendlearn.inputs.recordings.names import kept_apart, names_of, numbers
from dendlearn.inputs.recordings.sources import ReadOptions, Rows, Session, TrialSpikes, stream_of
from dendlearn.inputs.recordings.tables import read_trial_table
from dendlearn.support.arrays import Floats
from dendlearn.support.errors import InputError, require_choice

_IDS = ("unit_id", "cluster_id", "id")


def is_train(train: object) -> bool:
    return hasattr(train, "t_stop") and hasattr(train, "rescale")


def is_segment(spikes: Any) -> bool:
    """Or a block of only one, unless that has a label, as a trial would."""
    segments = list(getattr(spikes, "segments", []))
    is_alone = len(segments) == 1 and "label" not in segments[0].annotations
    return is_alone or (hasattr(spikes, "epochs") and hasattr(spikes, "spiketrains"))


def is_session(spikes: Any) -> bool:
    return bool(trains := _parts(spikes)) and all(map(is_train, trains))


def has_trials(spikes: Any) -> bool:
    return any(
        is_train(one) for part in _parts(spikes) if not isinstance(part, np.ndarray) for one in _parts(part)
    )


def _parts(whole: Any) -> list[Any]:
    """A block's segments, a segment's trains, or a list's items."""
    parts = getattr(whole, "segments", getattr(whole, "spiketrains", whole))
    return list(parts) if np.iterable(parts) else []


def milliseconds(quantity: Any, options: ReadOptions) -> Floats:
    options.require_unit(str(quantity.dimensionality))
    return _in("ms", quantity)


def _in(unit: str, quantity: Any) -> Floats:
    """Rescaling in single precision would move late spikes."""
    return np.asarray(quantity.magnitude, float).ravel() * float(quantity.units.rescale(unit))


def _span(train: Any) -> Floats:
    """In ms."""
    return np.concatenate([_in("ms", edge) for edge in (train.t_start, train.t_stop)])


def _names(trains: Sequence[Any]) -> list[str] | None:
    """Their ids or names, if those tell them apart."""
    options = [[one.annotations.get(key) for one in trains] for key in _IDS] + [[one.name for one in trains]]
    for values in options:
        if "" not in (names := names_of(values)) and names == kept_apart(names):
            return names
    return None


def _annotations(items: Sequence[Any]) -> dict[str, list[str]]:
    notes = [getattr(item, "annotations", {}) for item in items]
    keys = dict.fromkeys(key for one in notes for key in one)
    return {key: names_of(one.get(key) for one in notes) for key in keys}


def read_session(options: ReadOptions) -> Session:
    return session_of(_parts(options.spikes), options)


def session_of(trains: list[Any], options: ReadOptions, names: list[str] | None = None) -> Session:
    return Session(
        units=Rows.of_text(names or _names(trains) or numbers(len(trains)), _annotations(trains)),
        stream=stream_of([milliseconds(one, options) / 1000 for one in trains]),
        observed=lambda unit: _span(trains[unit])[None] / 1000,
    )


def read_segment(options: ReadOptions) -> Session:
    """A whole session, whose trials are those of one of its epochs."""
    segments = getattr(options.spikes, "segments", [])
    segment = segments[0] if len(segments) == 1 else options.spikes
    if not len(segment.spiketrains):
        raise InputError("The segment has no spike trains. Sort its spikes first.")
    source, found = session_of(list(segment.spiketrains), options), list(filter(len, segment.epochs))
    epochs = dict(zip(kept_apart(one.name or "unnamed" for one in found), found, strict=True))
    if options.intervals is not None:
        require_choice("intervals", options.intervals, epochs)
    elif options.labels is not None:
        return source
    elif not epochs:
        raise InputError(
            "A single segment is read as a whole session, and this one has no epochs. Give a table of trials with "
            "start_time and stop_time as the labels. If it is one trial, give it in a list, such as block.segments."
        )
    elif len(epochs) > 1 and "trials" not in epochs:
        raise InputError(f"The segment has the epochs {', '.join(epochs)}. Choose one with intervals=.")
    epoch = epochs.get(options.intervals or "trials", found[0])
    start = _in("s", epoch.times)
    columns = {"label": epoch.labels} if len(epoch.labels) else {}
    columns |= {
        name: _in("s", values) if _is_time(values) else np.asarray(values)
        for name, values in epoch.array_annotations.items()
    }
    columns |= {"start_time": start, "stop_time": start + _in("s", epoch.durations)}
    return replace(source, trials=read_trial_table(columns, options, needs_names=False))


def _is_time(values: Any) -> bool:
    return hasattr(values, "simplified") and str(values.simplified.dimensionality) == "s"


def read_trials(options: ReadOptions) -> TrialSpikes:
    """Times stand as they are if all trials share a moment. Otherwise they count from each trial's t_start."""
    segments = _parts(options.spikes)
    trials = [list(getattr(one, "spiketrains", one)) for one in segments]
    if not all(is_train(train) for trial in trials for train in trial):
        raise InputError("Either all spike trains must be Neo's, or none.")
    names = [_names(trial) for trial in trials]
    known = [set(one) for one in names if one]
    no_name_recurs = len(known) > 1 and sum(map(len, known)) == len(set().union(*known))
    if None in names or no_name_recurs:
        if len({len(trial) for trial in trials} - {0}) > 1:
            raise InputError(
                "The trials have different numbers of spike trains. Name each train after its unit."
            )
        names = [numbers(len(trial)) for trial in trials]
    edges = [np.array([_span(train) for train in trial] or [np.full(2, np.nan)]) for trial in trials]
    starts = np.array([one[:, 0].min() for one in edges])
    shared = np.array([(one[:, 0].max(), one[:, 1].min()) for one in edges])  # when all units were recorded
    are_successive = np.nanmax(starts) >= np.nanmin([one[:, 1].max() for one in edges])
    origins = starts if are_successive else np.zeros(len(trials))
    named = [
        {name: milliseconds(one, options) - origin for name, one in zip(own or (), trial, strict=True)}
        for own, trial, origin in zip(names, trials, origins, strict=True)
    ]
    source = TrialSpikes.of_trains(named, _annotations(segments))
    return replace(
        source,
        onsets=origins / 1000 if are_successive else None,
        bounds=shared - origins[:, None],
        has_train=np.array([[unit in trial for trial in named] for unit in source.units.names]),
    )
