"""Training the reduced neurons. One call runs a trial of every replicate of a condition, and learns from it."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from dendlearn.plasticity.reduced.task_trials import Trials
from dendlearn.plasticity.rules.reduced import ReducedRule
from dendlearn.support.errors import SimulationError
from dendlearn.training.learner import Learner, by_condition, share_weights


class Practice:
    def __init__(self, learners: Sequence[Learner], lanes: int) -> None:
        self._groups = [_Group(own) for own in by_condition(learners)]

    def teach(self, simulator: Any) -> None:
        for group in self._groups:
            if rows := [row for row, one in enumerate(group.learners) if not one.is_trained]:
                group.teach(rows)


class _Group:
    def __init__(self, learners: Sequence[Learner]) -> None:
        self.learners, task = learners, learners[0].condition.task
        self._weights = share_weights(learners)
        self._draw = task.drawer([one.patterns for one in learners], [one.rng for one in learners])
        untaught = np.zeros(task.pattern_count)
        self._baselines = np.array([one.state.memory.get("baselines", untaught) for one in learners])
        for one, baselines in zip(learners, self._baselines, strict=True):
            one.state.memory = {"baselines": baselines}

    def teach(self, rows: list[int]) -> None:
        learners, condition = [self.learners[row] for row in rows], self.learners[0].condition
        neuron, patterns = cast(Any, condition.cell).neuron, [one.pattern() for one in learners]
        labels = np.array([one.draw_label(pattern) for one, pattern in zip(learners, patterns, strict=True)])
        timing = condition.duration, condition.stimulus[0], neuron.dt
        trials = Trials.of(self._draw(rows, patterns), self._weights, rows, *timing)
        baselines = self._baselines[rows, patterns]
        cast(ReducedRule, condition.rule).teach(neuron, trials, condition.stimulus, labels, baselines)
        self._baselines[rows, patterns] = baselines
        for one, is_wrong, is_finite in zip(learners, trials.answer != labels, trials.is_finite, strict=True):
            if not is_finite:
                one.fail(SimulationError("The weights grew without bound. Lower the learning rate."))
            one.record(bool(is_wrong))
