"""A local kernel rule under which a pattern that falls silent is brought back. At the first somatic spike,

    Δw_i = STEP × e × (w_i + small) × g_i / (RMS of g_i + floor) / (1 + epoch / 300)

with g as in the published rule. On a (−) pattern e = −1. A (+) pattern's help h rises by 1 after silence and falls by 1
after a spike; its teaching current is NOTCH × h − MARGIN of the published one, and e = min(1, h / 2).
"""

from typing import ClassVar, NamedTuple

import numpy as np

from dendlearn.cell.cell import Cell
from dendlearn.inputs.stimuli import MAX_CURRENT
from dendlearn.plasticity.kernels.credit import credit_limits
from dendlearn.plasticity.rules.first_spike import Equations, FirstSpikeRule, Shown, Synapse
from dendlearn.plasticity.rules.needs import Needs
from dendlearn.support.arrays import Floats
from dendlearn.support.compiling import inlined

# All were chosen on seed 1000. Help is counted in whole notches.
NOTCH = 0.15  # of the published teaching current
FIRST_HELP = 3
FULL_ERROR = 2  # the help from which a (+) pattern's error is 1
MARGIN = 0.2  # of the published current, for an unhelped (+) pattern to overcome. At 0.5, weights run away
STEP = 0.04  # of the weight
SMALL_WEIGHT = 1 / 3  # of the mean initial weight of its kind. It lets a weight of 0 grow again
STEP_HALVES_BY = 300  # epochs
MEMORY = 100  # updates, over which a synapse averages its squared credit
FLOOR = 0.01  # of the limit on credit. Without it, a nearly silent synapse would take large steps

Memory = tuple[Floats, Floats, Floats]  # by replicate: each pattern's help, the updates so far, and g²


class Constants(NamedTuple):
    full_current: float
    most_current: float
    step: float
    small: Floats
    floor: Floats


@inlined
def _current(shown: Shown, memory: Memory, constants: Constants) -> float:
    share: float = NOTCH * memory[0][shown.replicate, shown.pattern] - MARGIN
    return min(constants.full_current * share, constants.most_current) if shown.label else 0.0


@inlined
def _error(shown: Shown, memory: Memory, constants: Constants, answer: bool) -> float:
    (helps, updates, _), error = memory, -1.0
    if shown.label:
        notches = helps[shown.replicate, shown.pattern]
        error = min(1.0, notches / FULL_ERROR)
        helps[shown.replicate, shown.pattern] = max(0.0, notches + (-1 if answer else 1))
    updates[shown.replicate] += answer and error != 0
    return error


@inlined
def _change(shown: Shown, memory: Memory, constants: Constants, error: float, synapse: Synapse) -> float:
    number, weight, credit = synapse
    updates, square = memory[1][shown.replicate], memory[2][shown.replicate]
    square[number] += (credit * credit - square[number]) / min(updates, MEMORY)
    step = constants.step * error / (1 + shown.epoch / STEP_HALVES_BY)
    size = weight + constants.small[number]
    return float(step * size * credit / (np.sqrt(square[number]) + constants.floor[number]))


class RecoveringRule(FirstSpikeRule):
    """Steps are a share of each weight, so they shrink when more synapses share the same total."""

    names: ClassVar = {"recovering": "A local kernel rule whose teaching current grows until the cell fires."}
    needs = Needs(first_spike_only=True, kernel=True)
    equations = Equations("recovering", _current, _error, _change)
    stops_early = False  # its teaching current hides errors

    def memory(self, cell: Cell, pattern_count: int) -> dict[str, Floats]:
        helps = np.full(pattern_count, float(FIRST_HELP))
        return {"help": helps, "updates": np.array(0.0), "square": np.zeros(len(cell.synapses))}

    def constants(self, cell: Cell, max_rate: float) -> Constants:
        synapses, (low, high) = cell.synapses, credit_limits(cell)
        kind = np.unique(synapses.excitatory, return_inverse=True)[1]
        small = SMALL_WEIGHT * (np.bincount(kind, synapses.weight) / np.bincount(kind))[kind]
        step = self.learning_factor * STEP
        return Constants(self.full_current(cell), float(MAX_CURRENT), step, small, FLOOR * (high - low))
