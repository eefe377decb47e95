"""What the columns of labs' tables are called, and what their cells stand for."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from dendlearn.inputs.recordings.names import in_natural_order, in_one_case, listed, spellings, text_of
from dendlearn.inputs.recordings.sources import path_of
from dendlearn.inputs.recordings.time_units import SUFFIXES, unit_in_name
from dendlearn.support.arrays import Integers
from dendlearn.support.errors import InputError
from dendlearn.support.tables import Table, column_name, read_table


def _with_units(*stems: str) -> tuple[str, ...]:
    return (*(f"{stem}_{suffix}" for stem in stems for suffix in SUFFIXES), *stems)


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
    if path := path_of(given):
        if loader := _UNREAD.get(suffix := path.suffix.lower()):
            raise InputError(
                f"{given}: a {suffix} file does not say which numbers are trials, units and times. Load it with "
                f"{loader}, and give read_recording a mapping such as {{'trial': ..., 'unit': ..., 'time_ms': ...}}, "
                "or save those three columns as CSV (in MATLAB, with writetable). docs/recordings.md has examples."
            )
        return read_table(given, (), likely)
    if not isinstance(given, Mapping) and set(given.index.names) - {None, *given.columns}:
        given = given.reset_index()
    header = tuple(column_name(str(name), likely) for name, _ in given.items())
    columns = [_cells(what, name, values) for name, values in given.items()]
    if len(lengths := {len(column) for column in columns}) != 1:
        raise InputError(f"The columns of {what} must be equally long, but they have {sorted(lengths)} rows.")
    cells = dict(zip(header, columns, strict=True))
    return Table(what, list(range(lengths.pop())), cells, ",", header, "row")


def _cells(what: str, name: object, values: Any) -> list[str]:
    if isinstance(values, str) or not hasattr(values, "__len__"):
        raise InputError(f"The column {name!r} of {what} must have a value for each row.")
    is_vector = isinstance(values, np.ndarray) and values.size in values.shape  # MATLAB's are matrices
    return [text_of(cell).strip() for cell in (values.ravel() if is_vector else values)]


def without_blank_rows(table: Table, columns: Collection[str]) -> Table:
    """Without those that have nothing in these columns. pandas fills a blank row with NaN, and R with NA."""
    blank = np.ones(len(table.lines), bool)
    for name in columns:
        blank[blank] = [table.cells[name][row] in _MISSING_NAMES for row in np.flatnonzero(blank).tolist()]
    return table.selected(~blank) if blank.any() else table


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


def _stem(column: str) -> str:
    return (column.rpartition("_")[0] if unit_in_name(column) else column) or "time"


def names_in(table: Table, column: str) -> dict[str, str]:
    """The name that each different cell of a column stands for."""
    cells = table.cells[column]
    distinct = set(cells)
    if garbled := [cell for cell in distinct if "\N{REPLACEMENT CHARACTER}" in cell]:
        row = min(map(cells.index, garbled))
        raise table.error(
            row, f"{column} {cells[row]!r} is in an unknown code page. Save the file as CSV UTF-8."
        )
    return spellings(distinct)


def numbered(table: Table, column: str, case: str | None = "keep") -> tuple[list[str], Integers]:
    """The names in a column, in an order that does not depend on the rows', and each row's place among them."""
    cells, name_of = table.cells[column], names_in(table, column)
    if missing := name_of.keys() & _MISSING_NAMES:
        row = min(map(cells.index, missing))
        found = f", but {cells[row]!r}" if cells[row] else ""
        raise table.error(row, f"no {column}{found}. Fill it in on every row, or remove the row.")
    if rounded := [cell for cell in name_of if _ROUNDED.fullmatch(cell)]:
        table.require(
            column, ~np.isin(cells, rounded), "has lost digits in a spreadsheet. Format the column as text."
        )
    spelled = sorted(set(name_of.values()))
    merged = dict(zip(spelled, in_one_case(f"{table.path}: in {column},", spelled, case), strict=True))
    name_of = {cell: merged[name] for cell, name in name_of.items()}
    names = in_natural_order(set(name_of.values()))
    position = {name: number for number, name in enumerate(names)}
    position_of = {cell: position[name] for cell, name in name_of.items()}
    return names, np.fromiter(map(position_of.__getitem__, cells), np.int64, len(cells))
