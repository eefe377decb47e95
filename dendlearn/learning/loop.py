"""The one training loop, and testing."""

import time
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Protocol

import numpy as np

from dendlearn.inputs.tasks import trial_duration
from dendlearn.learning.condition import Condition
from dendlearn.learning.learner import Learner, Replicate, draw_test_trials
from dendlearn.learning.margin import GradientRule
from dendlearn.learning.online import OnlineRule
from dendlearn.learning.plasticity import (
    CurrentErrorRule,
    SpikeTriggeredRule,
    exact_credits,
    extended_credits,
    kernel_credits,
)
from dendlearn.learning.reduced import ReducedRule, ReducedSimulator
from dendlearn.reduced.cell import ReducedCell
from dendlearn.simulators.protocol import Simulator
from dendlearn.simulators.reuse import simulator_key, worker_simulator

_TESTS_AT_ONCE = 128  # trials: enough to keep lanes full, few enough to keep a round short


class Rule(Protocol):
    @property
    def ends_early(self) -> bool:
        """Whether trials differ in length, so that more replicates than lanes cost little extra."""

    def present(self, simulator: Simulator, learners: Sequence[Learner]) -> None:
        """Give each learner its next trial or few, and let it learn from them."""


_RULES: dict[str, Rule] = {
    "kernel": SpikeTriggeredRule(kernel_credits),
    "time-kernel": SpikeTriggeredRule(kernel_credits),
    "extended-kernel": SpikeTriggeredRule(extended_credits),
    "current-error": CurrentErrorRule(),
    "exact": SpikeTriggeredRule(exact_credits),
    "gradient": GradientRule(),
}


def rule_of(condition: Condition) -> Rule:
    if isinstance(condition.cell, ReducedCell):
        return ReducedRule()
    training = condition.training
    return OnlineRule(training.presentation) if training.rule == "online" else _RULES[training.rule]


def lane_key(condition: Condition) -> tuple[object, ...]:
    """Equal for conditions whose replicates can run side by side in one simulator."""
    cell, backend = condition.cell, condition.training.backend
    key = condition.cell_key if isinstance(cell, ReducedCell) else simulator_key(cell, backend)
    return key, rule_of(condition), trial_duration(condition.task)


def _simulator(condition: Condition) -> AbstractContextManager[Any]:
    """A reduced cell's gives only `first_spikes`, which is all that testing needs."""
    if isinstance(condition.cell, ReducedCell):
        return nullcontext(ReducedSimulator(condition.cell))
    return worker_simulator(condition.cell, condition.training.backend)


def work(replicates: Sequence[tuple[Condition, Replicate]], seconds: float) -> list[Replicate]:
    """Train and then test replicates of one `lane_key` for about so long, and return their new states."""
    first = replicates[0][0]
    learners = [Learner(condition, replicate) for condition, replicate in replicates]
    with _simulator(first) as simulator:
        deadline = time.monotonic() + seconds
        while unfinished := [one for one in learners if not one.is_finished]:
            if testing := [one for one in unfinished if one.is_trained]:
                _test(simulator, testing)
            else:
                rule_of(first).present(simulator, unfinished)
            if time.monotonic() > deadline:
                break
    return [learner.snapshot() for learner in learners]


def _test(simulator: Simulator, learners: Sequence[Learner]) -> None:
    """Test the next few patterns: fresh trials, no teaching current, real spikes."""
    due = [(one, int(p)) for one in learners for p in one.held_out[len(one.state.tested) :][:_TESTS_AT_ONCE]]
    budget = _TESTS_AT_ONCE if learners[0].condition.training.backend == "numba" else 0
    due = due[: max(1, budget // learners[0].condition.training.test_trials)]
    batches = [
        draw_test_trials(one.condition, one.state.number, one.patterns, p, one.state.weights)
        for one, p in due
    ]
    times = simulator.first_spikes([t for batch in batches for t in batch], learners[0].patterns.stimulus[0])
    answers = np.split(~np.isnan(times), np.cumsum([len(batch) for batch in batches])[:-1])
    for (learner, pattern), spiked in zip(due, answers, strict=True):
        learner.state.tested.append(float(np.mean(spiked == learner.patterns.labels[pattern])))
