"""Checking all that a user's task gives."""

from numbers import Real
from typing import Any

import numpy as np

from dendlearn.inputs.recordings.recording import MAX_SPAN
from dendlearn.inputs.spikes import Spikes, synapse_rows
from dendlearn.inputs.tasks.patterns import Drawn, Patterns
from dendlearn.support.arguments import require_number
from dendlearn.support.arrays import Booleans, Integers
from dendlearn.support.errors import InputError

MAX_PATTERNS = 100_000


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
