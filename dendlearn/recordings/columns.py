"""What the columns of labs' tables are called, and what their cells stand for."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from dendlearn.inputs.names import in_natural_order, listed, number_in, plain_name, text_of
from dendlearn.support.arrays import Integers
from dendlearn.support.errors import InputError, warn
from dendlearn.support.tables import Table, column_name, read_table

SECONDS = {"ms": 1e-3, "s": 1.0}
_SUFFIXES = {
    "ms": "ms",
    "msec": "ms",
    "s": "s",
    "sec": "s",
    "seconds": "s",
    "sample": "samples",
    "samples": "samples",
}


def _with_units(*stems: str) -> tuple[str, ...]:
    return (*(f"{stem}_{suffix}" for stem in stems for suffix in _SUFFIXES), *stems)


# The first of each is the plain name. It is taken even if a table has one of the others too.
TRIAL = ("trial", "trial_id", "trial_number", "trial_index")
UNIT = ("unit", "unit_id", "cluster", "cluster_id", "neuron", "neuron_id")
TIME = (*_with_units("time", "times", "spike_time", "spike_times", "timestamp"), "sample", "samples")
START = ("start_time", *_with_units("start_time", "start", "trial_start"))
STOP = ("stop_time", *_with_units("stop_time", "stop", "end_time", "end", "trial_stop", "trial_end"))

MISSING = frozenset(
    ("", "nan", "NaN", "NAN", "NaT", "<NA>", "N/A", "n/a", "#N/A", "#VALUE!", "#REF!", "#DIV/0!", "#NAME?")
)
_MISSING_NAMES = MISSING | {"NA", "None", "null", "NULL"}  # which may be classes, but not trials or units
_THREE_PLACES = re.compile(r"\d+[.,]\d{3}")  # decimals, or thousands
_ROUNDED = re.compile(r"\d[.,]\d{0,5}E\+1[1-9]")  # as a spreadsheet shows a long number
_UNREAD = {
    ".mat": "scipy.io.loadmat",
    ".npy": "numpy.load",
    ".npz": "numpy.load",
    ".pkl": "pickle",
    ".h5": "h5py",
}


def table_of(given: Any, what: str, likely: Collection[str]) -> Table:
    """From a file, a DataFrame or a mapping of columns."""
    if isinstance(given, str | PathLike):
        if loader := _UNREAD.get(suffix := Path(given).suffix.lower()):
            raise InputError(
                f"{given}: a {suffix} file does not say which numbers are trials, units and times. Load it with "
                f"{loader}, and give read_recording a mapping such as {{'trial': ..., 'unit': ..., 'time_ms': ...}}, "
                "or save those three columns as CSV (in MATLAB, with writetable). docs/recordings.md has examples."
            )
        return read_table(given, (), likely)
    if not isinstance(given, Mapping) and any(
        name not in (None, *given.columns) for name in given.index.names
    ):
        given = given.reset_index()
    header = [column_name(str(name), likely) for name, _ in given.items()]
    columns = [
        [text_of(cell).strip() for cell in _flat(what, name, values)] for name, values in given.items()
    ]
    if len(lengths := {len(column) for column in columns}) != 1:
        raise InputError(f"The columns of {what} must be equally long, but they have {sorted(lengths)} rows.")
    return Table(
        what, list(range(lengths.pop())), dict(zip(header, columns, strict=True)), ",", tuple(header), "row"
    )


def _flat(what: str, name: object, values: Any) -> Any:
    """MATLAB's vectors are matrices."""
    if isinstance(values, str) or not hasattr(values, "__len__"):
        raise InputError(f"The column {name!r} of {what} must have a value for each row.")
    return values.ravel() if isinstance(values, np.ndarray) and values.size in values.shape else values


def find(table: Table, names: Sequence[str]) -> str | None:
    """The column that has one of these names."""
    found = [name for name in dict.fromkeys(names) if name in table.cells]
    if names[0] in found:
        found = [names[0]]
    # The same time in several units is no ambiguity.
    if len({_stem(name) for name in found}) > 1 or (found and table.header.count(found[0]) > 1):
        raise InputError(
            f"{table.path}: more than one column could be {names[0]!r}: {listed(found)}. Rename the others."
        )
    return found[0] if found else None


