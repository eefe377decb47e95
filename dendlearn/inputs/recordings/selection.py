"""Which of a source's trials and units are kept: those that the user chose, unless they cannot be used."""

from collections.abc import Mapping

import numpy as np

from dendlearn.inputs.recordings.labels import joined, labels_of, read_labels
from dendlearn.inputs.recordings.names import Choice, chosen, in_one_case, listed
from dendlearn.inputs.recordings.sources import ReadOptions, Rows, Source
from dendlearn.support.arrays import Booleans
from dendlearn.support.errors import InputError


class Selection:
    """`rows` is the whole table of trials. `trials` and `units` say which are still in."""

    def __init__(self, source: Source, options: ReadOptions) -> None:
        given = None if options.labels is None else read_labels(source, options)
        self.source, self.rows = source, joined(source, given)
        if not self.rows.names:
            raise InputError(f"{self.rows.where}: there are no trials.")
        self.trials = _chosen_rows(self.rows, "trial", options.trials, options.case)
        is_for_labels = given is not None and not (given.has_starts() or options.align)
        self.labels = labels_of(self.rows, options, is_needed=is_for_labels or options.classes is not None)
        if self.labels is not None and options.classes is not None:
            self.trials &= chosen("class", self.labels, options.classes)
            if not self.trials.any():
                raise InputError(f"{self.rows.where}: none of the chosen trials is of the chosen classes.")
        if self.labels is not None and (options.label_column or given):
            self.leave_out(np.array(self.labels) == "", "have no label")
        self.units = _chosen_rows(source.units, "unit", options.units, options.case)
        if source.noise is not None and not _asks_for_noise(options.units):
            self._leave_out_noise(self.units & source.noise)

    def leave_out(self, unusable: Booleans, reason: str, cure: str = "") -> None:
        lost = np.flatnonzero(unusable & self.trials)
        if len(lost) == self.trials.sum():
            raise InputError(f"{self.rows.where}: all {len(lost):,} trials {reason}. {cure}".rstrip())
        if len(lost):
            self.source.notes.add(
                f"{self.rows.where}: {len(lost):,} of {self.trials.sum():,} trials {reason}, and are left out "
                f"({listed(self.rows.names[row] for row in lost)}). {cure}".rstrip()
            )
            self.trials = self.trials & ~unusable

    def keep_observed(self, observed: list[Booleans]) -> None:
        """Given the trials in which each kept unit was observed, keep as many units × trials as have no gap."""
        source, numbers, seen = self.source, np.flatnonzero(self.units), self.trials & np.array(observed)
        order = np.argsort(-seen.sum(axis=1), kind="stable")
        common = np.logical_and.accumulate(seen[order])
        pairs = common.sum(axis=1) * np.arange(1, len(order) + 1)
        last = len(order) - 1 - int(np.argmax(pairs[::-1]))
        if len(lost := np.sort(numbers[order[last + 1 :]])):
            self.units[lost] = False
            source.notes.add(
                f"{source.where}: {len(lost):,} of {len(order):,} units were not observed in all trials, and are left "
                f"out ({listed(source.units.names[n] for n in lost)}). To keep them, choose their trials with --trials."
            )
        self.leave_out(~common[last], "are outside the times in which the units were observed")

    def _leave_out_noise(self, noise: Booleans) -> None:
        where, count, total = self.source.where, noise.sum(), self.units.sum()
        if count and count == total:
            raise InputError(f"{where}: all units are marked as noise. To use them, name them with --units.")
        if count:
            self.source.notes.add(
                f"{where}: {count:,} of {total:,} units are marked as noise, and are left out."
            )
            self.units = self.units & ~noise


def _chosen_rows(rows: Rows, what: str, wanted: Choice, case: str | None) -> Booleans:
    """By name, or by a mapping from columns to their wanted values, all of which must hold."""
    kept = np.ones(len(rows.names), bool)
    conditions = wanted if isinstance(wanted, Mapping) else {} if wanted is None else {what: wanted}
    for name, values in conditions.items():
        cells = rows.names
        if name != what:
            cells = in_one_case(f"{rows.where}: in {name},", rows.column(name).text(), case)
        kept &= chosen(name, cells, values)
    if conditions and not kept.any():
        raise InputError(f"{rows.where}: no {what} meets all the conditions on {listed(conditions)}.")
    return kept


def _asks_for_noise(units: Choice) -> bool:
    """By that word, or by the units' names."""
    if not isinstance(units, Mapping):
        return units is not None
    return "unit" in units or any("noise" in str(values).lower() for values in units.values())
