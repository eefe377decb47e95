"""A user's own trials."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dendlearn.inputs.recordings.names import Choice, chosen, in_natural_order, listed
from dendlearn.inputs.recordings.trial_arrays import Timing, sparse_trials, with_names
from dendlearn.support.arguments import validated
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.errors import InputError

TAIL = 50.0  # ms after the last spike, for the cell to answer
MAX_SPAN = 600_000.0  # ms
MAX_UNITS = 100_000
_SHORTEST_WINDOW = 5.0  # ms
_SHORTEST_SPAN = 20.0  # ms; all spikes within less than this ...
_HIGHEST_RATE = 500.0  # Hz; ... or units firing faster than this, suggest seconds

Names = NDArray[np.str_]
Window = tuple[float, float]


@validated
@dataclass(frozen=True, eq=False, repr=False)
class Recording:
    """Trials of spikes from named units, as `read_recording` gives them.

    `recording[n]` is trial n, as an array with a row for each spike: the unit's position in `units`, and the time
    in ms. A slice, a list of positions or a truth value for each trial gives a `Recording` of those trials.

    Attributes:
        trials: Each trial's name.
        units: Each unit's name.
        labels: Each trial's class as text, or None if the trials have no labels.
        window: The start and stop in ms to which the trials were cut, if they were.
        align: The column of the event that times count from, if that is not the trial's start.
        onsets: The moment that each trial's times count from, in seconds on the session's clock. It is NaN where the
            input does not say.
        bounds: The start and stop in ms between which each trial's spikes were recorded and kept, as `[trial, 2]`.
            Either is NaN where the input does not say.
        notes: What was left out or renamed as the recording was read, in sentences.

    Example:
        >>> recording = dl.read_recording([{"a": [5, 20]}, {"b": [7]}, {"a": [9]}], ["go", "stop", "go"])
        >>> recording[0].tolist()
        [[0.0, 5.0], [0.0, 20.0]]
        >>> recording[recording.labels == "go"]
        Recording(2 trials, 2 units, 3 spikes)
    """

    trials: Names
    units: Names
    labels: Names | None
    _first: Integers  # each trial's first spike, and lastly their number
    _unit: Integers
    _time: Floats
    window: Window | None = None
    align: str | None = None
    _intervals: str | None = None  # the table of an NWB file that was chosen
    onsets: Floats = field(default_factory=lambda: np.zeros(0))
    bounds: Floats = field(default_factory=lambda: np.zeros((0, 2)))
    notes: tuple[str, ...] = ()
    _lists_units: bool = False  # even silent ones, so that any other unit is known to be missing

    def __post_init__(self) -> None:
        for name, shape in ("onsets", len(self)), ("bounds", (len(self), 2)):
            if not len(getattr(self, name)):
                object.__setattr__(self, name, np.full(shape, np.nan))

    def __len__(self) -> int:
        return len(self.trials)

    def __getitem__(self, trial: Any) -> Any:
        if isinstance(trial, Integral):
            rows: Any = np.column_stack(spikes_of(self, range(len(self))[int(trial)]))
            timing = Timing(self.align, self.onsets[int(trial)], tuple(self.bounds[int(trial)]), self.window)
            return with_names(rows, self.units, timing)
        try:
            taken = np.arange(len(self))[trial]
        except IndexError as error:
            raise InputError(f"{self!r} has no such trials: {error}. For names, use select.") from None
        return self[int(taken)] if taken.ndim == 0 else _of_trials(self, taken)

    def __iter__(self) -> Iterator[Floats]:
        return map(self.__getitem__, range(len(self)))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        try:
            return np.array(np.stack(list(self)) if len(self) else [], dtype)
        except ValueError:
            raise InputError(
                "Trials with different numbers of spikes make no array. For a tool that needs a matrix, such as "
                "OneVsOneClassifier, use recording.to_sparse()."
            ) from None

    def __repr__(self) -> str:
        return f"Recording({len(self)} trials, {len(self.units)} units, {len(self._time)} spikes)"

    def select(
        self,
        *,
        classes: Choice = None,
        trials: Choice = None,
        units: Choice = None,
        window: Window | None = None,
    ) -> "Recording":
        """Give a part of the recording. Trials and units keep their order.

        Args:
            classes: The labels whose trials are kept.
            trials: The names of the trials to keep. Numbered ones may be given as a `range`.
            units: The same for units.
            window: The start and stop in ms. A spike at the start is kept, and one at the stop is not.

        Example:
            >>> recording = dl.read_recording([{"a": [5, 20]}, {"b": [7]}, {"a": [9]}], ["go", "stop", "go"])
            >>> recording.select(classes="go", units=["a"], window=(0, 10))
            Recording(2 trials, 1 units, 2 spikes)
        """
        kept, part = np.ones(len(self), bool), self
        if classes is not None:
            if self.labels is None:
                raise InputError("These trials have no labels, so no classes can be chosen.")
            kept &= chosen("class", self.labels.tolist(), classes)
        if trials is not None:
            kept &= chosen("trial", self.trials.tolist(), trials)
        if units is not None:
            wanted = chosen("unit", self.units.tolist(), units)
            position = np.where(wanted, np.cumsum(wanted) - 1, -1)
            part = replace(renumbered(part, self.units[wanted], position), _lists_units=True)
        if window is not None:
            start, stop = checked_window(window)
            if self.window and (start < self.window[0] or stop > self.window[1]):
                raise InputError(
                    f"The trials were cut to {self.window} ms. Read them again for a wider window."
                )
            part = within(part, (start, stop))
        return _of_trials(part, np.flatnonzero(kept))

    def to_sparse(self) -> Any:
        """Give the trials as the rows of a SciPy sparse matrix, which `DendriticClassifier` reads back.

        This is for the tools of scikit-learn that take only a matrix, such as `OneVsOneClassifier`. A unit has
        the same columns in every recording.

        Example:
            >>> dl.read_recording([{"a": [5, 20]}, {"b": [7]}]).to_sparse().getnnz(axis=1).tolist()
            [2, 1]
        """
        return sparse_trials(self.units.tolist(), len(self), trial_of_spikes(self), self._unit, self._time)


def checked_window(window: Any) -> Window:
    try:
        start, stop = map(float, () if isinstance(window, str) else window)
    except (TypeError, ValueError):
        raise InputError(f"The window must be a start and a stop in ms, not {window!r}.") from None
    if not _SHORTEST_WINDOW <= stop - start <= MAX_SPAN:
        raise InputError(
            f"The window from {start:g} to {stop:g} must last from {_SHORTEST_WINDOW:g} to {MAX_SPAN:,.0f} ms. "
            "Give it in ms, with its start first."
        )
    return start, stop


def spikes_of(recording: Recording, trial: int) -> tuple[Integers, Floats]:
    own = slice(*recording._first[trial : trial + 2])
    return recording._unit[own], recording._time[own]


def trial_of_spikes(recording: Recording) -> Integers:
    return np.repeat(np.arange(len(recording)), np.diff(recording._first))


def ranges(first: Integers, counts: Integers) -> Integers:
    """So many numbers from each first one, end to end."""
    return np.arange(counts.sum()) + np.repeat(first - (np.cumsum(counts) - counts), counts)


def _of_trials(recording: Recording, trials: Integers) -> Recording:
    counts = np.diff(recording._first)[trials]
    spikes = ranges(recording._first[trials], counts)
    return replace(
        recording,
        trials=recording.trials[trials],
        labels=None if recording.labels is None else recording.labels[trials],
        onsets=recording.onsets[trials],
        bounds=recording.bounds[trials],
        _first=np.append(0, np.cumsum(counts)),
        _unit=recording._unit[spikes],
        _time=recording._time[spikes],
    )


def _of_spikes(recording: Recording, kept: Booleans) -> Recording:
    first = np.append(0, np.cumsum(kept))[recording._first]
    return replace(recording, _first=first, _unit=recording._unit[kept], _time=recording._time[kept])


def within(recording: Recording, window: Window) -> Recording:
    part = _of_spikes(recording, (recording._time >= window[0]) & (recording._time < window[1]))
    return replace(part, window=window, bounds=part.bounds.clip(*window))


def renumbered(recording: Recording, units: Names, position: Integers) -> Recording:
    """With each unit at its position among other units. Those at −1 are left out."""
    part = _of_spikes(recording, position[recording._unit] >= 0)
    return replace(part, units=units, _unit=position[part._unit])


def make_recording(trial: Integers, unit: Integers, time: Floats, **fields: Any) -> Recording:
    """From each spike's position among the `trials` and `units` of the other fields. The spikes may be in any order."""
    if len(fields["units"]) > MAX_UNITS:
        raise InputError(f"{len(fields['units']):,} units are over the limit of {MAX_UNITS:,}.")
    order = np.lexsort((unit, time, trial))
    first = np.searchsorted(trial[order], np.arange(len(fields["trials"]) + 1))
    return Recording(_first=first, _unit=unit[order], _time=time[order], **fields)


