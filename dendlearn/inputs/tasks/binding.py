"""Feature binding: telling pairs of features apart when no single feature gives the answer."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, asdict, dataclass, replace
from itertools import accumulate
from typing import Annotated, Any, Self, cast

import numpy as np

from dendlearn.inputs.tasks.connectivity import require_branches, structured_odds
from dendlearn.inputs.tasks.interface import (
    Drawer,
    Drawn,
    DrawnTrials,
    Patterns,
    TaskAdapter,
    TestTrial,
    TestTrials,
    joined,
)
from dendlearn.inputs.tasks.poisson import Background, Drive, Groups, address, draw_spikes, room_for
from dendlearn.support.arguments import OneOf, Within, validated
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.checkpoints import Arrays
from dendlearn.support.errors import HOW_TO_GET, InputError, shown
from dendlearn.support.turns import outside_python

CODES = {"rate": (40.0, 0), "burst": (20.0, 1), "temporal": (2.5, 1)}  # r_max in Hz, K

STIMULUS_ON, STIMULUS, AFTERMATH = 100.0, 400.0, 50.0  # ms
TRIAL_DURATION = STIMULUS_ON + STIMULUS + AFTERMATH
BACKGROUND_RATE = 1.25  # Hz
MEAN_RATE = 2.5  # Hz over all synapses, during the stimulus
BUMP_WIDTH_PER_SPIKE = 2.5  # ms
MAX_SIZE = 100

_EXCLUSIVE_OR = np.array([False, True, True, False])
_Background = tuple[float, float, float]  # Hz, its ms in all, and its pause in ms from STIMULUS_ON
_NO_BACKGROUND = 0.0, 0.0, 0.0


@validated
@dataclass(frozen=True)
class FeatureBinding:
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

    size: Annotated[int, Within(2, MAX_SIZE)] = 2
    code: Annotated[str, OneOf(CODES)] = "rate"
    _: KW_ONLY
    max_rate: Annotated[float, Within(MEAN_RATE, 1000, "Hz")] | None = None
    events: Annotated[int, Within(0, 100)] | None = None
    stimulus_duration: Annotated[float, Within(1, STIMULUS, "ms")] = STIMULUS
    structure: Annotated[float, Within(0, 1)] = 0.0
    reversed_labels: bool = False
    background: Annotated[float, Within(0, 100, "Hz")] | None = None
    label_noise: Annotated[float, Within(0, 1)] = 0.0
    weight_jitter: Annotated[float, Within(0, 10)] = 0.0
    timing_jitter: Annotated[float, Within(0, 1000, "ms")] = 0.0
    shared_jitter: bool = False

    def __post_init__(self) -> None:
        if self.structure and self.size != 2:
            raise InputError(f"structure wires the labels of a 2×2 task, and size is {self.size}.")

    @property
    def duration(self) -> float:
        """The length of a trial, in ms."""
        return self.stimulus[1] + AFTERMATH

    @property
    def stimulus(self) -> tuple[float, float]:
        """When the features come on and go off, in ms."""
        return STIMULUS_ON, STIMULUS_ON + _span(self)

    def for_replicate(self, cell: Any, rng: np.random.Generator) -> "BindingPatterns":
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
        odds = structured_odds(self.structure, cell, rng) if self.structure else np.ones(2 * self.size)
        excitatory, count = cell.synapses.excitatory, self.size**2
        if excitatory.sum() < 2:
            raise InputError("Feature binding needs at least two excitatory synapses, one for each class.")
        in_x = np.zeros(len(excitatory), bool)
        for kind in (np.flatnonzero(excitatory), np.flatnonzero(~excitatory)):
            in_x[rng.choice(kind, len(kind) // 2, replace=False)] = True
        labels = _EXCLUSIVE_OR if self.size == 2 else rng.permutation(count) >= count // 2
        max_rate, events = _code(self)
        synapses: list[Integers] = [
            np.flatnonzero((in_x == (feature < self.size)) & (rng.random(len(in_x)) < chance))
            for feature, chance in enumerate(MEAN_RATE / max_rate * odds)
        ]
        end = STIMULUS_ON + self.stimulus_duration
        times: list[Floats] = [rng.uniform(STIMULUS_ON, end, (len(driven), events)) for driven in synapses]
        return BindingPatterns(self, cell.synapses.ids, labels != self.reversed_labels, synapses, times)


def _code(task: FeatureBinding) -> tuple[float, int]:
    """r_max and K."""
    max_rate, events = CODES[task.code]
    return task.max_rate or max_rate, events if task.events is None else task.events


def _drive(task: FeatureBinding) -> tuple[float, float]:
    """The r_max T spikes that a driven synapse expects, and the SD of a bump: 2.5 ms × r_max T / K, or 0 if steady."""
    max_rate, events = _code(task)
    spikes = max_rate * STIMULUS / 1000
    return spikes, BUMP_WIDTH_PER_SPIKE * spikes / events if events else 0.0


def _span(task: FeatureBinding) -> float:
    """Of the stimulus, in ms. A compressed one lasts until its last bumps have faded."""
    return min(STIMULUS, task.stimulus_duration + 3 * _drive(task)[1])


@dataclass(eq=False)
class BindingPatterns(Patterns):
    """Pattern `size * i + j` pairs feature X_i with feature Y_j."""

    task: FeatureBinding
    ids: Integers
    labels: Booleans  # whether each pattern is (+)
    synapses: list[Integers]  # those that each feature drives: X_0, X_1, ..., then Y_0, Y_1, ...
    event_times: list[Floats]  # per feature, a row of K times for each of those synapses

    def __post_init__(self) -> None:
        # These names and values are part of how a stored run recognises a user's task that holds such patterns.
        self.stimulus, self.duration = self.task.stimulus, self.task.duration
        self._spikes_per_synapse, self._bump_width = _drive(self.task)
        around_stimulus = BACKGROUND_RATE, STIMULUS_ON + AFTERMATH, self.stimulus[1] - STIMULUS_ON
        throughout = self.task.background or 0.0, self.duration, 0.0
        self._background = throughout if self.task.background else around_stimulus

    def features(self, pattern: int) -> tuple[int, int]:
        i, j = divmod(pattern, self.task.size)
        return i, self.task.size + j

    def draw_rows(self, pattern: int, rng: np.random.Generator) -> Drawn:
        return self.draw_features(self.features(pattern), rng)

    def draw_features(
        self, features: Iterable[int], rng: np.random.Generator, background: _Background | None = None
    ) -> Drawn:
        """Fresh spikes for one trial, by default on the task's own background."""
        return self._draw_alike(list(features), 1, rng, background or self._background)[:2]

    def _draw_alike(
        self, features: Sequence[int], count: int, rng: np.random.Generator, background: _Background
    ) -> DrawnTrials:
        spiking = _Spiking([self], features or [0], background)  # a table needs a row, even if none is driven
        driven = np.array([range(len(features))] * count, np.int64)
        with rng.bit_generator.lock:
            return spiking.draw([rng] * count, driven)

    def draw_sustained(self, pattern: int, duration: float, rng: np.random.Generator) -> Drawn:
        """The stimulus over and over from time 0, on the background."""
        parts = [self.draw_features((), rng, (self.task.background or 0.0, float(duration), 0.0))]
        for start in np.arange(0, duration, _span(self.task)):
            synapse, time = self.draw_features(self.features(pattern), rng, _NO_BACKGROUND)
            parts.append((synapse, time + start - STIMULUS_ON))
        return joined(parts)

    def draw_tests(
        self, pattern: int, count: int, weights: Floats, rng: np.random.Generator
    ) -> list[TestTrial]:
        if self.task.weight_jitter or self.task.timing_jitter:
            return [self._jittered(pattern, weights, rng) for _ in range(count)]
        drawn = self._draw_alike(self.features(pattern), count, rng, self._background)
        return [(*drawn.trial(number), weights) for number in range(count)]

    def _jittered(self, pattern: int, weights: Floats, rng: np.random.Generator) -> TestTrial:
        task, patterns = self.task, self
        if task.weight_jitter:
            weights = weights * (1 + _uniform(task.weight_jitter, len(weights), rng)).clip(0)
        if task.timing_jitter:
            shift = _uniform(task.timing_jitter, 1 if task.shared_jitter else len(self.ids), rng)
            moved: list[Floats] = []
            for driven, times in zip(self.synapses, self.event_times, strict=True):
                since_onset = times + shift[driven % len(shift), None] - STIMULUS_ON
                moved.append(STIMULUS_ON + since_onset % task.stimulus_duration)
            patterns = replace(self, event_times=moved)
        return *patterns.draw_rows(pattern, rng), weights

    def expected_spikes(self, feature: int) -> Floats:
        """As `[driven synapse, ms of the stimulus]`."""
        from scipy.special import ndtr

        edges, task = np.arange(math.ceil(_span(self.task)) + 1.0), self.task
        if width := self._bump_width:
            arrived = ndtr((STIMULUS_ON + edges - self.event_times[feature][..., None]) / width).mean(axis=1)
        else:
            arrived = np.tile(np.minimum(edges / task.stimulus_duration, 1), (len(self.synapses[feature]), 1))
        return np.asarray(self._spikes_per_synapse * np.diff(arrived))


