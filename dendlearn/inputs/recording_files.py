"""Reading a user's trials from CSV tables or an NWB file."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from dendlearn.inputs.recording import Recording, make_recording
from dendlearn.inputs.spikes import MAX_SPIKES
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.errors import DendlearnWarning, InputError, require_choice
from dendlearn.support.tables import Table, read_table
from dendlearn.support.text import StrPath

_MS_PER_UNIT = {"ms": 1.0, "s": 1000.0}
_SHORTEST_SPAN = 20.0  # ms; all spikes within less than this ...
_HIGHEST_RATE = 500.0  # Hz; ... or units firing faster than this, suggest seconds


def read_recording(
    spikes: StrPath,
    labels: StrPath | None = None,
    *,
    label_column: str | None = None,
    time_unit: str | None = None,
) -> Recording:
    """Read a CSV table of trial, unit and time_ms, or an NWB file's units and trials.

    `labels` is a CSV table of trial and label; for NWB, `label_column` may name a column of its trials instead.
    `time_unit` ("ms" or "s") says what a CSV's times are in, and is needed only if they look like seconds.
    """
    if time_unit is not None:
        require_choice("time_unit", time_unit, _MS_PER_UNIT)
    if label_column and (labels is not None or Path(spikes).suffix.lower() != ".nwb"):
        raise InputError("--label-column names a column of an NWB file's trials, in place of --labels.")
    label_of = None if labels is None else _read_labels(labels)
    if Path(spikes).suffix.lower() == ".nwb":
        return _read_nwb(Path(spikes), label_of, label_column)

    table = read_table(spikes, ("trial", "unit", "time_ms"))
    # A row with a trial alone declares a trial without spikes.
    fired = np.array(
        [bool(u or t) for u, t in zip(table.cells["unit"], table.cells["time_ms"], strict=True)], bool
    )
    trials, trial = _numbered(table, "trial", also=list(label_of or ()))
    if label_of is not None:
        table.require(
            "trial",
            np.array([name in label_of for name in trials])[trial],
            f"has no label in {labels}. Add one.",
        )
    table = table if fired.all() else table.selected(fired)
    units, unit = _numbered(table, "unit")
    time = table.numbers("time_ms") * _MS_PER_UNIT[time_unit or "ms"]
    if time_unit is None:
        _require_milliseconds(table, time, len(trials) * len(units))
    return make_recording(trials, units, _labels(label_of, trials), trial[fired], unit, time)


def _labels(label_of: dict[str, str] | None, trials: list[str]) -> list[str] | None:
    return None if label_of is None else [label_of[name] for name in trials]


def _name(cell: str) -> str:
    """A spreadsheet may write 3 as 3.0, 3,0, 003 or 3.00E+00."""
    if re.fullmatch(r"[-+]?\d{1,15}([.,]\d*)?([eE][-+]\d\d)?", cell) and not re.fullmatch(
        r"\d+[.,]\d{3}", cell
    ):
        number = float(cell.replace(",", "."))
        return str(int(number)) if number.is_integer() else cell
    return cell


def _names(table: Table, column: str) -> dict[str, str]:
    """The name that each different cell of a column stands for."""
    cells = table.cells[column]
    distinct = set(cells)
    if garbled := [cell for cell in distinct if "\N{REPLACEMENT CHARACTER}" in cell]:
        row = min(map(cells.index, garbled))
        raise table.error(
            row, f"{column} {cells[row]!r} is in an unknown code page. Save the file as CSV UTF-8."
        )
    return {cell: _name(cell) for cell in distinct}


def _in_natural_order(names: set[str]) -> list[str]:
    return sorted(
        names, key=lambda name: (0, int(name), "") if re.fullmatch(r"-?\d{1,18}", name) else (1, 0, name)
    )


def _numbered(table: Table, column: str, also: list[str] | None = None) -> tuple[list[str], Integers]:
    """The names in a column, in an order that does not depend on the rows', and each row's place among them."""
    cells = table.cells[column]
    name_of = _names(table, column)
    if "" in name_of:
        raise table.error(cells.index(""), f"no {column}. Fill it in on every row.")
    names = _in_natural_order({*name_of.values(), *(also or ())})
    number = {name: position for position, name in enumerate(names)}
    number_of = {cell: number[name] for cell, name in name_of.items()}
    return names, np.fromiter(map(number_of.__getitem__, cells), np.int64, len(cells))


def _read_labels(path: StrPath) -> dict[str, str]:
    table = read_table(path, ("trial", "label"))
    trials, trial = _numbered(table, "trial")
    table.require_unique("trial", trial)
    table.require(
        "trial",
        np.array([bool(label) for label in table.cells["label"]]),
        "has no label. Add one, or remove the trial.",
    )
    if not trials:
        raise InputError(f"{path}: no labelled trial. Add a row for each.")
    name_of = _names(table, "label")
    return {trials[number]: name_of[label] for number, label in zip(trial, table.cells["label"], strict=True)}


def _require_milliseconds(table: Table, time: Floats, trains: int) -> None:
    span = time.max(initial=0) - time.min(initial=0)
    if span and (span < _SHORTEST_SPAN or 1000 * len(time) / trains / span > _HIGHEST_RATE):
        raise table.error(
            int(time.argmax()),
            f"the latest time_ms is {time.max():g}, so the times look like seconds. If they are, add --time-unit s; "
            "if not, --time-unit ms.",
        )


def _read_nwb(path: Path, label_of: dict[str, str] | None, label_column: str | None) -> Recording:
    try:
        from pynwb import NWBHDF5IO
    except ImportError:
        raise InputError("NWB files need PyNWB. In the dendlearn folder, run: pip install '.[nwb]'") from None
    if not path.is_file():
        raise InputError(f"{path}: no such file. Check the path.")
    try:
        with NWBHDF5IO(str(path), "r", load_namespaces=True) as io:
            return _from_nwb(path, io.read(), label_of, label_column)
    except InputError:
        raise
    except (OSError, TypeError, ValueError, KeyError) as error:
        raise InputError(f"{path}: PyNWB cannot read it ({error}). Give an NWB 2 file.") from None


def _from_nwb(path: Path, file: Any, label_of: dict[str, str] | None, label_column: str | None) -> Recording:
    if file.trials is None or file.units is None or "spike_times" not in file.units.colnames:
        raise InputError(f"{path} needs a trials table, and a units table with spike_times.")
    trials = [str(name) for name in file.trials.id[:]]
    if label_column:
        if label_column not in file.trials.colnames:
            raise InputError(
                f"{path}: its trials have no column {label_column!r}, only {', '.join(file.trials.colnames)}."
            )
        values = [
            value.decode() if isinstance(value, bytes) else str(value)
            for value in file.trials[label_column][:]
        ]
        label_of = {
            t: _name(value) for t, value in zip(trials, values, strict=True) if value not in ("", "nan")
        }
    if label_of is not None:
        if unlabelled := [name for name in trials if name not in label_of]:
            raise InputError(
                f"{path}: trial {unlabelled[0]} has no label, nor have {len(unlabelled) - 1} more. Add them."
            )
        if extra := len(label_of) - len(set(trials)):
            warnings.warn(
                f"{extra} labels are of trials that {path} does not have.", DendlearnWarning, stacklevel=2
            )
    starts, stops = np.asarray(file.trials["start_time"][:]), np.asarray(file.trials["stop_time"][:])
    if not (stops >= starts).all():
        raise InputError(
            f"{path}: trial {trials[int(np.argmin(stops >= starts))]} has no stop_time after its start_time."
        )
    parts, total = [(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))], 0
    for unit in range(len(file.units)):
        times = np.sort(file.units["spike_times"][unit])
        first = np.searchsorted(times, starts)
        counts = np.searchsorted(times, stops) - first
        if (total := total + counts.sum()) > MAX_SPIKES:
            raise InputError(f"{path}: its trials hold more than the limit of {MAX_SPIKES:,} spikes.")
        trial = np.repeat(np.arange(len(trials)), counts)
        index = np.arange(len(trial)) + np.repeat(first - (np.cumsum(counts) - counts), counts)
        parts.append((trial, np.full(len(trial), unit), (1000 * (times[index] - starts[trial])).round(6)))
    trial, unit_numbers, time = map(np.concatenate, zip(*parts, strict=True))
    return make_recording(trials, file.units.id[:], _labels(label_of, trials), trial, unit_numbers, time)
