"""What every format's reader is given, `ReadOptions`, and what it gives back: a `Session` or `TrialSpikes`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from dendlearn.inputs.recordings.names import in_natural_order, number_in, numbers, squashed
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.errors import InputError, warn

BLOCK = 2**22  # spikes that are read at once
IN_MEMORY = "the spikes"


@dataclass(frozen=True)
class ReadOptions:
    """The arguments of `read_recording`, which explains them."""

    spikes: Any
    labels: Any
    label_column: str | bool | None
    time_unit: str | None
    sampling_rate: float | None
    align: str | None
    window: tuple[float, float] | None
    intervals: str | None
    classes: Any
    trials: Any
    units: Any
    case: str | None
    keep_silent: bool
    trial_clock: bool

    @property
    def has_unit(self) -> bool:
        return bool(self.time_unit or self.sampling_rate)

    def require_unit(self, unit: str) -> None:
        """For objects that know their unit of time."""
        if self.time_unit not in (None, unit):
            raise InputError(
                f"These spike trains say that they are in {unit}, but time_unit is {self.time_unit!r}. Leave it out, "
                "or make the trains again in the right unit."
            )


def path_of(given: object) -> Path | None:
    return Path(given) if isinstance(given, str | PathLike) else None


class Notes(list[str]):
    """What was left out or renamed, which is warned of and stays with the recording."""

    def add(self, message: str) -> None:
        warn(message)
        self.append(message)


class Column(NamedTuple):
    """Read only when it is asked for."""

    text: Callable[[], list[str]]
    seconds: Callable[[], Floats]  # NaN where there is none

    def in_order(self, rows: Integers) -> "Column":
        return Column(lambda: np.array(self.text(), object)[rows].tolist(), lambda: self.seconds()[rows])


@dataclass(frozen=True)
class Rows:
    """Trials or units, each with a name and any other columns."""

    where: str
    names: list[str]
    columns: Mapping[str, Column] = field(default_factory=dict)
    start: str | None = None  # the columns that bound a trial
    stop: str | None = None
    is_named: bool = True  # or else the rows were numbered for want of names

    @classmethod
    def of_text(cls, names: list[str], cells: Mapping[str, list[str]], where: str = IN_MEMORY) -> "Rows":
        def no_times(name: str) -> Floats:
            raise InputError(f"{where}: the column {name!r} holds no times.")

        columns = {name: Column(one.copy, partial(no_times, name)) for name, one in cells.items()}
        return cls(where, names, columns)

    def column(self, name: str, cure: str = "") -> Column:
        alike = [one for one in self.columns if squashed(one) == squashed(name)]
        if name not in self.columns and len(alike) != 1:
            known = f", only {', '.join(self.columns)}" if self.columns else ""
            raise InputError(f"{self.where}: no column {name!r}{known}. {cure}".rstrip())
        return self.columns[name if name in self.columns else alike[0]]

    def seconds(self, name: str | None) -> Floats:
        return self.column(name).seconds() if name else np.full(len(self.names), np.nan)

    def _seconds_if_any(self, name: str | None) -> Floats:
        """A column called start or stop may be meant for something else, such as the time of day."""
        try:
            return self.seconds(name)
        except InputError:
            if self._holds_numbers(str(name)):  # then a slip in one cell must not hide when all trials were
                raise
            return self.seconds(None)

    def _holds_numbers(self, name: str) -> bool:
        try:
            cells = self.column(name).text()
        except InputError:
            return False
        return 2 * sum(number_in(cell) is not None for cell in cells) > len(cells)

    def edges(self) -> tuple[Floats, Floats]:
        """Each trial's start and stop in seconds, or NaN."""
        return self._seconds_if_any(self.start), self._seconds_if_any(self.stop)

    def has_starts(self) -> bool:
        return bool(np.isfinite(self._seconds_if_any(self.start)).any())


@dataclass(frozen=True, kw_only=True)
class Source:
    units: Rows
    trials: Rows | None = None  # if it has its own table of them
    where: str = IN_MEMORY
    is_table: bool = False  # whose trials have names, and which lacks trials and units without a spike
    noise: Booleans | None = None  # the units that are left out unless they are asked for
    assumed_unit: str | None = None  # of the times, if it rests only on a column's name or on custom
    notes: Notes = field(default_factory=Notes)


@dataclass(frozen=True, kw_only=True)
class Session(Source):
    """Spikes on the session's clock, in seconds, which are yet to be cut into trials."""

    stream: Callable[[Booleans], Iterable[tuple[Integers, Floats]]]  # the chosen units' spikes, in blocks
    observed: Callable[[int], Floats | None] = lambda unit: None  # rows of start and stop, or None for always
    invalid: Floats = field(default_factory=lambda: np.zeros((0, 2)))


@dataclass(frozen=True, kw_only=True)
class TrialSpikes(Source):
    """Spikes that say which trial they belong to."""

    trials: Rows
    trial: Integers  # each spike's position among the trials
    unit: Integers
    time: Floats  # ms
    place: Callable[[int], str] = "Trial {}".format  # of the trial at a position, for a message
    onsets: Floats | None = None  # as in a Recording, for each trial
    bounds: Floats | None = None
    is_declared: Booleans | bool = False  # the trials that were recorded, even if they have no spike
    has_train: Booleans | None = None  # as [unit, trial]

    @classmethod
    def of_trains(cls, trials: Sequence[Mapping[str, Floats]], cells: Mapping[str, list[str]]) -> Self:
        """From the ms of each unit of each trial, and the trials' columns."""
        units = in_natural_order({name for trial in trials for name in trial})
        position = {name: number for number, name in enumerate(units)}
        trains = [times for trial in trials for times in trial.values()]
        counts = list(map(len, trains))
        return cls(
            units=Rows(IN_MEMORY, units),
            trials=Rows.of_text(numbers(len(trials)), cells),
            trial=np.repeat(np.arange(len(trials)), list(map(len, trials))).repeat(counts),
            unit=np.array([position[name] for trial in trials for name in trial], int).repeat(counts),
            time=np.concatenate([np.zeros(0), *trains]),
            is_declared=np.array(list(map(bool, trials))),
        )


def stream_of(trains: Sequence[Floats]) -> Callable[[Booleans], Iterable[tuple[Integers, Floats]]]:
    """For a `Session`, from each unit's seconds."""
    return lambda kept: (
        (np.full(len(times), unit), times) for unit, times in enumerate(trains) if kept[unit]
    )


def time_ranges(trial: Integers, time: Floats) -> tuple[Floats, Floats]:
    """The first and the last spike of each trial that has one."""
    first, last = np.full(trial.max() + 1, np.inf), np.full(trial.max() + 1, -np.inf)
    np.minimum.at(first, trial, time)
    np.maximum.at(last, trial, time)
    return first[first < np.inf], last[first < np.inf]
