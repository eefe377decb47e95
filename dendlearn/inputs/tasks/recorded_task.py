"""A recording as a task: telling its classes of trials apart."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from dendlearn.inputs.recordings.design import Observations, observations
from dendlearn.inputs.recordings.drift import Drift, drift_between_blocks
from dendlearn.inputs.recordings.overlap import overlap_groups
from dendlearn.inputs.recordings.recording import Recording, ranges, spikes_of, time_span
from dendlearn.inputs.spikes import MAX_SPIKES
from dendlearn.inputs.tasks.interface import Drawn, Patterns, TaskAdapter, TestTrials
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.checkpoints import Arrays
from dendlearn.support.errors import InputError
from dendlearn.support.workers import PickledFromCopy

_STORED_AS = {
    "trials": "trial_names",
    "units": "unit_names",
    "labels": "trial_labels",
    "_first": "first_spike",
    "_unit": "spike_unit",
    "_time": "spike_time",
    "onsets": "trial_onsets",
    "bounds": "trial_bounds",
}


def wire_units(units: int, excitatory: Booleans, rng: np.random.Generator) -> Integers:
    """The unit behind each synapse. The synapses of each kind are shared evenly among the units, in random order."""
    unit_of = np.empty(len(excitatory), np.int64)
    for kind in (excitatory, ~excitatory):
        unit_of[kind] = rng.permutation(np.resize(rng.permutation(units), kind.sum()))
    return unit_of


class Wiring:
    def __init__(self, unit_of_synapse: Integers, units: int) -> None:
        self.unit_of_synapse, self._order = unit_of_synapse, np.argsort(unit_of_synapse, kind="stable")
        self._first = np.searchsorted(unit_of_synapse[self._order], np.arange(units + 1))
        self._counts = np.diff(self._first)

    def deliver(self, unit: Integers, time: Floats) -> Drawn:
        """Each spike at every synapse of its unit."""
        counts = self._counts[unit]
        if counts.sum() > MAX_SPIKES:
            raise InputError(
                f"A trial makes {counts.sum():,} synaptic events, over the limit of {MAX_SPIKES:,}. "
                "Use shorter trials or fewer synapses."
            )
        return self._order[ranges(self._first[unit], counts)], np.repeat(time, counts)


@dataclass(eq=False)
class RecordedTask(PickledFromCopy, Patterns):
    """Spike for the last of the `classes`. Replicate n holds out fold n; one more learns from all trials."""

    recording: Recording
    classes: tuple[str, ...]  # sorted
    fold: Integers = field(repr=False)  # by trial; -1 if it is never held out
    unit_of_synapse: Integers = field(repr=False)
    ids: Integers = field(repr=False)
    given_groups: Integers | None = field(default=None, repr=False)
    ignore_order: bool = False

    def __post_init__(self) -> None:
        self.labels = np.asarray(self.recording.labels == self.classes[-1])
        self.start, self.duration = time_span(self.recording)  # ms in the recording's time
        self.stimulus = 0.0, self.duration

    @cached_property
    def wiring(self) -> Wiring:
        return Wiring(self.unit_of_synapse, len(self.recording.units))

    @cached_property
    def answers(self) -> Integers:
        """Each trial's position among the classes."""
        return np.searchsorted(self.classes, np.asarray(self.recording.labels))

    @cached_property
    def groups(self) -> Integers:
        """By trial, a number that it shares with those that it overlaps."""
        return overlap_groups(self.recording) if self.given_groups is None else self.given_groups

    @cached_property
    def observations(self) -> Observations:
        return observations(self.recording, self.answers, self.groups)

    @cached_property
    def drift(self) -> Drift | None:
        return None if self.ignore_order else drift_between_blocks(self.recording, self.observations)

    @cached_property
    def digest(self) -> str:
        recording = self.recording
        answers = self.labels if len(self.classes) == 2 else self.answers
        arrays = (recording._first, recording._unit, recording._time, answers, self.fold)
        names = repr((self.classes, recording.units.tolist())).encode()
        return hashlib.sha256(names + b"".join(array.tobytes() for array in arrays)).hexdigest()[:16]

    def draw_rows(self, pattern: int, rng: np.random.Generator) -> Drawn:
        """A recorded trial is the same every time."""
        return self.deliver(*spikes_of(self.recording, pattern))

    def deliver(self, unit: Integers, time: Floats) -> Drawn:
        return self.wiring.deliver(unit, time - self.start)


def is_recorded(task: object) -> bool:
    return isinstance(task, RecordedTask)


def as_recorded(task: object) -> RecordedTask:
    if not isinstance(task, RecordedTask):
        raise InputError("This run learned no recording. Predicting needs a run of 'dendlearn fit'.")
    return task


class RecordedAdapter(TaskAdapter):
    kind = "recorded"
    can_draw_ahead = True

    def __init__(self, task: RecordedTask, cell: Any) -> None:
        if not np.array_equal(task.ids, cell.synapses.ids):
            raise InputError("This recording was wired to another cell's synapses. Use dendlearn.fit.")
        self.given, count = task, len(task.classes)
        self.title = f"{task.classes[1]} against {task.classes[0]}" if count == 2 else f"{count} classes"
        self.pattern_count, self.duration, self.stimulus = len(task.labels), task.duration, task.stimulus

    def patterns(self, rng: np.random.Generator) -> Patterns:
        return self.given

    def split(self, replicate: int) -> tuple[Integers, Integers]:
        return np.flatnonzero(self.given.fold != replicate), np.flatnonzero(self.given.fold == replicate)

    def sustained(self) -> Self:
        raise InputError("The online rule repeats a stimulus for seconds, which a recording does not hold.")

    def describe(self) -> dict[str, Any]:
        task, recording = self.given, self.given.recording
        data = {"name": self.kind, "classes": task.classes, "folds": task.fold.max() + 1, "data": task.digest}
        cutting = {"window": recording.window, "align": recording.align, "intervals": recording._intervals}
        return data | cutting | {"ignore_order": task.ignore_order}

    def arrays(self, replicates: Sequence[Patterns], tests: TestTrials) -> Arrays:
        recording = {name: getattr(self.given.recording, attribute) for attribute, name in _STORED_AS.items()}
        recording |= {"notes": np.array(self.given.recording.notes, str), "trial_group": self.given.groups}
        return recording | {"fold": self.given.fold, "unit_of_synapse": self.given.unit_of_synapse}

    @classmethod
    def restore(cls, stored: dict[str, Any], cell: Any, arrays: Arrays) -> tuple[Self, list[Patterns]]:
        parts: dict[str, Any] = {key: arrays[name] for key, name in _STORED_AS.items() if name in arrays}
        window, notes = stored["window"] and tuple(stored["window"]), tuple(map(str, arrays["notes"]))
        parts.update(window=window, notes=notes, align=stored["align"], _intervals=stored["intervals"])
        classes, groups = tuple(stored["classes"]), arrays.get("trial_group")
        wiring = arrays["fold"], arrays["unit_of_synapse"], cell.synapses.ids
        task = RecordedTask(Recording(**parts), classes, *wiring, groups, stored["ignore_order"])
        return cls(task, cell), [task] * len(arrays["labels"])
