"""The one training loop, and testing."""

import time
from collections.abc import Sequence
from contextlib import nullcontext

import numpy as np

from dendlearn.simulators.protocol import Simulator
from dendlearn.simulators.schemes import FAST
from dendlearn.support.turns import taking_turns
from dendlearn.training.condition import Condition
from dendlearn.training.learner import Learner
from dendlearn.training.lessons import teach
from dendlearn.training.replicate import Replicate, draw_test_trials

TESTS_AT_ONCE = 128  # trials: enough to keep lanes full, few enough to keep a round short


def lane_key(condition: Condition) -> tuple[object, ...]:
    """Equal for conditions whose replicates can run side by side in one simulator."""
    needs, task = condition.rule.needs, condition.task
    lessons = condition.readout, needs.loss_gradient, needs.stretches, needs.presentation, _cycle(condition)
    simulator = condition.kind.simulator_key(condition.training.backend), condition.training.method
    return simulator, lessons, task.duration, task.stimulus


def ends_early(condition: Condition) -> bool:
    """Whether trials differ in length, so that more replicates than lanes cost little extra."""
    needs = condition.rule.needs
    return (needs.first_spike_only and not needs.loss_gradient) or not condition.kind.has_morphology


def _cycle(condition: Condition) -> int:
    return getattr(condition.rule, "cycle", 1)


def work(replicates: Sequence[tuple[Condition, Replicate]], seconds: float) -> list[Replicate]:
    """Train and then test replicates of one `lane_key` for about so long, and return their new states."""
    first = replicates[0][0]
    learners = [Learner(condition, replicate) for condition, replicate in replicates]
    backend, is_fast = first.training.backend, first.training.method == "fast"
    with (
        first.kind.simulator(backend) as reference,
        first.kind.simulator(backend, FAST) if is_fast else nullcontext(reference) as simulator,
        taking_turns() if is_fast else nullcontext(),
    ):
        deadline = time.monotonic() + seconds
        while True:
            trained = [one for one in learners if one.is_trained]
            if testing := [one for one in trained if not one.is_finished]:
                _test(reference, testing)
            elif learning := [one for one in learners if one not in trained]:
                _teach_cycle(simulator, learning, _cycle(first))
            else:
                break
            if time.monotonic() > deadline:
                break
    return [learner.snapshot() for learner in learners]


def _teach_cycle(simulator: Simulator, learners: Sequence[Learner], cycle: int) -> None:
    while learners:
        teach(simulator, learners)
        learners = [one for one in learners if cycle > 1 and one.trials_done % cycle and not one.is_trained]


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
    times = simulator.first_spikes([t for batch in batches for t in batch], learners[0].patterns.stimulus[0])
    answers = np.split(~np.isnan(times), np.cumsum([len(batch) for batch in batches])[:-1])
    for (learner, pattern), spiked in zip(due, answers, strict=True):
        learner.state.tested.append(float(np.mean(spiked == learner.patterns.labels[pattern])))
