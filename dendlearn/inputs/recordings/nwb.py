"""NWB files. Of all that one holds, only the tables' wanted columns and the chosen units' spike times are read."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from dendlearn.inputs.recordings.names import kept_apart, listed, names_of
from dendlearn.inputs.recordings.sources import BLOCK, Column, Notes, ReadOptions, Rows, Session, path_of
from dendlearn.inputs.recordings.time_units import converted, seconds_per, unit_in_name
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.errors import DendlearnWarning, InputError, require_choice
from dendlearn.support.packages import optional_import


def is_nwb(spikes: object) -> bool:
    return (path := path_of(spikes)) is not None and path.suffix.lower() == ".nwb"


@contextmanager
def open_nwb(options: ReadOptions) -> Iterator[Session]:
    """The source reads from the file for as long as it is open."""
    with optional_import("An NWB file", "PyNWB", "--upgrade pynwb"):
        import pynwb
    if not (path := Path(options.spikes)).is_file():
        raise InputError(f"{path}: no such file. Check the path.")
    try:
        with warnings.catch_warnings():
            # These are about parts of the file that are not read.
            warnings.filterwarnings("ignore", module="hdmf|pynwb")
            warnings.filterwarnings("ignore", message="Ignoring .*cached namespace")
            with pynwb.NWBHDF5IO(str(path), "r", load_namespaces=True) as io:
                yield _File(str(path), io.read(), options).session()
    except (InputError, DendlearnWarning):
        raise
    except Exception as error:  # PyNWB and HDMF have no common base for theirs
        reason = str(error.args[-1] if error.args else error)[:200]
        raise InputError(f"{path}: PyNWB cannot read it ({reason}). Give an NWB 2 file.") from error


class _File:
    """NWB prescribes seconds. A file whose spikes are in another unit may have its other times in either."""

    def __init__(self, where: str, file: Any, options: ReadOptions) -> None:
        from pynwb.misc import Units

        self._where, self._file, self._options, self._notes = where, file, options, Notes()
        found = self._parts(Units) if file.units is None else [file.units]
        if len(found) != 1 or "spike_times" not in found[0].colnames:
            raise InputError(f"{where} needs one units table with spike_times. Sort its spikes first.")
        self._units, index = found[0], found[0]["spike_times"]
        self._times, self._edges = index.target.data, np.append(0, np.asarray(index.data[:], np.int64))
        self._unit = options.time_unit or "s"
        self._scale = seconds_per(f"{where}, spike_times", self._unit, options.sampling_rate)

    def session(self) -> Session:
        invalid = np.zeros((0, 2))
        if (table := self._file.invalid_times) is not None:
            invalid = np.column_stack([table[name].data[:] for name in ("start_time", "stop_time")])
        return Session(
            where=self._where,
            units=self._rows(f"{self._where}, in its units", self._units, "units"),
            trials=self._trials(),
            stream=self._stream,
            observed=self._observed,
            invalid=invalid.astype(float) * self._scale_of(invalid),
            assumed_unit=None if self._options.time_unit else "s",
            notes=self._notes,
        )

    def _parts(self, kind: type) -> list[Any]:
        return [one for one in self._file.objects.values() if isinstance(one, kind)]

    def _trials(self) -> Rows | None:
        from pynwb.epoch import TimeIntervals

        tables = {one.name: one for one in self._parts(TimeIntervals) if one.name != "invalid_times"}
        tables |= {} if self._file.trials is None else {"trials": self._file.trials}
        if (name := self._options.intervals) is not None:
            require_choice(f"In {self._where}, --intervals", name, tables)
        elif "trials" in tables or len(tables) == 1:
            name = "trials" if "trials" in tables else min(tables)
        elif tables and self._options.labels is None:
            names = ", ".join(sorted(tables))
            raise InputError(f"{self._where} has no trials table, but {names}. Choose one with --intervals.")
        else:
            return None
        others = f" (its others are {listed(sorted(set(tables) - {name}))})" if len(tables) > 1 else ""
        where = f"{self._where}, in its table {name!r}{others}"
        return self._rows(where, tables[name], "trials", "start_time", "stop_time")

    def _rows(
        self, where: str, table: Any, what: str, start: str | None = None, stop: str | None = None
    ) -> Rows:
        ids = [str(name) for name in table.id.data[:]]
        if (names := kept_apart(ids)) != ids:
            again = [name for name, given in zip(names, ids, strict=True) if name != given]
            self._notes.add(
                f"{where}: {len(again)} {what} repeat an id. They are kept apart, in their order, as {listed(again)}."
            )
        text, seconds = partial(_text, table), partial(self._seconds, where, table)
        columns = {name: Column(partial(text, name), partial(seconds, name)) for name in table.colnames}
        return Rows(where, names, columns, start, stop)

    def _seconds(self, where: str, table: Any, name: str) -> Floats:
        rows = _values(table[name])
        if any(row.size > 1 or row.dtype.kind not in "fiu" for row in rows):
            raise InputError(f"{where}: the column {name!r} does not hold one time for each row.")
        values = np.array([row.item() if row.size else np.nan for row in rows], float)
        if unit := unit_in_name(name):
            return converted(f"{where}, {name}", values, unit, self._options.sampling_rate)
        return values * self._scale_of(table["start_time"].data[:])

    @cached_property
    def _latest(self) -> float:
        return float(max((abs(self._times[end - 1]) for end in set(self._edges.tolist()) - {0}), default=0))

    def _scale_of(self, times: Any) -> float:
        """The seconds in their unit, which is the one that makes them end nearer to the last spike."""
        if self._scale == 1:
            return 1.0
        latest = np.fmax.reduce(np.ravel(times).astype(float), initial=0)
        return self._scale if latest > self._latest * np.sqrt(self._scale) else 1.0

    def _stream(self, kept: Booleans) -> Iterator[tuple[Integers, Floats]]:
        for unit in np.flatnonzero(kept):
            start, stop = self._edges[unit : unit + 2]
            block = max(BLOCK, stop - start) if self._unit == "samples" else BLOCK  # a wrap affects the rest
            for first in range(start, stop, block):
                times = np.asarray(self._times[first : min(first + block, stop)], float)
                seconds = converted(self._where, times, self._unit, self._options.sampling_rate)
                yield np.full(len(times), unit, np.int32), seconds

    def _observed(self, unit: int) -> Floats | None:
        if "obs_intervals" not in self._units.colnames:
            return None
        spans = np.asarray(self._units["obs_intervals"][unit], float)
        return spans.reshape(-1, 2) * self._scale_of(spans) if spans.size else None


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
