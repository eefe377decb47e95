"""Tables of spikes and of trials, from files or from memory."""

from collections.abc import Collection
from functools import partial
from typing import Any

import numpy as np

from dendlearn.inputs.recordings import columns
from dendlearn.inputs.recordings.columns import MISSING, START, STOP, TIME, TRIAL, UNIT, find, need, numbered
from dendlearn.inputs.recordings.names import loose_name
from dendlearn.inputs.recordings.recording import looks_like_seconds
from dendlearn.inputs.recordings.sources import Clock, Column, Rows, Source, TrialSpikes
from dendlearn.inputs.recordings.wrapping import unwrapped
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.errors import InputError
from dendlearn.support.tables import Table, column_name


def read_spike_table(given: Any, clock: Clock, named: Collection[str], case: str | None) -> Source:
    """`named` are the other columns that the user has asked for."""
    likely = {*TRIAL, *UNIT, *TIME, "label", *map(column_name, named)}
    whole = columns.table_of(given, "the table of spikes", likely)
    cure = "A table of spikes needs a header row with trial, unit and time_ms."
    trial_column, unit_column, time_column = (
        find(whole, TRIAL),
        need(whole, UNIT, cure),
        need(whole, TIME, cure),
    )
    taken, where = (trial_column, unit_column, time_column), str(whole.path)
    whole = columns.without_blank_rows(whole, [name for name in taken if name])
    # A row with a trial alone declares a trial without spikes.
    cells = zip(whole.cells[unit_column], whole.cells[time_column], strict=True)
    fired = np.array([unit not in MISSING or time not in MISSING for unit, time in cells], bool)
    table = whole if fired.all() else whole.selected(fired)
    names, unit = numbered(table, unit_column, case)
    time = _milliseconds(table, time_column, clock)
    assumed = None if clock.is_given else columns.unit_in_name(time_column)
    units = Rows(where, names, _shared_columns(table, taken, "unit", unit, clock))
    if trial_column is None:
        if assumed == "ms":
            _require_milliseconds(table, time_column, time, len(names))
        stream = partial(_chosen_spikes, unit, time / 1000)
        return Source(where, units, stream=stream, is_table=True, assumed_unit=assumed)
    trials, trial = numbered(whole, trial_column, case)
    if assumed == "ms":
        _require_milliseconds(table, time_column, time, len(trials) * len(names))

    def complaint(position: int, message: str) -> InputError:
        return whole.error(int(np.argmax(trial == position)), f"trial {trials[position]!r} {message}")

    own = Rows(where, trials, _shared_columns(whole, taken, "trial", trial, clock), *_bounds(whole))
    spikes = TrialSpikes(trial[fired], unit, time, complaint, is_declared=np.ones(len(trials), bool))
    return Source(where, units, own, spikes, is_table=True, assumed_unit=assumed)


def _chosen_spikes(unit: Integers, seconds: Floats, kept: Booleans) -> list[tuple[Integers, Floats]]:
    return [(unit[kept[unit]], seconds[kept[unit]])]


def read_trial_table(given: Any, clock: Clock, named: Collection[str], *, needs_names: bool) -> Rows:
    """Without a column of names, trials are numbered from 0."""
    likely = {*TRIAL, *START, *STOP, "label", *map(column_name, named)}
    table = columns.table_of(given, "the table of trials", likely)
    if not table.lines:
        raise InputError(f"{table.path}: no labelled trial. Add a row for each.")
    cure = "The table needs a header row with trial and label."
    if name := need(table, TRIAL, cure) if needs_names else find(table, TRIAL):
        table = columns.without_blank_rows(table, table.cells)
        names, position = numbered(table, name)
        table.require_unique(name, position)
    else:
        names, position = [str(row) for row in range(len(table.lines))], np.arange(len(table.lines))
    others = _shared_columns(table, [name], "trial", position, clock)
    return Rows(str(table.path), names, others, *_bounds(table), is_named=bool(name))


def _bounds(table: Table) -> tuple[str | None, str | None]:
    start, stop = (next((name for name in names if name in table.cells), None) for names in (START, STOP))
    return start, stop


def _shared_columns(
    table: Table, taken: Collection[str | None], what: str, owner: Integers, clock: Clock
) -> dict[str, Column]:
    """Each holds one value for a trial or a unit, on all the rows that it owns, or on some with the rest empty."""

    def rows_of(name: str) -> Table:
        need(table, [name])
        cells, first = table.cells[name], dict[int, int]()
        for row, one in enumerate(owner.tolist()):
            if not (held := cells[first.setdefault(one, row)]):
                first[one] = row
            elif cells[row] not in (held, "") and loose_name(cells[row]) != loose_name(held):
                raise table.error(
                    row, f"{name} is {cells[row]!r}, but {held!r} on an earlier row of the same {what}."
                )
        return table.selected([first[one] for one in range(len(first))])

    def text(name: str) -> list[str]:
        rows = rows_of(name)
        return list(map(columns.names_in(rows, name).__getitem__, rows.cells[name]))

    def seconds(name: str) -> Floats:
        rows = rows_of(name)
        known = np.array([cell not in MISSING and cell != "NA" for cell in rows.cells[name]], bool)
        times = np.full(len(known), np.nan)
        numbers, unit = rows.selected(known).numbers(name), columns.unit_in_name(name) or "s"
        times[known] = unwrapped(f"{table.path}, {name}", numbers) if unit == "samples" else numbers
        return times * columns.seconds_per(unit, clock.sampling_rate, f"{table.path}: {name}")

    others = [name for name in table.cells if name and name not in taken]
    return {name: Column(partial(text, name), partial(seconds, name)) for name in others}


def _milliseconds(table: Table, column: str, clock: Clock) -> Floats:
    """An option overrules the column's name, and a sampling rate overrules the usual ms."""
    named = columns.unit_in_name(column)
    unit = clock.unit or ("samples" if clock.sampling_rate and named != "s" else named)
    if unit is None:
        raise InputError(
            f"{table.path}: the column {column!r} does not say its unit. Add --time-unit ms or s, or --sampling-rate "
            "for samples; or call it time_ms or time_s."
        )
    numbers = unwrapped(table.path, table.numbers(column)) if unit == "samples" else table.numbers(column)
    time = numbers * (1000 * columns.seconds_per(unit, clock.sampling_rate, f"{table.path}: {column}"))
    # Stored fits know their spikes by a digest, and time_ms in ms or s went into it unrounded.
    return time if named == "ms" and unit != "samples" else time.round(6)


def _require_milliseconds(table: Table, column: str, time: Floats, trains: int) -> None:
    if looks_like_seconds(time, trains):
        raise table.error(
            int(time.argmax()),
            f"the latest {column} is {time.max():g}, so the times look like seconds. If they are, add --time-unit s; "
            "if not, --time-unit ms.",
        )
