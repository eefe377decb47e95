"""A local kernel rule under which a pattern that falls silent is brought back. At the first somatic spike,

    Δw_i = STEP × e × (w_i + small) × g_i / (RMS of g_i + floor) / (1 + epoch / 300)

with g as in the published rule. On a (−) pattern e = −1. A (+) pattern's help h rises by 1 after silence and falls by 1
after a spike; its teaching current is NOTCH × h − MARGIN of the published one, and e = min(1, h / 2).
"""

from typing import ClassVar

import numpy as np

from dendlearn.inputs.stimuli import MAX_CURRENT
from dendlearn.plasticity.kernels.credit import credit_limits
from dendlearn.plasticity.rules.catalog import BuiltIn
from dendlearn.plasticity.rules.lesson import Lesson
from dendlearn.plasticity.rules.needs import Needs
from dendlearn.support.arrays import Floats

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


class RecoveringRule(BuiltIn):
    """Steps are a share of each weight, so they shrink when more synapses share the same total."""

    names: ClassVar = {"recovering": "A local kernel rule whose teaching current grows until the cell fires."}
    needs = Needs(first_spike_only=True, kernel=True)
    stops_early = False  # its teaching current hides errors

    def teaching_current(self, lesson: Lesson) -> float:
        if not lesson.label:
            return 0.0
        share = NOTCH * float(_memory(lesson)["help"][lesson.pattern]) - MARGIN
        return min(self.full_current(lesson) * share, float(MAX_CURRENT))

    def update(self, lesson: Lesson) -> Floats:
        memory, error = _memory(lesson), -1.0
        if lesson.label:
            notches = float(memory["help"][lesson.pattern])
            error = min(1.0, notches / FULL_ERROR)
            memory["help"][lesson.pattern] = max(0.0, notches + (-1 if lesson.answer else 1))
        if not (lesson.answer and error):
            return np.zeros(len(lesson.weights))
        credit = lesson.kernel[0]
        memory["updates"] += 1
        memory["square"] += (credit**2 - memory["square"]) / min(float(memory["updates"]), MEMORY)
        step = self.learning_factor * STEP * error / (1 + lesson.epoch / STEP_HALVES_BY)
        size = lesson.weights + memory["small"]
        return np.asarray(step * size * credit / (np.sqrt(memory["square"]) + memory["floor"]))


def _memory(lesson: Lesson) -> dict[str, Floats]:
    if not lesson.memory:
        synapses, (low, high) = lesson.cell.synapses, credit_limits(lesson.cell)
        kind = np.unique(synapses.excitatory, return_inverse=True)[1]
        lesson.memory |= {
            "help": np.full(lesson.pattern_count, float(FIRST_HELP)),
            "updates": np.array(0.0),
            "square": np.zeros(len(synapses)),
            "small": SMALL_WEIGHT * (np.bincount(kind, synapses.weight) / np.bincount(kind))[kind],
            "floor": FLOOR * (high - low),
        }
    return lesson.memory
