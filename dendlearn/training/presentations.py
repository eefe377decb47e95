"""Training by the online rule. A few calls run a stretch of every replicate's presentation, and learn from it."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from dendlearn.cell.cell import detailed
from dendlearn.inputs.tasks.interface import DrawnTrials
from dendlearn.plasticity.rules.online import (
    FEEDBACK,
    Constants,
    Fired,
    OnlineRule,
    Supervisors,
    learn_online,
)
from dendlearn.simulators.protocol import credited_time
from dendlearn.simulators.solver.stepping import Stepper
from dendlearn.training.learner import Learner, draw_trials


class Presentations:
    def __init__(self, learners: Sequence[Learner], lanes: int) -> None:
        self._learners = learners

    def teach(self, simulator: Any) -> None:
        learners = [one for one in self._learners if not one.is_trained]
        supervisors = Supervisors.of(np.array([one.draw_label(one.pattern()) for one in learners]))
        constants = Constants._make(map(np.array, zip(*map(_constants, learners), strict=True)))
        trials = draw_trials(learners, np.array([one.state.weights for one in learners]))
        stepper, drawn = Stepper(simulator, trials), DrawnTrials(trials.synapse, trials.time, trials.edges)
        kernels = np.array([one.condition.credit for one in learners])
        for end in [*np.arange(FEEDBACK, trials.duration, FEEDBACK).tolist(), float(trials.duration)]:
            currents = constants.current * supervisors.error * supervisors.label
            trial, time, voltages = stepper.advance(trials.chosen, np.full(len(learners), end), currents)
            credit, credited = np.empty_like(voltages), np.array([*map(credited_time, time.tolist())])
            for kernel in dict.fromkeys(kernels[trial]):
                own = kernels[trial] == kernel
                credit[own] = kernel.of_trials(drawn, trial[own], credited[own], voltages[own])
            learn_online(supervisors, constants, Fired(trial, time, credit), end, stepper.weights)
        are_wrong = supervisors.answers() != supervisors.label
        for one, weights, is_wrong in zip(learners, stepper.weights, are_wrong.tolist(), strict=True):
            one.state.weights = weights.clip(0.0, one.weight_limit)
            one.record(is_wrong)


def _constants(learner: Learner) -> Constants:
    rule, cell = cast(OnlineRule, learner.condition.rule), detailed(learner.condition.cell)
    return rule.constants(cell, learner.condition.task.max_rate, learner.epoch)
