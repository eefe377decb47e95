"""The user's table of trials: reading it, joining it to a source's own, and taking its labels."""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace
from os import PathLike

import numpy as np

from dendlearn.inputs.recordings.columns import MISSING
from dendlearn.inputs.recordings.names import in_one_case, matches_among, number_in
from dendlearn.inputs.recordings.sources import ReadOptions, Rows, Session, Source, TrialSpikes
from dendlearn.inputs.recordings.tables import read_trial_table
from dendlearn.support.errors import InputError, warn


def read_labels(source: Source, options: ReadOptions) -> Rows:
    """From a table, a pynapple IntervalSet, or a label for each trial."""
    labels = options.labels
    if hasattr(labels, "as_dataframe"):
        labels = labels.as_dataframe()
    elif isinstance(labels, Mapping) and all(np.ndim(value) == 0 for value in labels.values()):
        labels = {"trial": list(labels), "label": list(labels.values())}
    elif not (isinstance(labels, str | PathLike | Mapping) or hasattr(labels, "columns")):
        if np.ndim(np.asarray(labels, object)) != 1 or any(map(np.ndim, labels)):
            raise InputError(f"Labels must be a path, a table, or one for each trial, not {labels!r:.60}.")
        if isinstance(source, TrialSpikes) and not source.is_table and len(labels) > len(source.trials.names):
            raise InputError(f"There are {len(labels):,} labels for {len(source.trials.names):,} trials.")
        by_index = hasattr(labels, "iloc") and source.is_table
        labels = {"trial": list(labels.index if by_index else range(len(labels))), "label": list(labels)}
    return read_trial_table(labels, options, needs_names=isinstance(source, TrialSpikes))


def joined(source: Source, given: Rows | None) -> Rows:
    """A table of spikes may lack a silent trial, so there the user's table says which trials exist."""
    own, is_session = source.trials, isinstance(source, Session)
    if given is None or own is None:
        if (only := given or own) is None:
            raise InputError(
                f"{source.where}: the spikes are not divided into trials. Add a column trial, or give --labels a "
                "table of trials with their start_time and stop_time."
            )
        return only
    if is_session and (not given.is_named or (given.stop and given.has_starts())):
        return given  # the source's own trials are not the ones that are meant
    if is_session and any("#" in name for name in own.names):
        raise InputError(
            f"{own.where}: trials share ids, so {given.where} cannot name them. Use --label-column."
        )
    found = matches_among(given.names, own.names)
    if missing := np.flatnonzero(found < 0).tolist():
        raise _unlabelled(source, own.names, given, missing)
    extra = len(given.names) - len(set(found.tolist()))
    if is_session:
        if extra:
            source.notes.add(
                f"{extra} labels in {given.where} are of trials that {source.where} does not have."
            )
        return replace(_with_columns(own, given, overruling=True), where=f"{own.where} and {given.where}")
    if extra and not source.is_table:
        raise InputError(
            f"There are {len(given.names):,} rows in {given.where} for {len(own.names):,} trials. If the spikes are "
            "a whole session, give its spike trains or its segment, and not a list of those."
        )
    return given if extra or len(own.names) > len(given.names) else _with_columns(given, own)


def _with_columns(rows: Rows, other: Rows, *, overruling: bool = False) -> Rows:
    order = matches_among(other.names, rows.names)
    added = {
        name: one.in_order(order)
        for name, one in other.columns.items()
        if name not in rows.columns or (overruling and name not in (rows.start, rows.stop))
    }
    return replace(rows, columns={**rows.columns, **added})


def _unlabelled(source: Source, names: list[str], given: Rows, missing: list[int]) -> InputError:
    if all(name.isdecimal() for name in (*names, *given.names)):
        here, there = ({int(name) for name in one} for one in (names, given.names))
        shift = min(there) - min(here)
        if {min(here), min(there)} == {0, 1} and {number + shift for number in here} <= there:
            return InputError(
                f"{source.where} counts its trials from {min(here)}, and {given.where} from {min(there)}. "
                "Number them alike."
            )
    first, more = missing[0], f", nor have {len(missing) - 1:,} more" if len(missing) > 1 else ""
    place = f"{source.where}: trial {names[first]}"
    if isinstance(source, TrialSpikes):
        place = source.place(first)
    return InputError(
        f"{place} has no label in {given.where}{more}. Add a row for it; with an empty label, the trial is left out."
    )


def labels_of(rows: Rows, options: ReadOptions, *, is_needed: bool) -> list[str] | None:
    """With "" for a trial that has none. Unless it is needed, a column called label is used only if it can be."""
    column, classes = options.label_column, options.classes
    is_needed = is_needed or bool(column)
    if column is False or not (is_needed or "label" in rows.columns):
        return None
    name = column if isinstance(column, str) and column else "label"
    try:
        cells = rows.column(name, "Name one with --label-column, or give --labels.").text()
    except InputError as error:
        if is_needed:
            raise
        warn(f"{error} So the trials are read without labels.")
        return None
    labels = _as_labels(cells, is_na_a_class=isinstance(classes, Collection) and "NA" in map(str, classes))
    labels = in_one_case(f"{rows.where}: the labels", labels, options.case)
    return labels if is_needed or any(labels) else None


def _as_labels(names: list[str], *, is_na_a_class: bool) -> list[str]:
    """With "" for a trial that has none."""
    distinct = set(names) - MISSING
    if len(distinct) > 2 and not is_na_a_class:  # R writes NA for what is missing
        distinct -= {"NA"}
    label_of = {name: name for name in distinct}
    fractions = Counter(number for name in distinct if (number := number_in(name) or 0) % 1)
    if max(fractions.values(), default=0) < 2:  # no 1.1 beside a 1.10, so these are amounts, and 1.0 is 1
        label_of |= {
            name: whole for name in distinct if (whole := re.sub(r"[.,]0{1,2}$", "", name)) in distinct
        }
    return [label_of.get(name, "") for name in names]
