"""The one form into which every kind of input is read, before it is cut into trials."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dendlearn.inputs.recordings.names import (
    chosen,
    in_natural_order,
    in_one_case,
    listed,
    number_in,
    squashed,
)
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.errors import InputError, warn

BLOCK = 2**22  # spikes that are read at once
IN_MEMORY = "the spikes"


@dataclass(frozen=True)
class Clock:
    """What the user said of the times."""

    unit: str | None
    sampling_rate: float | None
    is_by_trial: bool = False  # they count from each trial's start

    @property
    def is_given(self) -> bool:
        return bool(self.unit or self.sampling_rate)

    def require_none_but(self, unit: str) -> None:
        """For objects that know their unit."""
        if self.unit not in (None, unit):
            raise InputError(
                f"These spike trains say that they are in {unit}, but time_unit is {self.unit!r}. Leave it out, or "
                "make the trains again in the right unit."
            )


class Notes(list[str]):
    """What was left out or renamed, which is warned of and stays with the recording."""

    def add(self, message: str) -> None:
        warn(message)
        self.append(message)


class Column(NamedTuple):
    """Read only when it is asked for."""

    text: Callable[[], list[str]]
    seconds: Callable[[], Floats]  # NaN where there is none


@dataclass(frozen=True)
class Rows:
    """Trials or units, each with a name and any other columns."""

    where: str
    names: list[str]
    columns: Mapping[str, Column] = field(default_factory=dict)
    start: str | None = None  # the columns that bound a trial
    stop: str | None = None
    is_named: bool = True  # or else the rows were numbered for want of names

    def column(self, name: str, cure: str = "") -> Column:
        alike = [one for one in self.columns if squashed(one) == squashed(name)]
        if name not in self.columns and len(alike) != 1:
            known = f", only {', '.join(self.columns)}" if self.columns else ""
            raise InputError(f"{self.where}: no column {name!r}{known}. {cure}".rstrip())
        return self.columns[name if name in self.columns else alike[0]]

    def seconds(self, name: str | None) -> Floats:
        return self.column(name).seconds() if name else np.full(len(self.names), np.nan)

    def seconds_if_any(self, name: str | None) -> Floats:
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

    def has_starts(self) -> bool:
        return bool(np.isfinite(self.seconds_if_any(self.start)).any())

    def chosen(self, what: str, wanted: object, case: str | None) -> Booleans:
        """By name, or by a mapping from columns to their wanted values, all of which must hold."""
        kept = np.ones(len(self.names), bool)
        conditions = wanted if isinstance(wanted, Mapping) else {} if wanted is None else {what: wanted}
        for name, values in conditions.items():
            cells = self.names
            if name != what:
                cells = in_one_case(f"{self.where}: in {name},", self.column(name).text(), case)
            kept &= chosen(name, cells, values)
        if conditions and not kept.any():
            raise InputError(f"{self.where}: no {what} meets all the conditions on {listed(conditions)}.")
        return kept


class TrialSpikes(NamedTuple):
    """Spikes that say which trial they belong to."""

    trial: Integers  # each spike's position among the source's own trials
    unit: Integers
    time: Floats  # ms
    complaint: Callable[[int, str], InputError]  # about the trial at a position
    onsets: Floats | None = None  # as in a Recording, for each of the source's own trials
    bounds: Floats | None = None
    is_declared: Booleans | None = None  # the own trials that were recorded, even if they have no spike
    has_train: Booleans | None = None  # as [unit, own trial]


@dataclass(frozen=True)
class Source:
    where: str
    units: Rows
    trials: Rows | None = None  # if it has its own table of them
    by_trial: TrialSpikes | None = None
    # Or else: blocks of the chosen units' spikes, as their positions and their seconds on the session's clock.
    stream: Callable[[Booleans], Iterable[tuple[Integers, Floats]]] | None = None
    observed: Callable[[int], Floats | None] = lambda unit: None  # rows of start and stop, or None for always
    invalid: Floats = field(default_factory=lambda: np.zeros((0, 2)))
    is_table: bool = False  # whose trials have names, and which lacks trials and units without a spike
    noise: Booleans | None = None  # the units that are left out unless they are asked for
    assumed_unit: str | None = None  # of the times, if it rests only on a column's name or on custom
    notes: Notes = field(default_factory=Notes)


def source_of_trains(
    trials: Sequence[Mapping[str, Floats]], facts: Mapping[str, Column] | None = None
) -> Source:
    """From the ms of each unit of each trial."""
    units = in_natural_order({name for trial in trials for name in trial})
    position = {name: number for number, name in enumerate(units)}
    trains = [
        (number, position[name], times) for number, one in enumerate(trials) for name, times in one.items()
    ]
    counts = [len(times) for *_, times in trains]
    trial, unit = (np.repeat(np.array([train[part] for train in trains], int), counts) for part in (0, 1))
    time = np.concatenate([np.zeros(0), *(times for *_, times in trains)])
    own = Rows(IN_MEMORY, [str(number) for number in range(len(trials))], facts or {})
    return source_of_spikes(Rows(IN_MEMORY, units), own, trial, unit, time, np.array(list(map(bool, trials))))


def source_of_spikes(
    units: Rows,
    trials: Rows,
    trial: Integers,
    unit: Integers,
    time: Floats,
    is_declared: Booleans | None = None,
) -> Source:
    def complaint(position: int, message: str) -> InputError:
        return InputError(f"Trial {position} {message}")

    return Source(
        IN_MEMORY, units, trials, TrialSpikes(trial, unit, time, complaint, is_declared=is_declared)
    )


def text_column(where: str, name: str, values: Sequence[str]) -> Column:
    def no_times() -> Floats:
        raise InputError(f"{where}: the column {name!r} holds no times.")

    return Column(lambda: list(values), no_times)


def stream_of(trains: Sequence[Floats]) -> Callable[[Booleans], Iterable[tuple[Integers, Floats]]]:
    return lambda kept: (
        (np.full(len(trains[unit]), unit), trains[unit]) for unit in np.flatnonzero(kept).tolist()
    )


def time_ranges(trial: Integers, time: Floats) -> tuple[Floats, Floats]:
    """The first and the last spike of each trial that has one."""
    first, last = np.full(trial.max() + 1, np.inf), np.full(trial.max() + 1, -np.inf)
    np.minimum.at(first, trial, time)
    np.maximum.at(last, trial, time)
    return first[first < np.inf], last[first < np.inf]
