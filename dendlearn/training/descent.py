"""Training by the gradient rule. A few calls differentiate and update a trial of every replicate."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from dendlearn.cell.cell import detailed
from dendlearn.plasticity.rules import gradient
from dendlearn.plasticity.rules.gradient import CHECK_EVERY, THRESHOLD_STEP, Constants, GradientRule, Memory
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.turns import outside_python
from dendlearn.training.learner import Learner, draw_trials


class Descent:
    def __init__(self, learners: Sequence[Learner], lanes: int) -> None:
        self._learners, self._constants = learners, {}
        for one in learners:
            rule, cell = cast(GradientRule, one.condition.rule), detailed(one.condition.cell)
            one.state.memory = one.state.memory or rule.untrained(cell, one.state.weights)._asdict()
            self._constants[one] = rule.constants(cell, len(one.taught))

    def teach(self, simulator: Any) -> None:
        """Up to the next check with real spikes, so that replicates which share lanes have theirs together."""
        learners = [one for one in self._learners if not one.is_trained]
        while learners:
            self._descend(simulator, learners)
            learners = [
                one for one in learners if one.trials_done % CHECK_EVERY and not (one.is_trained or one.error)
            ]

    def _descend(self, simulator: Any, learners: Sequence[Learner]) -> None:
        memory = Memory._make(
            np.array([one.state.memory[name] for one in learners]) for name in Memory._fields
        )
        trials = draw_trials(learners, memory.working)
        labels = np.array([one.draw_label(one.pattern()) for one in learners])
        answers, start = np.zeros_like(labels), trials.current_window[0]

        def seeds(rows: Integers, somata: Floats) -> Floats:
            derivative, first = np.zeros_like(somata), simulator.steps(start)
            with outside_python(somata.size):
                found = gradient.loss_derivative(somata[:, first:], labels[rows], memory.threshold[rows])
            derivative[:, first:], answers[rows] = found
            return derivative

        gradients = simulator.weight_gradients(trials, seeds)
        if len(due := np.flatnonzero(memory.trials % CHECK_EVERY == 0)):
            spiked = ~np.isnan(simulator.first_spikes(replace(trials, chosen=due), start))
            memory.threshold[due] += THRESHOLD_STEP * (answers[due].astype(int) - spiked)
        constants = Constants._make(map(np.array, zip(*map(self._constants.get, learners), strict=True)))
        with outside_python(gradients.size):
            weights = gradient.adam_step(
                memory, constants, gradients, np.array([one.state.weights for one in learners])
            )
        for row, one in enumerate(learners):
            one.state.weights = weights[row].clip(0.0, one.weight_limit)
            one.state.memory = {name: rows[row, ...] for name, rows in memory._asdict().items()}
            one.record(bool(answers[row] != labels[row]))
