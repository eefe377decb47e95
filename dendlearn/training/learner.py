"""One replicate on its way through training and testing."""

from copy import deepcopy

import numpy as np

from dendlearn.plasticity.rules.lesson import Lesson
from dendlearn.support.arrays import read_only
from dendlearn.training.condition import Condition
from dendlearn.training.due_trial import DueTrial
from dendlearn.training.replicate import Replicate, replicate_patterns


class Learner:
    """Works on a copy of a replicate, so that the original stays a consistent checkpoint."""

    def __init__(self, condition: Condition, replicate: Replicate) -> None:
        self.condition, self.state = condition, deepcopy(replicate)
        self.patterns = replicate_patterns(condition, replicate.number)
        self.taught, self.held_out = condition.task.split(replicate.number)
        self.rng = np.random.default_rng()
        self.rng.bit_generator.state = replicate.generator
        self._due: DueTrial | None = None
        own_limit = condition.rule.max_weight
        self._limit = condition.kind.weight_limit() if own_limit is None else own_limit
        # A built-in rule applies the factor itself, to the step that it belongs to.
        self._factor = condition.training.learning_factor if condition.own_rule else 1.0
        self._facts = {  # of every lesson
            "rng": self.rng,
            "cell": condition.cell,
            "duration": condition.duration,
            "stimulus": condition.stimulus,
            "pattern_count": condition.task.pattern_count,
            "trials_per_epoch": len(self.taught),
            "max_rate": condition.task.max_rate,
        }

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
    def trials_done(self) -> int:
        return len(self.taught) * (self.epoch + bool(self.state.queue)) - len(self.state.queue)

    @property
    def due(self) -> DueTrial:
        """Each epoch shows every pattern once, in random order."""
        if self._due is None:
            if not self.state.queue:
                self.state.queue = self.rng.permutation(self.taught).tolist()
            self._due = DueTrial(self.condition, self.patterns, self.state, self.rng)
        return self._due

    def lesson(self) -> Lesson:
        due, state = self.due, self.state
        facts = {
            "pattern": due.pattern,
            "epoch": due.epoch,
            "weights": read_only(state.weights),
            "memory": state.memory,
        }
        return Lesson(due, self.condition.training.rule, self.condition.rule.needs, self._facts | facts)

    def conclude(self, lesson: Lesson, returned: object) -> None:
        """Nothing is changed in place, so that a rule may keep the arrays that it was shown."""
        state, change = self.state, self.due.checked("change of weights", returned)
        if not isinstance(lesson.memory, dict):
            raise self.due.fault(
                f"replaced lesson.memory by a {type(lesson.memory).__name__}. It must stay a dict"
            )
        state.mistakes += lesson.answer != lesson.label
        state.memory = lesson.memory
        if np.count_nonzero(change):
            state.weights = state.weights + (change if self._factor == 1 else self._factor * change)
            if self._limit is not None:
                state.weights.clip(0.0, self._limit, out=state.weights)
        self._due = None
        state.queue.pop()
        state.tested.clear()  # a test of earlier weights, if the run was extended
        if not state.queue:
            state.errors.append(state.mistakes / len(self.taught))
            state.mistakes = 0
