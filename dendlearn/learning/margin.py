"""The gradient rule: Adam on a margin loss of the peak somatic voltage. An optimiser, not a model of plasticity."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dendlearn.cell.placement import EXCITATORY_WEIGHT, excitatory_scale, weight_scale
from dendlearn.learning.condition import detailed
from dendlearn.learning.learner import Learner
from dendlearn.learning.plasticity import change_weights
from dendlearn.simulators.numba.gradients import AdjointSimulator
from dendlearn.simulators.protocol import Simulator, Trial
from dendlearn.support.arrays import Floats, Integers

MARGIN = 0.7  # mV: the scale of the logistic loss
PEAK_SOFTNESS = 0.7  # mV: other peaks this close to the highest share its gradient
CEILING = 3.0  # mV above threshold. Higher voltages, as of a dendritic spike, hardly depend on weights
THRESHOLD = -52.8  # mV: the blocked peak at which the published soma fires, and where tracking starts
THRESHOLD_STEP = 0.15  # mV
CHECK_EVERY = 5  # trials, between runs with real spikes
STEP = 0.05  # nS, for a weight of 0.6 nS
SMALL_WEIGHT = 0.2  # nS. Above it, steps grow with the weight, which finds the sparse solutions sooner
STEP_HALVES_BY = 3000  # trials
MOMENTUM = 0.9
MEMORY = 12  # epochs of Adam's mean square. A longer one holds the first errors, and stalls in poor solutions
FLOOR = 0.1  # Adam's epsilon, as a share of the RMS gradient; without it silent synapses would drift
AVERAGED_SHARE = 1 / 8  # of the trials so far, over which the tested weights are averaged


@dataclass(frozen=True, slots=True)
class GradientRule:
    """Nothing depends on how many epochs are planned, so an extended run equals a longer one."""

    ends_early = False

    def present(self, simulator: Simulator, learners: Sequence[Learner]) -> None:
        """Up to the next check of the threshold, so that learners in one batch check together."""
        assert isinstance(simulator, AdjointSimulator)
        while learners:
            _learn_from_one_trial(simulator, learners)
            learners = [one for one in learners if _trials(one) % CHECK_EVERY and not one.is_trained]


def _memory(learner: Learner) -> dict[str, Floats]:
    memory, weights = learner.state.memory, learner.state.weights
    if not memory:
        memory |= {"trials": np.array(0.0), "threshold": np.array(THRESHOLD), "working": weights.copy()}
        memory |= {"mean": np.zeros(len(weights)), "square": np.zeros(len(weights))}
    return memory


def _trials(learner: Learner) -> int:
    return int(_memory(learner)["trials"])


def _learn_from_one_trial(simulator: AdjointSimulator, learners: Sequence[Learner]) -> None:
    from scipy.special import expit, softmax  # here, so that the other rules start sooner

    trials = [replace(one.training_trial(), weights=_memory(one)["working"]) for one in learners]
    signs = np.array([1.0 if one.label else -1.0 for one in learners])
    thresholds = np.array([_memory(one)["threshold"] for one in learners])
    onset = learners[0].patterns.stimulus[0]
    first, excess = simulator.steps(onset), np.zeros(len(learners))

    def loss_derivative(runs: Integers, soma: Floats) -> Floats:
        """Of log(1 + exp(−y (peak − threshold) / MARGIN)), acting at the peak or where v passes the ceiling."""
        derivative = np.zeros_like(soma)
        for row, run in enumerate(runs):  # row by row, so that rounding does not depend on the batch
            excess[run] = soma[row, first:].max() - thresholds[run]
            by_peak = -signs[run] / MARGIN * expit(-signs[run] * excess[run] / MARGIN)
            level = thresholds[run] + min(excess[run], CEILING)
            derivative[row, first:] = by_peak * softmax(-np.abs(soma[row, first:] - level) / PEAK_SOFTNESS)
        return derivative

    gradients = simulator.weight_gradients(trials, loss_derivative)
    _track_thresholds(simulator, learners, trials, excess, onset)
    for learner, gradient, sign, above in zip(learners, gradients, signs, excess, strict=True):
        _adam_step(learner, gradient)
        learner.conclude_trial(wrong=bool((above > 0) != (sign > 0)))


def _track_thresholds(
    simulator: Simulator, learners: Sequence[Learner], trials: Sequence[Trial], excess: Floats, onset: float
) -> None:
    if due := [n for n, learner in enumerate(learners) if _trials(learner) % CHECK_EVERY == 0]:
        spiked = np.isfinite(simulator.first_spikes([trials[n] for n in due], onset))
        for n, really in zip(due, spiked, strict=True):
            _memory(learners[n])["threshold"] += THRESHOLD_STEP * (int(excess[n] > 0) - int(really))


def _adam_step(learner: Learner, gradient: Floats) -> None:
    memory, cell = _memory(learner), detailed(learner.condition.cell)
    memory["trials"] += 1
    count = _trials(learner)
    memory["mean"] += (1 - MOMENTUM) * (gradient - memory["mean"])
    forgetting = 1 / (MEMORY * len(learner.taught))
    memory["square"] += forgetting * (gradient**2 - memory["square"])
    square = memory["square"] / (1 - (1 - forgetting) ** count)
    spread = np.sqrt(square) + FLOOR * math.sqrt(square.mean()) + np.finfo(float).tiny
    # `change_weights` scales the steps of a passive cell's excitation, so its weights are compared unscaled.
    size = memory["working"] / np.where(cell.synapses.excitatory, excitatory_scale(cell.model), 1)
    size = (size + SMALL_WEIGHT * weight_scale(cell.placement)) / (EXCITATORY_WEIGHT + SMALL_WEIGHT)
    step = STEP * size / math.sqrt(1 + 3 * count / STEP_HALVES_BY)
    step *= learner.condition.training.learning_factor
    change_weights(cell, memory["working"], -step * memory["mean"] / (1 - MOMENTUM**count) / spread)
    # Averaging removes the jitter that a step falling to zero would, without knowing when training ends.
    learner.state.weights += (memory["working"] - learner.state.weights) / (1 + AVERAGED_SHARE * (count - 1))
