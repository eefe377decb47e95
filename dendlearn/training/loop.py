"""The one training loop, and testing. The trials of many replicates are simulated side by side."""

import time
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np

from dendlearn.plasticity.rules.first_spike import is_compiled
from dendlearn.plasticity.rules.lesson import Request, record_loss_gradient, record_response
from dendlearn.simulators.backends import lane_count
from dendlearn.simulators.protocol import Response, Simulator
from dendlearn.simulators.solver.stepping import Stepper
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.errors import SimulationError
from dendlearn.support.turns import taking_turns
from dendlearn.training.condition import Condition
from dendlearn.training.learner import Learner, TrainingTrial
from dendlearn.training.replicate import Replicate, draw_test_trials
from dendlearn.training.rounds import Rounds

TESTS_AT_ONCE = 128  # trials: enough to keep lanes full, few enough to keep a round short


def lane_key(condition: Condition) -> tuple[object, ...]:
    """Equal for conditions whose replicates can run side by side in one simulator."""
    needs, task = condition.rule.needs, condition.task
    rule = condition.readout, needs.loss_gradient, needs.stretches, needs.presentation, _cycle(condition)
    simulator = condition.kind.simulator_key(condition.training.backend), condition.scheme
    return simulator, rule, is_compiled(condition.rule), task.duration, task.stimulus


def ends_early(condition: Condition) -> bool:
    """Whether trials differ in length, so that more replicates than lanes cost little extra."""
    needs = condition.rule.needs
    return (needs.first_spike_only and not needs.loss_gradient) or not condition.kind.has_morphology


def _cycle(condition: Condition) -> int:
    return getattr(condition.rule, "cycle", 1)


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
        taking_turns() if is_adaptive else nullcontext(),
    ):
        deadline = time.monotonic() + seconds
        learning = [one for one in learners if not one.is_trained]
        rounds = Rounds(learning, lane_count(backend)) if learning and is_compiled(first.rule) else None
        while True:
            learning = [one for one in learning if not one.is_trained]
            trained = (one for one in learners if one.is_trained)
            if testing := [one for one in trained if len(one.state.tested) < len(one.held_out)]:
                _test(reference, testing)
            elif learning and rounds:
                rounds.teach(simulator)
            elif learning:
                _teach_cycle(simulator, learning, _cycle(first))
            else:
                break
            if time.monotonic() > deadline or any(one.error for one in learners):
                break
    return [learner.error or learner.snapshot() for learner in learners]


def _teach_cycle(simulator: Simulator, learners: Sequence[Learner], cycle: int) -> None:
    """Up to the end of the rule's cycle of trials, after which the replicates are in step again."""
    while learners:
        teach(simulator, learners)
        midway = (one for one in learners if cycle > 1 and one.trials_done % cycle)
        learners = [one for one in midway if not (one.is_trained or one.error)]


def teach(simulator: Any, learners: Sequence[Learner]) -> None:
    """One trial of each learner, by a rule in Python. Requests of one kind go to the simulator in one call."""
    trials = [learner.due for learner in learners]
    for trial in trials:
        trial.start()
    stepper: Stepper | None = None
    while waiting := [trial for trial in trials if not (trial.is_over or trial.learner.error)]:
        kind = waiting[0].request.kind
        alike = [trial for trial in waiting if trial.request.kind == kind]
        if kind == "trial":
            _simulate(simulator, alike)
        elif kind == "gradient":
            _differentiate(simulator, alike)
        else:
            if stepper is None:
                stepper = Stepper(simulator, [trial.simulation(Request(None)) for trial in waiting])
                numbers = {trial: number for number, trial in enumerate(waiting)}
            _advance(stepper, [numbers[trial] for trial in alike], alike)


def _simulate(simulator: Any, trials: list[TrainingTrial]) -> None:
    simulations = {trial: trial.simulation(trial.request) for trial in trials}
    # Trials that should spike may end early. Started last, they fill the lanes that the others free.
    trials, condition = sorted(trials, key=lambda trial: trial.label), trials[0].learner.condition
    ordered = [simulations[trial] for trial in trials]
    _resume(trials, simulator.respond(ordered, condition.stimulus[0], condition.readout))


def _advance(stepper: Stepper, numbers: list[int], trials: list[TrainingTrial]) -> None:
    for number, trial in zip(numbers, trials, strict=True):
        if trial.request.weights is not None:
            stepper.set_weights(number, trial.request.weights)
    ends, currents = [one.request.until or 0.0 for one in trials], [one.request.current for one in trials]
    _resume(trials, stepper.advance(np.array(numbers), ends, currents))


def _resume(trials: list[TrainingTrial], responses: Iterable[Response]) -> None:
    for trial, response in zip(trials, responses, strict=True):
        if not trial.learner.error:
            record_response(trial.lesson, trial.request, response)
            trial.resume()


def _differentiate(simulator: Any, trials: list[TrainingTrial]) -> None:
    derivatives: list[Any] = [trial.request.derivative for trial in trials]

    def seeds(runs: Integers, somata: Floats) -> Floats:
        return np.array([derivatives[run](soma) for run, soma in zip(runs, somata, strict=True)])

    gradients = simulator.weight_gradients([trial.simulation(trial.request) for trial in trials], seeds)
    for trial, gradient in zip(trials, gradients, strict=True):
        if not trial.learner.error:
            record_loss_gradient(trial.lesson, gradient)
            trial.resume()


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
