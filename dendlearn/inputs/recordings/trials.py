"""The table of trials: joining the user's to a source's own, and leaving out those that cannot be used."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from typing import Any

import numpy as np

from dendlearn.inputs.recordings.columns import as_labels
from dendlearn.inputs.recordings.names import Choice, in_one_case, listed, matches_among
from dendlearn.inputs.recordings.sources import Clock, Column, Notes, Rows, Source
from dendlearn.inputs.recordings.tables import read_trial_table
from dendlearn.support.arrays import Booleans, Integers
from dendlearn.support.errors import InputError, warn


@dataclass
class Trials:
    """All of a table's rows, and which of them are still in."""

    rows: Rows
    kept: Booleans
    notes: Notes

    def leave_out(self, unusable: Booleans, reason: str, cure: str = "") -> None:
        lost = np.flatnonzero(unusable & self.kept)
        if len(lost) == self.kept.sum():
            raise InputError(f"{self.rows.where}: all {len(lost):,} trials {reason}. {cure}".rstrip())
        if len(lost):
            self.notes.add(
                f"{self.rows.where}: {len(lost):,} of {self.kept.sum():,} trials {reason}, and are left out "
                f"({listed(self.rows.names[row] for row in lost)}). {cure}".rstrip()
            )
            self.kept = self.kept & ~unusable


def read_labels(labels: Any, source: Source, clock: Clock, named: list[str]) -> Rows:
    """From a table, a pynapple IntervalSet, or a label for each trial."""
    if hasattr(labels, "as_dataframe"):
        labels = labels.as_dataframe()
    elif isinstance(labels, Mapping) and all(np.ndim(value) == 0 for value in labels.values()):
        labels = {"trial": list(labels), "label": list(labels.values())}
    elif not (isinstance(labels, str | PathLike | Mapping) or hasattr(labels, "columns")):
        if np.ndim(np.asarray(labels, object)) != 1 or any(map(np.ndim, labels)):
            raise InputError(
                f"Labels must be a path, a table, or one label for each trial, not {labels!r:.60}."
            )
        own = source.trials.names if source.trials else []
        if source.by_trial and not source.is_table and len(labels) > len(own):
            raise InputError(f"There are {len(labels):,} labels for {len(own):,} trials.")
        by_index = hasattr(labels, "iloc") and source.is_table
        labels = {"trial": list(labels.index if by_index else range(len(labels))), "label": list(labels)}
    return read_trial_table(labels, clock, named, needs_names=source.by_trial is not None)


def joined(source: Source, given: Rows | None) -> Rows:
    """A table of spikes may lack a silent trial, so there the user's table says which trials exist."""
    own = source.trials
    if given is None or own is None:
        if (only := given or own) is None:
            raise InputError(
                f"{source.where}: the spikes are not divided into trials. Add a column trial, or give --labels a "
                "table of trials with their start_time and stop_time."
            )
        return only
    if source.stream and (not given.is_named or (given.stop and given.has_starts())):
        return given  # the source's own trials are not the ones that are meant
    if source.stream and any("#" in name for name in own.names):
        raise InputError(
            f"{own.where}: trials share ids, so {given.where} cannot name them. Use --label-column."
        )
    found = matches_among(given.names, own.names)
    if missing := np.flatnonzero(found < 0).tolist():
        raise _unlabelled(source, given, missing)
    extra = len(given.names) - len(set(found.tolist()))
    if source.by_trial and extra and not source.is_table:
        raise InputError(
            f"There are {len(given.names):,} rows in {given.where} for {len(own.names):,} trials. If the spikes are "
            "a whole session, give its spike trains or its segment, and not a list of those."
        )
    if source.by_trial:
        return given if extra or len(own.names) > len(given.names) else _with_columns(given, own)
    if extra:
        source.notes.add(f"{extra} labels in {given.where} are of trials that {source.where} does not have.")
    return replace(_with_columns(own, given, overruling=True), where=f"{own.where} and {given.where}")


def _with_columns(rows: Rows, other: Rows, *, overruling: bool = False) -> Rows:
    order = matches_among(other.names, rows.names)
    added = {
        name: Column(partial(_in_order, one.text, order), partial(_in_order, one.seconds, order))
        for name, one in other.columns.items()
        if name not in rows.columns or (overruling and name not in (rows.start, rows.stop))
    }
    return replace(rows, columns={**rows.columns, **added})


def _in_order(values: Any, order: Integers) -> Any:
    found = values()
    return found[order] if isinstance(found, np.ndarray) else [found[row] for row in order]


def _unlabelled(source: Source, given: Rows, missing: list[int]) -> InputError:
    assert source.trials
    names = source.trials.names
    if all(name.isdecimal() for name in (*names, *given.names)):
        here, there = ({int(name) for name in one} for one in (names, given.names))
        shift = min(there) - min(here)
        if {min(here), min(there)} == {0, 1} and {number + shift for number in here} <= there:
            return InputError(
                f"{source.where} counts its trials from {min(here)}, and {given.where} from {min(there)}. "
                "Number them alike."
            )
    more = f", nor have {len(missing) - 1:,} more" if len(missing) > 1 else ""
    message = (
        f"has no label in {given.where}{more}. Add a row for it; with an empty label, the trial is left out."
    )
    if source.by_trial:
        return source.by_trial.complaint(missing[0], message)
    return InputError(f"{source.where}: trial {names[missing[0]]} {message}")


def labels_of(
    rows: Rows, column: str | bool | None, classes: Choice, case: str | None, *, is_needed: bool
) -> list[str] | None:
    """With "" for a trial that has none. Unless it is needed, a column called label is used only if it can be."""
    if column is False or not (column or is_needed or "label" in rows.columns):
        return None
    name = column if isinstance(column, str) and column else "label"
    try:
        cells = rows.column(name, "Name one with --label-column, or give --labels.").text()
    except InputError as error:
        if column or is_needed:
            raise
        warn(f"{error} So the trials are read without labels.")
        return None
    labels = as_labels(cells, is_na_a_class=isinstance(classes, Collection) and "NA" in map(str, classes))
    labels = in_one_case(f"{rows.where}: the labels", labels, case)
    return labels if column or is_needed or any(labels) else None