def recording_from_arrays(trials: Sequence[ArrayLike]) -> Recording:
    """From a row of unit number and time in ms for each spike of each trial. A recording's trials keep its names."""
    given = list(trials)
    tables = [_checked_rows(number, trial) for number, trial in enumerate(given)]
    if not tables:
        raise InputError("There are no trials.")
    trial = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
    spikes = np.concatenate(tables)
    if has_unit_names(given):
        units, unit = _by_name(given)
    else:
        units, unit = np.unique(spikes[:, 0].astype(np.int64), return_inverse=True)
    names = {"trials": np.arange(len(tables)).astype(str), "units": np.asarray(units, str), "labels": None}
    return make_recording(trial, unit, spikes[:, 1], **names, **_timing(given, spikes[:, 1]))


def _timing(trials: list[Any], time: Floats) -> dict[str, Any]:
    """The fields of a recording that its trials remember, if they all do."""
    if not all(getattr(one, "timing", None) for one in trials):
        return {}
    aligns, onsets, bounds, (window, *others) = zip(*(one.timing for one in trials), strict=True)
    if len(events := {align or "their start" for align in aligns}) > 1:
        raise InputError(
            f"The trials count from different events: {listed(sorted(events))}. Align them alike."
        )
    if window and (set(others) - {window} or (time < window[0]).any() or (time >= window[1]).any()):
        window = None
    return {"align": aligns[0], "onsets": np.array(onsets), "bounds": np.array(bounds), "window": window}


