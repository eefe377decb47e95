"""The published rule: at the first somatic spike, change each weight by error × kernel."""

from typing import ClassVar

import numpy as np

from dendlearn.plasticity.rules.built_in import BuiltIn
from dendlearn.plasticity.rules.lesson import Lesson
from dendlearn.plasticity.rules.needs import Needs
from dendlearn.plasticity.rules.weight_steps import reinforcement
from dendlearn.support.arrays import Floats

ERROR_MEMORY = 10  # trials of each pattern


class KernelRule(BuiltIn):
    names: ClassVar = {"kernel": "The published rule: a kernel in spike time and local voltage."}
    is_default = True
    needs = Needs(first_spike_only=True, kernel=True)
    cost = 0.85

    def teaching_current(self, lesson: Lesson) -> float:
        return self.full_current(lesson) * _average_error(lesson) if lesson.label else 0.0

    def update(self, lesson: Lesson) -> Floats:
        error, history = _average_error(lesson), lesson.memory["errors"][lesson.pattern]
        answer, label = lesson.answer, lesson.label
        history[:-1] = history[1:]
        history[-1] = answer != label
        if not (answer and error):
            return np.zeros(len(lesson.weights))
        return reinforcement(lesson, self.learning_factor, error if label else -error, self.credit(lesson))

    def credit(self, lesson: Lesson) -> Floats:
        """Every synapse's ∂v_soma/∂w at the spike."""
        return lesson.kernel[0]


def _average_error(lesson: Lesson) -> float:
    """Over the pattern's last trials. Each history starts as the single value 0.5."""
    if "errors" not in lesson.memory:
        lesson.memory["errors"] = np.full((lesson.pattern_count, ERROR_MEMORY), 0.5)
    known = lesson.memory["errors"][lesson.pattern, -1 - lesson.epoch :].tolist()
    return float(sum(known) / len(known))
