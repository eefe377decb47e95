"""The one training loop, and testing. The trials of many replicates are simulated side by side."""

import time
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import Any, Protocol

import numpy as np

from dendlearn.simulators.backends import lane_count
from dendlearn.simulators.protocol import Simulator
from dendlearn.support.errors import SimulationError
from dendlearn.support.turns import taking_turns
from dendlearn.training.condition import Condition
from dendlearn.training.descent import Descent
from dendlearn.training.learner import Learner
from dendlearn.training.practice import Practice
from dendlearn.training.presentations import Presentations
from dendlearn.training.replicate import Replicate, draw_test_trials
from dendlearn.training.requests import Requests
from dendlearn.training.rounds import Rounds

TESTS_AT_ONCE = 128  # trials: enough to keep lanes full, few enough to keep a round short


class Teacher(Protocol):
    """Made of the learners that share a simulator, and its number of lanes."""

    def teach(self, simulator: Any) -> None:
        """One or more trials of each learner that is not yet trained."""


_TEACHERS: dict[str, Callable[[Sequence[Learner], int], Teacher]] = {
    "rounds": Rounds,
    "descent": Descent,
    "presentations": Presentations,
    "practice": Practice,
    "requests": Requests,
}


def lane_key(condition: Condition) -> tuple[object, ...]:
    """Equal for conditions whose replicates can run side by side in one simulator."""
    needs, task = condition.rule.needs, condition.task
    rule = condition.readout, needs.loss_gradient, needs.stretches, needs.presentation
    simulator = condition.kind.simulator_key(condition.training.backend), condition.scheme
    return simulator, rule, condition.rule.teacher, task.duration, task.stimulus


def ends_early(condition: Condition) -> bool:
    """Whether trials differ in length, so that more replicates than lanes cost little extra."""
    needs = condition.rule.needs
    return (needs.first_spike_only and not needs.loss_gradient) or not condition.kind.has_morphology


def work(
    replicates: Sequence[tuple[Condition, Replicate]], seconds: float
) -> list[Replicate | SimulationError]:
    """Train and then test replicates of one `lane_key` for about so long. Each gives its new state, or its error."""
    first = replicates[0][0]
    learners = [Learner(condition, replicate) for condition, replicate in replicates]
    backend, is_adaptive = first.training.backend, first.scheme.is_adaptive
    with (
        first.kind.simulator(backend) as reference,
        first.kind.simulator(backend, first.scheme) if is_adaptive else nullcontext(reference) as simulator,
        taking_turns() if backend == "numba" else nullcontext(),
    ):
        deadline = time.monotonic() + seconds
        learning = [one for one in learners if not one.is_trained]
        teacher = _TEACHERS[first.rule.teacher](learning, lane_count(backend)) if learning else None
        while True:
            trained = (one for one in learners if one.is_trained)
            if testing := [one for one in trained if len(one.state.tested) < len(one.held_out)]:
                _test(reference, testing)
            elif teacher and not all(one.is_trained for one in learning):
                teacher.teach(simulator)
            else:
                break
            if time.monotonic() > deadline or any(one.error for one in learners):
                break
    return [learner.error or learner.snapshot() for learner in learners]


def _test(simulator: Simulator, learners: Sequence[Learner]) -> None:
    """Test the next few patterns: fresh trials, no teaching current, real spikes."""
    due = [(one, int(p)) for one in learners for p in one.held_out[len(one.state.tested) :][:TESTS_AT_ONCE]]
    budget = TESTS_AT_ONCE if learners[0].condition.training.backend == "numba" else 0
    due = due[: max(1, budget // learners[0].condition.training.test_trials)]
    batches = [
        draw_test_trials(
            one.condition.cell, one.condition.training, one.state.number, one.patterns, p, one.state.weights
        )
        for one, p in due
    ]
    for (learner, _), batch in zip(due, batches, strict=True):
        for trial in batch:
            trial.on_failure = learner.fail
    times = simulator.first_spikes([t for batch in batches for t in batch], learners[0].patterns.stimulus[0])
    answers = np.split(~np.isnan(times), np.cumsum([len(batch) for batch in batches])[:-1])
    for (learner, pattern), spiked in zip(due, answers, strict=True):
        learner.state.tested.append(float(np.mean(spiked == learner.patterns.labels[pattern])))