def has_unit_names(trials: Sequence[Any]) -> bool:
    """Whether all came from recordings, and still have their units' numbers."""
    return all(
        isinstance(getattr(one, "units", None), np.ndarray)
        and one.units.dtype.kind == "U"
        and one.shape[1:] == (2,)
        and ((one[:, 0] >= 0) & (one[:, 0] < len(one.units))).all()
        for one in trials
    )


def _checked_rows(number: int, trial: ArrayLike) -> Floats:
    try:
        table = np.asarray(trial, float)
    except (TypeError, ValueError, OverflowError):
        table = np.array(np.nan)
    table = table if table.size else table.reshape(0, 2)
    if table.ndim != 2 or table.shape[1] != 2 or not np.isfinite(table).all() or (table[:, 0] % 1).any():
        raise InputError(f"Trial {number} must have a row of (unit number, time in ms) for each spike.")
    return table


def _by_name(trials: list[Any]) -> tuple[Any, Integers]:
    lists = {id(one.units): one.units.tolist() for one in trials}
    first, *others = lists.values()
    units = first if all(one == first for one in others) else in_natural_order(set(first).union(*others))
    number = {name: position for position, name in enumerate(units)}
    position = {key: np.array([number[name] for name in names], int) for key, names in lists.items()}
    return units, np.concatenate([position[id(one.units)][np.asarray(one[:, 0], int)] for one in trials])


def time_span(recording: Recording) -> tuple[float, float]:
    """The time at which the cell starts, which is before 0 if spikes are, and how long it runs."""
    start, end = np.floor(recording._time.min(initial=0.0)), np.ceil(recording._time.max(initial=0.0))
    if end - start > MAX_SPAN:
        raise InputError(
            f"Spike times span {end - start:,.0f} ms, over the limit of {MAX_SPAN:,.0f} for a trial. "
            "Count them from each trial's own start."
        )
    return float(start), float(end - start + TAIL)


def looks_like_seconds(time: Floats, trains: int) -> bool:
    """Of times that are meant to be ms, from so many pairs of trial and unit."""
    span = time.max(initial=0) - time.min(initial=0)
    return bool(span and (span < _SHORTEST_SPAN or 1000 * len(time) / trains / span > _HIGHEST_RATE))


def window_of(recording: Recording) -> Window:
    """The one that was asked for, or else the whole ms that hold all spikes."""
    if recording.window or not len(recording._time):
        return recording.window or (0.0, 1.0)
    return float(np.floor(recording._time.min())), float(np.floor(recording._time.max()) + 1)


def session_spans(recording: Recording) -> Floats:
    """Each trial's start and stop in seconds on the session's clock, as `[trial, 2]`. NaN without its onset."""
    bounds = np.where(np.isnan(recording.bounds), window_of(recording), recording.bounds)
    return recording.onsets[:, None] + bounds / 1000


def spike_counts(recording: Recording, window: Window | None = None, bins: int = 1) -> Floats:
    """As `[trial, unit × bin]`. Spikes outside the window count in its first or last bin."""
    start, stop = window or window_of(recording)
    part = ((recording._time - start) * (bins / (stop - start))).clip(0, bins - 1).astype(int)
    place = (trial_of_spikes(recording) * len(recording.units) + recording._unit) * bins + part
    counts = np.bincount(place, minlength=len(recording) * len(recording.units) * bins)
    return counts.reshape(len(recording), -1).astype(float)
