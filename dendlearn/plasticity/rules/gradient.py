"""The gradient rule: Adam on a margin loss of the peak somatic voltage. An optimiser, not a model of plasticity.

    L = log(1 + exp(−y (peak − threshold) / MARGIN)),    y = ±1, with spiking blocked
    Δw = −step × (w + SMALL_WEIGHT) × m / (√s + ε),      m and s being running means of ∂L/∂w and of its square

The threshold follows the peak at which the cell really spikes. The weights that are tested are a running mean of w.
"""

from typing import ClassVar, NamedTuple

import numpy as np

from dendlearn.cell.cell import Cell
from dendlearn.cell.placement import EXCITATORY_WEIGHT, weight_unit
from dendlearn.plasticity.rules.catalog import BuiltIn
from dendlearn.plasticity.rules.needs import Needs
from dendlearn.plasticity.rules.weight_steps import step_scales, weight_limit
from dendlearn.support.arrays import Booleans, Floats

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


class Memory(NamedTuple):
    """A replicate's, or with a first axis that of several."""

    trials: Floats
    threshold: Floats  # mV
    working: Floats  # the weights that are simulated
    mean: Floats
    square: Floats


class Constants(NamedTuple):
    """As rows, so that those of several replicates can be stacked."""

    scales: Floats
    small_weight: Floats
    limit: Floats
    forgetting: Floats
    learning_factor: Floats


class GradientRule(BuiltIn):
    """Nothing depends on how many epochs are planned, so an extended run equals a longer one."""

    names: ClassVar = {
        "gradient": "Adam on the exact gradient of a margin loss: an optimiser, not plasticity."
    }
    teacher = "descent"
    needs = Needs(first_spike_only=True, loss_gradient=True)
    stops_early = False  # it goes on widening its margin when it no longer errs
    cost = 3.0

    def untrained(self, cell: Cell, weights: Floats) -> Memory:
        return Memory(np.array(0.0), np.array(cell.spiking.firing_peak), weights, 0 * weights, 0 * weights)

    def constants(self, cell: Cell, trials_per_epoch: int) -> Constants:
        small_weight, forgetting = SMALL_WEIGHT * weight_unit(cell.placement), 1 / (MEMORY * trials_per_epoch)
        numbers = np.vstack([small_weight, weight_limit(cell), forgetting, self.learning_factor])
        return Constants(step_scales(cell), *numbers)


def loss_derivative(somata: Floats, labels: Booleans, threshold: Floats) -> tuple[Floats, Booleans]:
    """∂L/∂v as `[trial, sample]`, and each trial's answer. It acts at the peak or where v passes the ceiling."""
    sign, excess = np.where(labels, 1.0, -1.0), somata.max(axis=1) - threshold
    by_peak = -sign / MARGIN * np.exp(-np.logaddexp(0, sign * excess / MARGIN))
    level = (threshold + np.minimum(excess, CEILING)).astype(somata.dtype)
    nearness = np.abs(somata - level[:, None]) / -PEAK_SOFTNESS
    share = np.exp(nearness - nearness.max(axis=1, keepdims=True))
    return share * (by_peak / share.sum(axis=1)).astype(somata.dtype)[:, None], excess > 0


def adam_step(memory: Memory, constants: Constants, gradient: Floats, weights: Floats) -> Floats:
    """It changes the memory of these replicates, and gives the weights that are tested."""
    trials, _, working, mean, square = memory
    trials += 1
    count, scales = trials[:, None], constants.scales
    mean += (1 - MOMENTUM) * (gradient - mean)
    square += constants.forgetting * (gradient**2 - square)
    unbiased = square / (1 - (1 - constants.forgetting) ** count)
    spread = np.sqrt(unbiased) + FLOOR * np.sqrt(unbiased.mean(axis=1, keepdims=True)) + np.finfo(float).tiny
    size = (working / scales + constants.small_weight) / (EXCITATORY_WEIGHT + SMALL_WEIGHT)
    step = STEP * constants.learning_factor / np.sqrt(1 + 3 * count / STEP_HALVES_BY) / (1 - MOMENTUM**count)
    np.clip(working - scales * size * step * mean / spread, 0.0, constants.limit, out=working)
    # Averaging removes the jitter that a step falling to zero would, without knowing when training ends.
    return weights + (working - weights) / (1 + AVERAGED_SHARE * (count - 1))