class _Spiking:
    """Draws trials of one task. Its groups of synapses are these features of each replicate in turn."""

    def __init__(
        self, replicates: Sequence[BindingPatterns], features: Sequence[int], background: _Background
    ) -> None:
        (rate, span, pause), task, count = background, replicates[0].task, len(replicates[0].ids)
        synapses = [one.synapses[feature] for one in replicates for feature in features]
        centres = [one.event_times[feature] for one in replicates for feature in features]
        sizes = [len(group) for group in synapses]
        groups = Groups(np.array([0, *accumulate(sizes)]), np.concatenate(synapses), np.concatenate(centres))
        drive = Drive(*_drive(task), STIMULUS_ON, float(task.stimulus_duration), replicates[0].stimulus[1])
        noise = Background(count, count * rate * span / 1000, float(span), float(pause))
        self._sources, self._expected = (groups, drive, noise), (noise.expected, drive.expected * max(sizes))

    def draw(self, rngs: Sequence[np.random.Generator], driven: Integers) -> DrawnTrials:
        """Each trial has a generator, and a row of `driven` groups."""
        room = room_for(len(driven) * (self._expected[0] + driven.shape[1] * self._expected[1]))
        out = DrawnTrials(np.empty(room, np.int64), np.empty(room), np.empty(len(driven) + 1, np.int64))
        generators = np.array(list(map(address, rngs)))
        with outside_python(room):
            draw_spikes(generators, driven, *self._sources, out)
        return DrawnTrials(out.rows[: out.edges[-1]], out.times[: out.edges[-1]], out.edges)


