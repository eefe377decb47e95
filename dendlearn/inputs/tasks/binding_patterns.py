"""One replicate's instance of feature binding, and the spikes of its trials."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dendlearn.inputs.tasks.binding import (
    AFTERMATH,
    BACKGROUND_RATE,
    MEAN_RATE,
    STIMULUS_ON,
    BindingSettings,
    bump_width,
    rate_and_events,
    spikes_per_synapse,
    stimulus_span,
    stimulus_window,
    trial_duration,
)
from dendlearn.inputs.tasks.dealing import deal_background, deal_bumps, deal_steady
from dendlearn.inputs.tasks.patterns import Drawn, Patterns, TestTrial, joined
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.errors import InputError


class _Background(NamedTuple):
    rate: float = 0.0  # Hz
    span: float = 0.0  # ms in all
    pause: float = 0.0  # ms from the stimulus's start


@dataclass(eq=False)
class BindingPatterns(Patterns):
    """Pattern `size * i + j` pairs feature X_i with feature Y_j."""

    task: BindingSettings
    ids: Integers
    labels: Booleans  # whether each pattern is (+)
    synapses: list[Integers]  # those that each feature drives: X_0, X_1, ..., then Y_0, Y_1, ...
    event_times: list[Floats]  # per feature, a row of K times for each of those synapses

    def __post_init__(self) -> None:
        self.stimulus, self.duration = stimulus_window(self.task), trial_duration(self.task)
        self._spikes_per_synapse, self._bump_width = spikes_per_synapse(self.task), bump_width(self.task)
        if self.task.background:
            self._background = _Background(self.task.background, self.duration)
        else:
            self._background = _Background(
                BACKGROUND_RATE, STIMULUS_ON + AFTERMATH, self.stimulus[1] - STIMULUS_ON
            )

    def features(self, pattern: int) -> tuple[int, int]:
        i, j = divmod(pattern, self.task.size)
        return i, self.task.size + j

    def draw_rows(self, pattern: int, rng: np.random.Generator) -> Drawn:
        return self._draw(self._background, self.features(pattern), rng)

    def draw_features(self, features: Iterable[int], rng: np.random.Generator) -> Drawn:
        """Fresh spikes for one trial."""
        return self._draw(self._background, features, rng)

    def draw_sustained(self, pattern: int, duration: float, rng: np.random.Generator) -> Drawn:
        """The stimulus over and over from time 0, on the background."""
        parts = [self._draw(_Background(self.task.background or 0.0, float(duration)), (), rng)]
        for start in np.arange(0, duration, stimulus_span(self.task)):
            synapse, time = self._draw(_Background(), self.features(pattern), rng)
            parts.append((synapse, time + start - STIMULUS_ON))
        return joined(parts)

    def draw_tests(
        self, pattern: int, count: int, weights: Floats, rng: np.random.Generator
    ) -> list[TestTrial]:
        return [self._jittered(pattern, weights, rng) for _ in range(count)]

    def _jittered(self, pattern: int, weights: Floats, rng: np.random.Generator) -> TestTrial:
        task, patterns = self.task, self
        if task.weight_jitter:
            weights = weights * (1 + _uniform(task.weight_jitter, len(weights), rng)).clip(0)
        if task.timing_jitter:
            shift = _uniform(task.timing_jitter, 1 if task.shared_jitter else len(self.ids), rng)
            moved: list[Floats] = [
                STIMULUS_ON
                + (times + shift[driven % len(shift), None] - STIMULUS_ON) % task.stimulus_duration
                for driven, times in zip(self.synapses, self.event_times, strict=True)
            ]
            patterns = replace(self, event_times=moved)
        return *patterns.draw_rows(pattern, rng), weights

    def expected_spikes(self, feature: int) -> Floats:
        """As `[driven synapse, ms of the stimulus]`."""
        from scipy.special import ndtr

        edges, task = np.arange(math.ceil(stimulus_span(self.task)) + 1.0), self.task
        if width := bump_width(task):
            arrived = ndtr((STIMULUS_ON + edges - self.event_times[feature][..., None]) / width).mean(axis=1)
        else:
            arrived = np.tile(np.minimum(edges / task.stimulus_duration, 1), (len(self.synapses[feature]), 1))
        return np.asarray(spikes_per_synapse(task) * np.diff(arrived))

    def _draw(self, background: _Background, features: Iterable[int], rng: np.random.Generator) -> Drawn:
        (rate, span, pause), width, driven = background, self._bump_width, []
        quiet = rng.random(2 * (total := rng.poisson(len(self.ids) * rate * span / 1000)))
        for feature in features:
            count = rng.poisson(len(self.synapses[feature]) * self._spikes_per_synapse)
            driven.append((feature, rng.random(2 * count), rng.standard_normal(count) if width else None))
            total += count
        rows, times = np.empty(total, np.int64), np.empty(total)
        end = deal_background(quiet, len(self.ids), span, STIMULUS_ON, pause, rows, times, 0)
        for feature, uniform, normal in driven:
            synapses, centres = self.synapses[feature], self.event_times[feature]
            if normal is None:
                end = deal_steady(
                    uniform, synapses, STIMULUS_ON, float(self.task.stimulus_duration), rows, times, end
                )
            else:
                end = deal_bumps(uniform, normal, synapses, centres, width, self.stimulus, rows, times, end)
        return rows[:end], times[:end]


def _uniform(sd: float, count: int, rng: np.random.Generator) -> Floats:
    return math.sqrt(3) * sd * rng.uniform(-1, 1, count)


def draw_patterns(
    task: BindingSettings,
    excitatory: Booleans,
    ids: Integers,
    rng: np.random.Generator,
    odds: Floats | None = None,
) -> BindingPatterns:
    """`odds[feature, synapse]` multiplies the chance that a feature drives a synapse of its class."""
    if excitatory.sum() < 2:
        raise InputError("Feature binding needs at least two excitatory synapses, one for each class.")
    in_x = np.zeros(len(excitatory), bool)
    for kind in (np.flatnonzero(excitatory), np.flatnonzero(~excitatory)):
        in_x[rng.choice(kind, len(kind) // 2, replace=False)] = True
    count = task.size**2
    labels = np.array([False, True, True, False]) if task.size == 2 else rng.permutation(count) >= count // 2
    max_rate, events = rate_and_events(task)
    chances = MEAN_RATE / max_rate * (np.ones(2 * task.size) if odds is None else odds)
    synapses: list[Integers] = [
        np.flatnonzero((in_x == (feature < task.size)) & (rng.random(len(in_x)) < chance))
        for feature, chance in enumerate(chances)
    ]
    event_times: list[Floats] = [
        rng.uniform(STIMULUS_ON, STIMULUS_ON + task.stimulus_duration, (len(driven), events))
        for driven in synapses
    ]
    return BindingPatterns(task, ids, labels != task.reversed_labels, synapses, event_times)


def with_features(replicates: Sequence[Patterns]) -> list[BindingPatterns]:
    """None of them, for any task but feature binding."""
    return [one for one in replicates if isinstance(one, BindingPatterns)]
