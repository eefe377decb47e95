"""All the state of one replicate, and the random streams that it starts from."""

from dataclasses import dataclass, field
from enum import IntEnum
from itertools import takewhile
from operator import not_
from typing import Any

import numpy as np

from dendlearn.inputs.tasks.interface import Patterns
from dendlearn.simulators.protocol import Trial
from dendlearn.support.arrays import Floats
from dendlearn.training.cell_kinds import AnyCell
from dendlearn.training.condition import Condition
from dendlearn.training.options import Training

PERFECT_EPOCHS = 10  # in a row, after which a plasticity rule stops


class Stream(IntEnum):
    """Independent random streams, so that models are compared on the same patterns and test trials."""

    PATTERNS = 0
    WEIGHTS = 1
    TRAINING = 2
    TESTING = 3
    ANALYSIS = 4


def random_stream(training: Training, replicate: int, stream: Stream, *keys: int) -> np.random.Generator:
    key = (replicate, int(stream), *keys)
    return np.random.default_rng(np.random.SeedSequence(training.seed, spawn_key=key))


def replicate_patterns(condition: Condition, replicate: int) -> Patterns:
    return condition.task.patterns(random_stream(condition.training, replicate, Stream.PATTERNS))


def initial_weights(condition: Condition, replicate: int) -> Floats:
    rng = random_stream(condition.training, replicate, Stream.WEIGHTS)
    return condition.kind.draw_weights(rng) / condition.task.extra_drive


def draw_test_trials(
    cell: AnyCell, training: Training, replicate: int, patterns: Patterns, pattern: int, weights: Floats
) -> list[Trial]:
    rng = random_stream(training, replicate, Stream.TESTING, pattern)
    draws = patterns.draw_tests(pattern, training.test_trials, weights, rng)
    return [Trial(*drawn, patterns.duration, passive=cell.model == "passive") for drawn in draws]


@dataclass
class Replicate:
    """All that changes as a replicate learns: enough to carry on anywhere, bit for bit."""

    number: int
    weights: Floats
    generator: dict[str, Any]
    errors: list[float] = field(default_factory=list)  # the share of wrong answers in each finished epoch
    queue: list[int] = field(default_factory=list)  # the patterns still to come in this epoch
    mistakes: int = 0  # in this epoch
    memory: dict[Any, Any] = field(default_factory=dict)  # the rule's own
    tested: list[float] = field(default_factory=list)  # the share of right answers to each test pattern

    @classmethod
    def untrained(cls, condition: Condition, number: int) -> "Replicate":
        generator = random_stream(condition.training, number, Stream.TRAINING).bit_generator.state
        return cls(number, initial_weights(condition, number), dict(generator))

    def is_trained(self, condition: Condition) -> bool:
        return self.certain_epochs(condition) <= 0

    def certain_epochs(self, condition: Condition) -> int:
        """How many are still to end, the present one included, even if no answer is ever wrong again."""
        left = condition.training.epochs - len(self.errors)
        perfect = len(list(takewhile(not_, reversed(self.errors[-PERFECT_EPOCHS:]))))
        return min(left, PERFECT_EPOCHS - perfect) if condition.rule.stops_early else left

    def trials_left(self, condition: Condition) -> int:
        training, (taught, held_out) = condition.training, map(len, condition.task.split(self.number))
        if self.is_trained(condition):
            return (held_out - len(self.tested)) * training.test_trials
        shown = taught - len(self.queue) if self.queue else 0
        return taught * (training.epochs - len(self.errors)) - shown + held_out * training.test_trials