def _uniform(sd: float, count: int, rng: np.random.Generator) -> Floats:
    return math.sqrt(3) * sd * rng.uniform(-1, 1, count)


def with_features(replicates: Sequence[Patterns]) -> list[BindingPatterns]:
    """None of them, for any task but feature binding."""
    return [one for one in replicates if isinstance(one, BindingPatterns)]


class BindingAdapter(TaskAdapter):
    kind = "feature-binding"
    can_draw_ahead = True

    def __init__(self, task: FeatureBinding, cell: Any) -> None:
        if task.structure:
            require_branches(cell.model)
        self.given, self._cell = task, cell
        self.pattern_count, self.duration, self.stimulus = task.size**2, task.duration, task.stimulus
        self.max_rate, events = _code(task)
        self.label_noise, self.extra_drive = task.label_noise, 1 + (task.background or 0) / MEAN_RATE
        is_named = (self.max_rate, events) == CODES[task.code]
        code = f"{task.code} code" if is_named else f"{self.max_rate:g} Hz, K = {events}"
        self.title = f"{task.size}×{task.size} {code}"
        if task.size == 2 and not events:
            self.remark = "A neuron that only adds up its input rates cannot pass 75% on this task."

    def patterns(self, rng: np.random.Generator) -> Patterns:
        return self.given.for_replicate(self._cell, rng)

    def drawer(self, replicates: Sequence[Patterns], rngs: Sequence[np.random.Generator]) -> Drawer:
        own, size = cast(Sequence[BindingPatterns], replicates), self.given.size
        spiking = _Spiking(own, range(2 * size), own[0]._background)

        def draw(places: Sequence[int], patterns: Sequence[int]) -> DrawnTrials:
            driven = [
                2 * size * at + feature
                for at, pattern in zip(places, patterns, strict=True)
                for feature in own[at].features(pattern)
            ]
            return spiking.draw([rngs[at] for at in places], np.array(driven).reshape(-1, 2))

        return draw

    def sustained(self) -> Self:
        if self.given.background is not None:
            return self
        return type(self)(replace(self.given, background=BACKGROUND_RATE), self._cell)

    def size(self, presentation: float) -> tuple[int, int]:
        task, synapses = self.given, len(self._cell.synapses.ids)
        driven = task.size * synapses * MEAN_RATE / self.max_rate
        spikes = synapses * (MEAN_RATE + (task.background or 0.0)) * max(task.duration, presentation) / 1000
        return round(task.size**2 + driven * (3 + _code(task)[1])), round(spikes)

    def in_words(self) -> str:
        patterns = f"each of {self.pattern_count:,} input patterns pairs two features"
        return f"feature binding ({self.title}): {patterns}"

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
    def restore(cls, stored: dict[str, Any], cell: Any, arrays: Arrays) -> tuple[Self, list[Patterns]]:
        task = FeatureBinding(**{key: value for key, value in stored.items() if key != "name"})
        replicate, feature, synapse = arrays["driven"].T.copy()
        features, labels = 2 * task.size, arrays["labels"]
        edges = np.searchsorted(replicate * features + feature, np.arange(1, len(labels) * features))
        synapses, times = np.split(synapse, edges), np.split(arrays["event_times"], edges)
        owned = [slice(first, first + features) for first in range(0, len(synapses), features)]
        return cls(task, cell), [
            BindingPatterns(task, cell.synapses.ids, labels[n], synapses[own], times[own])
            for n, own in enumerate(owned)
        ]
