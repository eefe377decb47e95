"""The gradient rule: Adam on a margin loss of the peak somatic voltage. An optimiser, not a model of plasticity.

    L = log(1 + exp(−y (peak − threshold) / MARGIN)),    y = ±1, with spiking blocked
    Δw = −step × (w + SMALL_WEIGHT) × m / (√s + ε),      m and s being running means of ∂L/∂w and of its square

The threshold follows the peak at which the cell really spikes. The weights that are tested are a running mean of w.
"""

import math
from typing import ClassVar

import numpy as np

from dendlearn.cell.placement import EXCITATORY_WEIGHT, weight_unit
from dendlearn.plasticity.rules.catalog import BuiltIn
from dendlearn.plasticity.rules.lesson import Lesson
from dendlearn.plasticity.rules.needs import Needs
from dendlearn.plasticity.rules.rule import Conducted
from dendlearn.plasticity.rules.weight_steps import step_scales, weight_limit
from dendlearn.support.arrays import Floats
from dendlearn.support.steps import nearest_step

MARGIN = 0.7  # mV: the scale of the logistic loss
PEAK_SOFTNESS = 0.7  # mV: other peaks this close to the highest share its gradient
CEILING = 3.0  # mV above threshold. Higher voltages, as of a dendritic spike, hardly depend on weights
THRESHOLD_STEP = 0.15  # mV
CHECK_EVERY = 5  # trials, between runs with real spikes
STEP = 0.05  # nS, for a weight of 0.6 nS
SMALL_WEIGHT = 0.2  # nS. Above it, steps grow with the weight, which finds the sparse solutions sooner
STEP_HALVES_BY = 3000  # trials
MOMENTUM = 0.9
MEMORY = 12  # epochs of Adam's mean square. A longer one holds the first errors, and stalls in poor solutions
FLOOR = 0.1  # Adam's epsilon, as a share of the RMS gradient; without it silent synapses would drift
AVERAGED_SHARE = 1 / 8  # of the trials so far, over which the tested weights are averaged


class GradientRule(BuiltIn):
    """Nothing depends on how many epochs are planned, so an extended run equals a longer one."""

    names: ClassVar = {
        "gradient": "Adam on the exact gradient of a margin loss: an optimiser, not plasticity."
    }
    needs = Needs(first_spike_only=True, loss_gradient=True)
    stops_early = False  # it goes on widening its margin when it no longer errs
    cycle = CHECK_EVERY
    cost = 3.0

    def conduct(self, lesson: Lesson) -> Conducted:
        memory = lesson.memory
        if not memory:
            memory.update(trials=np.array(0.0), threshold=np.array(lesson.cell.spiking.firing_peak))
            memory["working"] = lesson.weights.copy()
            memory["mean"], memory["square"] = np.zeros((2, len(lesson.weights)))
        yield lesson.differentiate(lambda soma: _loss_derivative(lesson, soma), weights=memory["working"])
        if memory["trials"] % CHECK_EVERY == 0:
            yield lesson.run(weights=memory["working"])
            memory["threshold"] += THRESHOLD_STEP * (int(lesson.answer) - len(lesson.spike_times))
        _adam_step(lesson, self.learning_factor)
        # Averaging removes the jitter that a step falling to zero would, without knowing when training ends.
        return (memory["working"] - lesson.weights) / (1 + AVERAGED_SHARE * (int(memory["trials"]) - 1))


def _loss_derivative(lesson: Lesson, soma: Floats) -> Floats:
    """∂L/∂v by sample. It acts at the peak or where v passes the ceiling."""
    from scipy.special import expit  # here, so that the other rules start sooner

    first = int(nearest_step(lesson.stimulus[0], lesson.cell.biophysics.dt))
    sign, threshold = 1.0 if lesson.label else -1.0, float(lesson.memory["threshold"])
    excess = soma[first:].max() - threshold
    lesson.answer = excess > 0
    by_peak, level = -sign / MARGIN * expit(-sign * excess / MARGIN), threshold + min(excess, CEILING)
    derivative = np.zeros_like(soma)
    nearness = -np.abs(soma[first:] - level) / PEAK_SOFTNESS
    share = np.exp(nearness - nearness.max())
    derivative[first:] = by_peak * (share / share.sum())
    return derivative


def _adam_step(lesson: Lesson, learning_factor: float) -> None:
    memory, cell, gradient = lesson.memory, lesson.cell, lesson.loss_gradient
    memory["trials"] += 1
    count = int(memory["trials"])
    memory["mean"] += (1 - MOMENTUM) * (gradient - memory["mean"])
    forgetting = 1 / (MEMORY * lesson.trials_per_epoch)
    memory["square"] += forgetting * (gradient**2 - memory["square"])
    square = memory["square"] / (1 - (1 - forgetting) ** count)
    spread = np.sqrt(square) + FLOOR * math.sqrt(square.mean()) + np.finfo(float).tiny
    scales = step_scales(cell)
    size = memory["working"] / scales  # since the step is scaled below
    size = (size + SMALL_WEIGHT * weight_unit(cell.placement)) / (EXCITATORY_WEIGHT + SMALL_WEIGHT)
    step = STEP * size / math.sqrt(1 + 3 * count / STEP_HALVES_BY)
    step *= learning_factor
    change = scales * (-step * memory["mean"] / (1 - MOMENTUM**count) / spread)
    memory["working"] = (memory["working"] + change).clip(0.0, weight_limit(cell))
