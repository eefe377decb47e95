"""A user's task: any object with `labels`, `duration` and `draw`, or with `for_replicate`. All it gives is checked."""

from numbers import Real
from typing import Any

import numpy as np

from dendlearn.inputs.recordings.recording import MAX_SPAN
from dendlearn.inputs.spikes import Spikes, synapse_rows
from dendlearn.inputs.tasks.interface import Drawn, Patterns
from dendlearn.inputs.tasks.stored_task import StoredAdapter
from dendlearn.support.arguments import require_number
from dendlearn.support.arrays import Booleans, Integers
from dendlearn.support.errors import InputError
from dendlearn.support.own_code import describe_own, own_name, require_instance
from dendlearn.support.own_values import digest

MAX_PATTERNS = 100_000
_KEPT_REPLICATES = 128  # so that a slow for_replicate is not called again for every batch
_PROBED_PATTERNS = 1000


class OwnPatterns(Patterns):
    def __init__(self, task: Any, source: Any, name: str, ids: Integers) -> None:
        """`source` is the task itself, or what its `for_replicate` gave, which may leave things to the task."""
        self._name, self.ids = name, ids
        found: dict[str, Any] = {
            key: getattr(source, key, getattr(task, key, None)) for key in ("labels", "duration", "stimulus")
        }
        self._draw: Any = getattr(source, "draw", None)
        missing = [key for key in ("labels", "duration") if found[key] is None]
        if missing := missing + ["draw"] * (not callable(self._draw)):
            what = f"The task {name}" if source is task else f"What {name}.for_replicate returned"
            raise InputError(
                f"{what} has no {' and no '.join(missing)}. A task needs labels, a duration in ms, and a method "
                "draw(pattern, rng)."
            )
        self.labels = self._checked_labels(found["labels"])
        require_number(f"The duration of the task {name}", found["duration"], 1, MAX_SPAN, "ms")
        self.duration = float(found["duration"])
        self.stimulus = self._checked_window(found["stimulus"])

    def _checked_labels(self, given: Any) -> Booleans:
        try:
            labels = np.array(given, object)
            is_valid = labels.ndim == 1 and all(one in (0, 1) for one in labels[:MAX_PATTERNS])
        except (ValueError, TypeError):
            is_valid = False
        if not (is_valid and 0 < len(labels) <= MAX_PATTERNS):
            raise InputError(
                f"The labels of the task {self._name} must be a flat list with True (spike) or False (stay silent) "
                f"for each of 1 to {MAX_PATTERNS:,} patterns, not {repr(given)[:60]}."
            )
        return labels.astype(bool)

    def _checked_window(self, given: Any) -> tuple[float, float]:
        match given.tolist() if isinstance(given, np.ndarray) else given:
            case _ if given is None or callable(given):  # a method of that name is the task's own business
                return 0.0, self.duration
            case [Real() as on, Real() as off] if 0 <= float(on) < float(off) <= self.duration:
                return float(on), float(off)
        raise InputError(
            f"The stimulus of the task {self._name} must be the times at which it starts and stops, from 0 to its "
            f"duration of {self.duration:g} ms, not {repr(given)[:60]}."
        )

    def draw_rows(self, pattern: int, rng: np.random.Generator) -> Drawn:
        try:
            spikes = self._draw(pattern, rng)
            if not isinstance(spikes, Spikes):
                raise InputError(
                    f"draw must return dendlearn.Spikes(synapse, time), not {type(spikes).__name__}."
                )
            return synapse_rows(spikes.synapse, self.ids), spikes.time
        except InputError as error:
            raise InputError(
                f"The task {self._name} drew an unusable trial for pattern {pattern}: {error}"
            ) from error


class OwnAdapter(StoredAdapter):
    """With the task's code, and so able to draw new trials."""

    is_stored_whole = False

    def __init__(self, task: Any, cell: Any) -> None:
        require_instance(task, "task")
        self.given, self._cell, self.title = task, cell, own_name(task)
        self._varies = callable(getattr(task, "for_replicate", None))
        description = describe_own(task)  # before any of its code has run, and perhaps changed it
        self._first = first = self._instantiate(np.random.default_rng(0))
        self.pattern_count, self.duration, self.stimulus = _shape(first)
        self._recent: dict[str, OwnPatterns] = {}
        self._require_repeatable()
        description["code"]["parts"]["the trials that it draws"] = self._digest_of_trials()
        self._stored = {
            "name": self.kind,
            "own": description,
            "patterns": self.pattern_count,
            "labels": None if self._varies else digest(first.labels),
            "duration": self.duration,
            "stimulus": self.stimulus,
        }

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_recent": {}}

    def _instantiate(self, rng: np.random.Generator) -> OwnPatterns:
        source = self.given.for_replicate(self._cell, rng) if self._varies else self.given
        return OwnPatterns(self.given, source, self.title, self._cell.synapses.ids)

    def _require_repeatable(self) -> None:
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

    def _digest_of_trials(self) -> str:
        """Of some of them. It shows a change in its data, however it reads them."""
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
        if _shape(own) != _shape(self._first):
            raise InputError(
                f"Every replicate of the task {self.title} must have the same number of patterns, duration and "
                "stimulus window."
            )
        return own


def _shape(patterns: Patterns) -> tuple[int, float, tuple[float, float]]:
    return len(patterns.labels), patterns.duration, patterns.stimulus
