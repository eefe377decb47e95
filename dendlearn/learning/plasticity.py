"""The published rule: at the first somatic spike, change each weight by error × credit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dendlearn.cell.cell import Cell
from dendlearn.cell.placement import excitatory_scale, weight_scale
from dendlearn.inputs.tasks import driven_rate
from dendlearn.kernels.credit import credit_limits, extended_design
from dendlearn.kernels.kernel import MAX_LAG
from dendlearn.learning.condition import detailed
from dendlearn.learning.learner import Learner
from dendlearn.simulators.numba.gradients import AdjointSimulator
from dendlearn.simulators.numba.workspace import prepare_inputs
from dendlearn.simulators.protocol import UPSWING, Simulator, Trial, credited_time
from dendlearn.support.arrays import Floats

TEACHING_CURRENT = 0.1  # nA at an error of 1
ERROR_MEMORY = 10  # trials of each pattern
MAX_LEARNED_WEIGHT = 10.0  # nS
LEARNING_RATE = 2.0  # nS²/mV × Hz of r_max
LEARNING_RATE_EPOCHS = 125  # after which it has halved

# For each trial, every synapse's ∂v_soma/∂w at the first spike's credited time; None without a spike.
Credits = Callable[[Simulator, Sequence[Learner], Sequence[Trial]], list[Floats | None]]


@dataclass(frozen=True, slots=True)
class SpikeTriggeredRule:
    credits: Credits
    ends_early = True  # trials stop at their first spike

    def present(self, simulator: Simulator, learners: Sequence[Learner]) -> None:
        # Trials that should spike are short. Started last, they fill the lanes that the others free.
        learners = sorted(learners, key=lambda learner: learner.label)
        errors = [_average_error(learner) for learner in learners]
        trials = [
            learner.training_trial(TEACHING_CURRENT * error * learner.label)
            for learner, error in zip(learners, errors, strict=True)
        ]
        for learner, error, credit in zip(
            learners, errors, self.credits(simulator, learners, trials), strict=True
        ):
            if credit is not None:
                reinforce(learner, error if learner.label else -error, credit)
            wrong = (credit is not None) != learner.label
            history = learner.state.memory["errors"][learner.pattern]
            history[:] = (*history[1:].tolist(), wrong)
            learner.conclude_trial(wrong=wrong)


@dataclass(frozen=True, slots=True)
class CurrentErrorRule:
    """Only this trial's error counts. A (+) trial that stays silent is repeated with the full teaching current."""

    ends_early = True

    def present(self, simulator: Simulator, learners: Sequence[Learner]) -> None:
        trials = [learner.training_trial() for learner in learners]
        credits = kernel_credits(simulator, learners, trials)
        wrong = [(credit is not None) != one.label for one, credit in zip(learners, credits, strict=True)]
        if silent := [n for n, learner in enumerate(learners) if wrong[n] and learner.label]:
            helped = [replace(trials[n], current=TEACHING_CURRENT) for n in silent]
            for n, credit in zip(
                silent, kernel_credits(simulator, [learners[n] for n in silent], helped), strict=True
            ):
                credits[n] = credit
        for learner, is_wrong, credit in zip(learners, wrong, credits, strict=True):
            if is_wrong and credit is not None:
                reinforce(learner, 1.0 if learner.label else -1.0, credit)
            learner.conclude_trial(wrong=is_wrong)


def reinforce(learner: Learner, signed_error: float, credit: Floats) -> None:
    if signed_error:
        cell = detailed(learner.condition.cell)
        rate = LEARNING_RATE * weight_scale(cell.placement) ** 2 / driven_rate(learner.condition.task)
        rate *= learner.condition.training.learning_factor
        rate /= 1 + learner.epoch / LEARNING_RATE_EPOCHS
        change_weights(cell, learner.state.weights, rate * signed_error * credit)


def _average_error(learner: Learner) -> float:
    """Over the due pattern's last trials. Each history starts as the single value 0.5."""
    memory = learner.state.memory
    if "errors" not in memory:
        memory["errors"] = np.full((len(learner.patterns.labels), ERROR_MEMORY), 0.5)
    known = memory["errors"][learner.pattern, -1 - learner.epoch :].tolist()
    return float(sum(known) / len(known))


def change_weights(cell: Cell, weights: Floats, change: Floats) -> None:
    if (scale := excitatory_scale(cell.model)) != 1:
        change = np.where(cell.synapses.excitatory, scale * change, change)
    weights += change
    weights.clip(0.0, MAX_LEARNED_WEIGHT * weight_scale(cell.placement), out=weights)


def kernel_credits(
    simulator: Simulator, learners: Sequence[Learner], trials: Sequence[Trial]
) -> list[Floats | None]:
    crossings, local = simulator.credited_voltages(trials, after=learners[0].patterns.stimulus[0])
    return [
        None
        if np.isnan(crossing)
        else learner.condition.credit(trial.synapse, credited_time(crossing) - trial.time, v)
        for learner, trial, crossing, v in zip(learners, trials, crossings.tolist(), local, strict=True)
    ]


def extended_credits(
    simulator: Simulator, learners: Sequence[Learner], trials: Sequence[Trial]
) -> list[Floats | None]:
    credits: list[Floats | None] = [None] * len(trials)
    for number, crossing, history in simulator.credited_histories(
        trials, learners[0].patterns.stimulus[0], MAX_LAG
    ):
        trial, condition = trials[number], learners[number].condition
        lag = credited_time(crossing) - trial.time
        credits[number] = condition.extended_credit(
            extended_design(detailed(condition.cell), trial.synapse, lag, trial.weights, history)
        )
    return credits


def exact_credits(
    simulator: Simulator, learners: Sequence[Learner], trials: Sequence[Trial]
) -> list[Floats | None]:
    """The true gradient, from rerunning the kernel's window with spiking blocked."""
    assert isinstance(simulator, AdjointSimulator)
    inputs = prepare_inputs(simulator.layout, trials)
    spikes = simulator.look_back(inputs, after=learners[0].patterns.stimulus[0], lookback=MAX_LAG + UPSWING)
    credited = spikes.crossing - simulator.steps(UPSWING)
    windows = simulator.at_steps(inputs, spikes.trial, spikes.start, spikes.state, credited)
    credits: list[Floats | None] = [None] * len(trials)
    for number, window in zip(spikes.trial, windows, strict=True):
        summed = np.bincount(
            trials[number].synapse[window.spike], window.gradient, len(simulator.cell.synapses)
        )
        credits[number] = np.clip(summed, *credit_limits(detailed(learners[number].condition.cell)))
    return credits
