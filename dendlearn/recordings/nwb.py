"""NWB files. Of all that one holds, only the tables' wanted columns and the chosen units' spike times are read."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dendlearn.inputs.names import kept_apart, listed, plain_name, text_of
from dendlearn.recordings.sources import BLOCK, Column, Rows, Source
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.errors import DendlearnWarning, InputError, require_choice, warn


@contextmanager
def open_nwb(path: Path, intervals: str | None, *, needs_trials: bool) -> Iterator[Source]:
    """The source reads from the file for as long as it is open."""
    try:
        import pynwb
    except Exception as error:  # an old PyNWB fails in many ways beside a new HDMF
        raise InputError(
            f"NWB files need PyNWB, which cannot be imported ({error}). In the dendlearn folder, run: "
            "pip install '.[nwb]'"
        ) from None
    if not path.is_file():
        raise InputError(f"{path}: no such file. Check the path.")
    try:
        with warnings.catch_warnings():
            # These are about parts of the file that are not read.
            warnings.filterwarnings("ignore", module="hdmf|pynwb")
            warnings.filterwarnings("ignore", message="Ignoring .*cached namespace")
            io = pynwb.NWBHDF5IO(str(path), "r", load_namespaces=True)
            with io:
                yield _source(path, io.read(), intervals, needs_trials)
    except (InputError, DendlearnWarning):
        raise
    except Exception as error:  # PyNWB and HDMF have no common base for theirs
        reason = str(error.args[-1] if error.args else error)[:200]
        raise InputError(f"{path}: PyNWB cannot read it ({reason}). Give an NWB 2 file.") from error


def _source(path: Path, file: Any, intervals: str | None, needs_trials: bool) -> Source:
    from pynwb.epoch import TimeIntervals
    from pynwb.misc import Units

    parts = list(file.objects.values())
    sorted_units = (
        [file.units] if file.units is not None else [one for one in parts if isinstance(one, Units)]
    )
    if len(sorted_units) != 1 or "spike_times" not in sorted_units[0].colnames:
        raise InputError(f"{path} needs one units table with spike_times. Sort its spikes first.")
    units = sorted_units[0]
    tables = {
        one.name: one for one in parts if isinstance(one, TimeIntervals) and one.name != "invalid_times"
    }
    tables |= {} if file.trials is None else {"trials": file.trials}
    table = _trial_table(path, tables, intervals, needs_trials)
    invalid = np.zeros((0, 2))
    if file.invalid_times is not None:
        invalid = np.column_stack([file.invalid_times[name].data[:] for name in ("start_time", "stop_time")])
    others = (
        f" (its others are {listed(sorted(set(tables) - {table.name}))})"
        if table is not None and len(tables) > 1
        else ""
    )
    return Source(
        str(path),
        _rows(f"{path}, in its units", units, "units"),
        None if table is None else _rows(f"{path}, in its table {table.name!r}{others}", table, "trials"),
        stream=partial(_spikes, units["spike_times"]),
        observed=partial(_observed, units["obs_intervals"] if "obs_intervals" in units.colnames else None),
        invalid=invalid.astype(float),
    )


def _trial_table(path: Path, tables: dict[str, Any], wanted: str | None, is_needed: bool) -> Any:
    if wanted is not None:
        require_choice(f"In {path}, --intervals", wanted, tables)
        return tables[wanted]
    if "trials" in tables or len(tables) == 1:
        return tables.get("trials", next(iter(tables.values())))
    if tables and is_needed:
        raise InputError(
            f"{path} has no trials table, but {', '.join(sorted(tables))}. Choose one with --intervals."
        )
    return None


def _rows(where: str, table: Any, what: str) -> Rows:
    ids = [str(name) for name in table.id.data[:]]
    if (names := kept_apart(ids)) != ids:
        again = [name for name, given in zip(names, ids, strict=True) if name != given]
        warn(
            f"{where}: {len(again)} {what} repeat an id. They are kept apart, in their order, as {listed(again)}."
        )
    found = {
        name: Column(partial(_text, table, name), partial(_seconds, where, table, name))
        for name in table.colnames
    }
    return (
        Rows(where, names, found, "start_time", "stop_time")
        if what == "trials"
        else Rows(where, names, found)
    )


def _values(table: Any, name: str) -> list[Any]:
    """Each row's, as a flat array. A ragged column keeps the rows' ends apart from their values."""
    column = table[name]
    if hasattr(column, "target"):
        return np.split(np.asarray(column.target.data[:]), np.asarray(column.data[:], int))[:-1]
    return [np.ravel(value) for value in column.data[:]]


def _text(table: Any, name: str) -> list[str]:
    return ["+".join(plain_name(text_of(one).strip()) for one in row.flat) for row in _values(table, name)]


def _seconds(where: str, table: Any, name: str) -> Floats:
    rows = _values(table, name)
    if any(row.size > 1 or row.dtype.kind not in "fiu" for row in rows):
        raise InputError(f"{where}: the column {name!r} does not hold one time for each row.")
    return np.array([row.item() if row.size else np.nan for row in rows], float)


def _spikes(index: Any, kept: Booleans) -> Iterator[tuple[Integers, Floats]]:
    edges = np.append(0, np.asarray(index.data[:], np.int64))
    for unit in np.flatnonzero(kept):
        for first in range(edges[unit], edges[unit + 1], BLOCK):
            times = np.asarray(index.target.data[first : min(first + BLOCK, edges[unit + 1])], float)
            yield np.full(len(times), unit, np.int32), times


def _observed(index: Any, unit: int) -> Floats | None:
    spans = np.zeros(0) if index is None else np.asarray(index[unit], float)
    return spans.reshape(-1, 2) if spans.size else None
