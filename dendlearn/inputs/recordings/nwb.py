"""NWB files. Of all that one holds, only the tables' wanted columns and the chosen units' spike times are read."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from dendlearn.inputs.recordings.columns import seconds_per, unit_in_name
from dendlearn.inputs.recordings.names import kept_apart, listed, names_of
from dendlearn.inputs.recordings.sources import BLOCK, Clock, Column, Notes, Rows, Source
from dendlearn.inputs.recordings.wrapping import unwrapped
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.errors import DendlearnWarning, InputError, require_choice


@contextmanager
def open_nwb(path: Path, clock: Clock, intervals: str | None, *, needs_trials: bool) -> Iterator[Source]:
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
                yield _source(path, io.read(), clock, intervals, needs_trials)
    except (InputError, DendlearnWarning):
        raise
    except Exception as error:  # PyNWB and HDMF have no common base for theirs
        reason = str(error.args[-1] if error.args else error)[:200]
        raise InputError(f"{path}: PyNWB cannot read it ({reason}). Give an NWB 2 file.") from error


def _source(path: Path, file: Any, clock: Clock, intervals: str | None, needs_trials: bool) -> Source:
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
    index, notes = units["spike_times"], Notes()
    times = _Times(str(path), clock, index)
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
        _rows(f"{path}, in its units", units, "units", times, notes),
        None
        if table is None
        else _rows(f"{path}, in its table {table.name!r}{others}", table, "trials", times, notes),
        stream=times.stream,
        observed=partial(
            _observed, times, units["obs_intervals"] if "obs_intervals" in units.colnames else None
        ),
        invalid=invalid.astype(float) * times.scale_of(invalid),
        assumed_unit=None if clock.unit else "s",
        notes=notes,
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


def _rows(where: str, table: Any, what: str, times: "_Times", notes: Notes) -> Rows:
    ids = [str(name) for name in table.id.data[:]]
    if (names := kept_apart(ids)) != ids:
        again = [name for name, given in zip(names, ids, strict=True) if name != given]
        notes.add(
            f"{where}: {len(again)} {what} repeat an id. They are kept apart, in their order, as {listed(again)}."
        )
    found = {
        name: Column(partial(_text, table, name), partial(_seconds, where, table, name, times))
        for name in table.colnames
    }
    return (
        Rows(where, names, found, "start_time", "stop_time")
        if what == "trials"
        else Rows(where, names, found)
    )


def _values(column: Any) -> list[Any]:
    """Each row's, as a flat array."""
    if hasattr(column, "target"):  # a ragged column keeps the rows' ends apart from their values
        inner, ends = _values(column.target), np.asarray(column.data[:], int).tolist()
        return [np.concatenate(inner[a:b]) if b > a else np.zeros(0) for a, b in pairwise([0, *ends])]
    data = column.data[:]
    if hasattr(column, "elements"):  # an enumerated column holds positions among its values
        data = np.asarray(column.elements.data[:])[np.asarray(data, int)]
    return [np.array([value.name]) if hasattr(value, "neurodata_type") else np.ravel(value) for value in data]


def _text(table: Any, name: str) -> list[str]:
    rows = _values(table[name])
    names = iter(names_of(value for row in rows for value in row))
    return ["+".join(islice(names, len(row))) for row in rows]


def _seconds(where: str, table: Any, name: str, times: "_Times") -> Floats:
    rows = _values(table[name])
    if any(row.size > 1 or row.dtype.kind not in "fiu" for row in rows):
        raise InputError(f"{where}: the column {name!r} does not hold one time for each row.")
    values = np.array([row.item() if row.size else np.nan for row in rows], float)
    if unit := unit_in_name(name):
        return values * seconds_per(unit, times.clock.sampling_rate, f"{where}: {name}")
    return values * times.scale_of(table["start_time"].data[:])


class _Times:
    """NWB prescribes seconds. A file whose spikes are in another unit may have its other times in either."""

    def __init__(self, where: str, clock: Clock, index: Any) -> None:
        self.clock, self._where, self._data = clock, where, index.target.data
        self._edges = np.append(0, np.asarray(index.data[:], np.int64))
        self._scale = seconds_per(clock.unit or "s", clock.sampling_rate, f"{where}: spike_times")

    @cached_property
    def _latest(self) -> float:
        return float(max((abs(self._data[end - 1]) for end in set(self._edges.tolist()) - {0}), default=0))

    def scale_of(self, times: Any) -> float:
        """The seconds in their unit, which is the one that makes them end nearer to the last spike."""
        if self._scale == 1:
            return 1.0
        latest = np.fmax.reduce(np.ravel(times).astype(float), initial=0)
        return self._scale if latest > self._latest * np.sqrt(self._scale) else 1.0

    def stream(self, kept: Booleans) -> Iterator[tuple[Integers, Floats]]:
        are_samples = self.clock.unit == "samples"
        for unit in np.flatnonzero(kept):
            start, stop = self._edges[unit : unit + 2]
            block = max(BLOCK, stop - start) if are_samples else BLOCK  # a wrap affects all that follow
            for first in range(start, stop, block):
                times = np.asarray(self._data[first : min(first + block, stop)], float)
                times = unwrapped(self._where, times) if are_samples else times
                yield np.full(len(times), unit, np.int32), times * self._scale


def _observed(times: _Times, index: Any, unit: int) -> Floats | None:
    spans = np.zeros(0) if index is None else np.asarray(index[unit], float)
    return spans.reshape(-1, 2) * times.scale_of(spans) if spans.size else None
