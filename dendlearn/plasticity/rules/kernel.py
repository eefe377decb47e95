"""The published rule of Bicknell & Häusser 2021, and its variants. At a trial's first somatic spike,

    Δw_i = α y e g_i,    g_i = Σ kernel(lag, local voltage) over synapse i's spikes ≈ ∂v_soma/∂w_i

where α is the learning rate, y = ±1 the label, and e the pattern's mean error in its last ten trials. The teaching
current on a (+) pattern is e times the full one.
"""

from typing import ClassVar, NamedTuple

import numpy as np

from dendlearn.cell.cell import Cell
from dendlearn.inputs.stimuli import MAX_CURRENT
from dendlearn.plasticity.rules.first_spike import Equations, FirstSpikeRule, Shown, Synapse
from dendlearn.plasticity.rules.needs import Needs
from dendlearn.plasticity.rules.weight_steps import (
    published_change,
    published_rate,
    step_scales,
)
from dendlearn.support.arguments import require_number
from dendlearn.support.arrays import Floats
from dendlearn.support.compiling import inlined

ERROR_MEMORY = 10  # trials of each pattern

Memory = tuple[Floats]  # whether each of the last answers was wrong, as [replicate, pattern, trial]


class Constants(NamedTuple):
    full_current: float
    rate: float
    scales: Floats


@inlined
def _average_error(shown: Shown, memory: Memory) -> float:
    """Over the pattern's last trials. Each history starts as the single value 0.5."""
    known, total = min(shown.epoch + 1, ERROR_MEMORY), 0.0
    for trial in range(ERROR_MEMORY - known, ERROR_MEMORY):
        total += memory[0][shown.replicate, shown.pattern, trial]
    return total / known


@inlined
def _current(shown: Shown, memory: Memory, constants: Constants) -> float:
    return constants.full_current * _average_error(shown, memory) if shown.label else 0.0


@inlined
def _error(shown: Shown, memory: Memory, constants: Constants, answer: bool) -> float:
    error, history = _average_error(shown, memory), memory[0][shown.replicate, shown.pattern]
    for trial in range(ERROR_MEMORY - 1):
        history[trial] = history[trial + 1]
    history[ERROR_MEMORY - 1] = answer != shown.label
    return error if shown.label else -error


@inlined
def _change(shown: Shown, memory: Memory, constants: Constants, error: float, synapse: Synapse) -> float:
    change: float = published_change(constants.rate, shown.epoch, error, synapse.credit)
    return float(constants.scales[synapse.number] * change)


class KernelRule(FirstSpikeRule):
    names: ClassVar = {"kernel": "The published rule: a kernel in spike time and local voltage."}
    is_default = True
    needs = Needs(first_spike_only=True, kernel=True)
    equations = Equations("kernel", _current, _error, _change)
    cost = 0.85

    def memory(self, cell: Cell, pattern_count: int) -> dict[str, Floats]:
        return {"errors": np.full((pattern_count, ERROR_MEMORY), 0.5)}

    def constants(self, cell: Cell, max_rate: float) -> Constants:
        current = self.full_current(cell)
        require_number(
            f"The teaching current of the rule {self.rule}", current, -MAX_CURRENT, MAX_CURRENT, "nA"
        )
        return Constants(current, published_rate(cell, max_rate, self.learning_factor), step_scales(cell))


class TimeKernelRule(KernelRule):
    names: ClassVar = {"time-kernel": "The published rule with a kernel in spike time alone."}
    needs = Needs(first_spike_only=True, kernel="time")


class ExtendedKernelRule(KernelRule):
    names: ClassVar = {"extended-kernel": "The published rule with a kernel in further local variables."}
    needs = Needs(first_spike_only=True, kernel="extended")
    cost = 1.8


class ExactRule(KernelRule):
    names: ClassVar = {"exact": "The published rule with the true gradient at the spike."}
    needs = Needs(first_spike_only=True, gradient=True)
    cost = 1.0


@inlined
def _full_current(shown: Shown, memory: Memory, constants: Constants) -> float:
    return constants.full_current * shown.label


@inlined
def _present_error(shown: Shown, memory: Memory, constants: Constants, answer: bool) -> float:
    return float(shown.label - answer)


class CurrentErrorRule(KernelRule):
    """e is the present trial's error. A (+) trial that stays silent is repeated with the full teaching current."""

    names: ClassVar = {"current-error": "The kernel rule without a memory of errors."}
    equations = Equations("current_error", _full_current, _present_error, _change)
    repeats = True
    cost = 1.1

    def memory(self, cell: Cell, pattern_count: int) -> dict[str, Floats]:
        return {}
