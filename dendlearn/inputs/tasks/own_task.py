"""A user's task: any object with `labels`, `duration` and `draw`, or with `for_replicate`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dendlearn.inputs.tasks.adapter import TaskAdapter, TestTrials
from dendlearn.inputs.tasks.own_patterns import OwnPatterns
from dendlearn.inputs.tasks.patterns import Patterns
from dendlearn.inputs.tasks.stored_task import StoredAdapter, pack_test_trials
from dendlearn.support.checkpoints import Arrays
from dendlearn.support.errors import InputError
from dendlearn.support.own_code import describe_own, own_name, require_instance
from dendlearn.support.own_values import digest

_KEPT_REPLICATES = 128  # so that a slow for_replicate is not called again for every stint of work
_PROBED_PATTERNS = 1000


class OwnAdapter(TaskAdapter):
    kind, is_stored_whole = StoredAdapter.kind, False

    def __init__(self, task: Any, cell: Any) -> None:
        require_instance(task, "task")
        self.given, self._cell, self.title = task, cell, own_name(task)
        self._varies = callable(getattr(task, "for_replicate", None))
        # Before any of its code has run, and perhaps changed it.
        self._description = describe_own(task)
        self._first = first = self._instantiate(np.random.default_rng(0))
        self.pattern_count, self.duration, self.stimulus = len(first.labels), first.duration, first.stimulus
        self._recent: dict[str, OwnPatterns] = {}
        self._try_out()
        self._description["code"]["parts"]["the trials that it draws"] = self._drawn()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_recent": {}}

    def _instantiate(self, rng: np.random.Generator) -> OwnPatterns:
        source = self.given.for_replicate(self._cell, rng) if self._varies else self.given
        return OwnPatterns(self.given, source, self.title, self._cell.synapses.ids)

    def _try_out(self) -> None:
        """Now, so that a mistake shows before a kernel is fitted."""
        first, second = self._first, self._instantiate(np.random.default_rng(0))
        once, again, anew = (one.draw_rows(0, np.random.default_rng(0)) for one in (first, first, second))
        is_repeatable = digest(once) == digest(again)
        if digest(first.labels) != digest(second.labels) or (is_repeatable and digest(once) != digest(anew)):
            raise InputError(
                f"The task {self.title} gave different patterns for the same rng, so they would change during "
                "training. Take all randomness from the rng that for_replicate is given."
            )
        if not is_repeatable:
            raise InputError(
                f"The task {self.title} drew different trials from the same rng, so the trials that are stored and "
                "shown would not be those that were tested. Take all randomness from the rng that draw is given, "
                "and keep no count of the trials drawn."
            )
        if len(once[1]) and once[1].min() >= self.duration:
            raise InputError(
                f"Every spike of the task {self.title} comes after its duration of {self.duration:g} ms. "
                "Give both in ms."
            )

    def _drawn(self) -> str:
        """A digest of some trials, which shows a change in its data, however it reads them."""
        rng, step = np.random.default_rng(0), -(-self.pattern_count // _PROBED_PATTERNS)
        trials = (self._first.draw_rows(pattern, rng) for pattern in range(0, self.pattern_count, step))
        # Rounded, since another processor may differ in the last digit.
        return digest([self._first.labels, *(digest([rows, time.round(6)]) for rows, time in trials)])

    def patterns(self, rng: np.random.Generator) -> Patterns:
        if not self._varies:
            return self._first
        key = repr(rng.bit_generator.state)
        own = self._recent.get(key) or self._instantiate(rng)
        if len(self._recent) >= _KEPT_REPLICATES:
            self._recent = {}
        self._recent[key] = own
        if (len(own.labels), own.duration, own.stimulus) != (
            self.pattern_count,
            self.duration,
            self.stimulus,
        ):
            raise InputError(
                f"Every replicate of the task {self.title} must have the same number of patterns, duration and "
                "stimulus window."
            )
        return own

    def describe(self) -> dict[str, Any]:
        return {
            "name": self.kind,
            "own": self._description,
            "patterns": self.pattern_count,
            "labels": None if self._varies else digest(self._first.labels),
            "duration": self.duration,
            "stimulus": self.stimulus,
        }

    def arrays(self, replicates: Sequence[Patterns], tests: TestTrials) -> Arrays:
        return pack_test_trials(len(replicates), self.pattern_count, tests)

    @classmethod
    def restore(cls, stored: dict[str, Any], cell: Any, arrays: Arrays) -> tuple[TaskAdapter, list[Patterns]]:
        return StoredAdapter.restore(stored, cell, arrays)