def need(table: Table, names: Sequence[str], cure: str = "") -> str:
    if (found := find(table, names)) is None:
        known = f", only {listed(table.cells)}" if table.cells else ", since it is empty"
        raise InputError(f"{table.path}: no column {names[0]!r}{known}. {cure}".rstrip())
    return found


def unit_in_name(column: str) -> str | None:
    return _SUFFIXES.get(column.rpartition("_")[2])


def _stem(column: str) -> str:
    return (column.rpartition("_")[0] if unit_in_name(column) else column) or "time"


def seconds_per(unit: str, sampling_rate: float | None, what: str) -> float:
    if unit in SECONDS:
        return SECONDS[unit]
    if sampling_rate is None:
        raise InputError(f"{what} is in samples. Give their number per second with --sampling-rate.")
    return 1 / sampling_rate


def names_in(table: Table, column: str) -> dict[str, str]:
    """The name that each different cell of a column stands for."""
    cells = table.cells[column]
    distinct = set(cells)
    if garbled := [cell for cell in distinct if "\N{REPLACEMENT CHARACTER}" in cell]:
        row = min(map(cells.index, garbled))
        raise table.error(
            row, f"{column} {cells[row]!r} is in an unknown code page. Save the file as CSV UTF-8."
        )
    # Beside 999, 1.000 may be a thousand. Without such a neighbour it is 1.
    three_places = {cell for cell in distinct if _THREE_PLACES.fullmatch(cell)}
    is_doubtful = any(cell.isdigit() for cell in distinct) or any(cell[-3:] != "000" for cell in three_places)
    return {cell: cell if is_doubtful and cell in three_places else plain_name(cell) for cell in distinct}


def numbered(table: Table, column: str, *, are_units: bool = False) -> tuple[list[str], Integers]:
    """The names in a column, in an order that does not depend on the rows', and each row's place among them."""
    cells, name_of = table.cells[column], names_in(table, column)
    if missing := name_of.keys() & _MISSING_NAMES:
        row = min(map(cells.index, missing))
        found = f", but {cells[row]!r}" if cells[row] else ""
        raise table.error(row, f"no {column}{found}. Fill it in on every row, or remove the row.")
    if rounded := [cell for cell in name_of if _ROUNDED.fullmatch(cell)]:
        row = min(map(cells.index, rounded))
        raise table.error(
            row, f"{column} {cells[row]!r} has lost digits in a spreadsheet. Format the column as text."
        )
    spellings = defaultdict(list)
    for cell, name in name_of.items():
        spellings[name].append(cell)
    alike = sorted(sorted(group) for group in spellings.values() if len(group) > 1)
    if any((number_in(cell) or 0) % 1 for cell in name_of):  # names such as 1.2, so 1.0 is not 1
        name_of |= {cell: cell for group in alike for cell in group}
    elif alike and are_units:
        warn(
            f"{table.path}: the units {listed(alike[0])} are read as one. If they differ, put letters in their names."
        )
    names = in_natural_order(set(name_of.values()))
    position = {name: number for number, name in enumerate(names)}
    position_of = {cell: position[name] for cell, name in name_of.items()}
    return names, np.fromiter(map(position_of.__getitem__, cells), np.int64, len(cells))


def as_labels(where: object, names: Sequence[str]) -> list[str]:
    """With "" for a trial that has none. Equal numbers are one label, however they are written."""
    distinct = set(names) - MISSING
    if len(distinct) > 2:  # R writes NA for what is missing, but as one of two classes it is a name
        distinct -= {"NA"}
    label_of, first = dict.fromkeys(names, ""), dict[object, str]()
    for name in sorted(distinct, key=lambda one: (len(one), one)):
        number = None if _THREE_PLACES.fullmatch(name) else number_in(name)
        label_of[name] = first.setdefault(name if number is None else number, name)
    folded = defaultdict(list)
    for label in first.values():
        folded[" ".join(label.casefold().split())].append(label)
    if alike := [group for group in folded.values() if len(group) > 1]:
        warn(f"{where}: the labels {listed(alike[0])} count as different classes. Check their spelling.")
    return [label_of[name] for name in names]
