"""Tables of spikes and of trials, from files or from memory."""

from collections.abc import Collection, Mapping
from functools import partial
from typing import Any

import numpy as np

from dendlearn.inputs.recordings import columns
from dendlearn.inputs.recordings.columns import MISSING, START, STOP, TIME, TRIAL, UNIT, find, need, numbered
from dendlearn.inputs.recordings.names import loose_name, numbers
from dendlearn.inputs.recordings.recording import looks_like_seconds
from dendlearn.inputs.recordings.sources import Column, ReadOptions, Rows, Session, TrialSpikes, path_of
from dendlearn.inputs.recordings.time_units import converted, unit_in_name
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.errors import InputError
from dendlearn.support.tables import Table, column_name


def is_table(spikes: object) -> bool:
    if isinstance(spikes, Mapping):
        return any(column_name(str(key)) in (*UNIT, "trial") for key in spikes)
    return bool(path_of(spikes)) or hasattr(spikes, "iloc")


def read_spike_table(options: ReadOptions) -> Session | TrialSpikes:
    whole = columns.table_of(options.spikes, "the table of spikes", _likely(options, *UNIT, *TIME))
    cure = "A table of spikes needs a header row with trial, unit and time_ms."
    taken = find(whole, TRIAL), need(whole, UNIT, cure), need(whole, TIME, cure)
    (trial_column, unit_column, time_column), where = taken, str(whole.path)
    whole = columns.without_blank_rows(whole, [name for name in taken if name])
    if not whole.lines:
        raise InputError(f"{where}: there are no rows below the header. Export the spikes again.")
    # A row with a trial alone declares a trial without spikes.
    cells = zip(whole.cells[unit_column], whole.cells[time_column], strict=True)
    fired = np.array([unit not in MISSING or time not in MISSING for unit, time in cells], bool)
    table = whole if fired.all() else whole.selected(fired)
    names, unit = numbered(table, unit_column, options.case)
    time = _milliseconds(table, time_column, options)
    trials, trial = numbered(whole, trial_column, options.case) if trial_column else ([""], unit)
    assumed = None if options.has_unit else unit_in_name(time_column)
    if assumed == "ms" and looks_like_seconds(time, len(trials) * len(names)):
        raise table.error(
            int(time.argmax()),
            f"the latest {time_column} is {time.max():g}, so the times look like seconds. If they are, add "
            "--time-unit s; if not, --time-unit ms.",
        )
    units = Rows(where, names, _shared_columns(table, taken, "unit", unit, options))
    common: dict[str, Any] = {"where": where, "units": units, "is_table": True, "assumed_unit": assumed}
    if trial_column is None:
        return Session(stream=lambda kept: [(unit[kept[unit]], time[kept[unit]] / 1000)], **common)
    return TrialSpikes(
        trials=Rows(where, trials, _shared_columns(whole, taken, "trial", trial, options), *_bounds(whole)),
        trial=trial[fired],
        unit=unit,
        time=time,
        place=lambda n: str(whole.error(int(np.argmax(trial == n)), f"trial {trials[n]!r}")),
        is_declared=True,
        **common,
    )


def read_trial_table(given: Any, options: ReadOptions, *, needs_names: bool) -> Rows:
    """Without a column of names, trials are numbered from 0."""
    table = columns.table_of(given, "the table of trials", _likely(options, *START, *STOP))
    if not table.lines:
        raise InputError(f"{table.path}: no labelled trial. Add a row for each.")
    cure = "The table needs a header row with trial and label."
    if name := need(table, TRIAL, cure) if needs_names else find(table, TRIAL):
        table = columns.without_blank_rows(table, table.cells)
        names, position = numbered(table, name)
        table.require_unique(name, position)
    else:
        names, position = numbers(len(table.lines)), np.arange(len(table.lines))
    others = _shared_columns(table, [name], "trial", position, options)
    return Rows(str(table.path), names, others, *_bounds(table), is_named=bool(name))


def _likely(options: ReadOptions, *own: str) -> set[str]:
    """The names by which a table's header is found."""
    named = (name for name in (options.label_column, options.align) if isinstance(name, str))
    return {*TRIAL, *own, "label", *map(column_name, named)}


def _bounds(table: Table) -> tuple[str | None, str | None]:
    start, stop = (next((name for name in names if name in table.cells), None) for names in (START, STOP))
    return start, stop


def _shared_columns(
    table: Table, taken: Collection[str | None], what: str, owner: Integers, options: ReadOptions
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
        times, unit = np.full(len(known), np.nan), unit_in_name(name) or "s"
        values = rows.selected(known).numbers(name)
        times[known] = converted(f"{table.path}, {name}", values, unit, options.sampling_rate)
        return times

    others = [name for name in table.cells if name and name not in taken]
    return {name: Column(partial(text, name), partial(seconds, name)) for name in others}


def _milliseconds(table: Table, column: str, options: ReadOptions) -> Floats:
    """An option overrules the column's name, and a sampling rate overrules the usual ms."""
    named = unit_in_name(column)
    unit = options.time_unit or ("samples" if options.sampling_rate and named != "s" else named)
    if unit is None:
        raise InputError(
            f"{table.path}: the column {column!r} does not say its unit. Add --time-unit ms or s, or --sampling-rate "
            "for samples; or call it time_ms or time_s."
        )
    time = converted(f"{table.path}, {column}", table.numbers(column), unit, options.sampling_rate, 1000)
    # A fit's digest covers these times bit for bit, so which of them are rounded must not change.
    return time if named == "ms" and unit != "samples" else time.round(6)
