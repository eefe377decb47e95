"""Feature binding as a task: telling pairs of features apart when no single feature gives the answer."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Self, cast

import numpy as np

from dendlearn.inputs.tasks.adapter import TaskAdapter, TestTrials
from dendlearn.inputs.tasks.binding import (
    BACKGROUND_RATE,
    CODES,
    MEAN_RATE,
    BindingSettings,
    rate_and_events,
    stimulus_window,
    trial_duration,
)
from dendlearn.inputs.tasks.binding_patterns import BindingPatterns, draw_patterns
from dendlearn.inputs.tasks.connectivity import require_branches, structured_odds
from dendlearn.inputs.tasks.patterns import Patterns
from dendlearn.support.arguments import validated
from dendlearn.support.checkpoints import Arrays
from dendlearn.support.errors import HOW_TO_GET, InputError, shown


@validated
@dataclass(frozen=True)
class FeatureBinding(BindingSettings):
    """The paper's task: to fire for some pairs of features and not for others, though no one feature tells which.

    There are two classes of features, such as shapes and colours, and a pattern is a pair with one from each. The
    neuron should spike for about half of the patterns, called (+), and be silent for the rest, called (−). For 2×2,
    that is an exclusive-or. A feature drives a random subset of synapses, either steadily or in bumps, which are
    brief rises in the rate at fixed times. Every trial's spikes are drawn afresh.

    Args:
        size: The number of features in each class, which gives `size` × `size` patterns.
        code: "rate" (a steady 40 Hz), "burst" (one bump, of 8 spikes on average) or "temporal" (one bump, of 1
            spike on average). It sets `max_rate` and `events`, unless they are given.
        max_rate: The mean rate of a driven synapse in Hz, the paper's r_max. The higher it is, the fewer are driven.
        events: The number of bumps per driven synapse, the paper's K, or 0 for a steady rate.
        stimulus_duration: In ms, up to 400. A shorter stimulus compresses the times of the same spikes or bumps.
        structure: From 0 to 1, how strictly a 2×2 task is wired to the branches that favour its labels.
        reversed_labels: Whether to swap (+) and (−).
        background: The rate in Hz of random input at every synapse, throughout the trial. By default there is
            1.25 Hz before and after the stimulus, and none during it.
        label_noise: The chance that a training trial is taught the wrong label.
        weight_jitter: The standard deviation of a random factor about 1 on each weight, in test trials alone.
        timing_jitter: The standard deviation of a random shift of the bumps in ms, in test trials alone.
        shared_jitter: Whether all bumps of a trial are shifted together, and not each synapse's by itself.

    Example:
        >>> rng = np.random.default_rng(0)
        >>> patterns = dl.FeatureBinding(code="burst").for_replicate(cell, rng)
        >>> patterns.labels.tolist(), patterns.duration
        ([False, True, True, False], 550.0)
        >>> spikes = patterns.draw(1, rng)  # one trial of pattern 1, for simulate
    """

    @property
    def duration(self) -> float:
        """The length of a trial, in ms."""
        return trial_duration(self)

    @property
    def stimulus(self) -> tuple[float, float]:
        """When the features come on and go off, in ms."""
        return stimulus_window(self)

    def for_replicate(self, cell: Any, rng: np.random.Generator) -> BindingPatterns:
        """Draw one replicate's instance of the task: which synapses each feature drives, and when.

        Args:
            cell: The `Cell` or `ReducedCell` whose synapses the features drive.
            rng: The source of all randomness.

        Returns:
            The patterns. `labels` is True for each that is (+), `duration` and `stimulus` are the task's, and
                `draw(pattern, rng)` gives the `Spikes` of a fresh trial.

        Example:
            >>> len(dl.FeatureBinding(size=3).for_replicate(cell, np.random.default_rng(0)).labels)
            9
        """
        if not hasattr(cell, "synapses"):
            raise InputError(f"cell must be a Cell or a ReducedCell, not {shown(cell)}. {HOW_TO_GET['Cell']}")
        odds = structured_odds(self.structure, cell, rng) if self.structure else None
        return draw_patterns(self, cell.synapses.excitatory, cell.synapses.ids, rng, odds)


class BindingAdapter(TaskAdapter):
    kind = "feature-binding"

    def __init__(self, task: FeatureBinding, cell: Any) -> None:
        if task.structure:
            require_branches(cell.model)
        self.given, self._cell = task, cell
        self.pattern_count, self.duration, self.stimulus = task.size**2, task.duration, task.stimulus
        self.max_rate, events = rate_and_events(task)
        self.label_noise, self.extra_drive = task.label_noise, 1 + (task.background or 0) / MEAN_RATE
        is_named = (self.max_rate, events) == CODES[task.code]
        code = f"{task.code} code" if is_named else f"{self.max_rate:g} Hz, K = {events}"
        self.title = f"{task.size}×{task.size} {code}"

    def patterns(self, rng: np.random.Generator) -> Patterns:
        return self.given.for_replicate(self._cell, rng)

    def sustained(self) -> Self:
        if self.given.background is not None:
            return self
        return type(self)(replace(self.given, background=BACKGROUND_RATE), self._cell)

    def describe(self) -> dict[str, Any]:
        return {"name": self.kind, **asdict(self.given)}

    def arrays(self, replicates: Sequence[Patterns], tests: TestTrials) -> Arrays:
        patterns = cast(Sequence[BindingPatterns], replicates)
        features = [(r, f, driven) for r, one in enumerate(patterns) for f, driven in enumerate(one.synapses)]
        return {
            "driven": np.concatenate([np.column_stack(np.broadcast_arrays(*one)) for one in features]),
            "event_times": np.concatenate([times for one in patterns for times in one.event_times]),
        }

    @classmethod
    def restore(cls, stored: dict[str, Any], cell: Any, arrays: Arrays) -> tuple[TaskAdapter, list[Patterns]]:
        task = FeatureBinding(**{key: value for key, value in stored.items() if key != "name"})
        replicate, feature, synapse = arrays["driven"].T.copy()
        features = 2 * task.size
        edges = np.searchsorted(
            replicate * features + feature, np.arange(1, len(arrays["labels"]) * features)
        )
        synapses, times = np.split(synapse, edges), np.split(arrays["event_times"], edges)
        owned = [slice(first, first + features) for first in range(0, len(synapses), features)]
        return cls(task, cell), [
            BindingPatterns(task, cell.synapses.ids, labels, synapses[own], times[own])
            for labels, own in zip(arrays["labels"], owned, strict=True)
        ]
