"""One replicate on its way through training and testing."""

from copy import deepcopy
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from dendlearn.cell.cell import draw_weights
from dendlearn.inputs.binding import FeatureBinding
from dendlearn.inputs.patterns import draw_patterns
from dendlearn.inputs.tasks import Stimuli, extra_drive, instantiate, label_noise, split
from dendlearn.learning.condition import Condition
from dendlearn.reduced.cell import ReducedCell, draw_reduced_weights, excitatory_afferents
from dendlearn.simulators.protocol import Trial
from dendlearn.support.arrays import Floats

PERFECT_EPOCHS = 10  # in a row, after which a plasticity rule stops


class Stream(IntEnum):
    """Independent random streams, so that models are compared on the same patterns and test trials."""

    PATTERNS = 0
    WEIGHTS = 1
    TRAINING = 2
    TESTING = 3
    ANALYSIS = 4


def random_stream(condition: Condition, replicate: int, stream: Stream, *keys: int) -> np.random.Generator:
    key = (replicate, int(stream), *keys)
    return np.random.default_rng(np.random.SeedSequence(condition.training.seed, spawn_key=key))


def replicate_patterns(condition: Condition, replicate: int) -> Stimuli:
    cell, rng = condition.cell, random_stream(condition, replicate, Stream.PATTERNS)
    if isinstance(cell, ReducedCell):
        assert isinstance(condition.task, FeatureBinding)
        return draw_patterns(condition.task, excitatory_afferents(cell), rng)
    return instantiate(condition.task, cell, rng)


def initial_weights(condition: Condition, replicate: int) -> Floats:
    cell, rng = condition.cell, random_stream(condition, replicate, Stream.WEIGHTS)
    weights = draw_reduced_weights(cell, rng) if isinstance(cell, ReducedCell) else draw_weights(cell, rng)
    return weights / extra_drive(condition.task)


@dataclass
class Replicate:
    """All that changes as a replicate learns: enough to carry on anywhere, bit for bit."""

    number: int
    weights: Floats
    generator: dict[str, Any]
    errors: list[float] = field(default_factory=list)  # the share of wrong answers in each finished epoch
    queue: list[int] = field(default_factory=list)  # the patterns still to come in this epoch
    mistakes: int = 0  # in this epoch
    memory: dict[str, Floats] = field(default_factory=dict)  # the rule's own
    tested: list[float] = field(default_factory=list)  # the share of right answers to each test pattern

    @classmethod
    def untrained(cls, condition: Condition, number: int) -> "Replicate":
        generator = random_stream(condition, number, Stream.TRAINING).bit_generator.state
        return cls(number, initial_weights(condition, number), dict(generator))

    def is_trained(self, condition: Condition) -> bool:
        is_perfect = len(self.errors) >= PERFECT_EPOCHS and not any(self.errors[-PERFECT_EPOCHS:])
        return (is_perfect and condition.training.stops_early) or len(
            self.errors
        ) >= condition.training.epochs

    def trials_left(self, condition: Condition) -> int:
        training, (taught, held_out) = condition.training, map(len, split(condition.task, self.number))
        if self.is_trained(condition):
            return (held_out - len(self.tested)) * training.test_trials
        shown = taught - len(self.queue) if self.queue else 0
        return taught * (training.epochs - len(self.errors)) - shown + held_out * training.test_trials


class Learner:
    """Works on a copy of a replicate, so that the original stays a consistent checkpoint."""

    def __init__(self, condition: Condition, replicate: Replicate) -> None:
        self.condition, self.state = condition, deepcopy(replicate)
        self.patterns = replicate_patterns(condition, replicate.number)
        self.taught, self.held_out = split(condition.task, replicate.number)
        self.rng = np.random.default_rng()
        self.rng.bit_generator.state = replicate.generator

    def snapshot(self) -> Replicate:
        self.state.generator = dict(self.rng.bit_generator.state)
        return self.state

    @property
    def is_trained(self) -> bool:
        return self.state.is_trained(self.condition)

    @property
    def is_finished(self) -> bool:
        return self.is_trained and len(self.state.tested) == len(self.held_out)

    @property
    def epoch(self) -> int:
        return len(self.state.errors)

    @property
    def pattern(self) -> int:
        """The one that is due. Each epoch shows every pattern once, in random order."""
        if not self.state.queue:
            self.state.queue = self.rng.permutation(self.taught).tolist()
        return self.state.queue[-1]

    @cached_property
    def label(self) -> bool:
        """What the teacher says of the due pattern, until the trial is concluded."""
        true, noise = bool(self.patterns.labels[self.pattern]), label_noise(self.condition.task)
        return true != (noise > 0 and self.rng.random() < noise)

    def training_trial(self, current: float = 0.0) -> Trial:
        spikes = self.patterns.draw(self.pattern, self.rng)
        passive = self.condition.cell.model == "passive"
        return Trial(
            *spikes, self.state.weights, self.patterns.duration, current, self.patterns.stimulus, passive
        )

    def conclude_trial(self, *, wrong: bool) -> None:
        state = self.state
        state.queue.pop()
        vars(self).pop("label", None)
        state.mistakes += wrong
        state.tested.clear()  # a test of earlier weights, if the run was extended
        if not state.queue:
            state.errors.append(state.mistakes / len(self.taught))
            state.mistakes = 0


def draw_test_trials(
    condition: Condition, replicate: int, patterns: Stimuli, pattern: int, weights: Floats
) -> list[Trial]:
    rng = random_stream(condition, replicate, Stream.TESTING, pattern)
    draws = (patterns.draw_test(pattern, weights, rng) for _ in range(condition.training.test_trials))
    return [Trial(*drawn, patterns.duration, passive=condition.cell.model == "passive") for drawn in draws]
